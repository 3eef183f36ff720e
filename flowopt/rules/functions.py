"""Elementary functions and choices, which act on scalars and on each entry of a vector.

These are the words for them. What each function is stands in function_table.py.
"""

from __future__ import annotations

from flowopt.errors import InputError
from flowopt.rules.expression import CONDITIONS, ONE, PI, Expr, Operand, as_expr, choose, compare
from flowopt.rules.function_table import FUNCTIONS, call

pi = PI


def sin(argument: Operand) -> Expr:
    """The sine of an angle in radians.

    Parameters
    ----------
    argument : Expr or float
        A scalar, or a vector that is taken entry by entry.

    Returns
    -------
    Expr
        Of the same rank.

    Examples
    --------
    >>> from flowopt.rules import sin, t, x
    >>> sin(t) * x
    sin(t) x
    """
    return call("sin", argument)


def cos(argument: Operand) -> Expr:
    """The cosine of an angle in radians.

    Parameters
    ----------
    argument : Expr or float
        A scalar, or a vector that is taken entry by entry.

    Returns
    -------
    Expr
        Of the same rank.

    Examples
    --------
    >>> from flowopt.rules import cos, pi, t
    >>> 1 + cos(pi * t)
    1 + cos(π t)
    """
    return call("cos", argument)


def tanh(argument: Operand) -> Expr:
    """The hyperbolic tangent, a smooth stand-in for the sign.

    Parameters
    ----------
    argument : Expr or float
        A scalar, or a vector that is taken entry by entry.

    Returns
    -------
    Expr
        Of the same rank.

    Examples
    --------
    >>> from flowopt.rules import grad, tanh, x
    >>> -tanh(grad(x))
    −tanh(∇f(x))
    """
    return call("tanh", argument)


def exp(argument: Operand) -> Expr:
    """The exponential.

    Parameters
    ----------
    argument : Expr or float
        A scalar, or a vector that is taken entry by entry.

    Returns
    -------
    Expr
        Of the same rank.

    Examples
    --------
    >>> from flowopt.rules import exp, t, v
    >>> exp(-t) * v
    exp(−t) v
    """
    return call("exp", argument)


def log(argument: Operand) -> Expr:
    """The natural logarithm. It is undefined below 0.

    Parameters
    ----------
    argument : Expr or float
        A scalar, or a vector that is taken entry by entry.

    Returns
    -------
    Expr
        Of the same rank.

    Examples
    --------
    >>> from flowopt.rules import h, k, log
    >>> h / log(k + 2)
    h/log(k + 2)
    """
    return call("log", argument)


def sqrt(argument: Operand) -> Expr:
    """The square root. It is undefined below 0.

    Parameters
    ----------
    argument : Expr or float
        A scalar, or a vector that is taken entry by entry.

    Returns
    -------
    Expr
        Of the same rank.

    Examples
    --------
    >>> from flowopt.rules import h, k, sqrt
    >>> h / sqrt(k + 1)
    h/√(k + 1)
    """
    return call("sqrt", argument)


def sign(argument: Operand) -> Expr:
    """1 above zero, −1 below it, and 0 at zero.

    Parameters
    ----------
    argument : Expr or float
        A scalar, or a vector that is taken entry by entry.

    Returns
    -------
    Expr
        Of the same rank.

    Examples
    --------
    >>> from flowopt.rules import grad, h, sign, x
    >>> x - h * sign(grad(x))
    x − h sign(∇f(x))
    """
    return call("sign", argument)


def sigmoid(argument: Operand) -> Expr:
    return call("sigmoid", argument)


def maximum(left: Operand, right: Operand) -> Expr:
    """The larger of the two, entry by entry.

    Parameters
    ----------
    left, right : Expr or float
        Scalars or vectors. A scalar goes with each entry of a vector.

    Returns
    -------
    Expr
        A vector if either is one, and else a scalar.

    Examples
    --------
    >>> from flowopt.rules import grad, h, maximum, x
    >>> maximum(x - h * grad(x), 0)
    max(x − h ∇f(x), 0)
    """
    return call("max", left, right)


def minimum(left: Operand, right: Operand) -> Expr:
    """The smaller of the two, entry by entry.

    Parameters
    ----------
    left, right : Expr or float
        Scalars or vectors. A scalar goes with each entry of a vector.

    Returns
    -------
    Expr
        A vector if either is one, and else a scalar.

    Examples
    --------
    >>> from flowopt.rules import grad, minimum, norm, x
    >>> minimum(1, 1 / norm(grad(x)))
    min(1, 1/‖∇f(x)‖)
    """
    return call("min", left, right)


def equal(left: Operand, right: Operand) -> Expr:
    """The condition left = right. (`==` asks whether two expressions are the same.)

    Parameters
    ----------
    left, right : Expr or float
        Scalars or vectors. A scalar goes with each entry of a vector.

    Returns
    -------
    Expr
        A condition, for `where`.

    Examples
    --------
    >>> from flowopt.rules import equal, h, k, where
    >>> where(equal(k, 0), h / 2, h)
    h/2 if k = 0, else h
    """
    return compare("eq", as_expr(left), as_expr(right))


def where(condition: Expr, if_true: Operand, if_false: Operand) -> Expr:
    """A choice. The branch that is not taken may be undefined.

    Parameters
    ----------
    condition : Expr
        A comparison, or several joined by &, | and ~. One of vectors chooses entry by entry.
    if_true, if_false : Expr or float
        The branches.

    Returns
    -------
    Expr
        Of the highest rank among the three.

    Examples
    --------
    >>> from flowopt.rules import dot, grad, v, where, x
    >>> where(dot(grad(x), v) > 0, 0, v)
    0 if ⟨∇f(x), v⟩ > 0, else v
    """
    if not isinstance(condition, Expr) or condition.op not in CONDITIONS:
        raise InputError("where needs a condition first, such as a < b or equal(a, b)")
    return choose(condition, as_expr(if_true), as_expr(if_false))


def as_choice(expr: Expr) -> tuple[Expr, ...] | None:
    """(condition, if true, if false) for a node that picks one of its arguments."""
    if expr.op == "where":
        return expr.args
    if expr.op in ("max", "min"):
        a, b = expr.args
        return (a >= b if expr.op == "max" else a <= b), a, b
    return None


def slope(expr: Expr, index: int, tangent: Expr) -> Expr:
    """The change of an entrywise node when its argument number `index` changes by `tangent`."""
    args = expr.args
    match expr.op:
        case "add" | "named":
            return tangent
        case "neg":
            return -tangent
        case "mul":
            return args[1 - index] * tangent
        case "div":
            return tangent / args[1] if index == 0 else -(expr / args[1] * tangent)
        case "pow" if index == 0:
            change = args[1] * args[0] ** (args[1] - ONE) * tangent
            return where(args[0] > 0, change, 0) if args[0].op == "norm" else change
        case "pow":
            return expr * log(args[0]) * tangent
    return as_expr(FUNCTIONS[expr.op].slopes(expr, *args)[index]) * tangent
