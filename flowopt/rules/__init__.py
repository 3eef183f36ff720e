"""The language in which flows and algorithms are written. See docs/extending.md."""

from flowopt.rules.binders import evolve, implicit, mean, repeat, tabulate
from flowopt.rules.expression import Expr, dot
from flowopt.rules.functions import (
    cos,
    equal,
    exp,
    log,
    maximum,
    minimum,
    pi,
    sign,
    sin,
    sqrt,
    tanh,
    where,
)
from flowopt.rules.language import (
    array,
    diag,
    grad,
    h,
    hess,
    identity,
    k,
    named,
    norm,
    outer,
    p,
    parameter,
    scalar,
    solve,
    stack,
    step_size,
    t,
    v,
    value,
    vector,
    x,
)
from flowopt.rules.printing import latex, text

__all__ = [
    "Expr", "array", "cos", "diag", "dot", "equal", "evolve", "exp", "grad", "h", "hess",
    "identity", "implicit", "k", "latex", "log", "maximum", "mean", "minimum", "named", "norm",
    "outer", "p", "parameter", "pi", "repeat", "scalar", "sign", "sin", "solve", "sqrt", "stack",
    "step_size", "t", "tabulate", "tanh", "text", "v", "value", "vector", "where", "x",
]  # fmt: skip
