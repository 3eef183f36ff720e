"""The vector words of the language: symbols, derivatives of f, lengths and constants."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from flowopt.arrays import finite_array
from flowopt.errors import InputError
from flowopt.rules.expression import (
    MATRIX,
    SCALAR,
    VECTOR,
    Expr,
    Operand,
    as_expr,
    constant,
    is_zero,
    mismatch,
    node,
    promote,
    symbol,
)

PART_RANKS = {"value": SCALAR, "gradient": VECTOR, "hessian": MATRIX, "diagonal": VECTOR}


def vector(name: str) -> Expr:
    """A state variable with one entry for each variable of the objective.

    Parameters
    ----------
    name : str
        How it is printed, and its key in `initial=`. One name is one state.

    Returns
    -------
    Expr
        A vector, to be a key of a rule.

    Examples
    --------
    >>> from flowopt.rules import grad, vector, x
    >>> last = vector("last")
    >>> 2 * grad(x) - last
    2 ∇f(x) − last
    """
    return symbol("state", name, VECTOR)


def scalar(name: str) -> Expr:
    """A state variable that is one number.

    Parameters
    ----------
    name : str
        How it is printed, and its key in `initial=`. One name is one state.

    Returns
    -------
    Expr
        A scalar, to be a key of a rule.

    Examples
    --------
    >>> from flowopt.rules import grad, scalar, x
    >>> -scalar("gain") * grad(x)
    −gain ∇f(x)
    """
    return symbol("state", name)


def parameter(name: str) -> Expr:
    """A number that is fixed during a run, and can be changed or swept without recompiling.

    Parameters
    ----------
    name : str
        Its key in `parameters=`. The name of a Greek letter is printed as that letter.

    Returns
    -------
    Expr
        A scalar.

    Examples
    --------
    >>> from flowopt.rules import parameter, v
    >>> parameter("beta") * v
    β v
    """
    return symbol("setting", name)


def step_size(name: str = "h") -> Expr:
    """The step of an algorithm, under the letter that its source uses.

    Parameters
    ----------
    name : str
        The letter. The default gives `flowopt.rules.h`.

    Returns
    -------
    Expr
        A scalar, whose value is the `step` of a run.

    Examples
    --------
    >>> from flowopt.rules import grad, step_size, x
    >>> x - step_size("s") * grad(x)
    x − s ∇f(x)
    """
    return symbol("step", name)


x = vector("x")  # the position, which is the objective's argument
v = vector("v")  # the velocity
p = vector("p")  # the costate
h = step_size()
t = symbol("clock", "t")  # the time
k = symbol("clock", "k")  # the number of the step, from 0
identity = constant(1, MATRIX)
indices = node("indices", (), VECTOR)  # 0, 1, …, n − 1


def objective_term(
    part: str,
    at: Expr,
    directions: tuple[Expr, ...] = (),
    fixed: Mapping[str, Operand] | None = None,
) -> Expr:
    """A part of f, differentiated once more along each direction.

    `fixed` gives some of the objective's parameters values of their own in this term.
    """
    for operand in (at, *directions):
        if operand.rank != VECTOR:
            raise mismatch(f"the {part} of f", operand)
    if any(is_zero(direction) for direction in directions):
        return constant(0, PART_RANKS[part])
    fixed = fixed or {}
    values = tuple(as_expr(value) for value in fixed.values())
    return node("f", (at, *values, *directions), PART_RANKS[part], (part, tuple(fixed)))


def term_parts(term: Expr) -> tuple[str, Expr, tuple[Expr, ...], dict[str, Expr]]:
    """The arguments that `objective_term` was given."""
    part, names = term.data
    split = 1 + len(names)
    return part, term.args[0], term.args[split:], dict(zip(names, term.args[1:], strict=False))


def term_depth(part: str, order: int) -> int:
    """How often f is differentiated in a part with `order` further directions."""
    return {"value": 0, "gradient": 1}.get(part, 2) + order


def value(at: Expr, **fixed: Operand) -> Expr:
    """The objective f at a point.

    Parameters
    ----------
    at : Expr
        The point, a vector.
    **fixed : Expr or float
        Values that parameters of the objective take in this term alone.

    Returns
    -------
    Expr
        A scalar.

    Examples
    --------
    >>> from flowopt.rules import h, v, value, x
    >>> value(x + h * v) - value(x)
    f(x + h v) − f(x)
    """
    return objective_term("value", at, (), fixed)


def grad(at: Expr, **fixed: Operand) -> Expr:
    """The gradient of f at a point.

    Parameters
    ----------
    at : Expr
        The point, a vector.
    **fixed : Expr or float
        Values that parameters of the objective take in this term alone.

    Returns
    -------
    Expr
        A vector.

    Examples
    --------
    >>> from flowopt.rules import grad, t, v, x
    >>> grad(x + v)
    ∇f(x + v)
    >>> grad(x, a=1 / t)
    ∇f(x; a = 1/t)
    """
    return objective_term("gradient", at, (), fixed)


def hess(at: Expr, **fixed: Operand) -> Expr:
    """The Hessian of f at a point. `hess(x) @ u` never forms the matrix.

    Parameters
    ----------
    at : Expr
        The point, a vector.
    **fixed : Expr or float
        Values that parameters of the objective take in this term alone.

    Returns
    -------
    Expr
        A matrix.

    Examples
    --------
    >>> from flowopt.rules import hess, v, x
    >>> hess(x) @ v
    ∇²f(x)[v]
    """
    return objective_term("hessian", at, (), fixed)


def norm(operand: Expr) -> Expr:
    """The Euclidean length.

    Parameters
    ----------
    operand : Expr
        A vector. A scalar gives its absolute value.

    Returns
    -------
    Expr
        A scalar.

    Examples
    --------
    >>> from flowopt.rules import grad, norm, x
    >>> grad(x) / norm(grad(x))
    ∇f(x)/‖∇f(x)‖
    """
    if operand.rank == SCALAR:
        return abs(operand)
    if operand.rank != VECTOR:
        raise mismatch("norm", operand)
    return constant(0) if is_zero(operand) else node("norm", (operand,), SCALAR)


def stack(*entries: Operand) -> Expr:
    """A vector from its entries, or a matrix from its rows.

    Parameters
    ----------
    *entries : Expr or float
        A scalar, or a row, for each variable of the objective.

    Returns
    -------
    Expr
        A vector of scalars, or a matrix of vectors.

    Examples
    --------
    >>> from flowopt.rules import stack, x
    >>> stack(x[1], -x[0])
    (x[1], −x[0])
    """
    args = [as_expr(entry) for entry in entries]
    rank = max(arg.rank for arg in args)
    if rank == MATRIX:
        raise mismatch("stack", *args)
    if all(is_zero(arg) for arg in args):
        return constant(0, rank + 1)
    return node("stack", tuple(promote(arg, rank) for arg in args), rank + 1)


def array(name: str, values: ArrayLike) -> Expr:
    """A constant vector or square matrix, printed by its name.

    Parameters
    ----------
    name : str
        How it is printed.
    values : array_like
        Finite numbers, of shape (n,) or (n, n) for an objective of n variables. They are copied.

    Returns
    -------
    Expr
        A vector or a matrix.

    Examples
    --------
    >>> from flowopt.rules import array, grad, x
    >>> array("P", [[2, 0], [0, 1]]) @ grad(x)
    P ∇f(x)
    """
    numbers = finite_array(name, values)
    if numbers.ndim == VECTOR:
        return node("array", (), VECTOR, (name, tuple(numbers.tolist())))
    if numbers.ndim == MATRIX and len(numbers) == len(numbers.T):
        return node("array", (), MATRIX, (name, tuple(map(tuple, numbers.tolist()))))
    raise InputError(f"{name} must be a vector or a square matrix, not of shape {numbers.shape}")


def named(name: str, expr: Expr) -> Expr:
    """The same value, printed on a line of its own as `name = …`.

    Parameters
    ----------
    name : str
        The left side of that line.
    expr : Expr
        The value. A state or a constant is given back as it is.

    Returns
    -------
    Expr
        Equal in value to `expr`.

    Examples
    --------
    >>> import flowopt as fo
    >>> from flowopt.rules import grad, h, named, x
    >>> y = named("y", x - h * grad(x))
    >>> print(fo.Algorithm({x: x - h * grad(y)}, name="look ahead"))
    look ahead...
      y = x − h ∇f(x)
      x⁺ = x − h ∇f(y)
    """
    is_parameter = expr.op == "symbol" and expr.data[0] == "setting"
    has_name = expr.op in ("item", "named") or not (expr.args or is_parameter)
    return expr if has_name else node("named", (expr,), expr.rank, name)
