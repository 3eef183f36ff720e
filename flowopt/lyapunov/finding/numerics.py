"""The small programmes that guide the exact search. A wrong answer here only loses a V.

A *table* is a symmetric matrix that is linear in the unknowns, which run along its first axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from flowopt.arrays import Array
from flowopt.deferred import linalg, optimize
from flowopt.lyapunov.exact import minimise

NO_MARGIN = 1e-7  # a smaller one, with the traces of order one, is the solver's error
_RANK = 1e-10  # of the largest singular value: a smaller one is round-off
_IN_RANGE = 1e-3  # of the largest eigenvalue: the solver leaves a true zero well below it
_BLUR = 1e-4  # of an entry of an eigenvector: about the root of the solver's tolerance


def simplest(low: Fraction, high: Fraction) -> Fraction:
    """The fraction with the least numerator and denominator from `low` to `high`."""
    if low <= 0 <= high:
        return Fraction(0)
    if high < 0:
        return -simplest(-high, -low)
    if math.ceil(low) <= high:
        return Fraction(math.ceil(low))
    whole = math.floor(low)
    return whole + 1 / simplest(1 / (high - whole), 1 / (low - whole))


def near(number: float, share: float) -> Fraction:
    """The simplest fraction within this share of a number."""
    reach = abs(number) * share
    return simplest(Fraction(number - reach), Fraction(number + reach))


def balanced(tables: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    """With rows scaled to bring the entries near one, whatever their units; and those scales."""
    count = len(tables[0])
    ends = count + np.cumsum([0, *(table.shape[1] for table in tables)])
    normal, right = np.zeros((ends[-1], ends[-1])), np.zeros(ends[-1])
    for table, first in zip(tables, ends, strict=False):
        unknown, a, b = np.nonzero(table)
        places, sizes = (unknown, first + a, first + b), np.log(abs(table[unknown, a, b]))
        for one in places:
            np.add.at(right, one, -sizes)
            for other in places:
                np.add.at(normal, (one, other), 1)
    scales = np.exp(np.linalg.solve(normal + NO_MARGIN * np.eye(len(right)), right))
    rows = np.split(scales, ends[:-1])[1:]
    return [table * np.outer(row, row) for table, row in zip(tables, rows, strict=True)], rows


def _flat(tables: Sequence[Array]) -> Array:
    """A row for each unknown, of every upper triangle."""
    return np.hstack([table[:, *np.triu_indices(table.shape[1])] for table in tables])


def _unit_rows(matrix: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths == 0] = 1
    return matrix / lengths[:, None], lengths


def vanishing_diagonals(tables: Sequence[Array]) -> list[tuple[int, int]]:
    """The (table, row) of each diagonal entry that is zero if none is negative."""
    places = [(g, i) for g, table in enumerate(tables) for i in range(table.shape[1])]
    diagonals = np.hstack([np.einsum("uii->ui", table) for table in balanced(tables)[0]])
    diagonals, n = _unit_rows(diagonals)[0], len(places)
    # A sum of them with weights ≥ 0 that vanishes. Each weight has a part up to 1, which counts.
    found = optimize.linprog(
        np.repeat([-1.0, 0.0], n),
        A_eq=np.hstack([diagonals, diagonals]),
        b_eq=np.zeros(len(diagonals)),
        bounds=[(0, 1)] * n + [(0, None)] * n,
    )
    return [] if found.x is None else [places[i] for i in np.flatnonzero(found.x[:n] > 0.5)]


def null_directions(
    tables: Sequence[Array], degrees: Sequence[Sequence[int]]
) -> list[tuple[int, int, list[Fraction]]] | None:
    """Each (table, pivot, vector) on which a table vanishes if all are semidefinite.

    There is none if all can be definite at once. None stands for a failure of the solver.
    """
    tables, scales = balanced(tables)
    if (weights := _obstacle(tables)) is None:
        return None
    spectra = [np.linalg.eigh(weight) for weight in weights]
    if not spectra or min(values[0] for values, _ in spectra) < -NO_MARGIN:
        return []
    largest = max(values[-1] for values, _ in spectra)
    found = []
    for g, (values, vectors) in enumerate(spectra):
        span = vectors[:, values > _IN_RANGE * largest].T
        for pivot, vector in _echelon(span, degrees[g]):
            unscaled = vector * scales[g] / scales[g][pivot]
            found.append((g, pivot, [near(entry, _BLUR) for entry in unscaled]))
    # An axis needs no rounding, and the other directions are sharper once it is gone.
    return [one for one in found if sum(map(bool, one[2])) == 1] or found


def _obstacle(tables: Sequence[Array]) -> list[Array] | None:
    """Matrices orthogonal to the tables, with traces that sum to 1, as definite as can be.

    The tables can all be definite unless these are semidefinite. Empty if there are none.
    """
    sizes = [table.shape[1] for table in tables]
    doubled = [table * (2 - np.eye(size)) for table, size in zip(tables, sizes, strict=True)]
    trace = _flat([np.eye(size)[None] for size in sizes])[0]
    free = linalg.null_space(_unit_rows(_flat(doubled))[0], _RANK)
    traces = trace @ free
    if np.linalg.norm(traces) < NO_MARGIN:
        return []
    first = free @ traces / (traces @ traces)
    rows = np.vstack([first, (free @ linalg.null_space(traces[None])).T])
    matrices = []
    for size, part in zip(sizes, _split(rows, sizes), strict=True):
        matrix = np.zeros((len(rows), size, size))
        i, j = np.triu_indices(size)
        matrix[:, i, j] = matrix[:, j, i] = part
        matrices.append(matrix)
    if (best := _most_definite(matrices)) is None:
        return None
    return [np.tensordot(np.append(1, best[:-1]), matrix, 1) for matrix in matrices]


def _split(rows: Array, sizes: Sequence[int]) -> list[Array]:
    return np.split(rows, np.cumsum([size * (size + 1) // 2 for size in sizes])[:-1], axis=1)


def _most_definite(matrices: Sequence[Array], ceiling: bool = False) -> Array | None:
    """The unknowns of affine matrices that raise their least eigenvalue most; then that value.

    With `ceiling`, no trace may pass the size of its matrix.
    """
    lowered = [np.concatenate([one, -np.eye(one.shape[1])[None]]) for one in matrices]
    scalars = [one[:, 0, 0] for one in lowered if one.shape[1] == 1]
    for one in matrices if ceiling else ():
        scalars.append(np.concatenate([[one.shape[1]], -np.einsum("uii->u", one[1:]), [0]]))
    return minimise(
        -np.eye(len(matrices[0]))[-1],
        non_negative=np.array(scalars).T if scalars else None,
        semidefinite=[one for one in lowered if one.shape[1] > 1],
    )


def _echelon(span: Array, degrees: Sequence[int]) -> list[tuple[int, Array]]:
    """A basis with pivots in the rows of highest degree, so that no negative power is needed."""
    rows, pivots = span.copy(), dict[int, int]()
    for column in np.argsort(-np.array(degrees), kind="stable").tolist():
        left = [i for i in range(len(rows)) if i not in pivots]
        best = max(left, key=lambda i: abs(rows[i, column]), default=None)
        if best is None or abs(rows[best, column]) < _IN_RANGE:
            continue
        unit = rows[best] / rows[best, column]
        rows -= np.outer(rows[:, column], unit)
        rows[best], pivots[best] = unit, column
    rows[abs(rows) < _IN_RANGE] = 0
    return [(column, rows[i]) for i, column in pivots.items()]


def widest_margin(graded: Sequence[dict[int, Array]], clocks: Array) -> tuple[float, Array]:
    """The least eigenvalue that can be had at these clocks and in the limit, and the unknowns."""
    scales = balanced([orders[0] for orders in graded])[1]
    tables = []
    for orders, scale in zip(graded, scales, strict=True):
        for clock in [math.inf, *clocks] if len(orders) > 1 else [math.inf]:
            table = sum(part * clock ** (-order / 2) for order, part in orders.items())
            tables.append(table * np.outer(scale, scale))
    flat, lengths = _unit_rows(_flat(tables))
    left, values, _ = np.linalg.svd(flat, full_matrices=False)
    kept = values > _RANK * values[0]
    basis = (left[:, kept] / values[kept]).T / lengths
    affine = [np.tensordot(np.vstack([0 * lengths, basis]), table, 1) for table in tables]
    best = _most_definite(affine, ceiling=True)
    return (0.0, 0 * lengths) if best is None else (float(best[-1]), best[:-1] @ basis)
