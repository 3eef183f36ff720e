"""The lines of a table in text, cut into cells."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowopt.errors import InputError
from flowopt.reading.tables.numerals import count_numbers, is_number

LONGEST_PREAMBLE = 1000  # lines in which a header is sought
SPACES = " "  # as a separator, any run of white space

# A spreadsheet's error, such as #DIV/0!, is a cell.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/?[AV]\b)#*|%+|//)")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)  # a first line that Excel obeys
_QUOTED = re.compile(r'"[^"]*"')
_BLANK = ' \t\xa0\f,;|"`'
_SEPARATORS = ";\t|,"  # the comma comes last, since it may be decimal
_SAMPLE = 200  # lines from which the separator is told


class Line(NamedTuple):
    number: int
    text: str  # without the mark of a comment
    is_comment: bool
    cells: list[str]  # without the empty ones at its end


class Lines:
    """Those that are not blank. They are cut as they are asked for, so few are held at once."""

    def __init__(self, text: str) -> None:
        self._texts = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        if declared := _DECLARED.fullmatch(self._texts[0]):
            self._texts[0] = ""
        self.separator = declared[1] if declared else _separator(self._last_rows())

    def _last_rows(self) -> list[str]:
        rows = (text for text in reversed(self._texts) if text.strip(_BLANK))
        last = [*itertools.islice(rows, _SAMPLE)]
        plain = [text for text in last if not _COMMENT.match(text)]
        return [_QUOTED.sub(_masked, text).strip() for text in plain]

    def __iter__(self) -> Iterator[Line]:
        numbered = enumerate(self._texts, 1)
        for number, text in numbered:
            if not text.strip(_BLANK):
                continue
            comment = _COMMENT.match(text)
            if comment:
                text = text[comment.end() :]
            if '"' in text:
                cells = self._quoted_cells(number, text, iter(()) if comment else numbered)
            elif self.separator == SPACES:
                cells = text.split()
            else:
                cells = [*map(str.strip, text.split(self.separator))]
            while cells and not cells[-1]:
                cells.pop()
            yield Line(number, text.strip(), bool(comment), cells)

    def _quoted_cells(self, number: int, text: str, rest: Iterator[tuple[int, str]]) -> list[str]:
        """A cell in quotes may go on over the next lines, which are then taken from `rest`."""
        first = " ".join(text.split()) if self.separator == SPACES else text
        source = itertools.chain([first], (f"\n{following}" for _, following in rest))
        unclosed = f"line {number} opens a quote that takes in the rows below; close or remove it"
        try:
            cells = next(csv.reader(source, delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            raise InputError(unclosed) from None
        for cell in cells:
            if "\n" in cell:
                pieces = cell.partition("\n")[2].replace("\n", self.separator).split(self.separator)
                if cell.count(self.separator) >= len(cells) - 1 and count_numbers(pieces):
                    raise InputError(unclosed)
        return [cell.strip() for cell in cells]


def _masked(quoted: re.Match[str]) -> str:
    return "0" if is_number(quoted[0][1:-1].strip()) else "text"


def _separator(rows: Sequence[str]) -> str:
    """The first that sets a number apart in most of the rows that have one."""
    support = {mark: sum(_parts(mark, row) for row in rows) for mark in _SEPARATORS}
    spaced = sum(count_numbers(row.split()) == len(row.split()) for row in rows)
    most = max(spaced, *support.values())
    if not most:  # there are no numbers, so it matters only for a message
        return next((mark for mark in _SEPARATORS if any(mark in row for row in rows)), SPACES)
    found = next((mark for mark in _SEPARATORS if support[mark] > most / 2), SPACES)
    if found == "," and all(_has_decimal_commas(row.split()) for row in rows if "," in row):
        return SPACES
    return found


def _parts(mark: str, row: str) -> bool:
    if mark not in row or (mark == "\t" and ",\t" in row):
        return False
    return any(is_number(cell.strip()) for cell in row.split(mark))


def _has_decimal_commas(words: Sequence[str]) -> bool:
    return count_numbers(words) > 1 and all(is_number(word) for word in words if "," in word)
