"""The text of a fileset, in JSON or YAML, as dicts and lists."""

from __future__ import annotations

import json
import re
from collections import Counter
from typing import Any

import yaml

_JSON_START = re.compile(r'\s*[\[{]\s*["\]}]')
# After any comments: the start of a document, of a list or of a dict, or a key.
_YAML_START = re.compile(r"(?:\s*#.*\n)*\s*(?:%YAML|---\s|- |[\[{].*,\s|[^\s:#][^\n:#]*:\s)")
_YAML_NAME = re.compile(r"\.ya?ml(?:\.(?:gz|xz|bz2))?$", re.IGNORECASE)
_NAMES_FILES = re.compile(r"\.(?:root|parquet)|files\s*:")


def language_of(text: str, path: str) -> str | None:
    """Either "JSON" or "YAML"; None if the text is no fileset."""
    if _JSON_START.match(text) or path.lower().endswith(".json"):
        return "JSON"
    # Much other text starts like YAML, such as the message "Error: …" in the place of events.
    if _YAML_START.match(text) and (_YAML_NAME.search(path) or _NAMES_FILES.search(text)):
        return "YAML"
    return None


def parsed(text: str, path: str, language: str) -> Any:
    try:
        if language == "JSON":
            return json.loads(text, object_pairs_hook=_without_repeats)
        return yaml.load(text, _Loader)
    except (ValueError, yaml.YAMLError) as error:
        problem = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise ValueError(
            f"cannot read the fileset {path}: {problem}. Save it as {language} in UTF-8"
        ) from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    if repeated:
        raise ValueError(f"{repeated[0]!r} appears twice, and the first would be lost")
    return dict(pairs)


class _Loader(yaml.SafeLoader):
    """Its keys are those of JSON: each comes once, and is text, even if it looks like a number."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        _without_repeats([(str(key.value), None) for key, _ in node.value])
        # This takes in the entries of a merge key, <<, which the node's own then replace.
        self.flatten_mapping(node)
        return {str(key.value): self.construct_object(x, deep) for key, x in node.value}
