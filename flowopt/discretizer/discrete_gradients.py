"""Discrete gradients: vectors ∇̄f(x, y) with f(y) − f(x) = ⟨∇̄f, y − x⟩ and ∇̄f(x, x) = ∇f(x).

Each is written with integrals of ∇f in place of difference quotients of f. The value is the same,
but nothing cancels as y approaches x.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from flowopt.arrays import point, show
from flowopt.backends import compile_function
from flowopt.backends.oracle import objective_parameter
from flowopt.discretizer.registry import Derived, register
from flowopt.discretizer.runge_kutta import centred
from flowopt.errors import InputError, choose
from flowopt.objectives.objective import as_objective
from flowopt.rules import (
    Expr,
    dot,
    equal,
    grad,
    h,
    implicit,
    mean,
    named,
    repeat,
    t,
    tabulate,
    vector,
    where,
    x,
)
from flowopt.rules.expression import ONE, VECTOR, constant
from flowopt.rules.language import indices
from flowopt.rules.rewriting import depends
from flowopt.systems.flow import Flow

ONES = constant(1, VECTOR)


def mean_value(start: Expr, end: Expr) -> Expr:
    return mean(lambda s: grad(start + s * (end - start)))


def gonzalez(start: Expr, end: Expr) -> Expr:
    middle, move = grad((start + end) / 2), end - start
    excess = dot(mean_value(start, end) - middle, move) / dot(move, move)
    return middle + where(dot(move, move) > 1e-140, excess, 0) * move


def itoh_abe(start: Expr, end: Expr) -> Expr:
    def entry(i: Expr, s: Expr) -> Expr:
        share = where(indices < i, 1, where(equal(indices, i), s, 0))
        return grad(start + share * (end - start))[i]

    return mean(lambda s: tabulate(lambda i: entry(i, s)))


KINDS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "mean_value": mean_value,
    "gonzalez": gonzalez,
    "itoh_abe": itoh_abe,
}


def averaged_rates(
    flow: Flow, ends: dict[Expr, Expr], middles: dict[Expr, Expr], kind: str = "mean_value"
) -> dict[Expr, Expr]:
    """The flow's rates with ∇̄f for ∇f, and all else at the middle of the step."""
    average = choose("kind of discrete gradient", kind, KINDS)
    if depends(flow.rule.values(), [grad(x)]):
        return flow.rates({**middles, grad(x): named("∇̄f", average(x, ends[x]))})
    if average is not mean_value:
        raise InputError(
            f"{flow.name} has no ∇f(x) for the kind {kind} to replace; "
            "kind='mean_value' averages the whole field"
        )

    def along(state: Expr) -> Expr:
        return mean(lambda s: flow.rates({**middles, x: x + s * (ends[x] - x)})[state])

    return {state: along(state) for state in flow.rule}


@register(order=2)
def discrete_gradient(flow: Flow, kind: str = "mean_value") -> Derived:
    """Implicit, with ∇̄f for ∇f: the energy changes as along the flow, at every step size.

    Gonzalez, "Time integration and discrete Hamiltonian systems"; Itoh and Abe,
    "Hamiltonian-conserving discrete canonical equations based on variational difference quotients".
    """
    derived = centred(
        flow,
        lambda ends, middles: averaged_rates(flow, ends, middles, kind),
        "Substitute a discrete gradient for the gradient",
    )
    if KINDS.get(kind) is not itoh_abe:
        return derived
    gain = gradient_gain(flow)
    rule = derived.rule if gain is None else {x: _coordinate_sweep(gain)}
    return Derived(rule, derived.steps, order=1)


def gradient_gain(flow: Flow) -> Expr | None:
    """The constant ρ, if the flow is ẋ = −ρ∇f(x)."""
    pull = -flow.rule[x]
    gain = pull.args[0] if pull.op == "mul" and pull.args[1] is grad(x) else ONE
    is_other = len(flow.rule) > 1 or gain * grad(x) is not pull or gain.rank
    return None if is_other or depends([gain], [x, t]) else gain


def _coordinate_sweep(gain: Expr) -> Expr:
    """For a gradient flow the Itoh-Abe equations are triangular: one unknown at a time."""

    def advance(y: Expr, i: Expr) -> tuple[Expr, Expr]:
        axis = named("e_i", where(equal(indices, i), 1, 0))

        def move(d: Expr) -> Expr:
            return -h * gain * mean(lambda s: dot(axis, grad(y + s * d * axis)))

        return y + implicit(move, 0, "d") * axis, i + 1

    return repeat(named("n", dot(ONES, ONES)), [x, 0], advance, ["y", "i"])[0]  # type: ignore[no-any-return]


def discrete_gradient_of(f: Any, start: Any, end: Any, kind: str = "mean_value") -> Any:
    """∇̄f(start, end): an array for numbers, or a SymPy column if a point holds symbols."""
    f, average = as_objective(f), choose("kind of discrete gradient", kind, KINDS)
    if _holds_symbols(start) or _holds_symbols(end):
        return _symbolic(f, start, end, average)
    inputs = (x, vector("y"), *map(objective_parameter, f.parameters))
    function = compile_function(inputs, (average(*inputs[:2]),), f)
    ends = point("start", start, f.names), point("end", end, f.names)
    found = function(*ends, *f.parameters.values())[0]
    heights, move = np.array([f(place) for place in ends]), ends[1] - ends[0]
    with np.errstate(all="ignore"):
        size = 1 + np.abs(heights).sum() + np.abs(found) @ np.abs(move)
        holds = abs(heights[1] - heights[0] - found @ move) <= 1e-6 * size
    if not holds:
        raise InputError(
            f"∇f does not integrate to the change in f from {show(ends[0])} to {show(ends[1])}: "
            "f has a pole, a gap, a jump or a very narrow rise between them; take closer points"
        )
    return found


def _holds_symbols(given: Any) -> bool:
    entries = given if isinstance(given, list | tuple) else [given]
    return any(getattr(entry, "free_symbols", None) for entry in entries)


def _symbolic(f: Any, start: Any, end: Any, average: Callable[..., Expr]) -> Any:
    """The textbook forms, with each quotient cancelled or given its limit."""
    import sympy

    a, b = (sympy.Matrix(sympy.flatten([p], levels=None)) for p in (start, end))
    if len(a) != f.n or len(b) != f.n:
        raise InputError(f"each point needs {f.n} entries, one for each variable")
    expr = f.expr.subs(
        {f.source.sympy_symbol(n): sympy.nsimplify(c) for n, c in f.parameters.items()}
    )
    real = [sympy.Dummy(real=True) for _ in f.variables]
    expr = expr.xreplace(dict(zip(f.variables, real, strict=True)))
    slopes, move = sympy.Matrix([expr.diff(z) for z in real]), b - a

    def at(function: Any, place: Any) -> Any:
        return function.xreplace(dict(zip(real, place, strict=True)))

    def quotient(top: Any, bottom: Any, limit: Any) -> Any:
        if bottom == 0:
            return limit
        if expr.is_polynomial(*real) and sympy.denom(whole := sympy.cancel(top / bottom)).is_number:
            return whole
        return sympy.Piecewise((top / bottom, sympy.Ne(bottom, 0)), (limit, True))

    if average is itoh_abe or f.n == 1:
        corners = [[*b[:i], *a[i:]] for i in range(f.n + 1)]
        rises = [at(expr, corners[i + 1]) - at(expr, corners[i]) for i in range(f.n)]
        return sympy.Matrix(
            [quotient(rises[i], move[i], at(slopes[i], corners[i])) for i in range(f.n)]
        )
    if average is gonzalez:
        middle = at(slopes, (a + b) / 2)
        excess = at(expr, b) - at(expr, a) - middle.dot(move)
        return middle + quotient(excess, move.dot(move), 0) * move
    from flowopt.systems.concrete import unit_integral

    s = sympy.Dummy("s")
    return at(slopes, a + s * move).applyfunc(lambda entry: unit_integral(entry, s))
