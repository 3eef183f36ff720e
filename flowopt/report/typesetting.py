"""Equations as inline SVG, set by Matplotlib's mathtext."""

from __future__ import annotations

import re
from html import escape
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextToPath
from numpy.typing import ArrayLike

from flowopt.rules.equations import Line
from flowopt.rules.line_breaks import rows

# Mathtext is slow on long or deep formulas, which nobody reads as mathematics anyway.
_LONGEST = 900  # characters of LaTeX in a line
_DEEPEST = 9  # brackets within brackets
_PAGE_BUDGET = 8000  # characters of LaTeX in a page
_LONGEST_TEXT = 4000  # characters that are shown of a line that is not set
_LINE_BOX = ((0, -22), (0, 75))  # from descender to ascender, so that all lines are as high
_MARGIN = 3  # round a line, in the glyphs' units
_UNITS_PER_EM = 88  # glyphs come 100 units high, and look small beside the page's text
_COMMANDS = {1: "M", 2: "L", 3: "Q", 4: "C"}  # by Matplotlib's path code


class Typesetter:
    """Sets the equations of one page, which share their glyphs."""

    def __init__(self) -> None:
        self._font = FontProperties(math_fontfamily="cm")
        self._outlines: dict[str, Any] = {}
        self._numbers: dict[str, int] = {}
        self._budget = _PAGE_BUDGET

    def __call__(self, line: Line) -> str:
        """SVG labelled with the text form, or that text alone if the line cannot be set."""
        shown = line.text if len(line.text) <= _LONGEST_TEXT else line.text[:_LONGEST_TEXT] + " …"
        if len(line.latex) <= min(_LONGEST, self._budget) and _is_settable(line.latex):
            self._budget -= len(line.latex)
            first, *further = map(_adapted, rows([line.latex]))
            try:
                label = f'role="img" aria-label="{escape(shown)}"'
                hidden = (self._svg(row, 'aria-hidden="true"') for row in further)
                return "<br>".join([self._svg(first, label), *hidden])
            except (ValueError, RecursionError):
                pass
        return f"<code>{escape(shown)}</code>"

    def glyphs(self) -> str:
        """The outlines that the equations so far refer to, to be put once in the page."""
        paths = "".join(
            f'<path id="glyph{number}" d="{_outline(*self._outlines[name])}"/>'
            for name, number in self._numbers.items()
        )
        return f'<svg class="glyphs" aria-hidden="true"><defs>{paths}</defs></svg>'

    def _svg(self, latex: str, label: str) -> str:
        glyphs, outlines, bars = TextToPath().get_glyphs_mathtext(self._font, f"${latex}$")
        self._outlines |= outlines
        parts, corners = [], [np.array(_LINE_BOX)]
        for name, left, up, scale in glyphs:
            number = self._numbers.setdefault(name, len(self._numbers))
            place = f"translate({left:.0f} {up:.0f})scale({scale:.3g})"
            parts.append(f'<use href="#glyph{number}" transform="{place}"/>')
            corners.append(np.reshape(outlines[name][0], (-1, 2)) * scale + (left, up))
        for vertices, codes in bars:
            parts.append(f'<path d="{_outline(vertices, codes)}"/>')
            corners.append(np.array(vertices[:-1]))
        points = np.vstack(corners)
        low, high = points.min(axis=0) - _MARGIN, points.max(axis=0) + _MARGIN
        width, height = high - low
        return (
            f'<svg class="math" {label} '
            f'viewBox="{low[0]:.0f} {-high[1]:.0f} {width:.0f} {height:.0f}" '
            f'style="width:{width / _UNITS_PER_EM:.2f}em;'
            f'vertical-align:{low[1] / _UNITS_PER_EM:.2f}em">'
            f'<g transform="scale(1 -1)">{"".join(parts)}</g></svg>'
        )


def _adapted(latex: str) -> str:
    """Mathtext shrinks the brackets round a small letter, so stretch them for fractions only."""
    low_pair = r"\\left(?![a-z])((?:(?!\\left|\\right|\\frac).)*)\\right(\\[a-zA-Z]+|\\?.)"
    changed = 1
    while changed:
        latex, changed = re.subn(low_pair, r"{\1 \2}", latex)
    return latex.replace(r"\top", r"\mathsf{T}")  # which it would space as a relation


def _is_settable(latex: str) -> bool:
    brackets = latex.replace(r"\left", "{").replace(r"\right", "}")
    depth = max(accumulate((c == "{") - (c == "}") for c in brackets), default=0)
    return depth <= _DEEPEST and latex.isascii() and "$" not in latex


def _outline(vertices: ArrayLike, codes: ArrayLike) -> str:
    """As the data of an SVG path."""
    if not np.size(vertices):
        return ""
    commands = []
    for numbers, code in Path(vertices, codes).iter_segments(simplify=False):
        if code == Path.CLOSEPOLY:
            commands.append("Z")
        else:
            commands.append(_COMMANDS[int(code)] + " ".join(f"{number:.1f}" for number in numbers))
    return "".join(commands)
