"""Elementary functions and choices, which act on scalars and on each entry of a vector."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from flowopt.errors import InputError
from flowopt.rules.expression import (
    CONDITIONS,
    FALSE,
    MATRIX,
    ONE,
    SCALAR,
    TRUE,
    ZERO,
    Expr,
    Operand,
    as_expr,
    compare,
    entrywise,
    is_zero,
    node,
    promote,
)

pi = node("pi", (), SCALAR)


@dataclass(frozen=True)
class Function:
    """What the language knows of a function: its slopes, and its names elsewhere."""

    slopes: Callable[..., tuple[Operand, ...]]  # (the value, *arguments) -> one per argument
    numpy: str  # a template over the arguments
    sympy: str = ""  # empty where `definition` gives the SymPy form
    definition: Callable[..., Expr] | None = None
    arity: int = 1
    at_zero: int | None = None


def call(name: str, *operands: Operand) -> Expr:
    args = [as_expr(operand) for operand in operands]
    at_zero = FUNCTIONS[name].at_zero
    if at_zero is not None and is_zero(args[0]):
        return promote(as_expr(at_zero), args[0].rank)
    return abs(args[0]) if name == "abs" else entrywise(name, *args)


def _unary(name: str) -> Callable[[Operand], Expr]:
    def apply(argument: Operand) -> Expr:
        return call(name, argument)

    apply.__name__ = apply.__qualname__ = name
    apply.__doc__ = f"{name} of a scalar, or of each entry of a vector."
    return apply


sin, cos, tanh, exp, log = map(_unary, ["sin", "cos", "tanh", "exp", "log"])
sqrt, sign, sigmoid = map(_unary, ["sqrt", "sign", "sigmoid"])


def maximum(left: Operand, right: Operand) -> Expr:
    """The larger of the two, entry by entry."""
    return call("max", left, right)


def minimum(left: Operand, right: Operand) -> Expr:
    """The smaller of the two, entry by entry."""
    return call("min", left, right)


def equal(left: Operand, right: Operand) -> Expr:
    """The condition left = right. (`==` asks whether two expressions are the same.)"""
    return compare("eq", as_expr(left), as_expr(right))


def where(condition: Expr, if_true: Operand, if_false: Operand) -> Expr:
    """A choice. The branch that is not taken may be undefined."""
    if not isinstance(condition, Expr) or condition.op not in CONDITIONS:
        raise InputError("where needs a condition first, such as a < b or equal(a, b)")
    yes, no = as_expr(if_true), as_expr(if_false)
    rank = max(condition.rank, yes.rank, no.rank)
    if rank == MATRIX and condition.rank != SCALAR:
        raise InputError("a choice between matrices needs a scalar condition")
    yes, no = promote(yes, rank), promote(no, rank)
    if condition is TRUE or yes is no:
        return yes
    return no if condition is FALSE else node("where", (condition, yes, no), rank)


def _same(name: str, slope: Callable[[Expr, Expr], Operand], at_zero: int | None) -> Function:
    spelled = name.replace("a", "arc", 1) if name.startswith("a") else name
    return Function(lambda y, u: (slope(y, u),), f"np.{spelled}({{0}})", name, at_zero=at_zero)


def _sinc_slope(y: Expr, u: Expr) -> Expr:
    """Of sin(u)/u: by its series near 0, where the quotient rule cancels."""
    series = ZERO
    for k in range(10, 0, -1):
        series = as_expr((-1) ** k * 2 * k) / math.factorial(2 * k + 1) + u**2 * series
    return where(abs(u) < 1, u * series, (cos(u) - y) / u)


FUNCTIONS: dict[str, Function] = {
    "sin": _same("sin", lambda y, u: cos(u), 0),
    "cos": _same("cos", lambda y, u: -sin(u), 1),
    "tan": _same("tan", lambda y, u: 1 + y**2, 0),
    "asin": _same("asin", lambda y, u: 1 / sqrt(1 - u**2), 0),
    "acos": _same("acos", lambda y, u: -1 / sqrt(1 - u**2), None),
    "atan": _same("atan", lambda y, u: 1 / (1 + u**2), 0),
    "sinh": _same("sinh", lambda y, u: call("cosh", u), 0),
    "cosh": _same("cosh", lambda y, u: call("sinh", u), 1),
    "tanh": _same("tanh", lambda y, u: 4 * sigmoid(2 * u) * sigmoid(-2 * u), 0),
    "asinh": _same("asinh", lambda y, u: 1 / sqrt(u**2 + 1), 0),
    "acosh": _same("acosh", lambda y, u: 1 / sqrt(u**2 - 1), None),
    "atanh": _same("atanh", lambda y, u: 1 / (1 - u**2), 0),
    "exp": _same("exp", lambda y, u: y, 1),
    "log": _same("log", lambda y, u: 1 / u, None),
    "sqrt": _same("sqrt", lambda y, u: 1 / (2 * y), 0),
    "sign": _same("sign", lambda y, u: ZERO, 0),
    "floor": _same("floor", lambda y, u: ZERO, 0),
    "abs": Function(lambda y, u: (sign(u),), "np.abs({0})", "Abs"),
    "erf": Function(
        lambda y, u: (2 / sqrt(pi) * exp(-(u**2)),), "special.erf({0})", "erf", at_zero=0
    ),
    "sinc": Function(
        lambda y, u: (_sinc_slope(y, u),), "np.sinc(({0}) / np.pi)", "sinc", at_zero=1
    ),
    "atan2": Function(
        lambda y, a, b: (b / (a**2 + b**2), -a / (a**2 + b**2)),
        "np.arctan2({0}, {1})",
        "atan2",
        arity=2,
    ),
    # The slopes of max and min are those of the choice that `as_choice` makes of them.
    "max": Function(lambda y, a, b: (), "np.maximum({0}, {1})", "Max", arity=2),
    "min": Function(lambda y, a, b: (), "np.minimum({0}, {1})", "Min", arity=2),
    # The rest could be spelled with the functions above, but would overflow or lose digits.
    "log1p": Function(
        lambda y, u: (1 / (1 + u),), "np.log1p({0})", "", lambda u: log(1 + u), at_zero=0
    ),
    "expm1": Function(lambda y, u: (exp(u),), "np.expm1({0})", "", lambda u: exp(u) - 1, at_zero=0),
    "erfc": Function(
        lambda y, u: (-2 / sqrt(pi) * exp(-(u**2)),),
        "special.erfc({0})",
        definition=lambda u: 1 - call("erf", u),
        at_zero=1,
    ),
    "sigmoid": Function(
        lambda y, u: (y * sigmoid(-u),), "special.expit({0})", "", lambda u: 1 / (1 + exp(-u))
    ),
    "logaddexp": Function(
        lambda y, a, b: (sigmoid(a - b), sigmoid(b - a)),
        "np.logaddexp({0}, {1})",
        definition=lambda a, b: log(exp(a) + exp(b)),
        arity=2,
    ),
}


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
