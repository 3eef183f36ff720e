"""Pictures as SVG that can stand side by side in one page."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from html import escape

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import TICKLEFT
from matplotlib.ticker import NullLocator

_SETTINGS = {"svg.hashsalt": "flowopt", "svg.fonttype": "path", "path.simplify_threshold": 0.2}
_POINTS_PER_INCH = 72  # the units of Matplotlib's SVG


class _Canvas(FigureCanvasSVG):
    """Lays a figure out and draws it with one renderer, which measures and parses each label once.

    `savefig` would draw the figure twice, and take a new renderer for each pass.
    """

    def __init__(self, figure: Figure, written: io.StringIO) -> None:
        super().__init__(figure)
        width, height = figure.bbox.size
        self._renderer = RendererSVG(width, height, written)

    def get_renderer(self) -> RendererSVG:
        return self._renderer

    def write(self) -> None:
        self.figure.draw(self._renderer)
        self._renderer.finalize()


def inline_svg(
    draw: Callable[..., object], name: str, label: str, size: tuple[float, float]
) -> str:
    """What `draw(ax=...)` draws, whatever the user's style, with `name` before each id."""
    written = io.StringIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's text has the name too
        figure = Figure(figsize=size, dpi=_POINTS_PER_INCH, layout="constrained")
        ax = figure.add_subplot()
        draw(ax=ax)
        _join_minor_ticks(ax)
        _Canvas(figure, written).write()
    head, body = written.getvalue().partition("<svg")[2].split(">", 1)
    body = re.sub(r"<!--.*?-->|<metadata>.*?</metadata>|<style.*?</style>", "", body, flags=re.S)
    body = _shortened(_with_own_ids(body, name))
    [box] = re.findall(r'viewBox="[^"]*"', head)
    return f'<svg class="plot" role="img" aria-label="{escape(label)}" {box}>{body}'


def _join_minor_ticks(ax: Axes) -> None:
    """Draw unlabelled ticks up the side as one artist. Matplotlib would make six for each."""
    places = ax.yaxis.get_minorticklocs()
    if not len(places) or any(ax.yaxis.get_minor_formatter().format_ticks(list(places))):
        return
    low, high = sorted(ax.get_ylim())
    shown = [place for place in places if low <= place <= high]
    ax.yaxis.set_minor_locator(NullLocator())
    ticks = Line2D(
        [0] * len(shown),
        shown,
        transform=ax.get_yaxis_transform(),
        linestyle="none",
        marker=TICKLEFT,  # type: ignore[arg-type]
        markersize=matplotlib.rcParams["ytick.minor.size"],
        markeredgewidth=matplotlib.rcParams["ytick.minor.width"],
        color=matplotlib.rcParams["ytick.color"],
        clip_on=False,
        in_layout=False,
    )
    ax.add_artist(ticks)


def _with_own_ids(svg: str, name: str) -> str:
    """Ids must be unique in a page. Those of groups serve nothing, and go."""
    svg = re.sub(r'<g id="[^"]*"', "<g", svg).replace("xlink:href", "href")
    return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", svg)


def _shortened(svg: str) -> str:
    """With coordinates to a hundredth of a point, and no needless spaces."""

    def rounded(attribute: re.Match[str]) -> str:
        return re.sub(r"(?<=\.\d\d)\d+", "", attribute[0])

    svg = re.sub(r' (?:d|x|y)="[^"]*"', rounded, svg)
    round_commands = r" (?:(?=[MLQ] [-\d])|(?<=[MLQ] )(?=[-\d]))"
    return re.sub(round_commands, "", " ".join(svg.split())).replace("> <", "><")
