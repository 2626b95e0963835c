"""Generate Au+Au events at 10.9 GeV a nucleon with UrQMD 3.4, through chromo.

UrQMD's terms forbid passing its events on: keep the file to yourself.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

import awkward as ak
import numpy as np

Y_CM = 1.59
IMPACT_PARAMETER = (6.0, 8.0)


def generate(path, count, seed=1):
    from chromo.constants import GeV
    from chromo.kinematics import FixedTarget, Momentum
    from chromo.models import UrQMD34

    path, rng, events = Path(path).resolve(), np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        # UrQMD writes its tables into the working directory.
        stack.callback(os.chdir, os.getcwd())
        os.chdir(scratch)
        model = UrQMD34(FixedTarget(Momentum(10.9 * GeV), (197, 79), (197, 79)), seed=seed)
        # chromo has no public setting for the impact parameter.
        model._lib.rsys.bmin, model._lib.rsys.bdist = IMPACT_PARAMETER
        for event in model(count):
            charged = event.final_state_charged()
            # UrQMD's reaction plane is always at phi = 0.
            plane = rng.uniform(-np.pi, np.pi)
            with np.errstate(all="ignore"):
                tracks = {"pt": charged.pt, "y": charged.y - Y_CM, "pdg": charged.pid}
            tracks["phi"] = np.arctan2(charged.py, charged.px) + plane
            columns = {"reaction_plane": [plane], "b": [event.impact_parameter]}
            events.append(ak.Array(columns | {"Track": ak.zip(tracks)[None]}))
    ak.to_parquet(ak.concatenate(events), path)


if __name__ == "__main__":
    generate(sys.argv[1], int(sys.argv[2]))
