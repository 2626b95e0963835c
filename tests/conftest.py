import logging
from weakref import WeakValueDictionary

import matplotlib
import pytest
import uproot
from helpers import finish, full_flow

from coffea_dirflow import WarningText
from coffea_dirflow.batch.executors import open_executor
from coffea_dirflow.extraction.integrated import IntegratedFlow
from coffea_dirflow.result import shared_work
from coffea_dirflow.toy import Toy

matplotlib.use("Agg")


class FailOnWarnings(logging.Handler):
    """`postprocess` logs a warning that a filter has made an error, so that no run is lost."""

    def emit(self, record):
        if isinstance(record.msg, WarningText):
            pytest.fail(f"unexpected FlowWarning[{record.msg.code}]: {record.msg}")


@pytest.fixture(scope="session", autouse=True)
def logged_warnings_fail():
    handler = FailOnWarnings()
    logging.getLogger("coffea_dirflow").addHandler(handler)
    return handler


@pytest.fixture
def logged_warnings(logged_warnings_fail, monkeypatch):
    """For a test of that logging: the warnings are collected, and do not fail it."""
    logged = []
    monkeypatch.setattr(logged_warnings_fail, "emit", lambda record: logged.append(record.msg))
    return logged


@pytest.fixture
def quick_rntuple_fields(monkeypatch):
    """Let the records of an RNTuple's fields remember their parent, which changes no outcome.

    coffea asks for all type names in each chunk. uproot then looks up each field's parent once for
    each other field, through a slow __getattr__, which takes seconds for a whole NanoAOD.
    """
    record = uproot.models.RNTuple.MetaData
    look_up = record.__getattr__

    def remembering(self, name):
        value = look_up(self, name)
        if name == "parent_field_id":
            vars(self)[name] = value
        return value

    monkeypatch.setattr(record, "__getattr__", remembering)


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


@pytest.fixture(scope="session")
def two_workers():
    """A FuturesExecutor that tests share, because starting its processes takes seconds."""
    with open_executor("futures", 2, None) as executor:
        yield executor


@pytest.fixture
def first_order_only(monkeypatch):
    """The acceptance correction without its higher orders, as release 0.1.0 had it."""
    monkeypatch.setattr(IntegratedFlow, "applied", lambda _, response: response.first_order())
    # Results that are still alive have been extracted with all orders.
    monkeypatch.setattr(shared_work, "_IN_USE", WeakValueDictionary())
