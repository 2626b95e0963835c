"""The short cuts of filling change no sum: stacked spectra, sorted events, shared blocks, gaps."""

import pickle
from collections import Counter

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import CENTRALITY, GAPS, PT, Y, by_subsample, flow, protons, with_tracks

import coffea_dirflow as dirflow
from coffea_dirflow.filling import chunk_filling, event_loop, joint_spectra
from coffea_dirflow.toy import ForwardDetector, Toy
from coffea_dirflow.variations.variations import named_results

METHODS = {
    "gap": dirflow.ThreeParticle("back", "front", "mid", symmetric=True),
    "SP": dirflow.ScalarProduct("back", "tiles"),
}
SUBEVENTS = GAPS | {"tiles": dirflow.Subevent(particles="Tile", particle_weight="signal")}
ANALYSES = {
    "plain": {},
    "weights": {"particle_weight": "omega", "event_weight": "weight", "reference": protons},
    "methods": {"subevents": SUBEVENTS, "methods": METHODS, "strata": ["run"]},
    "grid": {"multiplicity": 8, "r0": 0.5, "rotate": True},
}


@pytest.fixture(scope="module")
def rough():
    """With empty and small events, unusable values, and columns of several types."""
    rng = np.random.default_rng(5)
    toy = Toy(multiplicity=(80, 40), runs=[1, 2], forward=[ForwardDetector("Tile", 8, 30)])
    events = toy.generate(600, seed=5)
    events["Track"] = events.Track[ak.local_index(events.Track) < rng.choice([0, 3, 99, 99], 600)]
    counts = ak.num(events.Track)

    def spoilt(values):
        return np.where(rng.random(len(values)) < 0.01, np.nan, values)

    size, y = ak.sum(counts), ak.flatten(events.Track.y).to_numpy()
    columns = {
        "kind": rng.choice(5, size, p=[0.4, 0.35, 0.15, 0.09, 0.01]).astype(np.int8),
        "side": spoilt(y),
        "omega": spoilt(rng.uniform(0, 2, size)),
        "code": rng.integers(300, size=size),
    }
    columns["side"].flags.writeable = False
    events["weight"] = spoilt(rng.uniform(0.5, 2, 600))
    # Some are outside the classes.
    events["centrality"] = 1.1 * events.centrality
    return with_tracks(events, **{k: ak.unflatten(x, counts) for k, x in columns.items()})


def output_of(processor, events):
    """Of the last pass."""
    out = processor.process(events)
    return (processor.calibrated(out).process(events) if processor.needs_calibration else out)[
        "events"
    ]


def assert_close(found, expected, name=""):
    assert found.shape == expected.shape, name
    np.testing.assert_allclose(found, expected, 1e-11, 1e-13 * np.abs(expected).max(), err_msg=name)


def assert_same_sums(found, expected):
    assert found.cutflow == expected.cutflow
    for name, array in expected.arrays.items():
        assert_close(found.arrays[name], array, name)
    if expected.calibration is not None:
        assert_close(found.calibration.table, expected.calibration.table)


def species(*axes, **options):
    return {
        str(k): dirflow.Spectrum(*axes, select=lambda p, k=k: p.kind == k, **options)
        for k in range(5)
    }


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize(
    "options", [{}, {"sign": "side", "orders": (4, 5)}], ids=["plain", "signed"]
)
def test_species_equal_the_bins_of_a_category_axis(rough, analysis, options):
    # The first five share one pass. The others overlap them, and are picked out.
    further = {
        "rare": dirflow.Spectrum(Y, PT, select=lambda p: p.kind == 4, **options),
        "light": dirflow.Spectrum(Y, PT, select=lambda p: p.kind == 2, **options),
        "none": dirflow.Spectrum(Y, PT, select=False, **options),
    }
    whole = dirflow.Spectrum(hist.axis.IntCategory(range(6), name="kind"), Y, PT, **options)
    found, expected = (
        output_of(flow(centrality=CENTRALITY, spectra=x, **ANALYSES[analysis]), rough)["sums"]
        for x in (species(Y, PT, **options) | further, {"all": whole})
    )
    binned = [x for x, stored in expected.layout.arrays.items() if stored.spectrum]
    assert np.count_nonzero(expected.arrays["bins:all"][:, :, 4, ..., 0]) > 10
    for key in binned:
        for name, kind in (
            {str(k): k for k in range(5)} | {"rare": 4, "light": 2, "none": 5}
        ).items():
            own = key.removesuffix("all") + name
            assert_close(found.arrays[own], expected.arrays[key][:, :, kind], own)


def test_spectra_that_only_look_alike_keep_their_own_bins_and_correlations(rough):
    # It differs from Y only in holding its upper edge.
    closed = hist.axis.Regular(4, -1, 1, name="y", overflow=False)
    events = with_tracks(rough, y=np.floor(2 * rough.Track.y + 0.5) / 2)
    spectra = species(Y) | {"1": species(closed)["1"], "2": species(Y, sign="y")["2"]}
    spectra["3"] = species(Y, sign="pt")["3"]
    asked = {"third": [("4", 3), ("reference", -3)]}
    together = flow(spectra=spectra, correlations=asked).process(events)["events"]["sums"]
    for name, spectrum in spectra.items():
        alone = flow(spectra={name: spectrum}, correlations=asked if name == "4" else None)
        for key, array in alone.process(events)["events"]["sums"].arrays.items():
            if key.startswith(("bins", "correlation")):
                assert_close(together.arrays[key], array, key)


@pytest.mark.slow
def test_more_spectra_than_one_stack_can_number(rough):
    codes = range(joint_spectra._MOST_SPECTRA + 3)
    spectra = {str(k): dirflow.Spectrum(Y, select=lambda p, k=k: p.code == k) for k in codes}
    whole = {"all": dirflow.Spectrum(hist.axis.IntCategory(codes, name="code"), Y)}
    found, expected = (
        output_of(flow(spectra=x, subsamples=2), rough)["sums"] for x in (spectra, whole)
    )
    stacked = np.stack([found.arrays[f"bins:{k}"] for k in codes], axis=2)
    assert_close(stacked, expected.arrays["bins:all"])


def test_sums_of_one_table_are_stored_and_regrouped_like_any(rough, tmp_path):
    sums = output_of(flow(centrality=CENTRALITY, spectra=species(Y, PT)), rough)["sums"]
    dirflow.save(sums, tmp_path / "sums.dirflow")
    for copy in (dirflow.load(tmp_path / "sums.dirflow"), pickle.loads(pickle.dumps(sums))):
        assert copy == sums
        assert copy + copy == sums + sums
        assert_same_sums(copy.merge_classes().rebin("2", y=2), sums.merge_classes().rebin("2", y=2))


@pytest.mark.parametrize("analysis", ANALYSES)
def test_sorting_the_events_changes_nothing(rough, monkeypatch, analysis):
    spectra = species(Y) | {"rare": dirflow.Spectrum(PT, select=lambda p: p.kind > 2, sign="side")}
    processor = flow(centrality=CENTRALITY, spectra=spectra, **ANALYSES[analysis])
    expected = output_of(processor, rough)
    monkeypatch.setattr(event_loop, "_MOST_UNSORTED_BYTES", 0)
    found = output_of(processor, rough)
    assert_same_sums(found["sums"], expected["sums"])
    assert found["multiplicity"] == expected["multiplicity"]
    assert_close(*(x["acceptance"].view(flow=True) for x in (found, expected)))


@pytest.mark.slow
@pytest.mark.parametrize("most_unsorted", [0, np.inf])
def test_variations_in_step_equal_their_processors_alone(rough, monkeypatch, most_unsorted):
    monkeypatch.setattr(event_loop, "_MOST_UNSORTED_BYTES", most_unsorted)
    nominal = {"centrality": CENTRALITY, "spectra": species(Y), "reference": lambda p: p.pt > 0.5}
    changes = [
        {"rotate": True},
        {"reference": protons},
        {"rotate": True, "seed": 3},
        {"particle_weight": "omega", "w1": 1},
        {"prepare": lambda events: events[events.run == 1]},
        {"spectra": species(PT, sign="side"), "centrality": None},
        {"particles": lambda events: events.Track[:, 1:]},
        {"subevents": SUBEVENTS, "methods": METHODS},
        {"multiplicity": 8},
    ]
    out = output_of(dirflow.Systematics(flow(**nominal), {"all": changes}), rough)
    assert_same_sums(out["sums"], output_of(flow(**nominal), rough)["sums"])
    for change, result in zip(changes, named_results(out["systematics"]).values(), strict=True):
        alone = output_of(flow(**nominal | change), rough)["sums"]
        assert result.sums.cutflow == alone.cutflow
        for name in set(alone.arrays) - {"totals", "skipped"}:
            # Alone, events lie in other subsamples.
            axis = 1 if name in by_subsample(alone) else ()
            assert_close(*(x.arrays[name].sum(axis) for x in (result.sums, alone)), name)


def test_variations_run_each_function_once(rough):
    calls = Counter()

    def counted(name, function):
        return lambda array: calls.update([name]) or function(array)

    nominal = flow(
        w2=counted("w2", lambda p: p.pt),
        spectra={"protons": dirflow.Spectrum(Y, select=counted("select", protons))},
        subevents={"tiles": dirflow.Subevent(particles=counted("tiles", lambda e: e.Tile))},
        correlations={"across": [("protons", 1), ("tiles", -1)]},
    )
    cuts = [{"reference": lambda p, x=x: p.pt > x} for x in (0.2, 0.3)]
    dirflow.Systematics(nominal, {"cut": cuts}).process(rough)
    assert calls == {"w2": 1, "select": 1, "tiles": 1}


def test_an_error_in_a_shared_block_names_its_variation(rough):
    varied = {"fine": [{"w1": 1}], "negative": [{"particle_weight": "y"}]}
    with pytest.raises(ValueError, match="variation 'negative': particle_weight is negative"):
        dirflow.Systematics(flow(), varied).process(rough)


def test_gaps_spare_only_sums_that_are_zero(rough, monkeypatch):
    # One particle of the chunk is in both "back" and "mid".
    shared = ak.min(rough.Track.y[rough.Track.y > -0.4])
    subevents = SUBEVENTS | {"back": dirflow.Subevent(lambda p: (p.y < -0.5) | (p.y == shared))}
    processor = flow(spectra=species(Y), subevents=subevents, methods=METHODS)
    found = output_of(processor, rough)["sums"]
    monkeypatch.setattr(chunk_filling, "disjoint_subevents", lambda _: frozenset())
    assert_same_sums(found, output_of(processor, rough)["sums"])
