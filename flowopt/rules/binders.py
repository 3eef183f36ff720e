"""Words that introduce a variable of their own: loops, equations, integrals and flow maps."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import overload

from flowopt.errors import InputError
from flowopt.rules.expression import (
    REDUCTIONS,
    SCALAR,
    TUPLE,
    Expr,
    Operand,
    as_expr,
    constant,
    is_zero,
    node,
    parts,
    promote,
)

Body = Callable[[Expr], Operand]
Bodies = Callable[..., Sequence[Operand]]  # of several variables, with a value for each


def fresh(name: str, rank: int = SCALAR) -> Expr:
    """A bound variable that is distinct from every other, in any process."""
    return node("bound", (), rank, (uuid.uuid4().int, name))


def bind(
    op: str,
    variables: Sequence[Expr],
    outside: Sequence[Expr],
    inside: Sequence[Expr],
    linear: bool = False,
) -> Expr:
    """A binder node; a mean or an equation that ignores its variables folds away.

    `outside` is what does not see the variables: a count or a duration, and then the starts.
    `inside` is the body. `expression.parts` gives the three back.
    """
    if op == "mean" and variables[0] not in inside[0].loose:
        return inside[0]
    if op == "tabulate" and is_zero(inside[0]):
        return constant(0, inside[0].rank + 1)
    if op == "tabulate" and inside[0].op == "component" and inside[0].args[1] is variables[0]:
        whole = inside[0].args[0]
        if variables[0] not in whole.loose:
            return whole
    if op == "root" and all(body.loose.isdisjoint(variables) for body in inside):
        return node("tuple", tuple(inside), TUPLE)
    if op in ("evolve", "repeat") and is_zero(outside[0]):
        return node("tuple", tuple(outside[1:]), TUPLE)
    rank = {"mean": inside[0].rank, "tabulate": inside[0].rank + 1}.get(op, TUPLE)
    if op == "total" or op in REDUCTIONS:
        rank = SCALAR
    return node(op, (*variables, *outside, *inside), rank, (len(variables), len(outside), linear))


def is_linear(binder: Expr) -> bool:
    """Whether its body was declared to be affine in its variables."""
    return bool(binder.data[2])


def needs_jacobian(expr: Expr) -> bool:
    """Whether a node is computed with the matrix of its body: an equation, or an affine flow."""
    return expr.op == "root" or (expr.op == "evolve" and is_linear(expr))


def item(group: Expr, index: int) -> Expr:
    """One result of a binder that has several."""
    if group.op == "tuple":
        return group.args[index]
    return node("item", (group,), parts(group)[0][index].rank, index)


def items(group: Expr) -> tuple[Expr, ...]:
    count = len(group.args) if group.op == "tuple" else len(parts(group)[0])
    return tuple(item(group, index) for index in range(count))


def _over_states(
    op: str,
    leading: Sequence[Expr],
    starts: Operand | Sequence[Operand],
    body: Callable[..., object],
    names: str | Sequence[str],
    linear: bool = False,
) -> Expr | tuple[Expr, ...]:
    """Bind one variable for each start. One start gives one result, a sequence gives a tuple."""
    several = isinstance(starts, Sequence)
    values = [as_expr(start) for start in (starts if isinstance(starts, Sequence) else [starts])]
    if isinstance(names, str):
        names = [f"{names}_{i + 1}" for i in range(len(values))] if several else [names]
    variables = [fresh(name, start.rank) for name, start in zip(names, values, strict=True)]
    results = body(*variables) if several else [body(*variables)]
    if not isinstance(results, Sequence) or len(results) != len(values):
        raise InputError(f"the body must return {len(values)} values, one for each start")
    inside = [promote(as_expr(r), start.rank) for r, start in zip(results, values, strict=True)]
    found = items(bind(op, variables, [*leading, *values], inside, linear))
    return found if several else found[0]


@overload
def repeat(count: Operand, start: Operand, body: Body, name: str | Sequence[str] = ...) -> Expr: ...
@overload
def repeat(
    count: Operand, start: Sequence[Operand], body: Bodies, name: str | Sequence[str] = ...
) -> tuple[Expr, ...]: ...
def repeat(
    count: Operand,
    start: Operand | Sequence[Operand],
    body: Body | Bodies,
    name: str | Sequence[str] = "z",
) -> Expr | tuple[Expr, ...]:
    """An inner loop: z ← start, then `count` times z ← body(z).

    Parameters
    ----------
    count : Expr or int
        How many passes. It may depend on k.
    start : Expr, float or a sequence of them
        The first value of z, or of each of several variables.
    body : callable
        From the variables to their next values. It is called once, on symbols.
    name : str or sequence of str
        How z is printed, or a name for each variable.

    Returns
    -------
    Expr or tuple of Expr
        The last z, or a tuple for a sequence of starts.

    Examples
    --------
    >>> import flowopt as fo
    >>> from flowopt.rules import grad, h, repeat, x
    >>> thrice = fo.Algorithm({x: repeat(3, x, lambda z: z - h * grad(z))}, "x^2/2")
    >>> float(fo.iterate(thrice, 8, step=0.5, max_steps=1).x[-1, 0])
    1.0
    """
    return _over_states("repeat", [as_expr(count)], start, body, name)


@overload
def implicit(
    body: Body, guess: Operand, name: str | Sequence[str] = ..., linear: bool = ...
) -> Expr: ...
@overload
def implicit(
    body: Bodies, guess: Sequence[Operand], name: str | Sequence[str] = ..., linear: bool = ...
) -> tuple[Expr, ...]: ...
def implicit(
    body: Body | Bodies,
    guess: Operand | Sequence[Operand],
    name: str | Sequence[str] = "z",
    linear: bool = False,
) -> Expr | tuple[Expr, ...]:
    """The z with z = body(z). A run solves for it to round-off, or gets NaN.

    Parameters
    ----------
    body : callable
        From the unknowns to what they must equal. It is called once, on symbols.
    guess : Expr, float or a sequence of them
        Where the search begins. A sequence makes a system of equations.
    name : str or sequence of str
        How z is printed, or a name for each variable.
    linear : bool
        Your promise that the body is affine in the unknowns. One linear solve then finds them.

    Returns
    -------
    Expr or tuple of Expr
        The solution, or a tuple for a sequence of guesses.

    Examples
    --------
    >>> import flowopt as fo
    >>> from flowopt.rules import grad, h, implicit, x
    >>> proximal = fo.Algorithm({x: implicit(lambda z: x - h * grad(z), x)}, "x^2/2")
    >>> round(float(fo.iterate(proximal, 8, step=3, max_steps=1).x[-1, 0]), 9)
    2.0
    """
    return _over_states("root", [], guess, body, name, linear)


@overload
def evolve(
    duration: Operand,
    start: Operand,
    field: Body,
    name: str | Sequence[str] = ...,
    linear: bool = ...,
) -> Expr: ...
@overload
def evolve(
    duration: Operand,
    start: Sequence[Operand],
    field: Bodies,
    name: str | Sequence[str] = ...,
    linear: bool = ...,
) -> tuple[Expr, ...]: ...
def evolve(
    duration: Operand,
    start: Operand | Sequence[Operand],
    field: Body | Bodies,
    name: str | Sequence[str] = "z",
    linear: bool = False,
) -> Expr | tuple[Expr, ...]:
    """A flow map: z(duration), where z(0) = start and ż = field(z).

    Parameters
    ----------
    duration : Expr or float
        How long to follow the field.
    start : Expr, float or a sequence of them
        The first value of z, or of each of several variables.
    field : callable
        From the variables to their rates. It is called once, on symbols.
    name : str or sequence of str
        How z is printed, or a name for each variable.
    linear : bool
        Your promise that the field is affine. A matrix exponential then replaces the integrator.

    Returns
    -------
    Expr or tuple of Expr
        The end of the path, or a tuple for a sequence of starts.

    Examples
    --------
    >>> import flowopt as fo
    >>> from flowopt.rules import evolve, grad, h, x
    >>> exact = fo.Algorithm({x: evolve(h, x, lambda z: -grad(z))}, "x^2/2")
    >>> run = fo.iterate(exact, 1, step=1, max_steps=1, backend="numpy")
    >>> round(float(run.x[-1, 0]), 6)  # 1/e
    0.367879
    """
    return _over_states("evolve", [as_expr(duration)], start, field, name, linear)


def mean(integrand: Body, name: str = "s") -> Expr:
    """The integral of integrand(s) over 0 ≤ s ≤ 1, to round-off.

    Parameters
    ----------
    integrand : callable
        From the scalar s to an expression. It is called once, on a symbol.
    name : str
        How s is printed.

    Returns
    -------
    Expr
        Of the integrand's rank.

    Examples
    --------
    >>> from flowopt.rules import grad, mean, v, x
    >>> mean(lambda s: grad(x + s * v))
    ∫₀¹ ∇f(x + s v) ds
    """
    variable = fresh(name)
    return bind("mean", [variable], [], [as_expr(integrand(variable))])


def tabulate(entry: Body, name: str = "i") -> Expr:
    """The vector whose entry number i, counted from 0, is entry(i).

    Parameters
    ----------
    entry : callable
        From the index to a scalar. It is called once, on a symbol.
    name : str
        How the index is printed.

    Returns
    -------
    Expr
        A vector with an entry for each variable, or a matrix if the entries are vectors.

    Examples
    --------
    >>> from flowopt.rules import tabulate, x
    >>> tabulate(lambda i: x[i] / (i + 1))
    (x[i]/(i + 1))_i
    """
    variable = fresh(name)
    return bind("tabulate", [variable], [], [as_expr(entry(variable))])
