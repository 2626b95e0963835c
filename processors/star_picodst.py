"""STAR's picoDst in the collider mode: v1 of protons, pions and kaons, by v1{3} and the EPD.

Run it with `dirflow run star_picodst.py FILE... -o OUT`, which makes both passes over the strata.

Check for your files all that stands above `good_events`. The triggers and the table of centrality
are those of Au+Au at 19.6 GeV in 2019. In particular:
- The table is meant for StRefMultCorr's corrected refMult. Apply its corrections and its cut
  against pile-up in `good_events`, and give its weight as event_weight=.
- Give the table narrower classes if you have the events, and average those afterwards.
- No efficiency is applied. Give each spectrum particle_weight=dirflow.efficiency_weights(...).
- On a fixed target, cut on fxtmult, subtract y_cm from y, and take the EPD as first_plane.py does.
"""

from typing import NamedTuple

import awkward as ak
import hist
import numpy as np
from coffea.nanoevents import BaseSchema

import coffea_dirflow as dirflow

treename = "PicoDst"
schema = BaseSchema

TRIGGERS = [640001, 640011, 640021, 640031, 640041, 640051]
BAD_RUNS = []
LARGEST_VZ, LARGEST_VR = 70, 2
CENTRALITY = dirflow.Centrality("refmult", {10: 243, 40: 70, 80: 6})
# The inner rings see the spectators. Further out, v1 may have the other sign.
OUTERMOST_RING = 6


class Hypothesis(NamedTuple):
    mass: float
    nsigma: str
    m2: tuple[float, float]
    # Below this momentum, dE/dx alone is trusted for a track without a match in the TOF.
    dedx_alone: float
    # That of dv1/dy, where the forward spectators have v1 > 0. It only serves the reference.
    flow_sign: int


HYPOTHESES = {
    211: Hypothesis(0.13957, "nsigma_pion", (-0.1, 0.1), 0.5, flow_sign=-1),
    321: Hypothesis(0.49368, "nsigma_kaon", (0.2, 0.35), 0, flow_sign=0),
    2212: Hypothesis(0.93827, "nsigma_proton", (0.75, 1.05), 0.8, flow_sign=1),
}


def good_events(events):
    is_triggered = np.any([ak.any(events.triggers == x, axis=1) for x in TRIGGERS], axis=0)
    is_good_run = ~np.isin(events.run.to_numpy(), BAD_RUNS)
    is_near = (abs(events.vz) < LARGEST_VZ) & (np.hypot(events.vx, events.vy) < LARGEST_VR)
    return events[is_triggered & is_good_run & is_near]


def is_good(tracks):
    has_hits = (tracks.hits > 15) & (tracks.hits > 0.52 * tracks.hits_max) & (tracks.hits_dedx > 5)
    is_accepted = (abs(tracks.eta) < 1.5) & (tracks.pt > 0.2) & (tracks.pt < 2)
    return has_hits & is_accepted & (tracks.dca < 3)


def is_identified(tracks, hypothesis):
    low, high = hypothesis.m2
    by_tof = (tracks.m2 > low) & (tracks.m2 < high)
    without_tof = np.isnan(tracks.m2) & (tracks.p < hypothesis.dedx_alone)
    return (abs(tracks[hypothesis.nsigma]) < 2) & (by_tof | without_tof)


def prepare(events):
    """Cut the events. Mark the good tracks, and give each a PDG code, or 0, and a rapidity."""
    events = good_events(dirflow.star.picodst(events))
    tracks = events.Track
    code = mass = flow_sign = ak.zeros_like(tracks.charge)
    for pdg, hypothesis in HYPOTHESES.items():
        fits = is_identified(tracks, hypothesis)
        code = ak.where(fits, pdg, code)
        mass = ak.where(fits, hypothesis.mass, mass)
        flow_sign = ak.where(fits, hypothesis.flow_sign, flow_sign)
    events["Track", "good"] = is_good(tracks)
    events["Track", "pdg"] = code * tracks.charge
    events["Track", "y"] = np.arcsinh(tracks.pz / np.hypot(tracks.pt, mass))
    events["Track", "flow_sign"] = flow_sign
    return events


def spectrum(pdg, lowest_pt=0.2):
    return dirflow.Spectrum(
        hist.axis.Regular(8, -0.8, 0.8, name="y"),
        select=lambda tracks: (tracks.pdg == pdg) & (tracks.pt > lowest_pt) & tracks.good,
    )


def wheel(side):
    """w1 gives both sides' directed flow one sign."""
    return dirflow.Subevent(
        lambda tiles: (tiles.side == side) & (tiles.ring <= OUTERMOST_RING),
        particles="EPD",
        particle_weight="signal",
        w1=side,
    )


processor = dirflow.DirectedFlowProcessor(
    "Track",
    prepare=prepare,
    reference="good",
    w1=lambda tracks: tracks.flow_sign * tracks.y,
    w2="pt",
    centrality=CENTRALITY,
    strata=["run", hist.axis.Regular(4, -LARGEST_VZ, LARGEST_VZ, name="vz")],
    spectra={
        # Softer protons are often knocked out of the beam pipe.
        "protons": spectrum(2212, lowest_pt=0.4),
        "pi+": spectrum(211),
        "pi-": spectrum(-211),
        "K+": spectrum(321),
        "K-": spectrum(-321),
    },
    subevents={"east": wheel(-1), "west": wheel(1)},
    methods={"EPD": dirflow.ScalarProduct("east", "west")},
)
