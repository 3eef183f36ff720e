"""The objective that a text states among its equations, as flowopt's printing does."""

from __future__ import annotations

import re

from flowopt.reading.equations.layout import Sheet
from flowopt.reading.numbers import numeral


def objective_values(page: Sheet) -> tuple[Sheet, dict[str, float]]:
    """The values of the stated objective's parameters, and the text without them."""
    words = set(re.findall(r"[^\W\d]\w*", (page.objective or "").partition("=")[2]))
    values: dict[str, float] = {}
    kept = []
    for line in reversed(page.equations):  # the flow's own, which may share a name, come first
        name, _, value = (piece.strip() for piece in line.partition("="))
        if name in words and name not in values and (number := numeral(value)) is not None:
            values[name] = number
        else:
            kept.append(line)
    return page._replace(equations=kept[::-1]), values
