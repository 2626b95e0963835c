"""Keeps the paths alive under which programs import our names, and pickles find our classes."""

import importlib
import pkgutil
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from typing import Any

#: For each old module, the names that it had and where they are now: in a module, or under another
#: name as in ``module:Name``. A public name or a pickled class that moves needs an entry, and no
#: entry may ever go.
MOVED = {
    # The modules of release 0.1.0.
    "axes": {"Axis": "definitions.axes"},
    "columns": {"Spectrum": "definitions.selections"},
    "cumulants": dict.fromkeys(["BinAverages", "ReferenceAverages"], "extraction.averages"),
    "diagnostics": {"FlowWarning": "definitions.flow_warning"},
    "differential": dict.fromkeys(["BinFlow", "DifferentialFlow"], "extraction.differential"),
    "estimate": {"Estimate": "estimates.estimate", "Presenter": "estimates.presenter"},
    "extraction": {"Extraction": "extraction.options"},
    "files": dict.fromkeys(["load", "save"], "files.archive"),
    "fit": {"SlopeFit": "estimates.slope_fit"},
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
    # The modules of release 0.2.0.
    "definitions.ensembles": {
        "BinEnsemble": "definitions.correlators:BinCorrelators",
        "BinMoment": "definitions.correlators",
        "Ensemble": "definitions.correlators:Correlators",
        "Slot": "definitions.correlators",
    },
    "extraction.bin_solver": {"BinSolver": "extraction.acceptance.bin_solver"},
    "extraction.detector_model": {"Detector": "extraction.acceptance.detector_model"},
    "extraction.response": {"Response": "extraction.acceptance.response"},
    "extraction.states": {"States": "extraction.acceptance.conditions:Conditions"},
    "files.first_pass": {"CalibrationSource": "files.first_pass:SharedCalibration"},
    "result.averaging": {"ClassAverage": "estimates.averaging"},
    "result.budget": {"Budget": "variations.budget"},
    "result.diagnostics": {"FlowWarning": "definitions.flow_warning"},
    "result.estimate": {"Estimate": "estimates.estimate"},
    "result.presenter": {"Presenter": "estimates.presenter"},
    "result.replicas": dict.fromkeys(["Origin", "Replicas"], "estimates.replicas"),
    "result.slope_fit": {"SlopeFit": "estimates.slope_fit"},
    "result.variations": {"Variations": "variations.variations"},
    "weights": {
        "flattening_weights": "weights.flattening",
        "_Flattening": "weights.flattening",
        "_FlatteningByStratum": "weights.flattening",
        "optimal_weights": "weights.optimal",
        "_MeasuredFlow": "weights.optimal",
    },
}


def _look_up(old: str, name: str) -> Any:
    if name not in MOVED[old]:
        raise AttributeError(f"module '{__package__}.{old}' has no attribute {name!r}")
    module, _, new_name = MOVED[old][name].partition(":")
    return pkgutil.resolve_name(f"{__package__}.{module}:{new_name or name}")


def install() -> None:
    """Names are looked up when first used, so that the report does not load matplotlib."""
    for old in MOVED:
        path = f"{__package__}.{old}"
        # Some old modules are still there, or have become folders of the same name.
        if find_spec(path) is None:
            sys.modules[path] = module_from_spec(ModuleSpec(path, None))
        module = importlib.import_module(path)
        vars(module)["__getattr__"] = partial(_look_up, old)
        parent, _, last = path.rpartition(".")
        setattr(sys.modules[parent], last, module)
