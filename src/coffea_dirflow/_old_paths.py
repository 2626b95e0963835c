"""Keeps the paths alive under which programs import our names, and pickles find our classes."""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from typing import Any

#: Old module, then each name in it, then the module that defines that name now. A public name or a
#: pickled class that moves needs an entry, and no entry may ever go.
MOVED = {
    "axes": {"Axis": "definitions.axes"},
    "columns": {"Spectrum": "definitions.selections"},
    "cumulants": dict.fromkeys(["BinAverages", "ReferenceAverages"], "extraction.averages"),
    "diagnostics": {"FlowWarning": "result.diagnostics"},
    "differential": dict.fromkeys(["BinFlow", "DifferentialFlow"], "extraction.differential"),
    "estimate": {"Estimate": "result.estimate", "Presenter": "result.presenter"},
    "extraction": {"Extraction": "extraction.options"},
    "files": dict.fromkeys(["load", "save"], "files.archive"),
    "fit": {"SlopeFit": "result.slope_fit"},
    "flow": {"IntegratedFlow": "extraction.integrated"},
    "formulas": dict.fromkeys(
        ["ExpectedErrors", "Sample", "expected_errors"], "extraction.error_formulas"
    ),
    "interpolation": {"GridCumulant": "extraction.interpolation"},
    "jackknife": {"Quantity": "extraction.jackknife"},
    "output": {"DatasetOutput": "runners.dataset_output"},
    "report": {"write_report": "plot.report"},
    "result": dict.fromkeys(["FlowResult", "extract"], "result.flow_result"),
    "series": {"Series": "definitions.series"},
    "settings": {"Settings": "definitions.settings", "SpectrumSettings": "definitions.recorded"},
    "spectrum_result": dict.fromkeys(
        ["Acceptance", "ByOrder", "SpectrumResult"], "result.spectrum_result"
    ),
    "sums": {"FlowSums": "sums.flow_sums"},
    "version": dict.fromkeys(["FORMAT_VERSION", "__version__"], "definitions.version"),
}


def _look_up(old: str, name: str) -> Any:
    if name not in MOVED[old]:
        raise AttributeError(f"module '{__package__}.{old}' has no attribute {name!r}")
    return getattr(importlib.import_module(f".{MOVED[old][name]}", __package__), name)


def install() -> None:
    """Names are looked up when first used, so that the report does not load matplotlib."""
    for old in MOVED:
        path = f"{__package__}.{old}"
        # Some old modules have become folders of the same name.
        if find_spec(path) is None:
            sys.modules[path] = module_from_spec(ModuleSpec(path, None))
        module = importlib.import_module(path)
        vars(module)["__getattr__"] = partial(_look_up, old)
        setattr(sys.modules[str(__package__)], old, module)
