"""What the studies share. Every experiment has its own fixed seed."""

import warnings
from functools import partial

import loky
import matplotlib.pyplot as plt
from coffea.processor import accumulate

import coffea_dirflow as dirflow


def batches_of(toy, events, seed):
    return (toy.generate(min(2000, events - k), (*seed, k)) for k in range(0, events, 2000))


def sums_of(toy, processors, events, seed):
    """The sums of each processor, by name, for the same events."""
    combined = dirflow.Combined(processors)
    out = accumulate(map(combined.process, batches_of(toy, events, seed)))
    return {name: output["events"]["sums"] for name, output in out.items()}


def in_parallel(function, items):
    return list(loky.get_reusable_executor().map(function, items))


def _experiment(toy, flow, events, summarise, study, number):
    warnings.simplefilter("ignore", dirflow.FlowWarning)
    return summarise(dirflow.extract(sums_of(toy, {"": flow}, events, (study, number))[""]))


def repeat(toy, flow, events, summarise, study, count):
    """What ``summarise`` picks from the result of each of ``count`` experiments."""
    return in_parallel(partial(_experiment, toy, flow, events, summarise, study), range(count))


def large_sample(toy, processors, events, study):
    parts = in_parallel(lambda k: sums_of(toy, processors, events // 4, (study, k)), range(4))
    return {name: dirflow.extract(sums) for name, sums in accumulate(parts).items()}


def processor(**options):
    return dirflow.DirectedFlowProcessor("Track", acceptance_axes=(), **options)


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def panels(count, width=5.5):
    return plt.subplots(1, count, figsize=(width * count, 4.4), layout="constrained")
