"""The starts of a sweep: random points in a box, or the rows of a file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flowopt.arrays import Array, points
from flowopt.errors import InputError, whole
from flowopt.memory import check_memory
from flowopt.objectives.spec import ObjectiveSpec, box
from flowopt.reading.numbers import matrix, numeral
from flowopt.reading.tables import files
from flowopt.reading.tables.starts import points_in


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
        content = files.content_of(path)
    except InputError as error:
        raise InputError(f"--starts takes a count or a file, and {error}") from None
    with files.named_in_errors(path):
        arrays = files.arrays_in(content, "starts")
        if arrays is None:
            return points_in(files.text_in(content), names)
        if len(arrays) != 1:
            raise InputError("the starts must be one array; save it alone with numpy.save")
        return points("the starts", next(iter(arrays.values())), names)
