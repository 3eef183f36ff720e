"""What a reproduction gathers: the settings it chose, its figures, and its table of claims."""

from __future__ import annotations

import contextlib
import itertools
import operator
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, SupportsFloat

from flowopt.arrays import Array as Array
from flowopt.errors import InputError
from flowopt.files import replacing

_RELATIONS = {"<": operator.lt, "≤": operator.le, "=": operator.eq, "≥": operator.ge}
_HEADINGS, _WIDTHS = ("Claim", "Measurement", "Criterion", "Verdict"), (32, 40, 9, 13)
_PAGE_WIDTH = 100
_LONGEST_COUNT = 1e9  # a larger whole number would not fit its column
_PANEL_INCHES = (5.2, 3.9)


@dataclass(frozen=True)
class Claim:
    """A source's statement, which holds if `value` stands in `relation` to `limit`."""

    key: str
    statement: str
    quantity: str  # what `value` measures
    value: float
    relation: str
    limit: float
    remark: str = ""

    @property
    def holds(self) -> bool:
        return _RELATIONS[self.relation](self.value, self.limit)

    @property
    def verdict(self) -> str:
        return "holds" if self.holds else "does not hold"

    def cells(self) -> tuple[str, ...]:
        measurement = f"{self.quantity}: {_figure(self.value)}. {self.remark}".rstrip()
        return self.statement, measurement, f"{self.relation} {self.limit:g}", self.verdict


@dataclass
class Study:
    name: str
    source: str
    folder: Path
    quick: bool
    choices: list[str] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    figures: dict[Path, str] = field(default_factory=dict)  # with their captions

    def chose(self, *choices: str) -> None:
        """Record settings that the source leaves unstated."""
        self.choices += choices

    def claim(
        self,
        key: str,
        statement: str,
        quantity: str,
        test: tuple[SupportsFloat, str, float],
        remark: str = "",
    ) -> None:
        """`test` is (the measured value, a relation, a limit), and alone decides the verdict."""
        value, relation, limit = test
        self.claims.append(Claim(key, statement, quantity, float(value), relation, limit, remark))

    @contextlib.contextmanager
    def figure(
        self, name: str, caption: str, rows: int = 1, columns: int = 1, **axes: object
    ) -> Iterator[Any]:
        """The Axes to draw on, or a flat array of them. The figure is saved afterwards."""
        from matplotlib.figure import Figure

        width, height = _PANEL_INCHES
        figure = Figure((width * columns, height * rows), layout="constrained")
        panels = figure.subplots(rows, columns, squeeze=False, subplot_kw=axes).ravel()
        yield panels if panels.size > 1 else panels[0]
        if self.quick:  # laying out the minor ticks of log axes would take longer than the runs
            for ax in figure.axes:
                ax.minorticks_off()
        path = self.folder / f"{name}.png"
        with replacing(path, "wb") as file:
            figure.savefig(file, format="png", dpi=80 if self.quick else 160)
        self.figures[path] = caption

    @property
    def table(self) -> Path:
        return self.folder / "claims.md"

    def make_folder(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot make the folder {self.folder}: {error.strerror}; choose another --out"
            ) from None

    def save_table(self) -> None:
        rows = [_HEADINGS, ["---"] * len(_HEADINGS), *(claim.cells() for claim in self.claims)]
        blocks = [
            f"# {self._title()}",
            self.source,
            "\n".join(f"| {' | '.join(map(_escaped, row))} |" for row in rows),
            "## Settings that the source leaves open",
            "\n".join(f"- {_escaped(choice)}" for choice in self.choices),
            "## Figures",
            *(f"{_escaped(text)}\n\n![{p.stem}]({p.name})" for p, text in self.figures.items()),
        ]
        with replacing(self.table, "w") as file:
            file.write("\n\n".join(blocks) + "\n")

    def data(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "source": self.source,
            "quick": self.quick,
            "claims": [asdict(c) | {"holds": c.holds, "verdict": c.verdict} for c in self.claims],
            "choices": self.choices,
            "figures": [str(path) for path in self.figures],
            "table": str(self.table),
        }

    def __str__(self) -> str:
        rule = _columns(["-" * width for width in _WIDTHS])
        rows = "\n\n".join(_columns(claim.cells()) for claim in self.claims)
        choices = [_paragraph(f"  - {choice}", "    ") for choice in self.choices]
        files = ", ".join(path.name for path in [self.table, *self.figures])
        lines = [_paragraph(f"{self._title()}: {self.source}", "  "), "", _columns(_HEADINGS), rule]
        lines += [rows, rule, "Settings that the source leaves open:", *choices]
        return "\n".join([*lines, f"Wrote to {self.folder}: {files}"])

    def _title(self) -> str:
        return f"{self.name} (quick)" if self.quick else self.name


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value.is_integer() and abs(value) < _LONGEST_COUNT else f"{value:.4g}"


def _escaped(text: str) -> str:
    return text.replace("|", r"\|").replace("*", r"\*")


def _paragraph(text: str, indent: str) -> str:
    return textwrap.fill(text, _PAGE_WIDTH, subsequent_indent=indent)


def _columns(cells: Sequence[str]) -> str:
    """One row of the printed table, each cell wrapped within its column."""
    wrapped = map(textwrap.wrap, cells, _WIDTHS)
    lines = itertools.zip_longest(*wrapped, fillvalue="")
    return "\n".join("  ".join(map(str.ljust, line, _WIDTHS)).rstrip() for line in lines)
