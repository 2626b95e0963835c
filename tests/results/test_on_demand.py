"""Results compute what is asked for and keep it, and lose no warning by that."""

import contextlib
import copy
import gc
import io
import pickle
import weakref
from dataclasses import replace

import hist
import numpy as np
import pytest
from helpers import GAPS, PT, Y, finish, flow, full_flow, protons

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum
from coffea_dirflow.definitions import progress
from coffea_dirflow.definitions.on_demand import OnDemand
from coffea_dirflow.estimates.estimate import axes_of
from coffea_dirflow.extraction import extracted
from coffea_dirflow.extraction.acceptance import solver
from coffea_dirflow.extraction.acceptance.bin_solver import BinSolver
from coffea_dirflow.result.flow_result import FlowResult
from coffea_dirflow.result.quantities import listed_axes, listings_of
from coffea_dirflow.toy import Hole, Species, Toy

SIDES = "back", "front"
METHODS = {
    "SP": dirflow.ScalarProduct(*SIDES),
    "TP": dirflow.ThreeParticle(*SIDES, "mid", symmetric=True),
}
FINE = hist.axis.Regular(20, -1, 1, name="y"), hist.axis.Regular(12, 0.1, 1.3, name="pt")


def with_methods(**options):
    return flow(
        **{"spectra": {"all": Spectrum(*FINE)}, "subevents": GAPS, "methods": METHODS} | options
    )


def toy(v1=0.1, v2=0.08, holes=()):
    return Toy([Species(211, v1=lambda y, pt: v1 * y, v2=v2)], 300, holes=holes)


@pytest.fixture(scope="module")
def sound_events():
    return toy().generate(6000, seed=1)


@pytest.fixture
def solved(monkeypatch):
    """The number of replicas and of bins in each solution from here on."""
    shapes, solve = [], BinSolver.solve

    def recording(self, measured, *arguments, **options):
        shapes.append(next(iter(measured.values())).shape[::2])
        return solve(self, measured, *arguments, **options)

    monkeypatch.setattr(BinSolver, "solve", recording)
    return shapes


@pytest.mark.parametrize(
    "read",
    [
        dict,
        copy.copy,
        copy.deepcopy,
        repr,
        lambda x: pickle.loads(pickle.dumps(x)),
        lambda x: x.copy(),
        lambda x: {**x},
        lambda x: x | {},
        lambda x: {} | x,
        lambda x: [*x.values()],
        lambda x: [*x.items()],
        lambda x: (x.get(2), x.get(4, "none"), x.setdefault(3), x.pop(2)),
        lambda x: x.popitem(),
        lambda x: (x == {2: 4, 3: 9}, x != {2: 4, 3: 9}),
    ],
)
def test_it_reads_as_a_dict_does(read):
    assert read(OnDemand.of([2, 3], lambda n: n * n)) == read({2: 4, 3: 9})


def test_a_study_and_its_slopes_need_no_replicas_of_the_fine_bins(sound_events, solved):
    study = dirflow.Systematics(with_methods(), {"cut": [{"reference": lambda p: p.pt > 0.2}]})
    variations = finish(study, sound_events)["systematics"]
    assert variations.budget(lambda r: r.slopes["all"][3].slope).total >= 0
    assert set(solved) == {(4, 240), (35, 20)}

    solved.clear()
    assert variations.nominal.spectra["all"].v1[3].valid.all()
    assert solved == [(35, 240)]


def test_other_choices_of_the_fit_solve_nothing_again(sound_events, solved):
    first = finish(with_methods(), sound_events)["result"]
    solved.clear()
    choices = Extraction(fit_within=(-0.5, 0.5), midrapidity=0.001, fit_cubic=True)
    again = dirflow.extract(first.sums, choices)
    slope = again.slopes["all"]["TP"].slope
    assert not solved

    alone = dirflow.extract(copy.deepcopy(first.sums), choices)
    assert solved
    assert slope.value == alone.slopes["all"]["TP"].slope.value
    assert slope.value != first.slopes["all"]["TP"].slope.value
    assert dirflow.extract(first.sums, Extraction(v2=2)).v1[3].value != first.v1[3].value


def test_changing_an_array_of_one_result_leaves_the_next_alone(events):
    first = finish(full_flow(), events)["result"]
    spectrum = first.spectra["protons"]
    arrays = spectrum.counts, spectrum.acceptance.factors["d{3}"], spectrum.v1[3].value
    before = copy.deepcopy(arrays)
    for array in arrays:
        array[:] = 0
    spectrum = dirflow.extract(first.sums).spectra["protons"]
    after = spectrum.counts, spectrum.acceptance.factors["d{3}"], spectrum.v1[3].value
    np.testing.assert_array_equal(after, before)


def test_sums_are_freed_with_their_result_at_once(sound_events):
    result = dirflow.extract(copy.deepcopy(with_methods().process(sound_events)["events"]["sums"]))
    assert result.v1[3].valid
    assert result.spectra["all"].v1["SP"].valid.all()
    sums = weakref.ref(result.sums)
    gc.disable()
    try:
        del result
        assert sums() is None
    finally:
        gc.enable()


def test_a_pickled_spectrum_holds_its_flows_and_not_the_sums(sound_events):
    result = finish(with_methods(), sound_events)["result"]
    pickled = pickle.dumps(result.spectra["all"])
    assert b"FlowSums" not in pickled
    assert (
        pickle.loads(pickled).v2["SP"].value.tolist()
        == result.spectra["all"].v2["SP"].value.tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "events", "code", "named"),
    [
        (toy(0.05, 0.2, [Hole((0, 1), y=(0, 1))]), 20_000, "flow-leak", "{3} of 'all', "),
        (toy(0.05, 0.2, [Hole((0, 1), y=(0, 1))]), 20_000, "flow-leak", "v1{TP} of 'all'"),
        (toy(0.2, 0.25, [Hole((0, 2.6))]), 40_000, "acceptance-remainder", "v1{3} of 'all'"),
        (toy(holes=[Hole((0, 3), y=(0.8, 1))]), 4000, "acceptance-factor", "y 0.8 to 1."),
    ],
)
def test_looking_first_without_replicas_loses_no_warning(monkeypatch, source, events, code, named):
    instance = with_methods(spectra={"all": Spectrum(hist.axis.Regular(10, -1, 1, name="y"))})
    sums = instance.process(source.generate(events, seed=2))["events"]["sums"]
    found = []
    for few_bins in (np.inf, 0):
        monkeypatch.setattr(extracted, "_FEW_BINS", few_bins)
        found.append(FlowResult(copy.copy(sums), Extraction()).warnings)
    assert found[0] == found[1]
    assert any(x.code == code and named in x for x in found[1])


def test_sweeps_give_what_newtons_method_gives(monkeypatch):
    sums = with_methods().process(toy(holes=[Hole((0, 1))]).generate(4000, seed=3))["events"][
        "sums"
    ]
    swept = FlowResult(sums, Extraction()).spectra["all"].v1.copy()
    monkeypatch.setattr(solver, "_MOST_SWEEPS", 0)
    for order, exact in FlowResult(copy.copy(sums), Extraction()).spectra["all"].v1.items():
        assert np.max(np.abs(swept[order].value - exact.value) / exact.error) < 1e-8
        np.testing.assert_allclose(swept[order].error, exact.error, 1e-8)


@pytest.mark.parametrize("has_classes", [False, True])
def test_the_axes_of_the_listed_quantities_are_known_without_them(events, has_classes):
    species = hist.axis.IntCategory([211, 2212], name="pdg")
    instance = (full_flow if has_classes else flow)(
        spectra={
            "by species": Spectrum(species, PT, Y, orders=(4, 5)),
            "signed": Spectrum(PT, sign="y"),
            "px": Spectrum(Y, select=protons, w1="pt"),
        },
        subevents=GAPS,
        methods=METHODS | {"SP": replace(METHODS["SP"], up_to=4)},
        correlations={"a": [(SIDES[0], 2), (SIDES[1], -2)], "b": [("signed", 2), (SIDES[1], -2)]},
    )
    result = FlowResult(instance.process(events)["events"]["sums"], Extraction())
    listed = {
        (x.spectrum, k): axes_of(y) for x in listings_of(result) for k, y in x.estimates.items()
    }
    assert listed_axes(result) == listed


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "quiet_seconds", "is_shown"),
    [(Terminal, 0, True), (Terminal, 1000, False), (io.StringIO, 0, False)],
)
def test_long_work_shows_its_progress_on_a_terminal(
    monkeypatch, events, stream, quiet_seconds, is_shown
):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
    study = dirflow.Systematics(full_flow(), {"V2": [{"extraction": Extraction(v2=2)}]})
    with contextlib.redirect_stderr(stream()) as shown:
        assert finish(study, events)["systematics"].budgets
    steps = "Fitting the slopes", "Checking the variations", "Extracting all bins"
    assert [x in shown.getvalue() for x in steps] == [is_shown] * 3
