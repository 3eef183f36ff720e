"""A plan on NumPy: each loop is a few operations on whole arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.grouped import array_function
from flowopt.backends.sums.plans import HessianPlan, Plan
from flowopt.deferred import sparse
from flowopt.rules.expression import Expr

Runner = Callable[[Sequence[Array], Sequence[float]], tuple[float, Array]]


def runner(plan: Plan, parameters: Sequence[Expr]) -> Runner:
    """A function of (x and the directions, the parameters' values): the value and the output."""
    scalars, bodies = [*parameters, *plan.fixed], []
    for loop in plan.loops:
        results = [*loop.sums.values(), *(entry for _, entry in loop.scatters)]
        bodies.append(array_function([*scalars, *loop.gathered, *loop.columns], results))
        scalars += loop.sums
    ending = array_function(scalars, [plan.value, *(entry for _, entry in plan.additions)])
    added_at = np.array([number for number, _ in plan.additions], np.intp)

    def run(vectors: Sequence[Array], values: Sequence[float]) -> tuple[float, Array]:
        known = [*values, *(vectors[vector][number] for vector, number in plan.fixed.values())]
        output = np.zeros(plan.size)
        for loop, body in zip(plan.loops, bodies, strict=True):
            gathered = [vectors[vector][numbers] for vector, numbers in loop.gathered.values()]
            shared = np.broadcast_to(np.reshape(known, (-1, 1)), (len(known), loop.count))
            found = body(np.vstack([shared, *gathered, *loop.columns.values()]))
            known += list(found[: len(loop.sums)].sum(axis=1))
            for (numbers, _), amounts in zip(loop.scatters, found[len(loop.sums) :], strict=True):
                output += np.bincount(numbers, amounts, plan.size)
        value, *additions = ending(np.array(known, dtype=float))
        np.add.at(output, added_at, additions)
        return value, output

    return run


def hessian_from(layout: HessianPlan, output: Array, n: int, sums: int) -> Array | sparse.csr_array:
    """Sparse, unless f couples all the variables of a sum."""
    count, width = len(layout.rows), n + sums * layout.couples
    lower = sparse.csr_array((output[:count], (layout.rows, layout.columns)), shape=(width, width))
    whole = lower + sparse.triu(lower.T, k=1, format="csr")
    if not layout.couples:
        return whole
    slopes = output[count:].reshape(sums, width)
    totals = np.linalg.solve(np.eye(sums) - slopes[:, n:], slopes[:, :n])
    mixed = whole[:n, n:] @ totals
    return np.asarray(
        whole[:n, :n].toarray() + mixed + mixed.T + totals.T @ (whole[n:, n:] @ totals)
    )
