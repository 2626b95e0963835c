"""What many tests share."""

import os
import runpy
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema

import coffea_dirflow as dirflow

ROOT = Path(__file__).parents[2]
Y = hist.axis.Regular(4, -1, 1, name="y")
PT = hist.axis.Variable([0, 0.4, 0.8, 3], name="pt")
CENTRALITY = hist.axis.Variable([0, 30, 80], name="centrality")


@contextmanager
def expecting(*codes):
    """Allow the warnings with these codes, in a test, a fixture or a block. Any other fails it."""
    with warnings.catch_warnings():
        for code in codes:
            warnings.simplefilter("ignore", dirflow.FlowWarning[code])
        yield


def sample(name):
    if "DIRFLOW_SAMPLES" not in os.environ:
        pytest.skip("DIRFLOW_SAMPLES is not set")
    return str(Path(os.environ["DIRFLOW_SAMPLES"], name).resolve())


def analysis(name):
    return runpy.run_path(str(ROOT / "processors" / f"{name}.py"))


def python(code, **environment):
    """The words that a new process prints."""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


# Pickles name these functions. A lambda would be pickled as code, which only one Python can read.
def protons(particles):
    return particles.pdg == 2212


def backward(particles):
    return particles.y < -0.4


def central(particles):
    return abs(particles.y) < 0.3


def forward(particles):
    return particles.y > 0.4


def flow(**options):
    return dirflow.DirectedFlowProcessor(**{"particles": "Track", "w1": "y", "w2": "pt"} | options)


def full_flow(**options):
    spectra = {
        "protons": dirflow.Spectrum(Y, select=protons),
        "all": dirflow.Spectrum(PT, sign="y"),
    }
    return flow(**{"centrality": CENTRALITY, "spectra": spectra} | options)


def finish(flow, events):
    return flow.postprocess(flow.process(events))["events"]


def measure(events, **options):
    return finish(flow(**options), events)["result"]


def two_passes(events, **options):
    """The finished outputs of the first pass and of the second."""
    first = finish(flow(**options), events)
    return first, finish(flow(**options).calibrated(first), events)


def run(flow, files, executor=None, treename="Events", **options):
    executor = executor or processor.IterativeExecutor()
    runner = processor.Runner(executor, **{"schema": BaseSchema, "metadata_cache": {}} | options)
    return runner({"events": list(files)}, flow, treename=treename)


def write_tree(path, name="Events", **columns):
    with uproot.recreate(path) as file:
        tree = file.mktree(name, {key: ak.Array(x).type.content for key, x in columns.items()})
        if len(next(iter(columns.values()))):
            tree.extend(columns)
    return str(path)


def with_damaged_basket(source, path):
    """A copy that opens, but whose first basket of angles cannot be decompressed."""
    content = bytearray(Path(source).read_bytes())
    with uproot.open(source) as file:
        key = file["Events/Track_phi"].basket_key(0)
    start = key.fSeekKey + key.fKeylen
    content[start : start + 40] = bytes(40)
    Path(path).write_bytes(content)
    return str(path)


def with_tracks(events, **fields):
    for name, values in fields.items():
        events = ak.with_field(events, values, ("Track", name))
    return events


def estimates(result, correlations=True):
    found = [result.c3, result.c5, *result.v1.values(), *result.v2.values()]
    for spectrum in result.spectra.values():
        found += [spectrum.d3, *spectrum.v1.values(), *spectrum.v2.values()]
    for owner in (result, *result.spectra.values()):
        found += [*owner.v3.values(), *owner.v4.values()]
    for name in sorted(result.correlations) if correlations else ():
        found += [result.correlations[name].cumulant, result.correlations[name].correlator]
    return found


def by_subsample(sums):
    """The arrays whose first two axes are the class and the subsample."""
    return {k: x for k, x in sums.arrays.items() if len(sums.layout.arrays[k].leading) >= 2}


def assert_same(first, second, rtol=1e-9, fields=("value", "error", "low", "high"), **which):
    assert np.isfinite(first.c3.value).any()
    for a, b in zip(estimates(first, **which), estimates(second, **which), strict=True):
        for field in fields:
            # A value that happens to lie near 0 is only as precise as its error.
            scale = np.nanmax(np.abs(np.append(getattr(b, field), 0)))
            np.testing.assert_allclose(
                getattr(a, field), getattr(b, field), rtol, rtol * scale / 100
            )


def assert_agrees(estimate, truth, precision):
    """Within 4σ of the truth, with errors small enough for that to mean something."""
    assert np.all(estimate.valid), estimate
    assert np.all(np.abs(estimate.value - truth) < 4 * estimate.error), (estimate, truth)
    assert np.all(estimate.error < precision * np.max(np.abs(truth))), estimate


GAPS = {
    "back": dirflow.Subevent(lambda p: p.y < -0.5),
    "mid": dirflow.Subevent(lambda p: abs(p.y) < 0.4),
    "front": dirflow.Subevent(lambda p: p.y > 0.5),
}
SPECTATORS = {
    "east": dirflow.Subevent(particles="East", particle_weight="signal", w1=-1),
    "west": dirflow.Subevent(particles="West", particle_weight="signal"),
}
