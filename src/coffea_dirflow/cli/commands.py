"""What each command does with its parsed arguments."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import tempfile
import zipfile
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields, replace
from math import inf
from pathlib import Path
from typing import Any, cast

import cloudpickle
import coffea.util
from coffea import nanoevents

from ..batch.executors import open_executor
from ..batch.fileset import TreeName, load_fileset
from ..batch.job import FIRST_PASS_SUFFIX, Batch
from ..batch.merging import merged_files
from ..batch.processor_file import ProcessorFile, loaded_processor_file
from ..checkpoint import SUFFIX, Checkpointer
from ..combined import needs_calibration
from ..extraction.options import Extraction
from ..files.archive import load, save
from ..result.flow_result import FlowResult, reextracted
from ..result.result_tables import binned_tables, result_tables, slope_tables
from ..result.tables import as_text, cutflow_table
from ..runners.outputs import finished_outputs, flow_outputs, warnings_of
from ..variations.variations import quoted_budget_tables, summary_tables, totals_of, variations_in
from .convert import is_converted, model_files, write_tree
from .demo import run_demo
from .forking import in_forks
from .progress import progress_on_stderr


def _require_writable(path: Path, is_output: Callable[[Path], bool] = zipfile.is_zipfile) -> None:
    """Before the work, not after it."""
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)) or path.is_dir():
        raise ValueError(f"cannot write {path}: give a file name in a folder that you may write to")
    if path.is_file() and path.stat().st_size and not is_output(path):
        raise ValueError(f"{path} exists and is no earlier output: give another name, or remove it")


def _print(outputs: Any) -> None:
    for name, output in outputs:
        counts = {key: n for key, n in output["sums"].cutflow.items() if n}
        variations = variations_in(output)
        tables = result_tables(output["result"], totals_of(variations))
        tables += [*(summary_tables(variations) if variations else ()), cutflow_table(counts)]
        print(f"== {name} ==", as_text(warnings_of(output), tables), sep="\n\n")
        print()


def run(arguments: Namespace) -> None:
    _require_writable(arguments.output)
    with loaded_processor_file(arguments.processor) as processor_file:
        out, notes = _run_and_save(processor_file, arguments)
    try:
        if any(flow_outputs(out)):
            _print(finished_outputs(out))
        print(f"Wrote {arguments.output}", flush=True)
    finally:
        # What was skipped must be seen even if nobody reads the results to their end.
        for note in notes:
            print(note, file=sys.stderr)


def _run_and_save(processor_file: ProcessorFile, arguments: Namespace) -> tuple[Any, list[str]]:
    """Run the batch job and save its output. Return that, and the notes for the user."""
    output: Path = arguments.output
    processor, module = processor_file.processor, processor_file.module
    if (arguments.first_pass or arguments.calibration) and not needs_calibration(processor):
        raise ValueError(
            f"{'--first-pass' if arguments.first_pass else '--calibration'} is for two passes, but "
            f"{arguments.processor} needs no calibration: give its processor strata=, and leave "
            "calibrated() to this command"
        )
    if arguments.calibration:
        if arguments.calibration.resolve() == output.resolve():
            raise ValueError(
                f"{output} is the calibration too, and would be lost: give another name"
            )
        processor = cast(Any, processor).calibrated(arguments.calibration)
    treename = arguments.treename or getattr(module, "treename", "Events")
    fileset = load_fileset(
        arguments.inputs, arguments.dataset, TreeName(treename, "with --treename")
    )
    schema = getattr(module, "schema", nanoevents.BaseSchema)
    if arguments.schema:
        schema = getattr(nanoevents, arguments.schema)
    folder = arguments.checkpoints or output.with_name(f"{output.name}.checkpoints")
    checkpointer = None if arguments.no_checkpoints else Checkpointer(folder)
    stored = len(list(folder.glob(f"*{SUFFIX}"))) if checkpointer else 0
    if stored:
        print(f"Resuming: {folder} holds {stored} chunks, which are reused if nothing has changed.")

    batch = Batch(
        processor,
        fileset,
        schema,
        arguments.chunksize,
        arguments.skip_bad_files,
        checkpointer,
        two_passes=needs_calibration(processor) and not arguments.first_pass,
        pickled=processor_file.pickled_with_helpers if arguments.scheduler else cloudpickle.dumps,
    )
    try:
        with (
            progress_on_stderr(),
            open_executor(arguments.executor, arguments.workers, arguments.scheduler) as executor,
        ):
            out, notes = batch.run(executor)
        _save_somehow(out, output)
        if checkpointer and not arguments.checkpoints:
            for suffix in (SUFFIX, FIRST_PASS_SUFFIX):
                for checkpoint in folder.glob(f"*{suffix}"):
                    checkpoint.unlink()
    finally:
        if checkpointer and not arguments.checkpoints:
            with contextlib.suppress(OSError):
                folder.rmdir()
    return out, notes


def _save_somehow(out: Any, path: Path) -> None:
    """Save an output. If it needs pickle, keep it as one and raise an error that says where."""
    try:
        save(out, path)
    except TypeError as error:
        pickled = path.with_name(f"{path.name}.coffea")
        # coffea would cut the path at "::".
        with tempfile.TemporaryDirectory() as folder:
            coffea.util.save(out, f"{folder}/out")
            shutil.move(f"{folder}/out", pickled)
        raise ValueError(
            f"{error}. The output is kept in {pickled}, for coffea.util.load"
        ) from error


def convert(arguments: Namespace) -> None:
    _require_writable(arguments.output, is_converted)
    files = model_files(arguments.inputs, arguments.format)
    with progress_on_stderr():
        facts = write_tree(files, arguments.output)
    for warning in (x for file in files for x in file.warnings):
        print(f"Warning: {warning}", file=sys.stderr)
    print(*facts, f"Wrote {arguments.output}", sep="\n")


def merge(arguments: Namespace) -> None:
    _require_writable(arguments.output)
    if arguments.output.resolve() in [path.resolve() for path in arguments.inputs]:
        raise ValueError(
            f"{arguments.output} is an input too, and would be lost: give another name"
        )
    save(merged_files(arguments.inputs), arguments.output)
    print(f"Wrote {arguments.output}")


def _extracted(arguments: Namespace) -> dict[str, Any]:
    """The stored output, with the options given in the place of the stored choices."""
    options = {x.name: getattr(arguments, x.name) for x in fields(Extraction) if x.name != "peaks"}
    given = arguments.v2_value, arguments.v2_error
    if any(given):
        if not all(given):
            raise ValueError("--v2-value and --v2-error go together: give both")
        options["v2"] = tuple(part[0] if len(part) == 1 else part for part in given)
    if arguments.recoil:
        given = arguments.recoil, arguments.recoil_error or [0]
        options["recoil"] = tuple(part[0] if len(part) == 1 else part for part in given)
    elif arguments.recoil_error:
        raise ValueError("--recoil-error is the error of --recoil: give that too")
    if arguments.average_classes == []:
        options["average_classes"] = True
    changes = {key: value for key, value in options.items() if value is not None}
    outputs = {}
    for name, output in finished_outputs(load(arguments.input)):
        result = reextracted(output["result"], replace(output["result"].extraction, **changes))
        if arguments.fit_recoil:
            result = _with_fitted_recoil(result, *arguments.fit_recoil)
        outputs[name] = {**output, "result": result}
    # The variations follow the result.
    return dict(finished_outputs(outputs))


def _with_fitted_recoil(result: FlowResult, spectrum: str, order: str) -> FlowResult:
    """The ``order`` is a number, a method's name, or ``NAME,SIDE``."""
    name, _, side = order.partition(",")
    k = result.fit_recoil(
        spectrum, int(order) if order.isdigit() else (name, side) if side else name
    )
    return reextracted(result, replace(result.extraction, recoil=k))


def show(arguments: Namespace) -> None:
    outputs = _extracted(arguments)
    if arguments.spectrum is None:
        _print(outputs.items())
        return
    known = {name: output["result"].spectra for name, output in outputs.items()}
    found = {name: x[arguments.spectrum] for name, x in known.items() if arguments.spectrum in x}
    if not found:
        names = sorted({name for spectra in known.values() for name in spectra})
        raise ValueError(f"there is no spectrum {arguments.spectrum!r}: choose from {names}")
    for name, spectrum in found.items():
        result = outputs[name]["result"]
        own, variations = [spectrum.name], variations_in(outputs[name])
        totals = totals_of(variations)
        tables = [*slope_tables(result, totals, own), *binned_tables(result, totals, inf, own)]
        if variations:
            tables += quoted_budget_tables(variations, spectrum.name, slopes=True)
            tables += quoted_budget_tables(variations, spectrum.name, slopes=False)
        print(f"== {name} ==", as_text(warnings_of(outputs[name]), tables), sep="\n\n")


def _write_report(out: Any, path: Path) -> None:
    # matplotlib loads only for the commands that draw.
    from ..plot.report import write_report

    write_report(out, path, in_forks)
    print(f"Wrote {path}")


def report(arguments: Namespace) -> None:
    path = arguments.output or arguments.input.with_suffix(".html")
    if zipfile.is_zipfile(path):
        raise ValueError(f"{path} is an output, and would be lost: give the page another name")
    _write_report(_extracted(arguments), path)


def demo(arguments: Namespace) -> None:
    with progress_on_stderr():
        out = run_demo()
    _write_report(out, arguments.output)
