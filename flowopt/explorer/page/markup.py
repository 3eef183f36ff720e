"""The page's own files, and the ways in which text may enter it."""

from __future__ import annotations

import functools
from importlib.resources import files

from bokeh.models import Div, InlineStyleSheet

INK, MUTED, FAINT = "#1b1f24", "#5b6773", "#e4e8ec"
ITERATES = "#D55E00"


@functools.cache
def asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text("utf-8")


def styled(*classes: str) -> dict[str, object]:
    """Keywords for a widget that fills its width, and has the page's look."""
    return {
        "stylesheets": [InlineStyleSheet(css=asset("widgets.css"))],
        "css_classes": list(classes),
        "sizing_mode": "stretch_width",
        "margin": 0,
    }


def block(name: str, *, has_math: bool = False) -> Div:
    """A place for HTML. Unless it has mathematics, a dollar sign in it is only that."""
    return Div(name=name, disable_math=not has_math, **styled())


def label(text: str) -> str:
    """For an axis or a slider, where Bokeh would take $$, \\[ or \\( to begin TeX."""
    return text.replace("$", "$\N{ZERO WIDTH SPACE}").replace("\\", "\\\N{ZERO WIDTH SPACE}")


def mathematics(latex: str) -> str:
    """The library's LaTeX, in which nothing is left that could begin a tag or end the formula."""
    safe = latex.replace("<", r"\lt ").replace(">", r"\gt ").replace("$", r"\char36 ")
    return rf'<div class="math">$${safe}$$</div>' if latex else ""
