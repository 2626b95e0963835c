"""Means over hemispheres and classes weigh by Σω, so that an efficiency does not move them."""

import awkward as ak
import coffea.util
import hist
import numpy as np
import pytest
import stored
from helpers import GAPS, Y, assert_agrees, expecting, measure, protons, two_passes, with_tracks

import coffea_dirflow as dirflow
from coffea_dirflow import Spectrum
from coffea_dirflow.toy import Species, Toy

CLASSES = hist.axis.Variable([0, 30, 80], name="centrality")
ALL_PT = hist.axis.Regular(1, 0, 100, name="pt")
METHODS = {"true": dirflow.ReactionPlane("reaction_plane")}


def detected(events, efficiency):
    chance = np.random.default_rng(0).random(ak.count(events.Track.y))
    seen = ak.unflatten(chance, ak.num(events.Track)) < efficiency
    events = with_tracks(events, w=1 / efficiency)
    return ak.with_field(events, events.Track[seen], "Track")


@expecting("bad-fit")
def test_folding_gives_the_flow_of_all_particles_through_unlike_hemispheres():
    species = [Species(211, v1=lambda y, pt: np.where(y > 0, 0.3, -0.1), v2=0.15)]
    events = Toy(species, 150).generate(4000, seed=1)
    events = detected(events, ak.where(events.Track.y > 0, 0.9, 0.3))
    options = {"particle_weight": "w", "spectra": {"all": Spectrum(Y, ALL_PT)}, "methods": METHODS}
    result = measure(events, w2=1, **options)
    # By counts, it would be 0.25.
    for order in (2, 3, "true"):
        assert_agrees(result.flow_along("all", "pt", order=order), 0.2, 0.02)


def test_class_average_gives_the_flow_of_all_particles_through_unlike_classes():
    def centrality_class(slope, efficiency, centrality):
        toy = Toy([Species(211, v1=lambda y, pt: slope * y, v2=0.15)], 200)
        events = ak.with_field(toy.generate(3000, centrality), centrality, "centrality")
        return detected(events, ak.full_like(events.Track.y, efficiency))

    events = ak.concatenate([centrality_class(0.4, 0.3, 10), centrality_class(0.2, 0.9, 50)])
    options = {"particle_weight": "w", "spectra": {"all": Spectrum(Y)}, "methods": METHODS}
    averaged = measure(events, w2=1, centrality=CLASSES, **options).average_classes()
    # By counts, it would be 0.25.
    for order in (2, 3, "true"):
        assert_agrees(averaged.slopes["all"][order].slope, 0.3, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("calibrated", [False, True])
@expecting("empty-spectrum", "skipped-events")
def test_each_mean_weighs_by_the_yield_in_its_own_events(events, calibrated):
    events = with_tracks(events, w=1 + events.Track.y**2 + events.centrality / 20 + events.Track.y)
    events["prescale"] = 1 + np.arange(len(events)) % 3
    events["run"] = np.arange(len(events)) % 2
    has_plane = (np.arange(len(events)) % 4 > 0) | (events.centrality > 30)
    events["plane"] = np.where(has_plane, events.reaction_plane, np.nan)
    passes = two_passes(
        events,
        particle_weight="w",
        event_weight="prescale",
        centrality=CLASSES,
        strata=["run"],
        spectra={
            "protons": Spectrum(Y, ALL_PT, select=protons),
            "pions": Spectrum(Y, ALL_PT, select=lambda p: abs(p.pdg) == 211),
            "kaons": Spectrum(Y, ALL_PT, select=lambda p: abs(p.pdg) == 321),
        },
        subevents=GAPS | {"plane": dirflow.Plane("plane")},
        methods={"true": dirflow.ReactionPlane("plane")},
        correlations={"about": [("protons", 2), ("plane", -2)]},
    )
    result = passes[calibrated]["result"]

    def yields(used, select):
        """By class and rapidity bin."""
        tracks = used.Track[select(used.Track)]
        columns = ak.broadcast_arrays(used.centrality, tracks.y, used.prescale * tracks.w)
        centrality, y, weight = (ak.flatten(x).to_numpy() for x in columns)
        return np.histogram2d(centrality, y, [CLASSES.edges, Y.edges], weights=weight)[0]

    for pick, weights in (
        (lambda r: r.spectra["protons"].v1[3], yields(events, protons)),
        (lambda r: r.spectra["pions"].v2[2], yields(events, lambda p: abs(p.pdg) == 211)),
        (lambda r: r.spectra["protons"].v1["true"], yields(events[has_plane], protons)),
        (lambda r: r.correlations["about"].cumulant, yields(events[has_plane], protons)),
    ):
        expected = np.average(pick(result).value[..., 0], axis=0, weights=weights)
        np.testing.assert_allclose(pick(result.average_classes()).value[:, 0], expected, 1e-9)

    halves = dirflow.extract(result.sums.rebin("protons", y=2)).spectra["protons"]
    for order, used in ((3, events), ("true", events[has_plane])):
        weights = yields(used, protons).reshape(2, 2, 2).sum(axis=-1)
        turned = halves.v1[order].value[..., 0] * [-1, 1]
        for found, axis in ((result, 1), (result.average_classes(), None)):
            folded = found.flow_along("protons", "pt", order=order).value[..., 0]
            np.testing.assert_allclose(folded, np.average(turned, axis, weights), 1e-9)


@pytest.mark.parametrize("load", [dirflow.load, coffea.util.load])
def test_older_files_keep_their_counts_and_say_so_where_that_matters(load):
    kind = "dirflow" if load is dirflow.load else "coffea"
    out = load(str(stored.DATA / f"format-7.{kind}"))
    old, unweighted = (out[name]["events"]["result"] for name in ("series", "correlations"))
    new = stored.finished({"s": stored.analyses()["series"]}, stored.toy_events())["s"]
    new = new["events"]["result"]
    assert old.warnings == new.warnings
    for result in (old, old + new):
        with pytest.warns(dirflow.FlowWarning, match="ignore particle_weight"):
            averaged = result.average_classes()
        assert [x.spectrum for x in averaged.warnings if x.code == "no-yields"] == [*stored.SPECTRA]

    spectrum = old.spectra["protons"]
    by_counts = np.average(spectrum.v1[3].value, axis=0, weights=spectrum.counts)
    with expecting("no-yields"):
        averaged = old.average_classes()
    np.testing.assert_allclose(averaged.spectra["protons"].v1[3].value, by_counts)
    for result in (new, unweighted):
        assert "no-yields" not in [x.code for x in result.average_classes().warnings]
