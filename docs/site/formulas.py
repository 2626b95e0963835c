"""Typeset formulas when the site is built, so that it needs no script and no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

# Running text is written to be read as it stands, as in V_A, u_−p and e^{inφ}.
_AFTER_ONE_LETTER = r"(?:(?<=\b[^\W\d_])|(?<=\bV2)|(?<=′))"
_SUBSCRIPT = r"(_)(\{[^}]+\}|\|\w\||−?[A-Za-z0-9]+(?![A-Za-z0-9_]))"
_SUPERSCRIPT = r"(\^)(\{[^}]+\}|[a-z]\b)"
_SCRIPT = re.compile(f"{_AFTER_ONE_LETTER}(?:{_SUBSCRIPT}|{_SUPERSCRIPT})")


def write_mathml(translator, node):
    mathml = convert(node.astext(), display="block")
    for unknown in re.findall(r">(\\\w+)<", mathml):
        logging.getLogger(__name__).warning(f"no such command of TeX: {unknown}", location=node)
    translator.body.append(f'<div class="formula">{mathml}</div>')
    raise nodes.SkipNode


def set_scripts(app, tree, page):
    """Turn the subscripts and superscripts of running text into real ones."""
    for text in list(tree.findall(nodes.Text)):
        if _is_code(text) or not _SCRIPT.search(text):
            continue
        parts, start = [], 0
        for match in _SCRIPT.finditer(text):
            kind = nodes.subscript if match[1] else nodes.superscript
            script = (match[2] or match[4]).strip("{}")
            parts += [nodes.Text(text[start : match.start()]), kind(text=script)]
            start = match.end()
        text.parent.replace(text, [*parts, nodes.Text(text[start:])])


def _is_code(node):
    kinds = nodes.literal, nodes.FixedTextElement, nodes.raw, nodes.strong
    is_own = isinstance(node, kinds) or "signature" in type(node).__name__
    return is_own or (node.parent is not None and _is_code(node.parent))


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("doctree-resolved", set_scripts)
    return {"parallel_read_safe": True}
