"""Weights from a first pass."""

import pickle

import awkward as ak
import hist
import numpy as np
import pytest
from coffea import processor
from helpers import (
    CENTRALITY,
    PT,
    Y,
    assert_agrees,
    assert_same,
    finish,
    flow,
    measure,
    protons,
    run,
)

import coffea_dirflow as dirflow
from coffea_dirflow import Spectrum
from coffea_dirflow.toy import Hole, Species, Toy


def pions(particles):
    return particles.pdg == 211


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
    assert ak.all(dirflow.flattening_weights(first, min_entries=1e9)(events.Track) == 1)


def test_weights_reach_workers(files, output):
    weights = {
        "particle_weight": dirflow.flattening_weights(output["acceptance"]),
        "w1": dirflow.optimal_weights(output["result"], {"protons": Spectrum(Y, select=protons)}),
    }
    executors = processor.FuturesExecutor(workers=1), None
    assert_same(*(run(flow(**weights), files, x)["events"]["result"] for x in executors))


def test_mistakes_are_named(output):
    with pytest.raises(ValueError, match="no spectrum 'protons' like"):
        dirflow.optimal_weights(output["result"], {"protons": Spectrum(PT)})
    with pytest.raises(ValueError, match=r"choose from \['pt', 'y'\]"):
        dirflow.flattening_weights(output["acceptance"], by=["centrality"])
    with pytest.raises(TypeError, match="acceptance"):
        dirflow.flattening_weights(output["multiplicity"])
