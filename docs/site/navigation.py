"""Make the site's menu from the README's tables, so that the pages are listed only once."""

import re
import shutil
from pathlib import Path

_TABLE = re.compile(r"^\| (\w[\w ]*) \| \|\n\|[-| ]+\n((?:\|.*\n)+)", re.M)
_LINK = re.compile(r"\[([^]]+)\]\(([^)]+\.(?:md|rst))\)")


def _toctree(links, caption=None):
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    entries = [f"{title} <{target}>" for title, target in links]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def add_menu(app, page, source):
    if page == app.config.root_doc:
        for caption, rows in _TABLE.findall(source[0]):
            source[0] += _toctree(_LINK.findall(rows), caption)
    elif page == "docs/reference":
        links = _LINK.findall(source[0])
        source[0] += _toctree(link for link in links if link[1].startswith("api/"))


def add_index(app, error):
    """Browsers and servers look for index.html."""
    if not error:
        shutil.copy(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("build-finished", add_index)
    return {"parallel_read_safe": True}
