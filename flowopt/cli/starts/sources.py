"""The starts of a sweep: random points in a box, or the rows of a file."""

from __future__ import annotations

import codecs
import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flowopt.arrays import Array, points
from flowopt.cli.starts.table import points_in
from flowopt.errors import InputError, whole
from flowopt.memory import check_memory
from flowopt.objectives.spec import ObjectiveSpec, box
from flowopt.reading.numbers import matrix, numeral

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def chosen(f: ObjectiveSpec, text: str, domain: str | None, seed: int | None) -> Array:
    """`text` is a count or the name of a file."""
    if (count := numeral(text)) is None:
        path = Path(text.strip()).expanduser()
        if path.exists() and (domain is not None or seed is not None):
            raise InputError("--domain and --seed are for random starts, not for a file of them")
        return from_file(path, f.names)
    limits = f.domain if domain is None else matrix("--domain", domain)
    if limits is None:
        raise InputError("random starts need a box, such as --domain -2,2; or give --starts FILE")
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
        return points_in(text, names)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
