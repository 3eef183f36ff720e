"""`discrete_gradient_of`: a discrete gradient between two given points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from flowopt.arrays import Array, point, show
from flowopt.backends import compile_function
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError
from flowopt.objectives.objective import as_objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import vector, x
from flowopt.schemes.discrete_gradients import Average, Kind, average_of_kind, gonzalez, itoh_abe

if TYPE_CHECKING:
    import sympy

    from flowopt.accepts import ObjectiveLike, Point

SymbolicPoint: TypeAlias = "sympy.Expr | sympy.Matrix | Sequence[sympy.Expr | float]"

# Relative, in f(end) − f(start) = ⟨∇̄f, end − start⟩. Quadrature errs by far less on a smooth f.
_IDENTITY_TOLERANCE = 1e-6


def discrete_gradient_of(
    f: ObjectiveLike,
    start: Point | SymbolicPoint,
    end: Point | SymbolicPoint,
    kind: Kind = "mean_value",
) -> Array | sympy.Matrix:
    """∇̄f(start, end), a vector with f(end) − f(start) = ⟨∇̄f, end − start⟩.

    Parameters
    ----------
    f : Objective, str or SymPy expression
        The function.
    start, end : array_like
        The two points, of numbers or SymPy expressions. Where they are equal, ∇̄f is ∇f.
    kind : {"mean_value", "gonzalez", "itoh_abe"}
        As for `schemes.discrete_gradient`.

    Returns
    -------
    ndarray or sympy.Matrix
        An array for numbers, or a SymPy column if a point holds symbols.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.discrete_gradient_of("x^3", 1, 2).round(6).tolist()
    [7.0]
    >>> import sympy
    >>> fo.discrete_gradient_of("x^3", *sympy.symbols("a b"))
    Matrix([[a**2 + a*b + b**2]])
    """
    spec, average = as_objective(f), average_of_kind(kind)
    if _holds_symbols(start) or _holds_symbols(end):
        return _symbolic(spec, start, end, average)
    return _numeric(spec, point("start", start, spec.names), point("end", end, spec.names), average)


def _holds_symbols(given: object) -> bool:
    entries = given if isinstance(given, list | tuple) else [given]
    return any(getattr(entry, "free_symbols", None) for entry in entries)


def _numeric(f: ObjectiveSpec, start: Array, end: Array, average: Average) -> Array:
    y = vector("y")
    inputs = (x, y, *map(objective_parameter, f.parameters))
    function = compile_function(inputs, (average(x, y),), f.source)
    found: Array = function(start, end, *f.parameters.values())[0]
    before, after, move = f(start), f(end), end - start
    with np.errstate(all="ignore"):
        size = 1 + abs(before) + abs(after) + np.abs(found) @ np.abs(move)
        holds = abs(after - before - found @ move) <= _IDENTITY_TOLERANCE * size
    if not holds:
        raise InputError(
            f"∇f does not integrate to the change in f from {show(start)} to {show(end)}: "
            "f has a pole, a gap, a jump or a very narrow rise between them; take closer points"
        )
    return found


def _symbolic(f: ObjectiveSpec, start: object, end: object, average: Average) -> sympy.Matrix:
    """The textbook forms, with each quotient cancelled or given its limit."""
    import sympy

    from flowopt.systems.concrete import unit_integral

    a, b = (sympy.Matrix(sympy.flatten([given], levels=None)) for given in (start, end))
    if len(a) != f.n or len(b) != f.n:
        raise InputError(f"each point needs {f.n} entries, one for each variable")
    expr, variables = _in_real_variables(f)
    slopes, move = sympy.Matrix([expr.diff(z) for z in variables]), b - a

    def at(function: sympy.Basic, place: Sequence[sympy.Expr]) -> sympy.Basic:
        return function.xreplace(dict(zip(variables, place, strict=True)))

    def quotient(top: sympy.Expr, bottom: sympy.Expr, limit: sympy.Expr) -> sympy.Expr:
        if bottom == 0:
            return limit
        if expr.is_polynomial(*variables):
            cancelled = sympy.cancel(top / bottom)
            if sympy.denom(cancelled).is_number:
                return cancelled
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
    s = sympy.Dummy("s")
    return at(slopes, a + s * move).applyfunc(lambda entry: unit_integral(entry, s))


def _in_real_variables(f: ObjectiveSpec) -> tuple[sympy.Expr, list[sympy.Dummy]]:
    """f with its parameters' values, in new symbols that cannot clash with those of a point."""
    import sympy

    symbol = f.source.sympy_symbol
    values = {symbol(name): sympy.nsimplify(number) for name, number in f.parameters.items()}
    variables = {symbol(name): sympy.Dummy(real=True) for name in f.names}
    return f.source.in_sympy.subs(values).xreplace(variables), list(variables.values())
