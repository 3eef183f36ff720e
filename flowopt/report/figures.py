"""Pictures as SVG that can stand side by side in one page."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from html import escape

import matplotlib.style
from matplotlib.figure import Figure

_SETTINGS = {"svg.hashsalt": "flowopt", "svg.fonttype": "path", "path.simplify_threshold": 0.2}


def inline_svg(
    draw: Callable[..., object], name: str, label: str, size: tuple[float, float]
) -> str:
    """What `draw(ax=...)` draws, whatever the user's style, with `name` before each id."""
    written = io.StringIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's text has the name too
        figure = Figure(figsize=size, layout="constrained")
        draw(ax=figure.add_subplot())
        figure.savefig(written, format="svg")
    head, body = written.getvalue().partition("<svg")[2].split(">", 1)
    body = re.sub(r"<!--.*?-->|<metadata>.*?</metadata>|<style.*?</style>", "", body, flags=re.S)
    body = re.sub(r'<g id="[^"]*"', "<g", body).replace("xlink:href", "href")
    body = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", body)
    body = re.sub(
        r' (?:d|x|y)="[^"]*"', lambda found: re.sub(r"(\.\d\d)\d+", r"\1", found[0]), body
    )
    body = re.sub(r" ?([MLQ]) (?=[-\d])", r"\1", " ".join(body.split())).replace("> <", "><")
    [box] = re.findall(r'viewBox="[^"]*"', head)
    return f'<svg class="plot" role="img" aria-label="{escape(label)}" {box}>{body}'
