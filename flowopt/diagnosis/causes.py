"""Why a run ended badly, in words: above all, the operation at which it failed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, show
from flowopt.backends.runtime import Arrays
from flowopt.errors import InputError
from flowopt.rules.expression import Expr, walk
from flowopt.rules.language import grad, hess, norm, t, value, x
from flowopt.rules.printing import text
from flowopt.rules.rewriting import operations
from flowopt.systems.spec import FlowSpec, SystemSpec

_LONGEST_SHOWN = 60  # characters of an expression in a message
_NEARLY_SINGULAR = 300  # times its first gain: more than a regular matrix changes by on the way


def outside_domain(start: Array, height: float) -> InputError:
    return InputError(
        f"the start {show(start)} is outside the domain of f, which is {height} there"
    )


def plateau(place: Array) -> str:
    return (
        f"x = {show(place)} lies on a plateau: the slope of f is lost in round-off there, "
        "which shows no minimum"
    )


def unbounded(states: Array, time: float) -> str:
    return f"the state grew without bound ({np.abs(states).max():.3g} at t = {time:.6g})"


def cause_of_failure(system: SystemSpec, values: Mapping[Expr, ArrayLike]) -> str:
    """The first operation of the rule that has no finite result at these values."""
    suspects = [
        expr
        for expr in walk([value(x), *system.rule.values()])
        if not expr.loose and expr.op in ("f", "solve", "item", "mean")
    ]
    # Following a flow again, only to see it fail, would take as long as the run did.
    slow = [expr for expr in suspects if "evolve" in operations([expr])]
    suspects = [expr for expr in suspects if expr not in slow]
    place = f"x = {show(values[x])}"
    for expr, found in zip(suspects, system.evaluate(suspects, values), strict=True):
        if np.isfinite(Arrays.largest(found)):
            continue
        if expr.op == "solve":
            return f"{_matrix_name(expr)} is singular at {place}"
        if expr is grad(x) or expr is hess(x):  # f itself came first
            return f"{_shown(expr)} is not finite at {place}, a kink of f or the edge of its domain"
        if expr.op != "item":
            return f"left the domain of f: {_shown(expr)} is not finite at {place}"
        if expr.args[0].op == "root":
            return (
                f"the implicit step has no solution that could be found from {place}; "
                "try a smaller step"
            )
    if slow:
        return (
            f"the flow could not be followed for a whole step from {place}; it may be stiff, "
            "meet a kink or blow up: try a smaller step, or simulate"
        )
    if isinstance(system, FlowSpec) and system.timed and values[t] == 0:
        return f"the rule is not finite at {place}; if it is singular in t, start later with t0"
    return f"the rule is not finite at {place}, which is at the edge of its domain"


def _shown(expr: Expr) -> str:
    return text(expr)[:_LONGEST_SHOWN]


def _matrix_name(solution: Expr) -> str:
    matrix = solution.args[0].args[0]
    return "the Hessian" if matrix is hess(x) else f"the matrix {_shown(matrix)}"


def nearly_singular(
    system: SystemSpec, now: Mapping[Expr, ArrayLike], first: Mapping[Expr, ArrayLike]
) -> str:
    """The name of a matrix whose inverse magnifies far more than it first did, if there is one."""
    for expr in walk(system.rule.values()):
        if expr.op == "solve" and expr.rank == x.rank and not expr.loose:
            gain = [norm(expr) / norm(expr.args[1])]
            if system.evaluate(gain, now)[0] > _NEARLY_SINGULAR * system.evaluate(gain, first)[0]:
                return _matrix_name(expr)
    return ""
