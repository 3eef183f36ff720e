"""The numbers, vectors and matrices that a formula may name."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.backends.sums.structure import Matrix
from flowopt.errors import InputError, brief
from flowopt.objectives import columns
from flowopt.reading.names import read_name


@dataclass(frozen=True, eq=False)
class Data:
    """Private copies in float64, with every entry finite."""

    scalars: Mapping[str, float] = field(default_factory=dict)
    arrays: Mapping[str, Matrix] = field(default_factory=dict)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(array.shape) for name, array in self.arrays.items()}

    @property
    def implied_size(self) -> int | None:
        """The number of columns of all matrices or, with none, the length of all vectors."""
        shapes = self.shapes.values()
        sizes = {s[1] for s in shapes if len(s) == 2} or {s[0] for s in shapes}
        return sizes.pop() if len(sizes) == 1 else None

    def places(self, name: str, axis: int, subscripts: Array) -> Indices:
        """From subscripts that count from 1 to places that count from 0."""
        shape = self.arrays[name].shape
        wrong = (subscripts < 1) | (subscripts > shape[axis]) | (subscripts != np.rint(subscripts))
        if wrong.any():
            one, many = [("entry", "entries"), ("row", "rows"), ("column", "columns")][
                len(shape) - 1 + axis
            ]
            raise InputError(
                f"an index is out of range: the formula uses {one} {subscripts[wrong][0]:.12g} of "
                f"{name}, whose {many} are 1 to {shape[axis]}; check the limits of the sum"
            )
        return subscripts.astype(np.intp) - 1

    def entries(self, name: str, *subscripts: Array) -> Array:
        array = self.arrays[name]
        if len(subscripts) != array.ndim:
            raise InputError(f"{name} has shape {array.shape}, so give it {array.ndim} subscripts")
        places = tuple(self.places(name, axis, at) for axis, at in enumerate(subscripts))
        return np.ravel(array[places]) if len(places[0]) else np.empty(0)

    def digest(self, heading: str) -> str:
        parts: list[Any] = []
        for _, array in sorted(self.arrays.items()):
            if isinstance(array, np.ndarray):
                parts.append(array)
            else:
                parts += [array.data, array.indices.astype(np.int64), array.indptr.astype(np.int64)]
        return columns.digest(heading + repr(sorted(self.shapes.items())), parts)


def checked_data(given: Any, spelled: Container[str] = ()) -> Data:
    """`spelled` are the names of SymPy symbols, which need not be ones that can be typed."""
    if given is None:
        return Data()
    if (labels := columns.labels_of(given)) is None:
        raise InputError(f"data must be a dict such as {{'A': A, 'b': b}}, not {brief(given)}")
    scalars: dict[str, float] = {}
    arrays: dict[str, Matrix] = {}
    for label in labels:
        name = str(getattr(label, "name", label))
        name = name if name in spelled else read_name(name)
        if name in scalars or name in arrays:
            raise InputError(f"data has {name} twice, in two spellings")
        array = _array(f"{name} in data", given[label])
        if array.ndim > 2 or 0 in array.shape:
            raise InputError(
                f"{name} in data must be a number, a vector or a matrix, not of shape {array.shape}"
            )
        if array.ndim:
            arrays[name] = array
        else:
            scalars[name] = float(array)
    return Data(scalars, arrays)


def _array(what: str, given: Any) -> Matrix:
    """A single column is a vector."""
    if hasattr(given, "tocsr") and given.shape[1:] not in ((), (1,)):
        return columns.sparse_matrix(what, given)
    array = columns.numeric(what, given.toarray() if hasattr(given, "tocsr") else given)
    return array[:, 0] if array.shape[1:] == (1,) else array
