"""Candidates with a known peak, whose signal and background flow against each other."""

import awkward as ak
import hist
import numpy as np
from helpers import CENTRALITY, Y, flow

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Hole, Species, Toy

MASS = hist.axis.Regular(40, 1.0, 1.2, name="mass")
POSITION, WIDTH, SLOPE = 1.09, 0.008, -0.2
TOY = Toy([Species(211, v1=lambda y, pt: 0.35 * y, v2=0.15)], (90, 40), holes=[Hole((0, 0.4))])


def gaussian(rng, fields):
    return rng.normal(POSITION, WIDTH, len(fields["y"]))


def falling(rng, fields):
    return 1 + 0.2 * rng.beta(1, 1.5, len(fields["y"])) * 1.3


def above_threshold(rng, fields):
    return 1.012 + 0.188 * rng.random(len(fields["y"])) ** (2 / 3)


def with_a_bump(rng, fields):
    """No polynomial of a low degree follows it."""
    size = len(fields["y"])
    return np.where(rng.random(size) < 0.3, rng.normal(1.13, 0.02, size), falling(rng, fields))


def candidates(rng, events, per_event, masses, is_signal):
    """Their number rises with the multiplicity, and the background's flow with its mass."""
    counts = rng.poisson(per_event * ak.num(events.Track).to_numpy() / 60)
    event = np.repeat(np.arange(len(events)), counts)
    fields = {"y": rng.uniform(-1, 1, len(event)), "pt": rng.uniform(0, 3, len(event))}
    fields["centrality"] = events.centrality.to_numpy()[event]
    fields["mass"] = masses(rng, fields)
    v1 = fields["y"] * (SLOPE if is_signal else np.clip(fields["mass"] - 0.8, 0, 0.45))
    angle, pending = np.zeros(len(event)), np.arange(len(event))
    while len(pending):
        angle[pending] = rng.uniform(-np.pi, np.pi, len(pending))
        density = 1 + 2 * v1[pending] * np.cos(angle[pending])
        pending = pending[2 * rng.random(len(pending)) > density]
    fields["phi"] = angle + events.reaction_plane.to_numpy()[event]
    return ak.unflatten(ak.zip(fields | {"is_true": np.full(len(event), is_signal)}), counts)


def with_peak(events, seed, signal=4, background=12, peak=gaussian, under=falling, like_sign=0):
    """Add the collections ``V0`` and ``Like``, with so many candidates in an average event."""
    rng = np.random.default_rng(seed)
    parts = (
        candidates(rng, events, signal, peak, is_signal=True),
        candidates(rng, events, background, under, is_signal=False),
    )
    events = ak.with_field(events, ak.concatenate(parts, axis=1), "V0")
    return ak.with_field(events, candidates(rng, events, like_sign, under, False), "Like")


def analysis(*axes, peak=None, template=False, **options):
    """``true`` holds the signal alone, in the same events and within the same masses."""
    axes = axes or (Y, MASS)
    of_v0 = {"particles": "V0", "daughters": ()}
    spectra = {
        "V0": dirflow.Spectrum(*axes, **of_v0),
        "true": dirflow.Spectrum(*(x for x in axes if x.name != "mass"), select=is_true, **of_v0),
    }
    if template:
        spectra["like"] = dirflow.Spectrum(*axes, particles="Like", daughters=())
    defaults = {
        "w2": 1,
        "spectra": spectra,
        "centrality": CENTRALITY,
        "methods": {"plane": dirflow.ReactionPlane("reaction_plane")},
        "extraction": dirflow.Extraction(peaks=peak and {"V0": peak}),
    }
    return flow(**defaults | options)


def is_true(v0):
    return v0.is_true & (v0.mass >= 1) & (v0.mass < 1.2)
