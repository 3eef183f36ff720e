"""The starts of a sweep: random points in a box, or the rows of a file."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flowopt.arrays import Array, points
from flowopt.cli import reading
from flowopt.errors import InputError, brief, listing, whole
from flowopt.memory import check_memory
from flowopt.objectives.objective import box

_COMMENT = re.compile(r"^\s*#(?![A-Z/0]+[!?]|N/?[AV]\b)")  # and no spreadsheet error, as #DIV/0!
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def chosen(f: Any, text: str, domain: str | None, seed: int | None) -> Array:
    """`text` is a count or the name of a file."""
    if (count := reading.numeral(text)) is None:
        path = Path(text.strip()).expanduser()
        if path.exists() and (domain is not None or seed is not None):
            raise InputError("--domain and --seed are for random starts, not for a file of them")
        return from_file(path, f.names)
    if domain is None and f.domain is None:
        raise InputError("random starts need a box, such as --domain -2,2; or give --starts FILE")
    limits = f.domain if domain is None else reading.matrix("--domain", domain)
    low, high = box("--domain", limits, f.names).T
    count = whole("--starts", count, 1)
    check_memory(float(count) * f.n, "the starts", "ask for fewer")
    share = np.random.default_rng(whole("--seed", seed or 0)).random((count, f.n))
    return low * (1 - share) + high * share


def from_file(path: Path, names: Sequence[str]) -> Array:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"--starts takes a count or a file, and cannot read {path}: {error.strerror}"
        ) from None
    if content.startswith(b"\x93NUMPY"):
        try:
            found = np.load(io.BytesIO(content), allow_pickle=False)
        except (ValueError, EOFError, SyntaxError):
            raise InputError(f"{path} is damaged, or is not an array of numbers") from None
        return points(f"the starts in {path}", found, names)
    encoding = next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig"
    )
    text = content.decode(encoding, "replace")  # only words can be lost, and no number
    if "\0" in text:
        raise InputError(f"{path} is not text or .npy; save it as CSV in UTF-8")
    try:
        return _table(text, names)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _table(text: str, names: Sequence[str]) -> Array:
    """Rows of numbers, after any title and header. A header may reorder and select columns."""
    lines = [(i, line) for i, line in enumerate(text.splitlines(), 1) if line.strip(' \t,;|"`')]
    last = next((line.strip() for _, line in reversed(lines) if not _COMMENT.match(line)), "")
    separator = next((mark for mark in ";\t|," if mark in last), " ")
    header: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    named = False
    for i, line in lines:
        comment, row = _COMMENT.match(line), _cells(_COMMENT.sub("", line), separator)
        if not comment and (rows or named or any(_numeral(cell) is not None for cell in row)):
            rows.append((i, row))
        elif not rows and not named:
            # NumPy writes its header as a comment.
            named = bool(_columns(row, names)) and (not comment or len(row) == len(names))
            header = row if named or not comment else header
    if not rows:
        raise InputError("there is no row of numbers")
    if not named and any(n in header and header.index(n) != i for i, n in enumerate(names)):
        raise InputError(f"the header has {listing(header)}, but must name {listing(names)} once")
    columns = _columns(header, names)
    width = len(header) if columns else len(names)
    found = np.empty((len(rows), len(names)))
    marks: set[str] = set()
    for start, (i, row) in zip(found, rows, strict=True):
        if len(row) > width or len(row) <= max(columns or [width - 1]):
            raise InputError(
                f"line {i} needs {width} columns and has {len(row)}; give one for each of "
                f"{listing(names)}, or a header that names them"
            )
        cells = [row[j] for j in columns or range(width)]
        marks.update(mark for mark in ".," for cell in cells if mark in cell)
        if len(marks) > 1 or (separator == "," and any(re.search(r",\d{3}\b", c) for c in cells)):
            raise InputError(
                f"line {i}: a comma in {brief(cells)} may be decimal or mark thousands; "
                "write numbers as 1234.5"
            )
        start[:] = [_number(i, cell) for cell in cells]
    return found


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    row = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    while row and not row[-1]:
        row.pop()
    return row


def _columns(header: list[str], names: Sequence[str]) -> list[int]:
    """Where the header puts each variable; nothing if it has words of its own."""
    for fold in (str, str.casefold):
        spelled, wanted = [*map(fold, header)], [*map(fold, names)]
        if len(set(wanted)) == len(wanted) and all(spelled.count(name) == 1 for name in wanted):
            return [spelled.index(name) for name in wanted]
    return []


def _numeral(cell: str) -> float | None:
    return reading.numeral(cell.replace(",", "."))


def _number(line: int, cell: str) -> float:
    if (found := _numeral(cell)) is None or not math.isfinite(found):
        raise InputError(f"line {line} has {brief(cell)} where a finite number is needed")
    return found
