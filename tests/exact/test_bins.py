"""Every value goes where hist.fill puts it."""

import ctypes
import math
import pickle

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import expecting, finish
from hist.axis import Boolean, IntCategory, Integer, Regular, StrCategory, Variable, transform
from hypothesis import given, settings
from hypothesis import strategies as st

import coffea_dirflow as dirflow
from coffea_dirflow.definitions.axes import PHI_AXIS, Axis
from coffea_dirflow.definitions.hist_bins import edges_of
from coffea_dirflow.filling.cell_numbers import add_axis
from coffea_dirflow.kernels.binning import add_phi_axis

NAME = {"name": "x"}
FLOWS = [{}, {"flow": False}, {"underflow": False}, {"overflow": False}, {"circular": True}]
POWERS = [transform.log, transform.sqrt, *map(transform.Pow, (2, 3, 0.3, -1, -2))]
ROUND = st.integers(-3000, 3000).map(lambda k: k / 10)
NUMBERS = ROUND | st.floats(-1e6, 1e6).filter(lambda x: abs(x) > 1e-6)
SIZES, WIDTHS = st.integers(1, 120), NUMBERS.map(abs).filter(lambda x: x > 0.01)


@st.composite
def continuous_axes(draw):
    kind, options = draw(st.sampled_from("RVT")), draw(st.sampled_from(FLOWS))
    if kind == "R":
        low = draw(NUMBERS)
        return Regular(draw(SIZES), low, low + draw(WIDTHS), **options, **NAME)
    if kind == "T":
        low, power = draw(WIDTHS), draw(st.sampled_from(POWERS))
        return Regular(draw(SIZES), low, low + draw(WIDTHS), transform=power, **NAME)
    ends = st.nothing() if "circular" in options else st.sampled_from([-np.inf, np.inf])
    edges = draw(st.lists(NUMBERS | ends, min_size=2, max_size=9, unique=True))
    return Variable(sorted(edges), **options, **NAME)


@st.composite
def discrete_axes(draw):
    kind, small = draw(st.sampled_from("ICB")), st.integers(-9, 9)
    if kind == "I":
        low = draw(small)
        return Integer(low, low + draw(st.integers(1, 9)), **draw(st.sampled_from(FLOWS)), **NAME)
    if kind == "C":
        categories = draw(st.lists(small, min_size=1, max_size=6))
        return IntCategory(categories, overflow=draw(st.booleans()), **NAME)
    return Boolean(**NAME)


def around(edges):
    """The edges, their neighbours, their mirror images and repeats, and all that is odd."""
    finite = edges[np.isfinite(edges)]
    period = np.ptp(finite) if len(finite) else 0
    values = np.r_[edges, -edges, np.round(edges, 1), edges + period, edges - 3 * period, 0]
    below, above = (np.nextafter(values, end) for end in (-np.inf, np.inf))
    odd = np.nan, np.inf, -np.inf, 1e30
    return np.r_[values, below, above, np.nextafter(above, np.inf), odd]


def by_hist(axis, values):
    """Each value's bin, counted from the underflow; -1 where hist keeps none."""
    entry = np.arange(len(values))
    filled = hist.Hist(Integer(0, len(values), flow=False), axis).fill(entry, values)
    counts = filled.values(flow=True)
    return np.where(counts.any(axis=1), counts.argmax(axis=1) + 1 - axis.traits.underflow, -1)


def assert_bins_as_hist(axis, values):
    expected, own = by_hist(axis, values), Axis.from_hist(axis, "this test")
    values = values if values.dtype == np.float32 else values.astype(float)
    with_flow, without = np.zeros((2, len(values)), np.int64)
    add_axis(with_flow, own, values, flow=True)
    add_axis(without, own, values, flow=False)
    inside = (expected >= 1) & (expected <= axis.size)
    assert np.array_equal(without, np.where(inside, expected - 1, -1))
    assert np.array_equal(with_flow[expected >= 0], expected[expected >= 0])


@pytest.mark.slow
@settings(max_examples=400, derandomize=True, deadline=None)
@given(continuous_axes(), st.sampled_from([np.float64, np.float32]))
def test_continuous_axes(axis, kind):
    # Adding 0 turns -0 into 0: for a negative power, hist has them in opposite flow bins.
    with np.errstate(over="ignore"):
        assert_bins_as_hist(axis, around(edges_of(axis)).astype(kind) + 0)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(discrete_axes())
def test_discrete_axes(axis):
    assert_bins_as_hist(axis, np.arange(-30, 30))


def test_the_acceptance_bins_phi_as_its_axis_does():
    phi = around(PHI_AXIS.edges)[:-4]
    cells = np.zeros(len(phi), np.int64)
    add_phi_axis(cells, phi, PHI_AXIS.size)
    assert np.array_equal(cells, np.minimum(PHI_AXIS.to_hist().index(phi), PHI_AXIS.size - 1))


def test_own_transforms_are_followed_or_refused():
    def own(forward, inverse):
        convert = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)
        return transform.Function(forward, inverse, convert=convert)

    axis = Regular(7, -2, 5, transform=own(math.asinh, math.sinh), **NAME)
    assert_bins_as_hist(axis, around(axis.edges))
    periodic = own(lambda x: math.sin(x) if math.isfinite(x) else x, math.asin)
    with pytest.raises(ValueError, match=r"'x' of Spectrum has bins that are no plain intervals"):
        dirflow.Spectrum(Regular(7, 0, 1, transform=periodic, **NAME))


AXES = {
    "closed": (Regular(5, 0, 100, flow=False, **NAME), np.arange(0, 111, 10)),
    "log": (Regular(3, 1, 1000, transform=transform.log, **NAME), [-1, 1, 10, 100, 999, 1000]),
    "circular": (Variable([0, 1, 3, 7], circular=True, **NAME), np.arange(-2, 9, 0.5)),
    "boolean": (Boolean(**NAME), [0, 1, 2, -1]),
    "text": (StrCategory(["a", "b", "a"], **NAME), ["a", "b", "c"]),
}


@pytest.mark.parametrize("name", AXES)
@expecting("few-events", "no-events", "no-v2", "skipped-events", "sparse-bins", "sparse-strata")
def test_classes_strata_spectra_and_the_acceptance_all_follow(name, tmp_path):
    axis, values = AXES[name]
    values = np.repeat(values, np.arange(len(values)) + 1)
    expected = hist.Hist(axis).fill(values).values()
    tracks = ak.zip(
        {"phi": [np.arange(6.0)] * len(values), "x": [[x] * 6 for x in values.tolist()]}
    )
    events = ak.Array({"Track": tracks, "x": values.tolist()})

    def output(**options):
        flow = pickle.loads(pickle.dumps(dirflow.DirectedFlowProcessor("Track", **options)))
        dirflow.save(finish(flow, events), tmp_path / "out")
        return dirflow.load(tmp_path / "out")

    assert np.array_equal(output(centrality=axis)["result"].events, expected)
    strata = output(strata=[axis])["calibration"].event_counts
    assert np.array_equal(strata.ravel(), expected[expected > 0])
    binned = output(spectra={"s": dirflow.Spectrum(axis)}, acceptance_axes=[axis])
    assert np.array_equal(binned["result"].spectra["s"].counts, 6 * expected)
    assert np.array_equal(binned["acceptance"].values().sum(axis=1), 6 * expected)
    assert Axis.from_hist(binned["acceptance"].axes[0], "") == Axis.from_hist(axis, "")
