"""dask-awkward pins an old Dask, so `make test` runs this file apart, with that on the path."""

import pytest
from coffea.nanoevents import BaseSchema, NanoEventsFactory
from coffea.processor import accumulate
from helpers import assert_same, full_flow, run

dask = pytest.importorskip("dask")
pytest.importorskip("dask_awkward")


@pytest.fixture
def lazy_events(files):
    trees = dict.fromkeys(files, "Events")
    options = {"schemaclass": BaseSchema, "mode": "dask", "metadata": {"dataset": "AuAu"}}
    return NanoEventsFactory.from_root(trees, **options).events()


def test_delayed_partitions_give_the_runners_result(files, lazy_events):
    flow = full_flow()
    parts = dask.compute(*map(dask.delayed(flow.process), lazy_events.to_delayed()))
    out = flow.postprocess(accumulate(parts))
    assert_same(out["AuAu"]["result"], run(flow, files)["events"]["result"])


def test_lazy_array_is_told_the_route(lazy_events):
    with pytest.raises(TypeError, match="to_delayed"):
        full_flow().process(lazy_events)
