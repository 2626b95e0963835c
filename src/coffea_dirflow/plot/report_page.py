"""The parts of a report's page. It needs no script, and no other file."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..definitions.flow_warning import FlowWarning
from ..definitions.version import __version__
from ..result.tables import Table, as_html

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 100em; margin: 1em auto; padding: 0 1em;
  color: #111; background: white; overflow-wrap: anywhere; }
p, figcaption { max-width: 65em; }
h2 { border-bottom: 2px solid #0072b2; margin: 1.2em 0 .4em; }
h3 { margin: 1.2em 0 .4em; color: #0072b2; font-size: 1.1em; }
nav ul { list-style: none; padding: 0; }
nav a { margin-right: 1em; display: inline-block; }
summary { cursor: pointer; padding: .35em 0; }
summary h3 { display: inline; }
section > details { border-top: 1px solid #ccc; }
details details { margin-left: 1em; }
[id] { scroll-margin-top: 4.5em; }
table { font-size: 12px; border-collapse: separate; border-spacing: 0;
  font-variant-numeric: tabular-nums; }
th, td { padding: .15em .5em; background: white; }
th { border-bottom: 1px solid #888; }
tbody tr:nth-child(even) td, pre { background: #f0f0f0; }
pre { padding: .6em .8em; margin-top: .2em; overflow-x: auto; }
figure { display: inline-block; vertical-align: top; max-width: calc(100% - 1em);
  margin: .5em 1em 1em 0; }
img { display: block; width: 100%; }
figcaption, footer { color: #555; font-size: 90%; }
/* A scroll bar that stays in view shows that there is more to the right. */
.wide { overflow-x: auto; }
.wide::-webkit-scrollbar { height: 8px; }
.wide::-webkit-scrollbar-thumb { background: #aaa; border-radius: 4px; }
/* The names of the rows stay in view too, where the screen has room for them. */
@media (min-width: 900px) { tr > :first-child { position: sticky; left: 0; } }
"""
_DPI = 120
#: All figures get the same scale, and so the same size of type.
_PIXELS_PER_INCH = 80
#: A figure that would have to shrink further to fit the screen scrolls instead.
_SMALLEST_SCALE = 0.55


def figure_html(caption: str, draw: Callable[..., Any] | None) -> str:
    """Draw a figure, and give it as HTML with the image inside."""
    text = escape(caption)
    if draw is None:
        return f"<p>{text}</p>"
    figure = Figure(dpi=_DPI)
    # A title at a fixed height spares matplotlib a search through the ticks for room.
    with warnings.catch_warnings(), rc_context({"axes.titley": 1}):
        # The page has them already.
        warnings.simplefilter("ignore", FlowWarning)
        draw(ax=figure)
    source = base64.b64encode(_png_of(figure)).decode()
    width = figure.get_figwidth() * _PIXELS_PER_INCH
    return (
        f'<figure style="width:{width:.0f}px"><div class="wide" tabindex="0">'
        f'<img style="min-width:{_SMALLEST_SCALE * width:.0f}px" alt="{text}" '
        f'src="data:image/png;base64,{source}"></div><figcaption>{text}</figcaption></figure>'
    )


def _png_of(figure: Figure) -> bytes:
    """Render a finished figure. `savefig` would take twice as long to fit its parts together."""
    for ax in figure.axes:
        # Each of these would have the ticks worked out once more, in every step of the layout.
        for spine in ax.spines.values():
            spine.set_in_layout(False)
        for axis in (x for x in (ax.xaxis, ax.yaxis) if not x.get_label_text()):
            axis.set_label_coords(0.5, 0.5)
    image = io.BytesIO()
    FigureCanvasAgg(figure).print_png(image)
    return image.getvalue()


def tables(found: Iterable[Table]) -> list[str]:
    listed = list(found)
    return [as_html((), listed)] if listed else []


def folded(title: str, parts: Iterable[str]) -> str:
    return f"<details><summary>{escape(title)}</summary>{''.join(parts)}</details>"


def section(title: str, anchor: str, parts: Iterable[str], is_folded: bool) -> str:
    """The anchor lies inside the fold, so that a browser opens that when it follows a link."""
    heading, body = f"<h3>{escape(title)}</h3>", f'<div id="{anchor}">{"".join(parts)}</div>'
    return f"<details><summary>{heading}</summary>{body}</details>" if is_folded else heading + body


def page(contents: Iterable[str], datasets: Iterable[str]) -> str:
    """Join the entries of the contents and the datasets' parts."""
    body = "\n".join(f"<section>{x}</section>" for x in datasets)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Directed flow</title><style>{_STYLE}</style></head>
<body><h1>Directed flow</h1>
<nav aria-label="Contents"><ul>{"".join(f"<li>{x}</li>" for x in contents)}</ul></nav>
{body}
<footer><p>coffea-dirflow {__version__}, by the method of Phys. Rev. C 66, 014905.</p></footer>
</body></html>
"""
