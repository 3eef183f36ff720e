"""The functions that a formula or a rule may call. A new one is a row of FUNCTIONS.

From its row a function is read from text, printed, differentiated, expanded in series, handed to
SymPy and run on NumPy. Until it has a form in backends/llvm/elementary, native code calls the C
library's function of the same name, lane by lane. A few kinds of function need a line elsewhere
too, such as one that C lacks or one that is not monotone. Add the row and run
tests/rules/test_function_table.py: it names each line that is still missing.

A function that loses no digits when it is spelled with these, like sec or hypot, needs no row.
It is one line of BUILTINS in `flowopt.reading`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from flowopt.rules.expression import (
    PI,
    ZERO,
    Expr,
    Operand,
    as_expr,
    choose,
    entrywise,
    is_zero,
    promote,
)

Range = tuple[float, float]  # both ends included

_ALL_REALS = (-math.inf, math.inf)
_ABOVE_ZERO, _BELOW_ONE = math.nextafter(0, 1), math.nextafter(1, 0)
_SINC_TERMS = 10  # for |u| < 1, the next term of the slope's series is below round-off


@dataclass(frozen=True, kw_only=True)
class Function:
    """What the language knows of a function.

    Attributes
    ----------
    slopes
        From the function's value and then its arguments, the derivative by each argument.
    numpy
        Its code, with {0} and {1} for the arguments. It may use `np` and SciPy's `special`.
    sympy, definition
        Its name in SymPy; or, if it has none, how other functions spell it.
    arity
        How many arguments it takes.
    at_zero
        Its value at 0, if that is a whole number.
    rises_on, falls_on
        Its whole domain, if it is monotone in every argument. Interval bounds follow from that.
    kinked
        Whether it has a corner or a jump.
    aliases
        Other names under which text may call it.
    """

    slopes: Callable[..., tuple[Operand, ...]]
    numpy: str
    sympy: str = ""
    definition: Callable[..., Expr] | None = None
    arity: int = 1
    at_zero: int | None = None
    rises_on: Range | None = None
    falls_on: Range | None = None
    kinked: bool = False
    aliases: tuple[str, ...] = ()


def call(name: str, *operands: Operand) -> Expr:
    """The function of this name, of scalars or of each entry of vectors."""
    args = [as_expr(operand) for operand in operands]
    at_zero = FUNCTIONS[name].at_zero
    if at_zero is not None and is_zero(args[0]):
        return promote(as_expr(at_zero), args[0].rank)
    return abs(args[0]) if name == "abs" else entrywise(name, *args)


def _sinc_slope(y: Expr, u: Expr) -> Expr:
    """Of sin(u)/u: by its series near 0, where the quotient rule cancels."""
    series = ZERO
    for k in range(_SINC_TERMS, 0, -1):
        series = as_expr((-1) ** k * 2 * k) / math.factorial(2 * k + 1) + u**2 * series
    return choose(abs(u) < 1, u * series, (call("cos", u) - y) / u)


# fmt: off
FUNCTIONS: dict[str, Function] = {
    "sin": Function(
        slopes=lambda y, u: (call("cos", u),),
        numpy="np.sin({0})", sympy="sin", at_zero=0,
    ),
    "cos": Function(
        slopes=lambda y, u: (-call("sin", u),),
        numpy="np.cos({0})", sympy="cos", at_zero=1,
    ),
    "tan": Function(
        slopes=lambda y, u: (1 + y**2,),
        numpy="np.tan({0})", sympy="tan", at_zero=0,
    ),
    "asin": Function(
        slopes=lambda y, u: (1 / call("sqrt", 1 - u**2),),
        numpy="np.arcsin({0})", sympy="asin", at_zero=0, rises_on=(-1, 1), aliases=("arcsin",),
    ),
    "acos": Function(
        slopes=lambda y, u: (-1 / call("sqrt", 1 - u**2),),
        numpy="np.arccos({0})", sympy="acos", falls_on=(-1, 1), aliases=("arccos",),
    ),
    "atan": Function(
        slopes=lambda y, u: (1 / (1 + u**2),),
        numpy="np.arctan({0})", sympy="atan", at_zero=0, rises_on=_ALL_REALS, aliases=("arctan",),
    ),
    "sinh": Function(
        slopes=lambda y, u: (call("cosh", u),),
        numpy="np.sinh({0})", sympy="sinh", at_zero=0, rises_on=_ALL_REALS,
    ),
    "cosh": Function(
        slopes=lambda y, u: (call("sinh", u),),
        numpy="np.cosh({0})", sympy="cosh", at_zero=1,
    ),
    "tanh": Function(
        slopes=lambda y, u: (4 * call("sigmoid", 2 * u) * call("sigmoid", -2 * u),),
        numpy="np.tanh({0})", sympy="tanh", at_zero=0, rises_on=_ALL_REALS,
    ),
    "asinh": Function(
        slopes=lambda y, u: (1 / call("sqrt", u**2 + 1),),
        numpy="np.arcsinh({0})", sympy="asinh", at_zero=0, rises_on=_ALL_REALS,
        aliases=("arcsinh",),
    ),
    "acosh": Function(
        slopes=lambda y, u: (1 / call("sqrt", u**2 - 1),),
        numpy="np.arccosh({0})", sympy="acosh", rises_on=(1, math.inf), aliases=("arccosh",),
    ),
    "atanh": Function(
        slopes=lambda y, u: (1 / (1 - u**2),),
        numpy="np.arctanh({0})", sympy="atanh", at_zero=0, rises_on=(-_BELOW_ONE, _BELOW_ONE),
        aliases=("arctanh",),
    ),
    "exp": Function(
        slopes=lambda y, u: (y,),
        numpy="np.exp({0})", sympy="exp", at_zero=1, rises_on=_ALL_REALS,
    ),
    "log": Function(
        slopes=lambda y, u: (1 / u,),
        numpy="np.log({0})", sympy="log", rises_on=(_ABOVE_ZERO, math.inf), aliases=("ln",),
    ),
    "sqrt": Function(
        slopes=lambda y, u: (1 / (2 * y),),
        numpy="np.sqrt({0})", sympy="sqrt", at_zero=0, rises_on=(0, math.inf),
    ),
    "sign": Function(
        slopes=lambda y, u: (0,),
        numpy="np.sign({0})", sympy="sign", at_zero=0, rises_on=_ALL_REALS, kinked=True,
        aliases=("sgn",),
    ),
    "floor": Function(
        slopes=lambda y, u: (0,),
        numpy="np.floor({0})", sympy="floor", at_zero=0, rises_on=_ALL_REALS, kinked=True,
    ),
    "abs": Function(
        slopes=lambda y, u: (call("sign", u),),
        numpy="np.abs({0})", sympy="Abs", kinked=True, aliases=("fabs", "absolute"),
    ),
    "erf": Function(
        slopes=lambda y, u: (2 / call("sqrt", PI) * call("exp", -(u**2)),),
        numpy="special.erf({0})", sympy="erf", at_zero=0, rises_on=_ALL_REALS,
    ),
    "sinc": Function(
        slopes=lambda y, u: (_sinc_slope(y, u),),
        numpy="np.sinc(({0}) / np.pi)", sympy="sinc", at_zero=1,
    ),
    "atan2": Function(
        slopes=lambda y, a, b: (b / (a**2 + b**2), -a / (a**2 + b**2)),
        numpy="np.arctan2({0}, {1})", sympy="atan2", arity=2, aliases=("arctan2",),
    ),
    # The slopes of max and min are those of the choice that `functions.as_choice` makes of them.
    "max": Function(
        slopes=lambda y, a, b: (),
        numpy="np.maximum({0}, {1})", sympy="Max", arity=2, rises_on=_ALL_REALS, kinked=True,
        aliases=("maximum",),
    ),
    "min": Function(
        slopes=lambda y, a, b: (),
        numpy="np.minimum({0}, {1})", sympy="Min", arity=2, rises_on=_ALL_REALS, kinked=True,
        aliases=("minimum",),
    ),
    # The rest have definitions, which would overflow or lose digits if they were computed.
    "log1p": Function(
        slopes=lambda y, u: (1 / (1 + u),),
        definition=lambda u: call("log", 1 + u),
        numpy="np.log1p({0})", at_zero=0, rises_on=(-_BELOW_ONE, math.inf),
    ),
    "expm1": Function(
        slopes=lambda y, u: (call("exp", u),),
        definition=lambda u: call("exp", u) - 1,
        numpy="np.expm1({0})", at_zero=0, rises_on=_ALL_REALS,
    ),
    "erfc": Function(
        slopes=lambda y, u: (-2 / call("sqrt", PI) * call("exp", -(u**2)),),
        definition=lambda u: 1 - call("erf", u),
        numpy="special.erfc({0})", at_zero=1, falls_on=_ALL_REALS,
    ),
    "sigmoid": Function(
        slopes=lambda y, u: (y * call("sigmoid", -u),),
        definition=lambda u: 1 / (1 + call("exp", -u)),
        numpy="special.expit({0})", rises_on=_ALL_REALS, aliases=("expit",),
    ),
    "logaddexp": Function(
        slopes=lambda y, a, b: (call("sigmoid", a - b), call("sigmoid", b - a)),
        definition=lambda a, b: call("log", call("exp", a) + call("exp", b)),
        numpy="np.logaddexp({0}, {1})", arity=2, rises_on=_ALL_REALS,
    ),
}
# fmt: on
