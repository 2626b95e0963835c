"""Warnings as data: each has a stable code, says what it is about, and is still a text."""

from __future__ import annotations

import difflib
import logging
import warnings
from collections.abc import Iterable
from typing import Any

import yaml

#: Programs filter by these, so none may go or change its meaning. docs/warnings.md explains each.
CODES = (
    # The input.
    "absurd-values",
    "repeated-particles",
    "unusable-input",
    "fixed-plane",
    # Decays.
    "no-daughters",
    "wrong-daughters",
    "summed-mass",
    "failed-peak",
    "bad-peak-fit",
    "weak-peak",
    "peak-background",
    # The events and bins.
    "no-events",
    "few-events",
    "identical-events",
    "skipped-events",
    "coarse-centrality",
    "empty-spectrum",
    "sparse-bins",
    # The detector.
    "flow-leak",
    "acceptance-factor",
    "acceptance-remainder",
    "needs-calibration",
    "changing-detector",
    "sparse-strata",
    "small-calibration",
    # Weights.
    "efficiency-above-one",
    "nothing-to-flatten",
    "sparse-cells",
    "hole-too-wide",
    "large-weights",
    # The flow.
    "wrong-v2-sign",
    "no-v2",
    "imprecise-v2",
    "nonflow-in-v2",
    "no-real-root",
    "no-value",
    "weak-flow",
    "unstable-grid",
    "no-formula-errors",
    # The recoil.
    "momentum-conservation",
    "impossible-k",
    "not-recoil-corrected",
    # The methods.
    "overlapping-subevents",
    "bins-without-gap",
    "opposite-sides",
    "asymmetric-sides",
    "components-differ",
    "uneven-sides",
    "low-resolution",
    "contradicted-sign",
    "borrowed-sign",
    "no-flow-about-plane",
    # Slopes, means and arithmetic.
    "bad-fit",
    "curved-fit",
    "offset-at-midrapidity",
    "v1-not-odd",
    "slope-of-signed-spectrum",
    "misplaced-sign",
    "no-yields",
    "different-subsamples",
    "unlike-axes",
    # Variations.
    "variation-lacks-quantity",
    "variation-loses-choice",
    "variation-changes-nothing",
    "other-variations",
    # Figures.
    "fit-not-drawn",
    "no-systematic-box",
    # Running.
    "large-output",
    "postprocess-failed",
    "checkpoint-not-written",
    # Models' files.
    "file-cut-off",
    "empty-events",
    "unknown-version",
    "unknown-code",
    "particles-left-out",
    "uncertain-final-state",
    "incomplete-records",
    "unknown-frame",
    "unused-weights",
    "more-remarks",
)


class WarningText(str):
    """The text of a warning, with what a program needs in order to act on it.

    Attributes
    ----------
    code
        A short name for its cause, which stays the same in later releases.
    classes
        The indices of the centrality classes that it is about. A warning that comes from no
        result has none.
    spectrum
        The name of the spectrum that it is about, or None.
    names
        Those of the methods, correlations or columns that it is about.
    """

    code: str
    classes: tuple[int, ...]
    spectrum: str | None
    names: tuple[str, ...]

    def __new__(
        cls,
        code: str,
        text: str,
        classes: Iterable[Any] = (),
        spectrum: str | None = None,
        names: Iterable[str] = (),
    ) -> WarningText:
        _require_known(code)
        self = super().__new__(cls, text)
        self.code, self.classes = code, tuple(map(int, classes))
        self.spectrum, self.names = spectrum, tuple(names)
        return self

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def _as_plain_yaml(dumper: yaml.representer.SafeRepresenter, text: WarningText) -> yaml.Node:
    return dumper.represent_str(str(text))


# PyYAML goes by the exact type, and would refuse a warning or write it as a Python object.
for _dumper in ("SafeDumper", "Dumper", "CSafeDumper", "CDumper"):
    if hasattr(yaml, _dumper):
        getattr(yaml, _dumper).add_representer(WarningText, _as_plain_yaml)


def amended(warning: WarningText, text: str | None = None, **changes: Any) -> WarningText:
    """Copy a warning, with another text or with other attributes."""
    return WarningText(**vars(warning) | {"text": text or str(warning)} | changes)


class FlowWarning(UserWarning):
    """Something that needs a look before a result is used.

    One that the package issues has the ``code``, ``classes``, ``spectrum`` and ``names`` of its
    text. ``FlowWarning[code]`` is the category of one code, for Python's filters. To tell the
    warnings that you record or catch apart, read their ``code``.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", FlowWarning["sparse-bins"])
    """

    code = ""
    classes: tuple[int, ...] = ()
    spectrum: str | None = None
    names: tuple[str, ...] = ()

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if arguments and isinstance(arguments[0], WarningText):
            vars(self).update(vars(arguments[0]))

    def __class_getitem__(cls, code: str) -> type[FlowWarning]:
        _require_known(code)
        return _CATEGORIES[code]


_CATEGORIES: dict[str, type[FlowWarning]] = {
    code: type(f"FlowWarning[{code}]", (FlowWarning,), {"code": code}) for code in CODES
}
# Pickle, and whatever else sends a warning to another process, finds a class by its name.
globals().update({category.__name__: category for category in _CATEGORIES.values()})


def _require_known(code: str) -> None:
    if code not in CODES:
        close = difflib.get_close_matches(str(code), CODES, n=1)
        advice = f"Did you mean {close[0]!r}?" if close else f"Choose from {list(CODES)}"
        raise ValueError(f"no warning has the code {code!r}. {advice}")


def issue(warning: WarningText, stacklevel: int = 1) -> None:
    """Issue a warning. The ``stacklevel`` is as for `warnings.warn`."""
    # Programs may ask whether a warning's category is FlowWarning itself. So a warning takes the
    # subclass of its code only where a filter names that subclass.
    of_code = _CATEGORIES[warning.code]
    is_filtered = any(category is of_code for _, _, category, _, _ in warnings.filters)
    category = of_code if is_filtered else FlowWarning
    warnings.warn(category(warning), stacklevel=stacklevel + 1)


def issue_without_raising(warning: WarningText, stacklevel: int = 1) -> None:
    """Issue a warning where an exception would lose a run: log it if a filter makes it an error."""
    try:
        issue(warning, stacklevel + 1)
    except FlowWarning:
        logging.getLogger("coffea_dirflow").warning(warning)
