"""The rules of docs/architecture.md that import-linter cannot hold."""

import ast
import re
from collections import Counter
from typing import get_args

from helpers import ROOT

from coffea_dirflow.definitions.methods.known import AnyMethod

SOURCES = {path: path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.py")}


def test_no_name_of_a_class_or_a_type_means_two_things():
    names = Counter()
    for source in SOURCES.values():
        names.update(x.name for x in ast.parse(source).body if isinstance(x, ast.ClassDef))
        names.update(re.findall(r"^([A-Z][a-z]\w*) = ", source, re.M))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_layout_spells_the_name_of_an_array():
    spelled = re.compile(r"""arrays(\[|\.get\()f?["']""")
    assert [path.name for path, source in SOURCES.items() if spelled.search(source)] == []


def test_no_code_asks_a_method_for_its_class():
    kinds = "|".join(["TruePlane", *(kind.__name__ for kind in get_args(AnyMethod))])
    asking = re.compile(rf"isinstance\([^)]*({kinds})")
    assert [path.name for path, source in SOURCES.items() if asking.search(source)] == []
