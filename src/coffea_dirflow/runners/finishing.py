"""Warnings from `postprocess`, where any exception would lose the run."""

from __future__ import annotations

from typing import Any

from ..definitions.flow_warning import WarningText, amended, issue_without_raising


def issue_warnings(dataset: str, result: Any) -> None:
    """Issue the ``warnings`` of a result or of variations. Asking for them extracts the values."""
    try:
        found = result.warnings
    except Exception as error:
        text = f"Extraction failed with {error!r}. The sums are kept: save them."
        found = [WarningText("postprocess-failed", text)]
    for warning in found:
        issue_without_raising(amended(warning, f"{dataset}: {warning}"), stacklevel=3)
