"""Sphinx's settings for `make docs`. The site is made of the repository's own pages."""

import sys
from pathlib import Path

import coffea_dirflow

sys.path.insert(0, str(Path(__file__).parent))

project = "coffea-dirflow"
release = coffea_dirflow.__version__
copyright = "The coffea-dirflow developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinxarg.ext",
    "formulas",
    "navigation",
]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "docs/*.md", "docs/api/*.rst"]
exclude_patterns = [".*", "build"]

# As on GitHub.
myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
smartquotes = False

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_math_renderer = "mathml"
copybutton_exclude = ".linenos, .gp, .go"


def without_type(app, kind, name, member, options, lines):
    """Napoleon takes what stands before a property's first colon for its type."""
    if kind in ("attribute", "property") and lines:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.connect("autodoc-process-docstring", without_type, priority=100)
