"""The ``dirflow`` command."""

from __future__ import annotations

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from ..definitions.version import __version__
from ..models.model_file import FORMATS
from . import commands


def _positive(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _add_run_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "processor", metavar="PROCESSOR.py", help="a file that defines a processor; or FILE.py:NAME"
    )
    inputs = (
        "ROOT, Parquet or models' files, FILE.root:TREE, wildcards, lists of these, or filesets"
    )
    add("inputs", nargs="+", metavar="INPUT", help=inputs)
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="the file to write")
    add(
        "--executor",
        choices=["iterative", "futures", "dask"],
        default="futures",
        help="dask starts a local cluster, on loopback; default: futures",
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    add("--workers", type=_positive, default=min(cores or 1, 8), help="default: all cores, up to 8")
    add("--scheduler", metavar="ADDRESS", help="use this running Dask scheduler")
    add("--chunksize", type=_positive, metavar="EVENTS", help="default: 3 to 20 million particles")
    add("--treename", help="may hold wildcards; default: the processor file's treename, or Events")
    schemas = ["BaseSchema", "NanoAODSchema", "PFNanoAODSchema"]
    add("--schema", choices=schemas, help="default: the processor file's schema, or BaseSchema")
    add("--dataset", default="events", help="the name for a plain list of files; default: events")
    add(
        "--skip-bad-files",
        action="store_true",
        help="list unreadable files, and go on without them",
    )
    passes = parser.add_mutually_exclusive_group().add_argument
    passes("--first-pass", action="store_true", help="with strata: stop after the first pass")
    passes(
        "--calibration",
        type=Path,
        metavar="OUT",
        help="with strata: make only the second pass, from this output of a first",
    )
    resume = parser.add_mutually_exclusive_group().add_argument
    kept = "keep them here, even after success; default: OUT.checkpoints, until OUT is written"
    resume("--checkpoints", type=Path, metavar="DIR", help=kept)
    resume(
        "--no-checkpoints", action="store_true", help="give up resuming, to write no checkpoints"
    )


def _add_extraction_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="OUT", help="a file from run, merge or save")
    group = parser.add_argument_group("extraction", "Each replaces the choice stored in the file.")
    source = group.add_mutually_exclusive_group().add_argument
    source("--v2", type=int, choices=[2, 4], help="take V2 from v2{2} or v2{4}")
    source("--v2-value", type=float, nargs="+", metavar="V2", help="one, or one for each class")
    add = group.add_argument
    add("--v2-error", type=float, nargs="+", metavar="ERROR", help="the error of --v2-value")
    add("--v1-sign", type=int, choices=[1, -1], help="that of ⟨w1 v1⟩, a convention")
    add("--v2-sign", type=int, choices=[1, -1], help="that of v2: -1 for squeeze-out")
    add("--errors", choices=["jackknife", "analytic"], help="analytic: the paper's formulas")
    add("--correct-acceptance", action=argparse.BooleanOptionalAction, help="for an uneven azimuth")
    add("--midrapidity", type=float, metavar="Y", help="where it lies on the rapidity axes")
    add("--fit-cubic", action=argparse.BooleanOptionalAction, help="fit slopes with a term in y³")
    add("--fit-within", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the range of the fits")
    edges = "average the results of all classes, or of those between these edges"
    add("--average-classes", type=float, nargs="*", metavar="EDGE", help=edges)
    recoil = group.add_mutually_exclusive_group().add_argument
    recoil(
        "--recoil", type=float, nargs="+", metavar="K", help="in GeV²: one, or one for each class"
    )
    fit = "take K from where this v1 vanishes at midrapidity; a method's side is NAME,SIDE"
    recoil("--fit-recoil", nargs=2, metavar=("SPECTRUM", "ORDER"), help=fit)
    add("--recoil-error", type=float, nargs="+", metavar="ERROR", help="the error of --recoil")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dirflow", description="Directed flow from three-particle correlations."
    )
    parser.add_argument("--version", action="version", version=f"coffea-dirflow {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    add = parser.add_subparsers(dest="command", required=True).add_parser

    demo = add("demo", help="measure the flow of toy events, and write a report")
    page = Path("dirflow-demo.html")
    demo.add_argument(
        "-o", "--output", type=Path, default=page, metavar="PAGE", help=f"default: {page}"
    )
    _add_run_options(add("run", help="run a processor over files; run it again to resume"))
    convert = add("convert", help="write the events in transport models' files as one TTree")
    convert.add_argument(
        "inputs", nargs="+", metavar="FILE", help="compressed or not; or wildcards"
    )
    convert.add_argument(
        "-o", "--output", type=Path, required=True, metavar="EVENTS.root", help="the file to write"
    )
    convert.add_argument("--format", help=f"{', '.join(FORMATS)}; default: told by the content")
    merge = add("merge", help="add up the outputs of batch jobs")
    merge.add_argument(
        "inputs", type=Path, nargs="+", metavar="OUT", help="their events must not overlap"
    )
    merge.add_argument(
        "-o", "--output", type=Path, required=True, metavar="MERGED", help="the file to write"
    )
    show = add("show", help="print the results in an output")
    show.add_argument("--spectrum", metavar="NAME", help="print this spectrum, however large")
    _add_extraction_options(show)
    report = add("report", help="write an output's results as one HTML page")
    report.add_argument("-o", "--output", type=Path, metavar="PAGE", help="default: OUT as .html")
    _add_extraction_options(report)
    return parser


def _message(error: Exception) -> str:
    is_plain = isinstance(error, ValueError | OSError)
    return str(error) if is_plain else f"{type(error).__name__}: {error}"


def _is_stdout_closed() -> bool:
    """Rather than a connection to a scheduler, say."""
    try:
        print(flush=True)
    except BrokenPipeError:
        return True
    return False


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # Batch systems end jobs with SIGTERM; treat it as an interrupt, so that workers end too.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        resumable = arguments.command == "run" and not arguments.no_checkpoints
        print("dirflow: interrupted" + "; the same command resumes" * resumable, file=sys.stderr)
        return 130
    except Exception as error:
        if isinstance(error, BrokenPipeError) and _is_stdout_closed():
            # As `head` has read enough. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        if arguments.traceback:
            raise
        print(f"dirflow: error: {_message(error)}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0
