"""Named columns of data in a file: the header is found, and what is no row is set aside aloud."""

from __future__ import annotations

import array
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, listing, warn
from flowopt.reading.tables import naming
from flowopt.reading.tables.lines import LONGEST_PREAMBLE, SPACES, Line, Lines
from flowopt.reading.tables.numerals import Column, count_numbers, is_number, numbers

_TOTALS = {"total", "totals", "subtotal", "grand total", "sum", "summe", "gesamt", "totale", "σ"}
_SUMMARIES = _TOTALS | {"mean", "average", "avg", "median", "min", "max", "std", "sd", "count"}
_LONGEST_FOOTER = 50  # lines
_FEWEST_SUMMED = 4  # rows; in fewer, as in 0, 1, 2, 3, the last may be their sum by chance
_PRINTED_DIGITS = 1e-6  # the relative rounding of a total that a spreadsheet shows
_LABEL_WITH_UNIT = re.compile(r"\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?")


class Rows(NamedTuple):
    columns: list[Array]
    lines: Sequence[int]


class Sheet:
    """`targets` and `names` are those of a formula. They help to tell the header from a title."""

    def __init__(self, text: str, targets: Sequence[str], names: Sequence[str]) -> None:
        self._lines = Lines(text)
        self._separator = self._lines.separator
        self._top = [*itertools.islice(self._lines, LONGEST_PREAMBLE)]
        numeric = [line for line in self._top if any(map(is_number, line.cells))]
        if not numeric:
            raise InputError("there is no row of numbers" if self._top else "the file is empty")
        rows = [line for line in numeric if not line.is_comment]
        self._has_comments = bool(rows)  # or each row begins with a label such as #1
        widths = Counter(len(line.cells) for line in reversed(rows or numeric))
        self._width = widths.most_common(1)[0][0]
        self._header = self._find_header({line.number for line in rows}, targets, names)
        self.labels = self._labels(self._header)
        if self._has_row_names([row for row in rows if row.number > self._header.number]):
            self.labels = ["", *self.labels]

    def _labels(self, line: Line) -> list[str]:
        """A header may be parted otherwise than its rows, as one in a comment often is."""
        if len(line.cells) == self._width or not (line.is_comment or self._separator == SPACES):
            return line.cells
        text = line.text.rpartition(":")[2].strip()
        ways = [re.split(r"\s*[,;\t]\s*|\s{2,}", text), _LABEL_WITH_UNIT.findall(text)]
        return next((labels for labels in ways if len(labels) == self._width), line.cells)

    def _find_header(self, rows: set[int], targets: Sequence[str], names: Sequence[str]) -> Line:
        """The line that names the most. Of equals, the last before a row of numbers."""

        def merit(line: Line) -> tuple[int, ...]:
            labels = self._labels(line)
            fits = len(labels) >= self._width - 1 and len(labels) > (self._width > 1)
            if line.is_comment or self._separator == SPACES:
                fits = fits and len(labels) <= self._width
            return (
                fits and any(naming.could_name(name, labels) for name in targets),
                fits and not line.is_comment and line.number not in rows,
                fits * sum(naming.could_name(name, labels) for name in names),
                len(labels) == self._width,
            )

        # Labels such as 2024 are possible, so the first lines with numbers may be headers too.
        early = set(sorted(rows)[:_LONGEST_FOOTER])
        lines = [line for line in self._top if line.number not in rows or line.number in early]
        merits = [merit(line) for line in lines]
        best = max(merits)
        found = lines[merits.index(best)]
        names_some = best[0] or best[2]
        if not names_some and found.number in rows:
            raise InputError(
                f"line {found.number}, {brief(found.text)}, has numbers, and no header is above "
                "it; add a first line that names the columns"
            )
        for line, its in itertools.islice(
            zip(lines, merits, strict=True), lines.index(found), None
        ):
            if line.number in rows or not names_some:
                break
            if its == best:
                found = line
        return found

    def _has_row_names(self, rows: Sequence[Line]) -> bool:
        """As R and printed tables have, with no label above them."""
        if not rows or any(len(row.cells) != len(self.labels) + 1 for row in rows):
            return False
        if all(row.text.startswith('"') and not is_number(row.cells[0]) for row in rows):
            return True
        counts = [[str(i) for i in range(first, first + len(rows))] for first in (0, 1)]
        could_be_decimals = self._separator == "," and not rows[0].text.startswith('"')
        if could_be_decimals or [row.cells[0] for row in rows] not in counts:
            return False
        warn("the first column of the data has no label and counts the rows, so it is left out")
        return True

    def rows(self, places: Sequence[int]) -> Rows:
        """The columns at these places. Others may hold anything."""
        aside: dict[str, list[Line]] = {}
        cells: list[list[str]] = [[] for _ in places]
        lines = array.array("q")
        for line in self._body(places, aside):
            self._check_width(line)
            row = line.cells + [""] * (len(self.labels) - len(line.cells))
            for column, place in zip(cells, places, strict=True):
                column.append(row[place])
            lines.append(line.number)
        for reason, left_out in aside.items():
            first, *others = left_out
            also = f", as are lines {listing(line.number for line in others)}" if others else ""
            also = also.replace("are lines", "is line") if len(others) == 1 else also
            warn(
                f"line {first.number} of the data, {brief(first.text)}, is left out {reason}{also}"
            )
        if not lines:
            wanted = listing(brief(self.labels[place]) for place in places)
            raise InputError(f"there is no row of numbers under {wanted}")
        columns = [Column(self.labels[j], its, lines) for j, its in zip(places, cells, strict=True)]
        found = numbers(columns, self._separator)
        if len(lines) > _FEWEST_SUMMED and all(map(_ends_in_its_sum, found)):
            warn(f"line {lines[-1]} of the data is the sum of those above; remove it if a total")
        return Rows(found, lines)

    def _body(self, places: Sequence[int], aside: dict[str, list[Line]]) -> Iterator[Line]:
        """The rows of data. Each other line that might be missed goes `aside`, under its reason."""
        last: deque[Line] = deque()
        for line in self._lines:
            if line.number == self._header.number:
                continue
            if line.is_comment and self._has_comments:
                if len(line.cells) == self._width and _has_numbers(line, places):
                    aside.setdefault("as a comment", []).append(line)
            elif reason := self._why_no_row(line, places, is_first=not last):
                aside.setdefault(reason, []).append(line)
            else:
                last.append(line)
                if len(last) > _LONGEST_FOOTER:
                    yield last.popleft()
        while last and self._is_footer(last[-1], places):
            aside.setdefault("as a footer", []).insert(0, last.pop())
        yield from last

    def _why_no_row(self, line: Line, places: Sequence[int], is_first: bool) -> str:
        cells = line.cells
        if line.number < self._header.number:
            return "as a title"
        if cells == self._header.cells:
            return "as a second header"
        if cells and cells[0].casefold().rstrip(":") in _TOTALS:
            return "as a total"
        if is_first and not _has_numbers(line, places):
            return "for having no numbers in the columns that are used"
        for place in places:
            if place < len(cells) and cells[place]:
                return ""
        return "for being empty in the columns that are used"

    def _is_footer(self, line: Line, places: Sequence[int]) -> bool:
        if not _has_numbers(line, places):
            return True
        if self._separator == SPACES and count_numbers(line.cells) < len(places):
            return not is_number(line.cells[0]) or len(line.cells) > self._width
        # A word that other rows have too is a value of its column.
        return any(
            cell.casefold().rstrip(":") in _SUMMARIES
            and sum(cell in row.cells for row in self._top if row.number != line.number) == 0
            for cell in line.cells
        )

    def _check_width(self, line: Line) -> None:
        count, labelled = len(line.cells), len(self.labels)
        if count == labelled or (count < labelled and self._separator != SPACES):
            return
        unlabelled = line.cells[labelled:]
        room = self._header.text.count(self._separator) + 1 if self._separator != SPACES else 0
        if count <= room and not (self._separator == "," and unlabelled[0][:1].isdigit()):
            return
        mend = {
            ",": "a comma within a number or a text needs quotes around its cell",
            SPACES: "where spaces part the cells, none can be empty or hold a space",
        }.get(self._separator, "give each column a label")
        raise InputError(
            f"line {line.number}, {brief(line.text)}, has {count} cells, but the header in line "
            f"{self._header.number} has {labelled}; {mend}"
        )


def _has_numbers(line: Line, places: Sequence[int]) -> bool:
    return any(is_number(line.cells[place]) for place in places if place < len(line.cells))


def _ends_in_its_sum(column: Array) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(column[-1] and np.isclose(column[:-1].sum(), column[-1], _PRINTED_DIGITS, 0))
