"""Run the code in the manual. As a script, this draws the tutorial's and the gallery's figures."""

import os
import re
import runpy
import shutil
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def run_page(page, namespace=(), blocks=slice(None)):
    """Run a page's code after that which made the ``namespace``, and return the names it leaves."""
    own = dict(namespace)
    for block in python_blocks(page)[blocks]:
        exec(compile(block, page.name, "exec"), own)
    return own


def run_tutorial():
    runpy.run_path(str(ROOT / "examples/tutorial_files.py"))
    return run_page(DOCS / "tutorial.md")


def figures_of(page):
    return re.findall(r"\]\(figures/(.*?)\)", page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        run_tutorial()
        run_page(DOCS / "gallery.md")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, DOCS / "figures")
