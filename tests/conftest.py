import matplotlib
import pytest
from helpers import finish, full_flow

from coffea_dirflow.extraction.integrated import IntegratedFlow
from coffea_dirflow.toy import Toy

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def events():
    return Toy(multiplicity=(200, 100)).generate(4000, seed=1)


@pytest.fixture(scope="session")
def output(events):
    return finish(full_flow(), events)


@pytest.fixture(scope="session")
def grid_output(events):
    return finish(full_flow(multiplicity=[120, 80], r0=[0.5, 1.0]), events)


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    toy = Toy(multiplicity=(200, 100))
    return [
        toy.write(folder / f"{k}.root", size, seed=k) for k, size in enumerate((1500, 900, 600))
    ]


@pytest.fixture
def first_order_only(monkeypatch):
    """The acceptance correction without its higher orders, as release 0.1.0 had it."""
    monkeypatch.setattr(IntegratedFlow, "applied", lambda _, response: response.first_order())
