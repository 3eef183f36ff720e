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
    body = _shortened(_with_own_ids(body, name))
    [box] = re.findall(r'viewBox="[^"]*"', head)
    return f'<svg class="plot" role="img" aria-label="{escape(label)}" {box}>{body}'


def _with_own_ids(svg: str, name: str) -> str:
    """Ids must be unique in a page. Those of groups serve nothing, and go."""
    svg = re.sub(r'<g id="[^"]*"', "<g", svg).replace("xlink:href", "href")
    return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", svg)


def _shortened(svg: str) -> str:
    """With coordinates to a hundredth of a point, and no needless spaces."""

    def rounded(attribute: re.Match[str]) -> str:
        return re.sub(r"(\.\d\d)\d+", r"\1", attribute[0])

    svg = re.sub(r' (?:d|x|y)="[^"]*"', rounded, svg)
    return re.sub(r" ?([MLQ]) (?=[-\d])", r"\1", " ".join(svg.split())).replace("> <", "><")
