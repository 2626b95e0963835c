"""Why v1 misses 0 at midrapidity: each of the five causes comes first where it is the true one."""

import re

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import CENTRALITY, GAPS, assert_agrees, flow

from coffea_dirflow import Extraction, FlowResult, FlowWarning, ScalarProduct, Spectrum
from coffea_dirflow.toy import Hole, Species, Toy

RAPIDITY = hist.axis.Regular(8, -1, 1, name="y")
CAUSES = (
    "a hole on one side",
    "momentum conservation",
    "a wrong midrapidity",
    "tracks that are lost where they are dense",
    "an unbalanced w1",
)


def result_of(events, extraction=None, **options):
    analysis = flow(**{"spectra": {"all": Spectrum(RAPIDITY)}} | options)
    return FlowResult(analysis.process(events)["events"]["sums"], extraction or Extraction())


def first_cause(warning):
    """The cause that a warning leads with. It must name all five."""
    assert all(cause in warning for cause in CAUSES), warning
    lead = warning.partition("The sums point to ")[2]
    return next((cause for cause in CAUSES if lead.startswith(cause)), None)


def diagnosis(result):
    (warning,) = (x for x in result.warnings if x.code in ("bad-fit", "offset-at-midrapidity"))
    assert warning == result.slopes["all"][3].warning
    return first_cause(warning), warning


def species(slope, shift=0, v2=0.15, **flows):
    return [Species(211, v1=lambda y, pt: slope * (y - shift), v2=v2, **flows)]


def test_a_wrong_midrapidity():
    result = result_of(Toy(species(0.2, shift=0.3), 150).generate(3000, seed=1))
    cause, warning = diagnosis(result)
    assert cause == "a wrong midrapidity"
    assert float(re.findall(r"crosses 0 near ([\d.]+)", warning)[0]) == pytest.approx(0.3, abs=0.03)
    assert not FlowResult(result.sums, Extraction(midrapidity=0.3)).warnings


def test_an_offset_that_the_chi_square_of_many_bins_misses():
    spectra = {"all": Spectrum(hist.axis.Regular(100, -1, 1, name="y"))}
    result = result_of(Toy(species(0.2, 0.045), 150).generate(3000, seed=1), spectra=spectra)
    assert not result.slopes["all"][3].is_bad
    cause, warning = diagnosis(result)
    assert (cause, warning.code) == ("a wrong midrapidity", "offset-at-midrapidity")
    with pytest.warns(FlowWarning, match="assumes a v1 of 0 at midrapidity, but that is -0.0"):
        result.spectra["all"].fit_slope()
    result.spectra["all"].fit_slope(intercept=True)


def test_a_hole_on_one_side():
    toy = Toy(species(0.03, v2=0.25, v4=0.14), 500, holes=[Hole((0, 1), y=(0, 1))])
    cause, warning = diagnosis(result_of(toy.generate(4000, seed=1), w2=1))
    assert cause == "a hole on one side"
    assert "narrow the range with" not in warning


@pytest.mark.slow
def test_an_unbalanced_w1_lets_the_even_dipole_in():
    """The dipole points across the reaction plane, and a fifth of the forward tracks is lost."""
    rng = np.random.default_rng(1)
    events = Toy(species(0.06), 600).generate(8000, seed=1)
    tracks = events.Track
    dipole = 0.2 * rng.choice([-1, 1], len(events)) * np.sin(tracks.phi - events.reaction_plane)
    efficiency = (1 + 2 * dipole) / 1.4 * np.where(tracks.y > 0, 0.8, 1)
    events["Track"] = tracks[ak.unflatten(rng.random(8000 * 600), 600) < efficiency]

    result = result_of(events, w2=1)
    cause, warning = diagnosis(result)
    assert cause == "an unbalanced w1"
    assert f"⟨w1⟩ is {result.mean_w1.value:.2g}" in warning
    assert_agrees(result.mean_w1, -0.1 / 1.8, 0.01)

    balanced = result_of(events, w1=lambda p: p.y - result.mean_w1.value, w2=1)
    assert not balanced.warnings
    assert_agrees(balanced.spectra["all"].v1[3], 0.06 * RAPIDITY.centers, 0.1)


def test_tracks_lost_where_they_are_dense():
    """In crowded events, tracks are lost on the side to which the protons flow."""
    events = Toy(species(0.2), (400, 100)).generate(4000, seed=1)
    tracks, counts = events.Track, ak.num(events.Track)
    loss = 0.2 * (counts / 400) ** 3 * (1 + np.cos(tracks.phi - events.reaction_plane))
    draws = ak.unflatten(np.random.default_rng(1).random(ak.sum(counts)), counts)
    events["Track"] = tracks[draws > loss]
    cause, _ = diagnosis(result_of(events, centrality=CENTRALITY))
    assert cause == "tracks that are lost where they are dense"


@pytest.fixture(scope="module")
def conserving_events():
    return Toy(species(0.2), 60, conserve_momentum="statistical").generate(15_000, seed=1)


def about_the_recoil(result):
    (warning,) = (x for x in result.warnings if x.code == "momentum-conservation")
    assert "run again with recoil='pt'" in warning
    return warning


def test_momentum_conservation_on_a_fixed_target(conserving_events):
    result = result_of(conserving_events[:1500], reference=lambda p: p.y > -0.2)
    warning = about_the_recoil(result)
    assert warning.startswith("v1{2} of the spectrum 'all' is -0.")
    assert first_cause(warning) == "momentum conservation"
    # Without a spectrum, it takes more events to see.
    result = result_of(conserving_events, reference=lambda p: p.y > -0.2, spectra={})
    assert about_the_recoil(result).names == ("v1{2}",)


def test_momentum_conservation_in_a_collider(conserving_events):
    assert not result_of(conserving_events).warnings
    options = {"subevents": GAPS, "methods": {"SP": ScalarProduct("back", "front")}}
    result = result_of(conserving_events, **options)
    assert about_the_recoil(result).startswith("v1{SP, back} of the spectrum")
    assert first_cause(result.slopes["all"]["SP"].warning) == "momentum conservation"
    result = result_of(conserving_events, spectra={}, **options)
    assert about_the_recoil(result).names == ("v1{SP}",)


@pytest.mark.parametrize(
    "options",
    [{}, {"pair_fraction": 0.1}, {"fluctuations": {2: 0.4}}, {"fluctuations": {1: 0.3, 2: 0.3}}],
    ids=["sound", "decays", "v2 fluctuates", "both fluctuate"],
)
def test_a_bent_v1_on_one_side_is_no_offset(options):
    bent = [Species(211, v1=lambda y, pt: 0.1 * y + 0.05 * y**3, v2=0.12)]
    events = Toy(bent, 200, rapidity=(-0.25, 1), **options).generate(5000, seed=1)
    codes = {x.code for x in result_of(events).warnings}
    assert not codes & {"momentum-conservation", "offset-at-midrapidity"}


def test_a_small_v2_from_pairs_may_be_nonflow():
    weak = Toy(species(0.2, v2=0.01), 150, pair_fraction=0.05).generate(20_000, seed=1)
    result = result_of(weak, Extraction(v2=2), w2=1, spectra={})
    (warning,) = (x for x in result.warnings if x.code == "nonflow-in-v2")
    assert re.search("pairs among [67]% of the particles would give all of it", warning)
    strong = Toy(species(0.2, v2=0.06), 150, pair_fraction=0.05).generate(3000, seed=1)
    assert not result_of(strong, Extraction(v2=2)).warnings
