"""Columns of cells as numbers. Whether a mark is decimal is told from all cells, never from one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, warn

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_SIGNS = str.maketrans("−–’", "--'")
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity)", re.IGNORECASE)
_PLAINLY = "write numbers as 1234.5"


def _pattern(decimal: str) -> re.Pattern[str]:
    """Thousands are set off by the other mark, a space or an apostrophe; in India, by twos too."""
    group = f"[{_OTHER[decimal]} ']"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    if decimal == ",":
        whole = whole.rpartition("|")[0]
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:{fraction})?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?")


_WITH_DECIMAL = {mark: _pattern(mark) for mark in ".,"}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD", ".ee", f"{other} '") for mark, other in _OTHER.items()
}


class Column(NamedTuple):
    label: str  # empty if there is none
    cells: Sequence[str]
    lines: Sequence[int]  # of each cell

    def place(self, row: int) -> str:
        cell = brief(self.cells[row]) if self.cells[row] else "an empty cell"
        under = f" under {brief(self.label)}" if self.label else ""
        return f"line {self.lines[row]} has {cell}{under}"


def is_number(cell: str) -> bool:
    cell = _plain(cell)
    return any(pattern.fullmatch(cell) for pattern in (*_WITH_DECIMAL.values(), _NOT_FINITE))


def count_numbers(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def numbers(columns: Sequence[Column], separator: str) -> list[Array]:
    columns = [column._replace(cells=[*map(_plain, column.cells)]) for column in columns]
    marks = [_decimal_marks(column) for column in columns]
    proved = {fitting for fitting in marks if len(fitting) == 1}
    return [
        _values(column, fitting if len(fitting) == 1 else _likely_mark(column, proved, separator))
        for column, fitting in zip(columns, marks, strict=True)
    ]


def _plain(cell: str) -> str:
    if cell.isascii() or any(unicodedata.category(letter) == "No" for letter in cell):
        return cell  # or 10² would become 102
    visible = "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")
    return unicodedata.normalize("NFKC", visible).translate(_SIGNS)


def _decimal_marks(column: Column) -> str:
    """Those with which every cell is a number."""
    cells = column.cells
    fitting = "".join(m for m, form in _WITH_DECIMAL.items() if all(map(form.fullmatch, cells)))
    if not fitting:
        raise _fault(column)
    if len(fitting) == 1:
        # Beside 1.5, the cell 1,234 may be a slip. Beside 1,234.5 it is not.
        grouped = [row for row, cell in enumerate(cells) if _OTHER[fitting] in cell]
        if grouped and all(_WITH_DECIMAL[_OTHER[fitting]].fullmatch(cells[i]) for i in grouped):
            raise _ambiguous(column, grouped[0], _OTHER[fitting])
    return fitting


def _fault(column: Column) -> InputError:
    only: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        fitting = [mark for mark, form in _WITH_DECIMAL.items() if form.fullmatch(cell)]
        if not fitting:
            return _not_a_number(column, row)
        if len(fitting) == 1:
            only.setdefault(fitting[0], row)
    first, second = map(column.place, sorted(only.values()))
    return InputError(f"{first}, but {second}: the decimal marks differ; {_PLAINLY}")


def _not_a_number(column: Column, row: int) -> InputError:
    mend = "correct it" if column.cells[row] else "fill it"
    return InputError(
        f"{column.place(row)} where a finite number is needed; {mend}, or put # before the line"
    )


def _ambiguous(column: Column, row: int, mark: str) -> InputError:
    doubt = f"whose {_NAMES[mark]} may be decimal or mark thousands"
    return InputError(f"{column.place(row)}, {doubt}; {_PLAINLY}")


def _likely_mark(column: Column, proved: set[str], separator: str) -> str:
    """For cells such as 1,234 and 987. `proved` are the decimal marks of the other columns."""
    marked = (row for row, cell in enumerate(column.cells) if "," in cell or "." in cell)
    if (row := next(marked, None)) is None:
        return "."
    mark = "," if "," in column.cells[row] else "."
    if any(_OTHER[mark] in cell for cell in column.cells):
        raise _ambiguous(column, row, mark)
    if proved == {mark} or (mark == "." and "," not in proved and separator != ";"):
        return mark
    doubt = f"{column.place(row)}, whose {_NAMES[mark]} is read as"
    if proved == {_OTHER[mark]}:
        warn(f"{doubt} a mark of thousands, since other columns have another decimal mark")
        return _OTHER[mark]
    if separator == ",":
        raise _ambiguous(column, row, mark)
    warn(f"{doubt} decimal, not as a mark of thousands")
    return mark


def _values(column: Column, decimal: str) -> Array:
    plain = "\n".join(column.cells).translate(_TO_PYTHON[decimal]).split("\n")
    values = np.fromiter(map(float, plain), float, len(plain))
    if not np.isfinite(values).all():
        raise _not_a_number(column, int(np.isfinite(values).argmin()))
    return values
