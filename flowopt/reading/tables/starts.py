"""Points from a table in text, as people and their programs write one."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, listing, warn
from flowopt.reading.tables import headers
from flowopt.reading.tables.lines import LONGEST_PREAMBLE, Line, Lines
from flowopt.reading.tables.numerals import Column, count_numbers, is_number, numbers

_WORD = re.compile(r"(?!(?:null|none|missing|true|false)\b)[^\W\d_]{3}|[=:]$", re.IGNORECASE)
_MACHINE_MADE = re.compile(r"[.,](?:0$|\d{10})")  # people write neither 2.0 nor so many digits


def points_in(text: str, names: Sequence[str]) -> Array:
    """Rows of numbers, after any title and header. A header may reorder and select columns."""
    source = Lines(text)
    lines, separator = [*source], source.separator
    rows = [line for line in lines if not line.is_comment]
    if not any(count_numbers(line.cells) for line in rows):
        raise InputError("there is no row of numbers")
    table = _Table(rows, names, separator)
    if not table.find_named_header(lines):
        table.skip_titles()
        table.skip_column_numbers()
        table.take_columns_in_order()
        _warn_of_another_order(lines, table.rows[0], names)
    return table.points()


class _Table:
    """The rows that are left, and what has been learned of their columns."""

    def __init__(self, rows: list[Line], names: Sequence[str], separator: str) -> None:
        self.rows, self.names, self.separator = rows, names, separator
        self.header: list[str] = []
        self.columns: list[int] = []

    def find_named_header(self, lines: Sequence[Line]) -> bool:
        """The last line before the numbers that names each variable; a comment if no other does."""
        found: Line | None = None
        width = len(self.rows[-1].cells)
        for line in lines[:LONGEST_PREAMBLE]:
            count = 0 if line.is_comment else count_numbers(line.cells)
            if count >= len(self.names) and (found or count == len(line.cells)):
                break
            if count or (line.is_comment and found and not found.is_comment):
                continue
            for labels in self._spellings(line):
                if line.is_comment and len(labels) not in (width, width - 1):
                    continue
                columns = headers.columns(labels, self.names)
                exact = [labels[j] for j in columns] == list(self.names)
                is_prose = self.separator == " " and len(labels) > width
                if columns and (not is_prose or (exact and max(columns) < width)):
                    found, self.header, self.columns = line, labels, columns
                    break
        if found is None:
            return False
        self.rows = [row for row in self.rows if row.number > found.number]
        if not self.rows:
            raise InputError("there is no row of numbers below the header")
        if self._has_unlabelled_index(len(self.header)):
            self.header, self.columns = ["", *self.header], [j + 1 for j in self.columns]
        return True

    def _spellings(self, line: Line) -> list[list[str]]:
        """NumPy writes a header as it is given, so it may be parted otherwise than the rows are."""
        text = headers.without_units(line.text).rpartition(":")[2].strip(" ()[]")
        loose = re.split(r"\s*[,;|\t]\s*" if re.search(r"[,;|\t]", text) else r"\s+", text)
        fits = len(loose) == len(self.rows[-1].cells)
        return [loose, line.cells] if fits and len(line.cells) != len(loose) else [line.cells]

    def skip_titles(self) -> None:
        """Lines of words. The last is taken for a header of labels that are not the names."""
        width = len(self.rows[-1].cells)
        for place, row in enumerate(self.rows):
            if not count_numbers(row.cells):
                self.header = row.cells
            elif self._is_title(row, width):
                self.header = []
                if len(row.cells) == width or is_number(row.cells[0]):
                    warn(f"line {row.number} of the starts, {brief(row.text)}, is taken as a title")
            else:
                self.rows = self.rows[place:]
                return

    def _is_title(self, row: Line, width: int) -> bool:
        """Words with a number among them, where the last row shows that rows have no words."""
        has_words = any(_WORD.match(cell) and not is_number(cell) for cell in row.cells)
        if not has_words or count_numbers(self.rows[-1].cells) < width:
            return False
        if headers.is_index(row.cells[0]) and _counts(row.cells[1:], 0):
            return False
        if len(row.cells) > width and count_numbers(row.cells[:width]) == width > 1:
            return False  # a row with a remark
        if self.separator == " " or len(row.cells) != width:
            return True
        return not self.header and row.cells[0].replace(" ", "").removesuffix(":").isalpha()

    def skip_column_numbers(self) -> None:
        """pandas labels columns that have no names 0, 1, 2 and so on."""
        first, *others = self.rows
        if self.header or not others:
            return
        if headers.is_index(first.cells[0]) and all(c.isdecimal() for c in first.cells[1:]):
            self.header, self.rows = first.cells, others
            return
        if not _counts(first.cells, 0) or len(first.cells) != len(self.names):
            return
        columns = [*zip(*(row.cells for row in others), strict=False)]
        either = f"line {first.number}, {brief(first.text)}, could be either a start or a header"
        mend = f"make the first line {self.separator.join(self.names)[:60]}"
        if any(len({_is_whole(cell) for cell in column}) > 1 for column in columns):
            warn(f"{either}, and is read as a start; to be sure, {mend}")  # pandas never mixes
        elif all(any(map(_MACHINE_MADE.search, column)) for column in columns):
            warn(f"{either}, and is read as the header of pandas; to be sure, {mend}")
            self.header, self.rows = first.cells, others
        else:
            raise InputError(f"{either} from pandas; {mend}, above it or in its place")

    def take_columns_in_order(self) -> None:
        n, header = len(self.names), self.header
        is_title = self.separator == " " and len(header) != len(self.rows[0].cells)
        if len(header) > 1 and headers.is_index(header[0]) and not is_title:
            skipped, labels = 1, header[1:]
        else:
            skipped, labels = int(self._has_unlabelled_index(n)), header
        if len(labels) + skipped != len(self.rows[0].cells):
            labels = []  # a title
        places = headers.mentions(labels, self.names)
        if any(place != self.names.index(name) for name, place in places.items()):
            raise InputError(
                f"the header has {listing(header)}, but must name {listing(self.names)} once"
            )
        endings = [int(found[0]) for label in labels if (found := re.search(r"\d{1,9}$", label))]
        if len(labels) == n and (0 < len(places) < n or endings != sorted(endings)):
            warn(f"the columns {listing(labels)} of the starts are read as {listing(self.names)}")
        self.header, self.columns = [""] * (skipped + n), [*range(skipped, skipped + n)]

    def _has_unlabelled_index(self, width: int) -> bool:
        """Whether each row begins with a label of its own, as R's and printed tables do."""
        if any(len(row.cells) != width + 1 for row in self.rows):
            return False
        firsts = [row.cells[0] for row in self.rows]
        quoted = all(row.text.startswith('"') and not row.text.endswith('"') for row in self.rows)
        if quoted and self.header:
            return True
        could_be_decimals = self.separator == "," and width == 1
        if could_be_decimals or len(firsts) < 2 or not (_counts(firsts, 0) or _counts(firsts, 1)):
            return False
        warn("the first column of the starts counts the rows, so it is left out")
        return True

    def points(self) -> Array:
        width, least = len(self.header), max(self.columns) + 1
        for row in self.rows:
            if not least <= len(row.cells) <= width:
                raise InputError(
                    f"line {row.number} needs {width} columns and has {len(row.cells)}; give one "
                    f"for each of {listing(self.names)}, or a header that names them"
                )
        lines = [row.number for row in self.rows]
        columns = [Column("", [row.cells[j] for row in self.rows], lines) for j in self.columns]
        return self._each_once(np.column_stack(numbers(columns, self.separator)))

    def _each_once(self, found: Array) -> Array:
        """A sweep's own file repeats its starts at each point of the grid."""
        if not {"start", "f_final"} <= set(self.header):
            return found
        place = self.header.index("start_" if "start_" in self.header else "start")
        distinct = {
            (*row.cells[place : place + 1], *start): start
            for row, start in zip(self.rows, found, strict=True)
        }
        return np.array([*distinct.values()])


def _warn_of_another_order(lines: Sequence[Line], first: Line, names: Sequence[str]) -> None:
    """As a title such as "first y, then x" suggests."""
    for line in lines[:LONGEST_PREAMBLE]:
        if line.number >= first.number:
            return
        places = [*headers.mentions(re.findall(r"\w+", line.text), names).values()]
        if len(places) == len(names) and places != sorted(places):
            warn(f"the starts are read in the order {listing(names)}, despite {brief(line.text)}")


def _counts(cells: Sequence[str], first: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, first))


def _is_whole(cell: str) -> bool:
    return cell.removeprefix("-").isdecimal()
