"""Warnings from `postprocess`, where any exception would lose the run."""

from __future__ import annotations

import logging
import warnings
from typing import Any

from ..definitions.flow_warning import FlowWarning


def warn_without_raising(message: str, stacklevel: int = 3) -> None:
    """Even under a filter that makes warnings errors."""
    try:
        warnings.warn(message, FlowWarning, stacklevel=stacklevel)
    except FlowWarning:
        logging.getLogger("coffea_dirflow").warning(message)


def issue_warnings(dataset: str, result: Any) -> None:
    """Asking for a result's ``warnings`` is what first extracts its values."""
    try:
        messages = result.warnings
    except Exception as error:
        messages = (f"Extraction failed with {error!r}. The sums are kept: save them.",)
    for message in messages:
        warn_without_raising(f"{dataset}: {message}", stacklevel=4)
