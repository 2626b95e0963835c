"""The public interface as plain data. Run this file with a path to pin that of a release."""

import argparse
import inspect
import json
import sys
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path

from helpers import Y, finish, flow, measure

import coffea_dirflow as dirflow
from coffea_dirflow.cli import _parser

OPERATORS = {"__add__", "__call__", "__eq__", "__getitem__", "__radd__", "_repr_html_"}


def parameters(function):
    """[name, kind, default] of each; a default that is no plain value is only marked."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if len(repr(value)) < 40 else "..."

    listed = inspect.signature(function).parameters.values()
    return [[x.name, x.kind.name, default(x.default)] for x in listed]


def members(owner, instance=None):
    """The parameters of each method, and None for each attribute."""
    ours = [x for x in owner.__mro__ if x.__module__.startswith("coffea_dirflow")]
    names = [*(name for base in ours for name in vars(base)), *vars(instance or owner)]
    if is_dataclass(owner):
        names += [x.name for x in fields(owner) if x.default is MISSING]
    public = sorted({x for x in names if not x.startswith("_") or x in OPERATORS})
    found = {name: getattr(owner, name, None) for name in public}
    return {name: parameters(x) if inspect.isfunction(x) else None for name, x in found.items()}


def python_names():
    """Each name by the path that users reach it under; also the types that calls return."""
    result = measure(dirflow.toy.Toy().generate(5), spectra={"s": dirflow.Spectrum(Y)})
    plain = dirflow.DirectedFlowProcessor("Track")
    instances = [result, result.spectra["s"], plain, dirflow.Combined({"a": plain})]
    instances = {type(x): x for x in (*instances, dirflow.Spectrum())}
    subevents = {"plane": dirflow.Plane("reaction_plane")}
    nominal = flow(strata=["run"], subevents=subevents, correlations={"c": [("plane", 1)]})
    study = dirflow.Systematics(nominal, {"V2": [{"extraction": dirflow.Extraction(v2=2)}]})
    output = finish(study, dirflow.toy.Toy(runs=[1]).generate(5))
    instances |= {type(x): x for x in (study, output["systematics"])}
    returned = [
        output["systematics"],
        output["systematics"].budget(lambda r: r.v1[3]),
        output["calibration"],
        output["result"].correlations["c"],
        result.spectra["s"].fit_slope(),
        result.acceptance,
        dirflow.expected_errors(1, 9, 0.1, 0.1),
    ]
    values = {f"returned.{type(x).__name__}": type(x) for x in returned}
    for module in (dirflow, dirflow.plot, dirflow.export, dirflow.toy, dirflow.models):
        values |= {f"{module.__name__}.{x}": getattr(module, x) for x in module.__all__}

    described = {}
    for path, value in values.items():
        described[path] = entry = {}
        if callable(value):
            entry["defined"] = f"{value.__module__}.{value.__name__}"
        if inspect.isclass(value):
            entry["members"] = members(value, instances.get(value))
        # Users do not construct results and sums, which have no public signature.
        made_for_users = dirflow.FlowSums, dirflow.SpectrumResult, dirflow.FlowWarning
        if callable(value) and value not in made_for_users:
            entry["parameters"] = parameters(value)
    return described


def flags(parser=None, command="dirflow"):
    """Each option and positional argument of each command."""
    described = {}
    for action in (parser or _parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                described |= flags(inner, f"{command} {name}")
            continue
        # The default of --workers is the machine's.
        default = None if action.dest == "workers" else str(action.default)
        for name in action.option_strings or [action.dest]:
            described[f"{command} {name}"] = {
                "nargs": action.nargs,
                "default": default,
                "required": action.required,
                "choices": list(action.choices or ()),
            }
    return described


if __name__ == "__main__":
    entries = {"names": python_names(), "flags": flags()}
    parts = (
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(x)}' for k, x in found.items()) + "\n}"
        for part, found in entries.items()
    )
    Path(sys.argv[1]).write_text("{" + ",\n".join(parts) + "}\n")
