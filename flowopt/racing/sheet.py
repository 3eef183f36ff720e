"""The one table of a race or a profile, as text, in Jupyter and in a report."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from flowopt.tables import Facts

_PAGE_WIDTH = 100
_LONGEST_NAME = 34  # characters; a longer name stands on a line of its own
_TIME_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))


@dataclass(frozen=True, kw_only=True)
class Sheet:
    heading: str
    facts: Facts
    columns: Sequence[str]
    rows: Sequence[tuple[Sequence[str], str]]  # cells, of which the first is a name; and a remark
    notes: Sequence[str]

    def text(self) -> str:
        grid = [self.columns, *(cells for cells, _ in self.rows)]
        names = max(len(cells[0]) for cells in grid if len(cells[0]) <= _LONGEST_NAME)
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)][1:]

        def line(cells: Sequence[str]) -> str:
            name, *others = cells
            lead = name.ljust(names) if len(name) <= names else f"{name}\n{' ' * names}"
            return "  ".join([lead, *map(str.rjust, others, widths)]).rstrip()

        label = max(len(label) for label, _ in self.facts) + 2
        lines = [self.heading]
        lines += [_wrapped(fact, f"  {name:<{label}}") for name, fact in self.facts]
        lines += ["", line(self.columns)]
        for cells, remark in self.rows:
            lines += [line(cells), _wrapped(remark, "    ")] if remark else [line(cells)]
        return "\n".join([*lines, "", *(_wrapped(note, "") for note in self.notes)])

    def html(self) -> str:
        left, span = 'style="text-align: left"', len(self.columns)

        def row(cells: Sequence[str], kind: str) -> str:
            others = "".join(f"<{kind}>{escape(cell)}</{kind}>" for cell in cells[1:])
            return f"<tr><th {left}>{escape(cells[0])}</th>{others}</tr>"

        def across(text: str) -> str:
            return f'<tr><td colspan="{span}" {left}><small>{escape(text)}</small></td></tr>'

        caption = [self.heading, *(f"{label}: {fact}" for label, fact in self.facts)]
        body = (row(cells, "td") + (remark and across(remark)) for cells, remark in self.rows)
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'  # or Jupyter takes $ for mathematics
            f"<caption {left}>{'<br>'.join(map(escape, caption))}</caption>"
            f"<thead>{row(self.columns, 'th')}</thead><tbody>{''.join(body)}</tbody>"
            f"<tfoot>{''.join(map(across, self.notes))}</tfoot></table>"
        )


def _wrapped(text: str, lead: str) -> str:
    indent = " " * len(lead)
    return textwrap.fill(text, _PAGE_WIDTH, initial_indent=lead, subsequent_indent=indent)


def duration(seconds: float) -> str:
    """To two digits, which is all that a timing holds."""
    rounded = float(f"{seconds:.2g}")
    unit, size = next((pair for pair in _TIME_UNITS if rounded >= pair[1]), _TIME_UNITS[-1])
    return f"{rounded / size:g} {unit}" if rounded else "0"
