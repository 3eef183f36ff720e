"""The language in which flows and algorithms are written. See docs/extending.md.

Beside its functions it has these symbols.

Attributes
----------
x, v, p : Expr
    The position, the velocity and the costate: vectors with an entry for each variable.
t, k, h : Expr
    The time, the number of the step from 0, and the step size.
identity : Expr
    The identity matrix.
pi : Expr
    The number π.

Examples
--------
>>> from flowopt.rules import grad, h, identity, k, p, pi, t, v, x
>>> -3 / t * v - grad(x)
−(3/t) v − ∇f(x)
>>> x + h * k / (k + 3) * p
x + (h k/(k + 3)) p
>>> pi * identity
π I
"""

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
    grad,
    h,
    hess,
    identity,
    k,
    named,
    norm,
    p,
    parameter,
    scalar,
    stack,
    step_size,
    t,
    v,
    value,
    vector,
    x,
)
from flowopt.rules.matrices import diag, outer, solve
from flowopt.rules.minmax import grad_max, grad_min, operator
from flowopt.rules.printing import latex, text
from flowopt.rules.proximal import penalty, project, prox

__all__ = [
    "Expr",
    "array",
    "cos",
    "diag",
    "dot",
    "equal",
    "evolve",
    "exp",
    "grad",
    "grad_max",
    "grad_min",
    "h",
    "hess",
    "identity",
    "implicit",
    "k",
    "latex",
    "log",
    "maximum",
    "mean",
    "minimum",
    "named",
    "norm",
    "operator",
    "outer",
    "p",
    "parameter",
    "penalty",
    "pi",
    "project",
    "prox",
    "repeat",
    "scalar",
    "sign",
    "sin",
    "solve",
    "sqrt",
    "stack",
    "step_size",
    "t",
    "tabulate",
    "tanh",
    "text",
    "v",
    "value",
    "vector",
    "where",
    "x",
]  # fmt: skip
