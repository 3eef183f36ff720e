"""Results as named columns, for CSV files, pandas and xarray."""

from __future__ import annotations

import csv
import importlib
import itertools
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import IO, Any, TypeVar

from numpy.typing import NDArray

from flowopt.accepts import FilePath
from flowopt.files import replacing

T = TypeVar("T")
Column = NDArray[Any]  # of numbers or of words

_FORMULA_MARKS = ("=", "+", "-", "@")  # a spreadsheet evaluates a cell that begins so
_ROWS_AT_ONCE = 10_000  # as Python's numbers a whole table would take several times its memory


def entry_names(names: Sequence[str], rank: int) -> list[str]:
    """Of the entries of a vector or a matrix over these variables, row by row."""
    return ["_".join(entry) for entry in itertools.product(names, repeat=rank)]


def labelled(*columns: tuple[str, T]) -> dict[str, T]:
    """Columns by name. A later one whose name is taken gets an underscore."""
    table: dict[str, T] = {}
    for name, column in columns:
        while name in table:
            name += "_"
        table[name] = column
    return table


def write_csv(path: FilePath, table: Mapping[str, Column]) -> None:
    length = len(next(iter(table.values())))
    with replacing(path, "w") as file:
        _write_heading(file, list(table))
        writer = csv.writer(file, lineterminator="\n")
        for first in range(0, length, _ROWS_AT_ONCE):
            parts = (column[first : first + _ROWS_AT_ONCE].tolist() for column in table.values())
            writer.writerows(zip(*parts, strict=True))


def _write_heading(file: IO[str], names: Sequence[str]) -> None:
    """So that a spreadsheet shows the names as they are. A SymPy symbol may have any name."""
    if not all(name.isascii() for name in names):
        file.write("\N{BYTE ORDER MARK}")  # or Excel reads the file in the local code page
    cells = [f"'{name}" if name.lstrip().startswith(_FORMULA_MARKS) else name for name in names]
    if all(name.isprintable() for name in names):
        csv.writer(file, lineterminator="\n").writerow(cells)
    else:
        csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(cells)


def optional(package: str) -> ModuleType:
    """A package that flowopt does not depend on."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ImportError(f"this needs {package}: pip install {package}") from None
