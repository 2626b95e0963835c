"""Speed and memory, as ratios from one run: python examples/benchmark.py [PART ...] [--quick]

Columns are float32, with w1 = y, w2 = pT, the default cumulants and the acceptance histogram, at
M = 300 unless a row says otherwise. The realistic case has 9 classes and six species, each in
20 × 10 bins of y and pT. The study has them in 20 × 5 bins, with two methods and three variations.
The simple case has one 20-bin spectrum of all particles.
"""

import argparse
import gzip
import importlib.util
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import awkward as ak
import cloudpickle
import hist
import numpy as np
from coffea import processor
from coffea.nanoevents import BaseSchema
from coffea.util import coffea_console

import coffea_dirflow as dirflow
from coffea_dirflow.batch.job import chunk_size
from coffea_dirflow.filling.kernel_tables import BinTables
from coffea_dirflow.toy import Hole, Species, Toy

M = 300
FLOW = {"v1": lambda y, pt: 0.1 * y, "v2": 0.08}
SPECIES = [Species(211, **FLOW)]
SHARES = {211: 0.38, -211: 0.38, 321: 0.06, -321: 0.05, 2212: 0.1, -2212: 0.03}
REALISTIC_TOY = Toy(
    [Species(code, share, **FLOW) for code, share in SHARES.items()],
    M,
    runs=range(10),
    vertex=(-30, 30),
)
RAPIDITY, PT = hist.axis.Regular(20, -1, 1, name="y"), hist.axis.Regular(10, 0, 2, name="pt")
STRATA = ["run", hist.axis.Regular(10, -30, 30, name="vz")]
GAPS = {
    "back": dirflow.Subevent(lambda p: p.y < -0.5),
    "mid": dirflow.Subevent(lambda p: abs(p.y) < 0.4),
    "front": dirflow.Subevent(lambda p: p.y > 0.5),
}
METHODS = {
    "ThreeParticle": dirflow.ThreeParticle("back", "front", "mid", symmetric=True),
    "ScalarProduct": dirflow.ScalarProduct("back", "front"),
}
QUICK = "--quick" in sys.argv


def realistic_flow(axes=(RAPIDITY, PT), **options):
    spectra = {
        str(code): dirflow.Spectrum(*axes, select=lambda p, code=code: p.pdg == code)
        for code in SHARES
    }
    classes = hist.axis.Variable([0, 5, *range(10, 81, 10)], name="centrality")
    keywords = {"centrality": classes, "spectra": spectra, "subsamples": 2 if QUICK else 32}
    return dirflow.DirectedFlowProcessor("Track", w1="y", w2="pt", **keywords | options)


def realistic_events():
    """In a chunk, as the manual recommends."""
    output = realistic_flow().process(REALISTIC_TOY.generate(10))
    return 200 if QUICK else chunk_size(M, len(cloudpickle.dumps(output)))


def with_variations(nominal, count):
    cuts = np.linspace(0.1, 0.3, count).tolist()
    varied = [{"reference": lambda p, cut=cut: p.pt > cut} for cut in cuts]
    return dirflow.Systematics(nominal, {"pT cut": varied})


def flow(bins=20, **options):
    spectra = {"all": dirflow.Spectrum(hist.axis.Regular(bins, -1, 1, name="y"))} if bins else None
    return dirflow.DirectedFlowProcessor("Track", w1="y", w2="pt", spectra=spectra, **options)


def chunk(particles, m=M):
    return Toy(SPECIES, m).generate(particles // m)


def seconds(*jobs, rounds=7):
    """The median time of each job. They take turns, so that a busy spell slows all alike."""
    times = np.zeros((1 if QUICK else rounds + 1, len(jobs)))
    for turn, k in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[k]()
        times[turn, k] = time.perf_counter() - start
    return np.median(times[-rounds:], axis=0)


def row(measure, ratio, behind):
    print(f"| {measure} | {ratio} | {behind} |", flush=True)


def compare(measure, ours, base, unit="ns", digits=0):
    row(measure, f"{ours / base:.2f}×", f"{ours:.{digits}f} and {base:.{digits}f} {unit}")


def study_of(y_bins=20, pt_bins=5, variations=3, **options):
    axes = [hist.axis.Regular(y_bins, -1, 1, name="y"), hist.axis.Regular(pt_bins, 0, 2, name="pt")]
    nominal = realistic_flow(axes, **{"subevents": GAPS, "methods": METHODS} | options)
    return with_variations(nominal, variations) if variations else nominal


def budget_of_a_slope(variations):
    return variations.budget(lambda result: result.slopes["2212"][3].slope).total


def finished(instance, output):
    """No result of these sums may be alive, or its work would be reused."""
    variations = instance.postprocess(output)["events"]["systematics"]
    budget_of_a_slope(variations)
    return variations


def fitted_again(variations):
    def narrowed(result):
        return dirflow.extract(result.sums, replace(result.extraction, fit_within=(-0.6, 0.6)))

    budget_of_a_slope(variations.map(narrowed))


def study(size):
    sizes = {"y_bins": 4, "pt_bins": 2, "variations": 1} if QUICK else {}
    instance = study_of(**sizes)
    plain = study_of(**sizes | {"variations": 0}, subevents={}, methods={})
    for detector, holes in (("an even detector", []), ("a hole of 30°", [Hole((0, np.pi / 6))])):
        events = replace(REALISTIC_TOY, holes=holes).generate(2 * size // M)
        output, kept = instance.process(events), []
        base, first, again = seconds(
            partial(plain.process, events),
            lambda output=output, kept=kept: kept.append(finished(instance, output)),
            lambda kept=kept: fitted_again(kept.pop()),
            rounds=5,
        )
        measure = f"`postprocess` and a slope's budget against a plain `process()`, {detector}"
        compare(measure, first, base, "s", 2)
        compare("The same with another range of the fits, against the first", again, first, "s", 2)

    events = REALISTIC_TOY.generate(2 * size // M)
    jobs = (partial(x.process, events) for x in (instance, instance.nominal, plain))
    whole, methods, base = seconds(*jobs, rounds=5)
    compare("`process()` with both methods against none", methods, base, "s", 2)
    compare("`process()` of the study against that with both methods", whole, methods, "s", 2)


def scaling(size):
    events = REALISTIC_TOY.generate(size // M)

    def whole(*arguments):
        instance = study_of(*arguments)
        return lambda: finished(instance, instance.process(events))

    base, bins, variations = seconds(whole(10, 1, 1), whole(20, 5, 1), whole(10, 1, 10), rounds=3)
    compare("Ten times the bins, from the events to a slope's budget", bins, base, "s", 1)
    compare("Ten times the variations, likewise", variations, base, "s", 1)


def report(size):
    events, instance = REALISTIC_TOY.generate(2 * size // M), study_of()
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/study.dirflow"
        output = instance.process(events)
        dirflow.save(output, path)
        command = [sys.executable, "-m", "coffea_dirflow", "report", path]
        page, first = seconds(
            partial(subprocess.run, command, check=True, capture_output=True),
            partial(finished, instance, output),
            rounds=1,
        )
    compare("`dirflow report` against `postprocess` and a slope's budget", page, first, "s", 1)


def realistic_pass(_):
    events, instance = realistic_events(), realistic_flow()
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{k}.root" for k in range(2 if QUICK else 20)]
        for seed, path in enumerate(files):
            REALISTIC_TOY.write(path, events, seed)
        analysis = Path(folder, "analysis.py")
        analysis.write_text(f"import pickle\nflow = pickle.loads({cloudpickle.dumps(instance)})")
        command = [sys.executable, "-m", "coffea_dirflow", "run", analysis, *files]
        command += ["--workers", "2", "-o", f"{folder}/out.dirflow"]
        reading, ours, from_shell = seconds(
            partial(on_two_workers, ReadOnly("pdg"), files, events),
            partial(on_two_workers, instance, files, events),
            partial(subprocess.run, command, check=True, capture_output=True),
            rounds=3,
        )
    compare("A pass on two workers against reading only", ours, reading, "s", 1)
    compare("`dirflow run`, with checkpoints, against that pass", from_shell, ours, "s", 1)


def short_pass(_):
    events = 200 if QUICK else 60_000
    with tempfile.TemporaryDirectory() as folder:
        files = [REALISTIC_TOY.write(f"{folder}/{k}.root", events, k) for k in range(2)]
        instances = realistic_flow(), ReadOnly("pdg")
        jobs = (partial(on_two_workers, x, files, events, compression=1) for x in instances)
        measure = "Two chunks with coffea's default `compression=1` against reading only"
        compare(measure, *seconds(*jobs, rounds=5), "s", 1)


def on_two_workers(instance, files, chunksize, compression=None):
    run(instance, files, processor.FuturesExecutor(workers=2, compression=compression), chunksize)


def realistic(_):
    events = REALISTIC_TOY.generate(realistic_events())
    nominal, first = realistic_flow(), realistic_flow(strata=STRATA)
    wide = dirflow.Spectrum(hist.axis.Regular(20 * len(SHARES), -1, 1, name="y"), PT)
    processors = (
        nominal,
        realistic_flow(spectra={"all": wide}),
        realistic_flow(subevents=GAPS, methods=METHODS),
        first,
        first.calibrated(first.process(events)),
        with_variations(nominal, 1),
        with_variations(nominal, 10),
    )
    times = seconds(*(partial(x.process, events) for x in processors), rounds=5)
    base, single, methods, first_pass, second_pass, one, ten = times / (len(events) * M) * 1e9
    compare("Six species against one spectrum with as many bins", base, single)
    compare("Adding a `ThreeParticle` and a `ScalarProduct`", methods, base)
    compare("The first pass with 100 strata", first_pass, base)
    compare("The second pass with 100 strata", second_pass, base)
    compare("Each variation of the reference cut, of ten", (ten - base) / 10, base)
    compare("Ten such variations against one, with the nominal", ten, one)


def compiling(_):
    code = (
        "import time, benchmark as b\n"
        "instance, events = b.realistic_flow(), b.REALISTIC_TOY.generate(300)\n"
        "start = time.perf_counter()\n"
        "instance.process(events)\n"
        "print(time.perf_counter() - start)"
    )

    def first_process(cache):
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "cwd": Path(__file__).parent}
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, **options)
        return float(done.stdout)

    times = []
    for _ in range(1 if QUICK else 5):
        with tempfile.TemporaryDirectory() as cache:
            times.append((first_process(cache), first_process(cache)))
    measure = "The first `process()` with an empty kernel cache against a filled one"
    compare(measure, *np.median(times, axis=0), "s", 1)


def awkward_correlator(tracks):
    a, b = tracks.y * np.exp(1j * tracks.phi), tracks.pt * np.exp(-2j * tracks.phi)
    qa, qb, qaa, qab, qaab = (ak.sum(x, axis=1) for x in (a, b, a * a, a * b, a * a * b))
    m = ak.num(tracks)
    return ak.sum(qa * qa * qb - qaa * qb - 2 * qab * qa + 2 * qaab) / ak.sum(m * (m - 1) * (m - 2))


def numpy_grid(tracks, r0=1.0):
    phi, w1, w2 = (tracks[x].to_numpy().astype(float) for x in ("phi", "y", "pt"))
    terms = [w * f(n * phi) * (2 * r0 / M) for n, w in ((1, w1), (2, w2)) for f in (np.cos, np.sin)]
    angles = ((p * np.pi / 4, q * np.pi / 2) for p in range(8) for q in range(4))
    return [
        np.prod(
            1
            + np.cos(a) * terms[0]
            + np.sin(a) * terms[1]
            + np.cos(b) * terms[2]
            + np.sin(b) * terms[3],
            axis=1,
        ).mean()
        for a, b in angles
    ]


def in_memory(size):
    events = chunk(size)

    def nanoseconds(*jobs):
        return seconds(*jobs) / size * 1e9

    standard = partial(flow().process, events)
    ours, theirs = nanoseconds(standard, lambda: awkward_correlator(events.Track))
    row(
        "`process()` against bare ⟨3⟩ in awkward",
        f"{theirs / ours:.1f}× faster",
        f"{ours:.0f} and {theirs:.0f} ns",
    )

    variants = [flow(bins, multiplicity=M, r0=r0) for bins in (20, 0) for r0 in (1.0, None)]
    jobs = (partial(variant.process, events) for variant in variants)
    theirs, whole, series, bare, bare_series = nanoseconds(lambda: numpy_grid(events.Track), *jobs)
    for measure, ours in (
        ("Grid sums of G", bare - bare_series),
        ("Grid sums of G and of the spectrum", whole - series),
        ("All of `process()` with a grid", whole),
    ):
        row(
            f"{measure} against the product in numpy",
            f"{theirs / ours:.1f}× faster",
            f"{ours:.0f} and {theirs:.0f} ns",
        )

    others = {
        f"M = {m:,} against 300": partial(flow().process, chunk(size, m)) for m in (30, 10_000)
    }
    others["400 bins against 20"] = partial(flow(400).process, events)
    for measure, job in others.items():
        ours, base = nanoseconds(job, standard)
        compare(measure, ours, base)

    tracemalloc.start()
    standard()
    added, columns = tracemalloc.get_traced_memory()[1], 12 * size
    tracemalloc.stop()
    row(
        "Memory that `process()` adds, against its columns",
        f"{added / columns:.2f}×",
        f"{added / 1e6:.0f} and {columns / 1e6:.0f} MB",
    )

    sums = flow(400, centrality=hist.axis.Regular(10, 0, 80, name="centrality")).process(events)

    def extract():
        spectrum = dirflow.extract(sums["events"]["sums"]).spectra["all"]
        return spectrum.v1, spectrum.v2, spectrum.d3

    extraction, base = seconds(extract, standard) * (1, 1e8 / size)
    row(
        "`extract` of 10 × 400 bins against 10⁸ particles",
        f"{extraction / base:.2f}×",
        f"{extraction:.2f} and {base:.2f} s",
    )


def with_general_kernel(job):
    """The job, with the spectrum filled as a correlation of many slots is."""
    BinTables.pair = property(lambda _: None, lambda *_: None)
    try:
        job()
    finally:
        del BinTables.pair


def correlations(size):
    events = chunk(size)
    standard = partial(flow().process, events)
    standard()
    gap = [("back", 1), ("front", 1), ("mid", -2)]
    added = {
        "SC(2,3) of the reference": [("reference", n) for n in (2, -2, 3, -3)],
        "three subevents, integrated": gap,
        "two subevents and the spectrum": [("all", 1), *gap[1:]],
        "eight different slots, integrated": [
            (name, n) for name in (*GAPS, "reference") for n in (3, -3)
        ],
    }
    jobs = {
        "The general kernel in place of the spectrum's own": partial(with_general_kernel, standard)
    }
    for name, slots in added.items():
        instance = flow(subevents=GAPS, correlations={name: slots})
        jobs[f"Adding a correlation: {name}"] = partial(instance.process, events)
    methods = METHODS | {"ReactionPlane": dirflow.ReactionPlane("reaction_plane")}
    for names in (*([name] for name in methods), METHODS):
        instance = flow(subevents=GAPS, methods={name: methods[name] for name in names})
        jobs[f"Adding {' and '.join(names)}"] = partial(instance.process, events)
    for measure, job in jobs.items():
        ours, base = seconds(job, standard) / size * 1e9
        compare(measure, ours, base)


def cures(size):
    events = Toy(SPECIES, M, runs=range(10)).generate(size // M)
    by_run = flow(strata=["run"])
    first = by_run.process(events)["events"]
    weights = dirflow.flattening_weights(
        first["acceptance"], strata=first["calibration"], harmonics=4, min_entries=1
    )
    methods = {"subevents": GAPS, "methods": METHODS}
    pairs = {
        "Adding `recoil=`": (flow(recoil="pt"), flow()),
        "The same with both methods": (flow(recoil="pt", **methods), flow(**methods)),
        "Adding harmonic flattening by run": (
            flow(strata=["run"], particle_weight=weights),
            by_run,
        ),
    }
    for measure, instances in pairs.items():
        jobs = (partial(x.process, events) for x in instances)
        compare(measure, *seconds(*jobs) / size * 1e9)

    sums = flow(recoil="pt", **methods).process(events)["events"]["sums"]
    jobs = (partial(dirflow.extract, sums, dirflow.Extraction(recoil=k)) for k in (500, None))
    compare("`extract` with a K and both methods", *seconds(*jobs, rounds=3), "s", 2)


def first_plane(size):
    rings = [dirflow.toy.ForwardDetector(name, 16, 40, 0.3) for name in ("East", "West")]
    events = Toy(SPECIES, M, forward=rings).generate(size // M)
    events["qx"], events["qy"] = np.cos(events.reaction_plane), np.sin(events.reaction_plane)
    subevents = GAPS | {
        x.name: dirflow.Subevent(particles=x.name, particle_weight="signal") for x in rings
    }

    def with_sides(*sides, **options):
        return flow(subevents=subevents, methods={"SP": dirflow.ScalarProduct(*sides, **options)})

    def with_vector(sign):
        vector = {"Q": dirflow.QVector("qx", "qy", sign=sign)}
        return flow(
            subevents=subevents | vector, methods={"SP": dirflow.ScalarProduct("Q", "West")}
        )

    def with_plane(**options):
        return flow(methods={"true": dirflow.ReactionPlane("reaction_plane", **options)})

    px = {"px": dirflow.Spectrum(RAPIDITY, w1="pt")}
    pairs = {
        "`Spectrum(w1=)`": (
            dirflow.DirectedFlowProcessor("Track", w1="y", w2="pt", spectra=px),
            flow(),
        ),
        "`sign=-1` of a vector": (with_vector(-1), with_vector(1)),
        "`up_to=3` of a `ReactionPlane`": (with_plane(up_to=3), with_plane()),
    }
    for kind, sides in (("channels", ("East", "West")), ("tracks", ("back", "front"))):
        for keyword, value in (("up_to", 3), ("up_to", 4), ("component", "x")):
            changed = with_sides(*sides, **{keyword: value})
            pairs[f"`{keyword}={value!r}` with sides of {kind}"] = changed, with_sides(*sides)
    for measure, instances in pairs.items():
        jobs = (partial(x.process, events) for x in instances)
        compare(measure, *seconds(*jobs) / size * 1e9)

    plain = with_sides("East", "West").process(events)["events"]["sums"]
    for keyword, value in (("up_to", 4), ("component", "x")):
        sums = with_sides("East", "West", **{keyword: value}).process(events)["events"]["sums"]
        jobs = (partial(dirflow.extract, x) for x in (sums, plain))
        compare(f"`extract` with `{keyword}={value!r}`", *seconds(*jobs, rounds=3), "s", 2)


def with_candidates(events, per_event):
    """Add so many pairs of random tracks, and mark as many of the tracks, with a mass for both."""
    rng, tracks = np.random.default_rng(0), events.Track
    first = rng.integers(M, size=(len(events), per_event), dtype=np.int32)
    second = (first + rng.integers(1, M, size=first.shape, dtype=np.int32)) % M
    a, b = (tracks[ak.from_regular(ak.Array(x))] for x in (first, second))
    momentum = a.pt * np.exp(1j * a.phi) + b.pt * np.exp(1j * b.phi)
    mass = rng.random((len(events), M), np.float32)
    fields = {"phi": ak.angle(momentum), "pt": abs(momentum), "y": (a.y + b.y) / 2}
    fields = {name: ak.values_astype(x, np.float32) for name, x in fields.items()}
    fields |= {"mass": mass[:, :per_event], "positive": first, "negative": second}
    events["V0"] = ak.to_packed(ak.zip(fields))
    events["Track", "mass"] = ak.from_regular(ak.Array(mass))
    events["Track", "chosen"] = ak.from_regular(ak.Array(mass.argsort() < per_event))
    return events


def decays(size):
    axes = hist.axis.Regular(10, -1, 1, name="y"), hist.axis.Regular(40, 0, 1, name="mass")
    of_pairs = dirflow.Spectrum(*axes, particles="V0", daughters=("positive", "negative"))
    analysis = partial(dirflow.DirectedFlowProcessor, "Track", w1="y", w2="pt")
    for per_event in (M, M // 10):
        events = with_candidates(chunk(size), per_event)
        of_tracks = dirflow.Spectrum(*axes, select="chosen" if per_event < M else None)
        spectra = {}, {"V0": of_pairs}, {"tracks": of_tracks}
        for remark, options in (
            ("", {}),
            (", both methods", {"subevents": GAPS, "methods": METHODS}),
        ):
            jobs = (partial(analysis(spectra=x, **options).process, events) for x in spectra)
            without, *with_spectrum = seconds(*jobs, rounds=15)
            each = (np.array(with_spectrum) - without) / (len(events) * per_event) * 1e9
            compare(f"A candidate over a track in a spectrum, {per_event} an event{remark}", *each)


def strata(size):
    def passes(runs):
        events = Toy(SPECIES, M, runs=range(runs), vertex=(-30, 30)).generate(size // M)
        first = flow(strata=STRATA)
        instances = first, first.calibrated(first.process(events)), flow()
        return [partial(x.process, events) for x in instances]

    first, second, base, *few, _ = seconds(*passes(10), *passes(1), rounds=21) / size * 1e9
    compare("The first pass with 100 strata", first, base)
    compare("The second pass with 100 strata", second, base)
    compare("Both passes with 100 strata against 10", first + second, sum(few))


class ReadOnly(processor.ProcessorABC):
    def __init__(self, *further):
        self.names = "phi", "pt", "y", *further

    def process(self, events):
        columns = (events[f"Track_{name}"] for name in self.names)
        return {"values": sum(len(ak.flatten(column).to_numpy()) for column in columns)}


def run(instance, files, executor=None, chunksize=10_000):
    coffea_console.quiet = True
    runner = processor.Runner(
        executor or processor.IterativeExecutor(), schema=BaseSchema, chunksize=chunksize
    )
    return runner({"toy": files}, instance, treename="Events")


def peak_memory(files):
    warnings.simplefilter("ignore", dirflow.FlowWarning)
    run(flow(), files)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def write_files(folder, size):
    """Many names for a few files, so that a long job needs little disk."""
    real = [Toy(SPECIES, M).write(f"{folder}/{k}.root", 2 * size // M, seed=k) for k in range(4)]
    names = [f"{folder}/link{k}.root" for k in range(1000)]
    for k, name in enumerate(names):
        os.symlink(real[k % 4], name)
    return names


def from_files(size):
    with tempfile.TemporaryDirectory() as folder:
        files = write_files(folder, size)
        jobs = (partial(run, instance, files[:4]) for instance in (flow(), ReadOnly()))
        ours, theirs = seconds(*jobs) / (8 * size) * 1e9
        compare("Runner pass over ZSTD files against reading only", ours, theirs)

        long_and_short = (files[:10], files[:1]) if QUICK else (files[:80], files[:8])
        jobs = (partial(run, flow(), some) for some in long_and_short)
        compare("Ten times the events: time", *seconds(*jobs, rounds=5), "s", 1)

        # A new process for each job; a forked one would inherit this one's peak memory.
        peaks = []
        for some in long_and_short:
            with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
                peaks.append(pool.submit(peak_memory, some).result())
        compare("Ten times the events: peak memory", *peaks, "MB")


def workers(size):
    from distributed import Client, LocalCluster

    def futures(count, files):
        start = time.perf_counter()
        run(flow(), files, processor.FuturesExecutor(workers=count))
        return time.perf_counter() - start

    def dask(count, files):
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            LocalCluster(n_workers=count, threads_per_worker=1, **loopback) as cluster,
            Client(cluster) as client,
        ):
            executor = processor.DaskExecutor(client=client, status=False)
            # A cluster outlives its jobs, so its workers have done their imports.
            run(flow(), files[-4:], executor)
            start = time.perf_counter()
            run(flow(), files, executor)
            return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as folder:
        files = write_files(folder, size)
        (each,) = seconds(partial(run, flow(), files[:1]), rounds=3)
        job = files[: round(60 * size / 3e6 / each)]
        for executor in (futures, dask):
            times = [executor(count, job) for count in (1, 2, 2, 1)]
            one, two = np.mean(times[::3]), np.mean(times[1:3])
            row(
                f"Two workers against one, {executor.__name__}",
                f"{one / two:.2f}× faster",
                f"{two:.0f} and {one:.0f} s",
            )


def sparkx(size):
    if importlib.util.find_spec("sparkx") is None:
        return
    from sparkx.flow.QCumulantFlow import QCumulantFlow
    from sparkx.Particle import Particle

    def particle(phi):
        made = Particle()
        made.px, made.py = np.cos(phi), np.sin(phi)
        return made

    events = chunk(size // 5)
    listed = [list(map(particle, event)) for event in events.Track.phi.tolist()]
    unweighted = dirflow.DirectedFlowProcessor("Track")
    result = dirflow.extract(
        unweighted.process(events)["events"]["sums"], dirflow.Extraction(correct_acceptance=False)
    )
    # SPARKX subtracts no averages that an uneven detector would leave: compare plain correlators.
    two, four = result.correlator(2, -2).value, result.correlator(2, 2, -2, -2).value
    for k, plain in ((2, two**0.5), (4, (2 * two**2 - four) ** 0.25)):
        theirs = QCumulantFlow(n=2, k=k).integrated_flow(listed)[0]
        behind = (
            f"{theirs:.6f}; the cumulant gives {result.v2[k].value:.6f} ± {result.v2[k].error:.6f}"
        )
        row(
            f"v2{{{k}}} from our correlators against SPARKX's",
            f"differs by {abs(plain / theirs - 1):.0e}",
            behind,
        )
    jobs = partial(flow().process, events), partial(QCumulantFlow(n=2, k=4).integrated_flow, listed)
    ours, theirs = seconds(*jobs, rounds=3) / (size // 5) * 1e9
    row(
        "`process()` against SPARKX's v2{4}",
        f"{theirs / ours:.0f}× faster",
        f"{ours:.0f} and {theirs:.0f} ns",
    )


def write_oscar(path, particles, m):
    tracks = chunk(particles, m).Track
    pt, phi, y = (tracks[name].to_numpy() for name in ("pt", "phi", "y"))
    mt, place = np.hypot(pt, 0.138), np.random.default_rng(0).normal(0, 30, (3, *pt.shape))
    columns = *place, mt * np.cosh(y), pt * np.cos(phi), pt * np.sin(phi), mt * np.sinh(y)
    with open(path, "w") as file:
        file.write("#!OSCAR2013 particle_lists t x y z mass p0 px py pz pdg ID charge\n")
        file.write("# Units: fm fm fm fm GeV GeV GeV GeV GeV none none e\n# SMASH-3.1\n")
        for k, rows in enumerate(np.stack(columns, axis=-1)):
            file.write(f"# event {k} out {m}\n")
            np.savetxt(file, rows, "200 %g %g %g 0.138 %.9g %.9g %.9g %.9g 211 0 1")
            file.write(f"# event {k} end 0 impact   7.000 scattering_projectile_target yes\n")


def read_model(path):
    return sum(len(batch) for batch in dirflow.models.read(path))


def peak_of_reading(path):
    tracemalloc.start()
    read_model(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def models(size):
    size //= 6
    with tempfile.TemporaryDirectory() as folder:
        for m in (30, M):
            write_oscar(path := Path(folder, f"{m}.oscar"), size, m)
            if importlib.util.find_spec("sparkx"):
                from sparkx.Oscar import Oscar

                jobs = partial(read_model, path), partial(Oscar, str(path))
                ours, theirs = seconds(*jobs, rounds=3) / size * 1e9
                row(
                    f"`models.read` against SPARKX's `Oscar`, M = {m}",
                    f"{theirs / ours:.0f}× faster",
                    f"{ours:.0f} and {theirs:.0f} ns",
                )
        packed, longer = Path(folder, "packed.oscar.gz"), Path(folder, "longer.oscar")
        packed.write_bytes(gzip.compress(path.read_bytes(), 6))
        longer.write_bytes(path.read_bytes() * 10)
        jobs = (partial(read_model, x) for x in (path, packed, longer))
        plain, unpacking, long = seconds(*jobs, rounds=3) / size * 1e9
        row(
            "Gzipped against plain",
            f"{unpacking / plain:.1f}×",
            f"{unpacking:.0f} and {plain:.0f} ns",
        )
        row(
            "A file ten times as long: time",
            f"{long / plain:.1f}×",
            f"{long / 10:.0f} and {plain:.0f} ns",
        )
        low, high = map(peak_of_reading, (path, longer))
        row(
            "A file ten times as long: memory", f"{high / low:.2f}×", f"{high:.0f} and {low:.0f} MB"
        )
    events = chunk(6 * size)
    jobs = (partial(flow(rotate=x).process, events) for x in (True, False))
    ours, base = seconds(*jobs) / (6 * size) * 1e9
    compare("`process()` with `rotate=True`", ours, base)


def main():
    realistic_parts = study, scaling, report, realistic_pass, short_pass, realistic, compiling
    simple_parts = in_memory, correlations, strata, cures, first_plane, decays
    with_files = models, from_files, workers, sparkx
    parts = {part.__name__: part for part in (*realistic_parts, *simple_parts, *with_files)}
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; default: all")
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {sorted(unknown)}: choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", dirflow.FlowWarning)
    row("Measure", "Ratio", "From (ns are for one particle)")
    row("---", "---", "---")
    for name in options.parts or parts:
        parts[name](60_000 if QUICK else 3_000_000)


if __name__ == "__main__":
    main()
