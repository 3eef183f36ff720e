"""The functions that every formula may use."""

from __future__ import annotations

import functools
import operator
import re
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from flowopt.rules.expression import Expr
from flowopt.rules.function_table import FUNCTIONS, call
from flowopt.rules.functions import equal, log, maximum, minimum, pi, sqrt, where
from flowopt.rules.language import norm

_ARRAY_MODULES = {"np", "numpy", "jnp", "jax", "torch", "tf", "scipy", "special"}


def paired(join: Callable[[Expr, Expr], Expr], *items: Expr) -> Expr:
    """The items joined in a balanced tree, which stays shallow however many there are."""
    if len(items) == 1:
        return items[0]
    half = (len(items) + 1) // 2
    return join(paired(join, *items[:half]), paired(join, *items[half:]))


class Builtin(NamedTuple):
    build: Callable[..., Expr]
    least: int = 1
    most: int = 1


def _reciprocal(name: str) -> Builtin:
    return Builtin(lambda u: 1 / call(name, u))


def _many(join: Callable[[Expr, Expr], Expr]) -> Builtin:
    return Builtin(functools.partial(paired, join), 2, sys.maxsize)


BUILTINS: dict[str, Builtin] = {
    name: Builtin(functools.partial(call, name), known.arity, known.arity)
    for name, known in FUNCTIONS.items()
} | {
    "log": Builtin(lambda u, base=None: log(u) if base is None else log(u) / log(base), 1, 2),
    "log2": Builtin(lambda u: log(u) / log(2)),
    "log10": Builtin(lambda u: log(u) / log(10)),
    "exp2": Builtin(lambda u: 2**u),
    "pow": Builtin(operator.pow, 2, 2),
    "square": Builtin(lambda u: u**2),
    "cbrt": Builtin(lambda u: where(u < 0, -((-u) ** Fraction(1, 3)), u ** Fraction(1, 3))),
    "hypot": Builtin(lambda *us: sqrt(paired(operator.add, *(u**2 for u in us))), 2, sys.maxsize),
    "softplus": Builtin(lambda u: call("logaddexp", 0, u)),
    "relu": Builtin(lambda u: maximum(0, u)),
    "ceil": Builtin(lambda u: -call("floor", -u)),
    "norm": Builtin(norm),
    "sec": _reciprocal("cos"),
    "csc": _reciprocal("sin"),
    "cot": _reciprocal("tan"),
    "sech": _reciprocal("cosh"),
    "csch": _reciprocal("sinh"),
    "coth": _reciprocal("tanh"),
    "max": _many(maximum),
    "min": _many(minimum),
    "where": Builtin(where, 3, 3),
    "lt": Builtin(operator.lt, 2, 2),
    "le": Builtin(operator.le, 2, 2),
    "gt": Builtin(operator.gt, 2, 2),
    "ge": Builtin(operator.ge, 2, 2),
    "eq": Builtin(equal, 2, 2),
    "ne": Builtin(lambda a, b: ~equal(a, b), 2, 2),
    "and": _many(operator.and_),
    "or": _many(operator.or_),
    "not": Builtin(operator.invert),
}
BUILTINS |= {
    alias: BUILTINS[name]
    for alias, name in {
        **{alias: name for name, known in FUNCTIONS.items() for alias in known.aliases},
        **{"log_2": "log2", "log_10": "log10", "power": "pow", "ceiling": "ceil"},
    }.items()
}


def builtin(name: str, module: str = "", square: bool = False) -> Builtin | None:
    """The function of this name, in the language that its module or its square brackets show."""
    if square and name == "Log":
        return Builtin(lambda *args: BUILTINS["log"].build(*reversed(args)), 1, 2)
    if square and name == "ArcTan":
        return Builtin(
            lambda x, y=None: call("atan", x) if y is None else call("atan2", y, x), 1, 2
        )
    if name == "sinc" and _ARRAY_MODULES.intersection(module.split(".")):
        return Builtin(lambda u: call("sinc", pi * u))
    if based := re.fullmatch("log_([2-9]|[1-9][0-9]{1,8}|e)", name):
        return Builtin(lambda u: log(u) if based[1] == "e" else log(u) / log(int(based[1])))
    return BUILTINS.get(name.lower())
