"""Results on disk: .npz with no pickles, and tables. See docs/files.md for the format."""

from __future__ import annotations

import csv
import importlib
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt import __version__
from flowopt.errors import InputError
from flowopt.files import replacing

FORMAT = 1


def write(path: Any, kind: str, facts: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    header = {"format": FORMAT, "kind": kind, "flowopt": __version__, **facts}
    stored: dict[str, Any] = {name: a for name, a in arrays.items() if a is not None}
    with replacing(path, "wb") as file:
        np.savez(file, header=np.array(json.dumps(header, default=_plain)), **stored)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays."""
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise InputError(f"{path} is not a result saved by flowopt")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                if "header" not in archive:
                    raise InputError(f"{path} is an .npz file, but not one saved by flowopt")
                header = json.loads(str(archive["header"]))
                if header["format"] > FORMAT:
                    raise InputError(
                        f"{path} has format {header['format']}, from a newer flowopt; "
                        f"this one reads formats up to {FORMAT}, so upgrade it"
                    )
                return header, {name: archive[name] for name in archive if name != "header"}
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        ValueError,
        KeyError,
        TypeError,
        RuntimeError,
    ):
        raise damaged(path) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def damaged(path: Any) -> InputError:
    return InputError(f"{path} is truncated or damaged, and cannot be loaded")


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def with_prefix(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {n.split(".", 1)[1]: a for n, a in arrays.items() if n.startswith(f"{prefix}.")}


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
        writer, length = csv.writer(file, lineterminator="\n"), len(next(iter(table.values())))
        writer.writerow(table)
        for first in range(0, length, 10_000):
            rows = (column[first : first + 10_000].tolist() for column in table.values())
            writer.writerows(zip(*rows, strict=True))


def optional(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ImportError(f"this needs {package}: pip install {package}") from None
