"""Weights from a first pass."""

import pickle

import awkward as ak
import hist
import numpy as np
import pytest
from coffea import processor
from helpers import (
    CENTRALITY,
    GAPS,
    PT,
    Y,
    assert_agrees,
    assert_same,
    expecting,
    finish,
    flow,
    measure,
    protons,
    run,
    two_passes,
)

import coffea_dirflow as dirflow
from coffea_dirflow import Spectrum
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy


def pions(particles):
    return particles.pdg == 211


@pytest.mark.slow
@pytest.mark.parametrize("axes", [{"axis": Y}, {"axis": PT, "sign": "y"}], ids=["y", "signed pt"])
def test_optimal_weights_shrink_the_errors(axes):
    # Pions flow against protons, so w1 = y nearly cancels.
    species = [
        Species(211, v1=lambda y, pt: -0.1 * y, v2=0.1),
        Species(2212, v1=lambda y, pt: 0.2 * y, v2=0.1),
    ]
    toy, (axis, sign) = Toy(species, 300), (axes["axis"], axes.get("sign"))
    spectra = {x.__name__: Spectrum(axis, select=x, sign=sign) for x in (pions, protons)}
    first = measure(toy.generate(8000, seed=1), spectra=spectra, centrality=CENTRALITY)
    w1, w2 = (
        pickle.loads(pickle.dumps(dirflow.optimal_weights(first, spectra, n))) for n in (1, 2)
    )

    events, spectra = toy.generate(8000, seed=2), {"protons": Spectrum(Y, select=protons)}
    plain, better = (measure(events, spectra=spectra, **w) for w in ({}, {"w1": w1, "w2": w2}))
    assert_agrees(better.v1[3], np.mean(w1(events.Track) * events.Track.v1), 0.01)
    assert_agrees(better.spectra["protons"].v1[3], 0.2 * Y.centers, 0.02)
    errors = [result.spectra["protons"].v1[3].error.mean() for result in (plain, better)]
    assert errors[1] < 0.6 * errors[0]


@expecting("fixed-plane")
def test_flattening_by_cell_keeps_yields_and_holes():
    holes = [Hole((0, np.pi / 2), y=(0, 1), efficiency=0.5), Hole((-np.pi, -np.pi / 2))]
    events = Toy([Species(211)], 200, holes=holes).generate(3000, seed=3)
    options = {
        "acceptance_axes": [Y],
        "centrality": hist.axis.Regular(2, 0, 80, name="reaction_plane"),
    }
    events["reaction_plane"] = events.centrality
    first = finish(flow(**options), events)["acceptance"]
    second = finish(flow(particle_weight=dirflow.flattening_weights(first), **options), events)
    before, after = (x.project("y", "phi").values() for x in (first, second["acceptance"]))
    np.testing.assert_allclose(after.sum(axis=1), before.sum(axis=1))
    assert not after[:, :18].any()
    np.testing.assert_allclose(after[:, 18:] / after[:, 18:19], 1)
    with pytest.warns(dirflow.FlowWarning, match="min_entries=1e.09.*none is flattened"):
        assert ak.all(dirflow.flattening_weights(first, min_entries=1e9)(events.Track) == 1)


@pytest.mark.parametrize("keyword", ["event_weight", "particle_weight"])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_flattening_ignores_the_scale_of_a_weight(keyword, scale, tmp_path):
    events = Toy(multiplicity=120, holes=[Hole((0, 1.5), efficiency=0.5)]).generate(2000, seed=1)
    # The last bin has too few entries, however much they weigh.
    axis = hist.axis.Variable([0, 2.5, 9], name="pt")
    weighted = flow(acceptance_axes=[axis], **{keyword: scale})
    parts = (weighted.process(events[k : k + 500]) for k in range(0, 2000, 500))
    dirflow.save(processor.accumulate(parts), tmp_path / "out")
    acceptance = dirflow.load(tmp_path / "out")["events"]["acceptance"]
    found = ak.flatten(dirflow.flattening_weights(acceptance)(events.Track)).to_numpy()

    phi, pt = (ak.flatten(events.Track[x]).to_numpy().astype(float) for x in ("phi", "pt"))
    bins = ((phi + np.pi) / (2 * np.pi) * 72).astype(int) % 72
    counts = np.bincount(bins[pt < 2.5])
    assert 72 < np.sum(pt >= 2.5) < 50 * 72
    np.testing.assert_allclose(found, np.where(pt < 2.5, counts.mean() / counts[bins], 1))


def test_a_run_with_small_weights_is_flattened_like_the_others():
    hole = Hole((0, 1.5), efficiency=lambda e: np.where(e.run == 1, 0.5, 1))
    events = Toy(multiplicity=120, holes=[hole], runs=[0, 1]).generate(2000, seed=1)
    prescale = {"event_weight": lambda e: np.where(e.run == 1, 1e-4, 1), "strata": ["run"]}
    first = finish(flow(**prescale), events)
    flat = dirflow.flattening_weights(first["acceptance"], by=[], strata=first["calibration"])
    second = finish(flow(particle_weight=flat), events[events.run == 1])
    counts = second["acceptance"].project("phi").values()
    np.testing.assert_allclose(counts, counts.mean(), rtol=1e-5)


@expecting("fixed-plane", "weak-flow")
def test_flattening_bins_as_the_acceptance_was_filled():
    events = Toy(multiplicity=120, holes=[Hole((0, 1.5), efficiency=0.5)]).generate(500, seed=1)
    closed = {"acceptance_axes": [hist.axis.Regular(2, 0, 2212, name="pdg", flow=False)]}
    flat = dirflow.flattening_weights(finish(flow(**closed), events)["acceptance"], min_entries=1)
    counts = finish(flow(particle_weight=flat, **closed), events)["acceptance"].values()
    np.testing.assert_allclose(counts / counts[:, :1], 1)


@pytest.mark.slow
def test_weights_reach_workers(files, output, two_workers):
    weights = {
        "particle_weight": dirflow.flattening_weights(output["acceptance"]),
        "w1": dirflow.optimal_weights(output["result"], {"protons": Spectrum(Y, select=protons)}),
    }
    executors = two_workers, None
    assert_same(*(run(flow(**weights), files, x)["events"]["result"] for x in executors))


def test_mistakes_are_named(output):
    with pytest.raises(ValueError, match="no spectrum 'protons' like"):
        dirflow.optimal_weights(output["result"], {"protons": Spectrum(PT)})
    with pytest.raises(ValueError, match=r"choose from \['pt', 'y'\]"):
        dirflow.flattening_weights(output["acceptance"], by=["centrality"])
    with pytest.raises(TypeError, match="acceptance"):
        dirflow.flattening_weights(output["multiplicity"])


def scaled_analysis(events, event=1, particle=1):
    omega = {"particle_weight": lambda p: particle * (1 + p.pt)}
    towers = {"particle_weight": lambda p: particle * p.signal}
    return two_passes(
        events,
        event_weight=lambda e: event * (1.0 + e.run),
        centrality=CENTRALITY,
        strata=["run"],
        spectra={"protons": Spectrum(Y, select=protons, orders=(4, 5))},
        subevents=GAPS
        | {
            "east": dirflow.Subevent(particles="East", w1=-1, **towers),
            "west": dirflow.Subevent(particles="West", **towers),
        },
        methods={
            "gap": dirflow.ThreeParticle("back", "front", "mid", symmetric=True),
            "SP": dirflow.ScalarProduct("east", "west"),
        },
        correlations={"ac": [("back", 2), ("front", 2), ("mid", -4)]},
        **omega,
    )


@pytest.mark.slow
@expecting("low-resolution")
def test_no_result_depends_on_the_scale_of_a_weight():
    forward = [ForwardDetector("East", 8, 30, -0.2), ForwardDetector("West", 8, 30, 0.2)]
    toy = Toy(multiplicity=(200, 100), holes=[Hole((0, 1))], runs=[0, 1], forward=forward)
    events = ak.values_astype(toy.generate(4000, seed=1), float)
    expected = scaled_analysis(events)
    for scales in ((2.0**-70, 1), (2.0**70, 1), (1, 2.0**-40), (1, 2.0**40)):
        for found, wanted in zip(scaled_analysis(events, *scales), expected, strict=True):
            fields = "value", "error", "low", "analytic_error"
            assert_same(found["result"], wanted["result"], fields=fields)
            assert found["result"].warnings == wanted["result"].warnings
