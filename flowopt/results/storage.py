"""Results on disk: .npz with no pickles, and tables. See docs/files.md for the format."""

from __future__ import annotations

import csv
import importlib
import itertools
import json
import math
import os
import zipfile
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np

from flowopt import __version__
from flowopt.errors import InputError
from flowopt.files import located, replacing
from flowopt.memory import check_memory

FORMAT = 1
CHECKPOINT = b"flowopt checkpoint"  # how such a file begins

# An archive may be compressed after it was saved, but the digits of a result shrink little.
_MOST_SHRINKAGE = 100
_SMALL_CONTENT = 2**24  # bytes; this much is unpacked at once, however small the archive
_NUMPY_PACKINGS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # others unpack with no bound
_FORMULA_MARKS = ("=", "+", "-", "@")  # a spreadsheet evaluates a cell that begins so


def write(path: Any, kind: str, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    stored: dict[str, Any] = {name: a for name, a in arrays.items() if a is not None}
    header = {"format": FORMAT, "kind": kind, "flowopt": __version__, "arrays": [*stored], **facts}
    with replacing(path, "wb") as file:
        np.savez(file, header=np.array(json.dumps(header, default=_plain)), **stored)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays."""
    try:
        content = located(path).open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with content:
        opening = content.read(len(CHECKPOINT))
        if opening == CHECKPOINT:
            raise InputError(f"{path} is a checkpoint; pass it to the same sweep as checkpoint=")
        if not b"PK".startswith(opening[:2]):
            raise InputError(f"{path} is not a result saved by flowopt")
        try:
            with zipfile.ZipFile(content) as archive:
                _check_size(path, archive, os.fstat(content.fileno()).st_size)
                return _unpacked(path, archive)
        except (InputError, MemoryError):
            raise
        except Exception:  # zipfile, its codecs and NumPy raise a dozen kinds for bad bytes
            raise damaged(path) from None


def _check_size(path: object, archive: zipfile.ZipFile, packed: int) -> None:
    members = archive.infolist()
    if any(member.compress_type not in _NUMPY_PACKINGS for member in members):
        raise InputError(f"{path} is an archive, but not a result saved by flowopt")
    size = sum(member.file_size for member in members)
    if size > max(_SMALL_CONTENT, _MOST_SHRINKAGE * packed):
        raise InputError(
            f"{path} would unpack from {packed:,} to {size:,} bytes, and the limit is "
            f"{_MOST_SHRINKAGE} times its size; if you trust it, store it without compression"
        )
    check_memory(size / 8, f"the arrays of {path}", "load it where there is more")


def _array(archive: zipfile.ZipFile, name: str) -> Any:
    """NumPy allocates for the shape that an entry claims, so that is held against its bytes."""
    entry, npy = archive.getinfo(f"{name}.npy"), np.lib.format
    with archive.open(entry) as member:
        is_first_version = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
        if min(shape, default=0) < 0 or math.prod(shape) * max(dtype.itemsize, 1) > entry.file_size:
            raise ValueError(f"{name} has fewer bytes than its shape needs")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _unpacked(path: Any, archive: zipfile.ZipFile) -> tuple[dict[str, Any], dict[str, Any]]:
    if archive.testzip() is not None:  # first, so that no damaged shape is believed
        raise damaged(path)
    try:
        header = json.loads(_array(archive, "header").item())
        version, writer = header["format"], header["flowopt"]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is an archive, but not a result saved by flowopt") from None
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from flowopt {writer}; "
            f"this one reads formats up to {FORMAT}, so upgrade it"
        )
    return header, {name: _array(archive, name) for name in dict.fromkeys(header["arrays"])}


def check_shapes(*pairs: tuple[Any, tuple[int, ...]]) -> None:
    """Each array that is there must hold numbers, in a shape that begins as given."""
    for array, shape in pairs:
        if array is not None and (
            array.dtype.kind not in "iuf" or array.shape[: len(shape)] != shape or not array.size
        ):
            raise ValueError


def damaged(path: Any) -> InputError:
    return InputError(f"{path} is truncated or damaged, and cannot be loaded")


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def with_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {n.split(".", 1)[1]: a for n, a in arrays.items() if n.startswith(f"{prefix}.")}


def entry_names(names: Sequence[str], rank: int) -> list[str]:
    """Of the entries of a vector or a matrix over these variables, row by row."""
    return ["_".join(entry) for entry in itertools.product(names, repeat=rank)]


def labelled(*columns: tuple[str, Any]) -> dict[str, Any]:
    """Columns by name. A later one whose name is taken gets an underscore."""
    table: dict[str, Any] = {}
    for name, column in columns:
        while name in table:
            name += "_"
        table[name] = column
    return table


def write_csv(path: Any, table: Mapping[str, Any]) -> None:
    with replacing(path, "w") as file:
        _write_heading(file, list(table))
        writer, length = csv.writer(file, lineterminator="\n"), len(next(iter(table.values())))
        for first in range(0, length, 10_000):
            rows = (column[first : first + 10_000].tolist() for column in table.values())
            writer.writerows(zip(*rows, strict=True))


def _write_heading(file: IO[str], names: Sequence[str]) -> None:
    """So that a spreadsheet shows the names as they are. A SymPy symbol may have any name."""
    if not all(name.isascii() for name in names):
        file.write("\N{BYTE ORDER MARK}")  # or Excel reads the file in the local code page
    cells = [f"'{name}" if name.lstrip().startswith(_FORMULA_MARKS) else name for name in names]
    is_plain = all(name.isprintable() for name in names)
    quoting: Any = csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_ALL
    csv.writer(file, lineterminator="\n", quoting=quoting).writerow(cells)


def optional(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ImportError(f"this needs {package}: pip install {package}") from None
