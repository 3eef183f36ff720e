"""Results on disk, as .npz with no pickles. See docs/files.md for the format."""

from __future__ import annotations

import json
import math
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from flowopt import __version__
from flowopt.accepts import FilePath
from flowopt.errors import InputError
from flowopt.files import located, replacing
from flowopt.memory import check_memory

T = TypeVar("T")

FORMAT = 1
CHECKPOINT = b"flowopt checkpoint"  # how such a file begins

# An archive may be compressed after it was saved, but the digits of a result shrink little.
_MOST_SHRINKAGE = 100
_SMALL_CONTENT = 2**24  # bytes; this much is unpacked at once, however small the archive
_NUMPY_PACKINGS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # others unpack with no bound
_BYTES_PER_NUMBER = 8

Header = dict[str, Any]  # JSON, as it was read
Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class RunFormat:
    """Which fields of one run a file holds, and how."""

    kind: str  # tells `load` the class
    arrays: tuple[str, ...]
    numbers: tuple[str, ...]  # kept as arrays too, since JSON has no infinity
    facts: tuple[str, ...] = ("status", "message", "nit", "names", "settings")  # in the header


TRAJECTORY = RunFormat("trajectory", ("t", "x", "f", "v", "k", "x_best", "t_restarts"), ("f_best",))
OPTIMAL_PATH = RunFormat(
    "optimal_path", (*TRAJECTORY.arrays, "u", "p_start"), (*TRAJECTORY.numbers, "cost", "residual")
)
SWEEP_ARRAYS = ("starts", "x_final", "f_final", "x_best", "f_best", "nit")


def write(
    path: FilePath, kind: str, facts: Mapping[str, object], arrays: Mapping[str, object]
) -> None:
    """An array that is None is left out."""
    stored: dict[str, Any] = {name: array for name, array in arrays.items() if array is not None}
    header = {"format": FORMAT, "kind": kind, "flowopt": __version__, "arrays": [*stored], **facts}
    with replacing(path, "wb") as file:
        np.savez(file, header=np.array(json.dumps(header, default=_plain)), **stored)


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read(path: FilePath) -> tuple[Header, Arrays]:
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


def _check_size(path: FilePath, archive: zipfile.ZipFile, packed: int) -> None:
    members = archive.infolist()
    if any(member.compress_type not in _NUMPY_PACKINGS for member in members):
        raise InputError(f"{path} is an archive, but not a result saved by flowopt")
    size = sum(member.file_size for member in members)
    if size > max(_SMALL_CONTENT, _MOST_SHRINKAGE * packed):
        raise InputError(
            f"{path} would unpack from {packed:,} to {size:,} bytes, and the limit is "
            f"{_MOST_SHRINKAGE} times its size; if you trust it, store it without compression"
        )
    check_memory(size / _BYTES_PER_NUMBER, f"the arrays of {path}", "load it where there is more")


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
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


def _unpacked(path: FilePath, archive: zipfile.ZipFile) -> tuple[Header, Arrays]:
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


def damaged(path: FilePath) -> InputError:
    return InputError(f"{path} is truncated or damaged, and cannot be loaded")


def prefixed(prefix: str, arrays: Mapping[str, T]) -> dict[str, T]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def with_prefix(prefix: str, arrays: Mapping[str, T]) -> dict[str, T]:
    return {
        name.partition(".")[2]: array
        for name, array in arrays.items()
        if name.startswith(f"{prefix}.")
    }
