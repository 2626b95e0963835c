"""``dirflow demo``: toy events through a coffea Runner, beside the flow that went in."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any

import hist
import numpy as np
from coffea import processor
from coffea.nanoevents import BaseSchema

from ..combined import Combined
from ..definitions.flow_warning import FlowWarning
from ..definitions.selections import Spectrum
from ..estimates.slope_fit import quality_text
from ..processor import DirectedFlowProcessor
from ..result.tables import Table, as_text
from ..toy import Hole, Species, Toy

EVENTS_PER_FILE, FILES = 10_000, 3
PION_SLOPE, PROTON_SLOPE, PROTON_SHARE = 0.06, 0.15, 0.3


def _protons(particles: Any) -> Any:
    return particles.pdg == 2212


def run_demo() -> Any:
    """Print the comparison, and return the output."""
    toy = Toy(
        [
            Species(211, 1 - PROTON_SHARE, v1=lambda y, pt: PION_SLOPE * y, v2=0.07),
            Species(2212, PROTON_SHARE, v1=lambda y, pt: PROTON_SLOPE * y, v2=0.07),
        ],
        multiplicity=(350, 250),
        holes=[Hole(phi=(0.0, np.pi / 3))],
    )
    rapidity = hist.axis.Regular(8, -1, 1, name="y")
    common: dict[str, Any] = {
        "w1": "y",
        "w2": "pt",
        "spectra": {"protons": Spectrum(rapidity, select=_protons)},
    }
    methods = {
        "series": DirectedFlowProcessor("Track", **common),
        "grid": DirectedFlowProcessor("Track", multiplicity=170, r0=[0.5, 1.0, 1.5], **common),
    }
    print(f"Simulating {FILES * EVENTS_PER_FILE:,} events in a detector with a 60° hole.")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", FlowWarning)
        files = [
            toy.write(Path(folder, f"{k}.root"), EVENTS_PER_FILE, seed=k) for k in range(FILES)
        ]
        run = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema, chunksize=5000)
        out = run({"toy": files}, Combined(methods), treename="Events")

    results = [out[method]["toy"]["result"] for method in methods]
    # ⟨y v1⟩ is the mean slope times ⟨y²⟩, which is 1/3.
    truth = (PION_SLOPE * (1 - PROTON_SHARE) + PROTON_SLOPE * PROTON_SHARE) / 3
    rows = [["⟨y v1{3}⟩", f"{truth:.4f}", *(str(result.v1[3]) for result in results)]]
    protons = [result.spectra["protons"] for result in results]
    for k, y in enumerate(rapidity.centers):
        measured = (str(spectrum.v1[3][k]) for spectrum in protons)
        rows.append([f"proton v1{{3}}, y = {y:+.3f}", f"{PROTON_SLOPE * y:.4f}", *measured])
    fits = [result.slopes["protons"][3] for result in results]
    rows.append(["proton dv1/dy", f"{PROTON_SLOPE:.4f}", *(str(fit.slope) for fit in fits)])
    rows.append(["its χ²/ndof", "", *(quality_text(fit, ()) for fit in fits)])
    notes = [text for result in results for text in result.warnings]
    print("", as_text(notes, [Table("Directed flow", ["", "truth", *methods], rows)]), sep="\n")
    return out
