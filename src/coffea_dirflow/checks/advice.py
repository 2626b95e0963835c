"""Remedies that several warnings offer. None names an option that is already in use."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ..definitions.settings import Settings
from ..definitions.strata import listed
from ..extraction.integrated import IntegratedFlow
from ..extraction.options import Extraction


def either(*remedies: str | bool) -> str:
    """Join the remedies that are texts into one sentence, without its full stop.

    One that does not apply is given as False.
    """
    *first, last = (x for x in remedies if isinstance(x, str) and x)
    text = f"{', '.join(first)}, or {last}" if first else last
    return text[0].upper() + text[1:]


def other_v2_sign(flow: IntegratedFlow, k: int) -> str:
    """Say how to give V2 the other sign in the class ``k``."""
    extraction = flow.extraction
    if flow.sign_in_class(2, k) > 0:
        return "Extraction(v2_sign=-1)"
    if isinstance(extraction.v2, int):
        return "Extraction(v2_sign=1)"
    return "a positive given v2" + " with v2_sign=1" * (extraction.v2_sign != 1)


def better_v2(extraction: Extraction) -> str:
    if not isinstance(extraction.v2, int):
        return "Give a better value of v2 for this class"
    return either(
        "add events",
        "give V2 with Extraction(v2=(value, error))",
        extraction.v2 != 2 and "use Extraction(v2=2)",
    )


def better_weight(settings: Settings, harmonic: int) -> str | bool:
    """Suggest a weight for this harmonic, or give False if it has one."""
    example = "the rapidity" if harmonic == 1 else "pT"
    unused = not isinstance((settings.w1, settings.w2)[harmonic - 1], str)
    return unused and f"choose a w{harmonic} that follows v{harmonic}, such as {example}"


def on_strata(settings: Settings) -> str:
    if settings.strata:
        present = listed(settings.strata)
        return f"Add what it changes with to strata=, which has {present}, or bin finer"
    return "Give the processor strata=, such as the run and the vertex, and make two passes"


def in_classes(text: str, classes: Collection[int], class_names: Sequence[str]) -> str:
    """Start a warning with the names of its classes, unless it is about all."""
    if len(classes) == len(class_names):
        return text
    return f"{', '.join(class_names[k] for k in classes)}: {text}"


def subject_of(kind: str, names: Sequence[str]) -> str:
    """Such as "methods 'x', 'y'"."""
    return f"{kind}{'s' * (len(names) > 1)} {', '.join(map(repr, names))}"
