"""Λ candidates from pairs of tracks, against the flow and the polarisation that were injected."""

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import GAPS, SPECTATORS, assert_agrees, expecting, measure, two_passes

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Peak, Spectrum
from coffea_dirflow.toy import Decay, ForwardDetector, Hole, Species, Toy

SLOPE, ASYMMETRY = -0.2, 0.3
AXES = hist.axis.Regular(4, -0.6, 0.6, name="y"), hist.axis.Regular(30, 1.1, 1.13, name="mass")
PEAKS = Extraction(peaks={"Λ": Peak("mass", degree=2)})


def toy(holes, asymmetry=0):
    flows = {"v1": lambda y, pt: SLOPE * y, "v2": 0.15}
    return Toy(
        [Species(code, 1, lambda y, pt: 0.3 * y, 0.15) for code in (211, -211, 2212)],
        multiplicity=(90, 30),
        holes=holes,
        runs=range(3),
        forward=[ForwardDetector("East", 8, 30, v1=-0.3), ForwardDetector("West", 8, 30, v1=0.3)],
        decays=[
            Decay(3122, 1.115683, (2212, -211), per_event=2, dca=3, asymmetry=asymmetry, **flows)
        ],
    )


def with_candidates(events):
    def momenta(code, mass):
        tracks = ak.with_field(events.Track, ak.local_index(events.Track), "index")
        tracks = tracks[(tracks.pdg == code) & (tracks.dca > 0.3)]
        mt = np.hypot(tracks.pt, mass)
        transverse = {"p": tracks.pt * np.exp(1j * tracks.phi), "index": tracks["index"]}
        return ak.zip(transverse | {"pz": mt * np.sinh(tracks.y), "e": mt * np.cosh(tracks.y)})

    proton, pion = ak.unzip(ak.cartesian([momenta(2212, 0.938272), momenta(-211, 0.13957)]))
    p, pz, energy = (proton[x] + pion[x] for x in ("p", "pz", "e"))
    mass = np.sqrt(energy**2 - abs(p) ** 2 - pz**2)
    along = ak.real(proton.p * np.conj(p)) + proton.pz * pz
    at_rest = proton.p + p * (along / (energy + mass) - proton.e) / mass
    fields = {"phi": ak.angle(p), "pt": abs(p), "y": np.arctanh(pz / energy), "mass": mass}
    fields |= {
        "phi_star": ak.angle(at_rest),
        "positive": proton["index"],
        "negative": pion["index"],
    }
    return ak.with_field(events, ak.zip(fields), "V0")


def lambdas(**options):
    return {
        "Λ": Spectrum(*AXES, **{"particles": "V0", "daughters": ("positive", "negative")} | options)
    }


@pytest.mark.slow
def test_the_slope_through_a_moving_hole_needs_the_daughters_and_the_peak():
    moving = Hole(lambda e: (0.5 * e.run, 0.5 * e.run + 0.7))
    events = with_candidates(toy([moving]).generate(40_000, seed=1))
    methods = {"gap": dirflow.ScalarProduct("back", "front")}
    spectra = lambdas() | {"with daughters": lambdas(daughters=())["Λ"]}
    extraction = Extraction(peaks=dict.fromkeys(spectra, PEAKS.peaks["Λ"]))
    options = {"spectra": spectra, "subevents": GAPS, "methods": methods, "strata": ["run"]}
    with expecting("needs-calibration", "acceptance-factor"):
        result = two_passes(events, w2=1, extraction=extraction, **options)[1]["result"]
    for order in (3, "gap"):
        assert_agrees(result.slopes["Λ"][order].slope, SLOPE, 0.25)
        shift = result.slopes["with daughters"][order].slope - result.slopes["Λ"][order].slope
        assert shift.value > 4 * shift.error
    with_background = dirflow.extract(result.sums.project("Λ", "y").project("with daughters", "y"))
    wrong = with_background.slopes["Λ"][3].slope
    assert wrong.value > SLOPE + 8 * wrong.error


def test_global_polarisation_as_the_manual_measures_it():
    def turned(events):
        return ak.with_field(events.V0, events.V0.phi_star + np.pi / 2, "phi")

    events = with_candidates(toy([], ASYMMETRY).generate(20_000, seed=2))
    spectrum = Spectrum(AXES[1], particles=turned, daughters=("positive", "negative"))
    methods = {"spectators": dirflow.ScalarProduct("east", "west")}
    options = {"subevents": SPECTATORS, "methods": methods, "extraction": PEAKS}
    result = measure(events, w2=1, spectra={"Λ": spectrum}, **options)
    assert_agrees(8 / np.pi * result.spectra["Λ"].v1["spectators"], ASYMMETRY, 0.07)
