"""Scalar expressions to and from SymPy."""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import sympy

from flowopt.errors import InputError, brief
from flowopt.rules import expression as ex
from flowopt.rules import nesting
from flowopt.rules.expression import Expr, as_expr, walk
from flowopt.rules.function_table import FUNCTIONS, call
from flowopt.rules.functions import equal, exp, pi, sqrt, where
from flowopt.rules.notation import number
from flowopt.rules.rewriting import transform

_LARGEST_DENOMINATOR = 10**12  # beyond it, what prints as a decimal was a float, and stays one

_TO_SYMPY: dict[str, Callable[..., sympy.Basic]] = {
    "add": sympy.Add,
    "neg": operator.neg,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "named": lambda inner: inner,
    "pi": lambda: sympy.pi,
    "nan": lambda: sympy.nan,
    "lt": sympy.Lt,
    "le": sympy.Le,
    "eq": sympy.Eq,
    "and": sympy.And,
    "or": sympy.Or,
    "not": sympy.Not,
    "where": lambda condition, yes, no: sympy.Piecewise((yes, condition), (no, True)),
    **{name: getattr(sympy, known.sympy) for name, known in FUNCTIONS.items() if known.sympy},
}
SCALAR_OPERATIONS = frozenset([*_TO_SYMPY, *FUNCTIONS, "const"])
_FUNCTION_NAMES = {known.sympy: name for name, known in FUNCTIONS.items() if known.sympy}
_FROM_SYMPY: dict[str, Callable[..., Expr]] = {
    "Add": ex.add,
    "StrictLessThan": operator.lt,
    "LessThan": operator.le,
    "StrictGreaterThan": operator.gt,
    "GreaterThan": operator.ge,
    "Equality": equal,
    "Unequality": lambda a, b: ~equal(a, b),
    "And": lambda *args: functools.reduce(operator.and_, args),
    "Or": lambda *args: functools.reduce(operator.or_, args),
    "Not": operator.invert,
    "BooleanTrue": lambda: ex.TRUE,
    "BooleanFalse": lambda: ex.FALSE,
    "Pi": lambda: pi,
    "Exp1": lambda: exp(1),
    "Heaviside": lambda u, middle: where(u > 0, 1, where(u < 0, 0, middle)),
    "re": lambda u: u,
    "im": lambda u: ex.ZERO,
    "conjugate": lambda u: u,
    "sec": lambda u: 1 / call("cos", u),
    "csc": lambda u: 1 / call("sin", u),
    "cot": lambda u: 1 / call("tan", u),
    "sech": lambda u: 1 / call("cosh", u),
    "csch": lambda u: 1 / call("sinh", u),
    "coth": lambda u: 1 / call("tanh", u),
    "acot": lambda u: call("atan", 1 / u),
    "log1p": functools.partial(call, "log1p"),
    "expm1": functools.partial(call, "expm1"),
    "ITE": lambda condition, yes, no: (condition & yes) | (~condition & no),
    "UnevaluatedExpr": lambda u: u,
    "erfc": functools.partial(call, "erfc"),
    "ceiling": lambda u: -call("floor", -u),
}


def apply(expr: Expr, args: Sequence[sympy.Basic]) -> sympy.Basic:
    """The operation of a scalar node, on SymPy arguments."""
    if expr.op != "const":
        return _TO_SYMPY[expr.op](*args)
    value = expr.data
    if isinstance(value, float) or (
        value.denominator > _LARGEST_DENOMINATOR and "/" not in number(value)
    ):
        return sympy.Float(ex.to_float(value))
    return sympy.Rational(value.numerator, value.denominator)


def spelled_out(roots: Sequence[Expr]) -> list[Expr]:
    """With the functions that SymPy lacks replaced by their definitions."""

    def spell(expr: Expr) -> Expr:
        definition = FUNCTIONS[expr.op].definition if expr.op in FUNCTIONS else None
        return definition(*expr.args) if definition else expr

    return transform(roots, spell)


def to_sympy(roots: Sequence[Expr], leaf: Callable[[Expr], sympy.Basic]) -> list[sympy.Basic]:
    """`leaf` gives the SymPy form of each symbol."""
    roots = spelled_out(roots)
    done: dict[Expr, sympy.Basic] = {}
    for expr in walk(roots):
        known = expr.op in SCALAR_OPERATIONS
        done[expr] = apply(expr, [done[arg] for arg in expr.args]) if known else leaf(expr)
    return [done[root] for root in roots]


def from_sympy(
    source: sympy.Basic,
    leaves: Mapping[sympy.Basic, Expr],
    own: Callable[[sympy.Basic], Expr | None] | None = None,
) -> Expr:
    """`leaves` gives the expression for each SymPy symbol, and `own` that of any part it knows."""
    done = dict(leaves)

    def convert(term: sympy.Basic) -> Expr:
        if term not in done:
            known = own(term) if own else None
            done[term] = _convert(term, convert) if known is None else known
        return done[term]

    with contextlib.suppress(RecursionError):
        return convert(source)
    if own:  # its parts, such as the term of a sum, may have no meaning on their own
        raise nesting.too_deep()
    try:
        for term in nesting.inside_out(source):  # so that no one conversion goes deep
            if isinstance(term, sympy.Expr):
                convert(term)
        return convert(source)
    except RecursionError:
        raise nesting.too_deep() from None


def _convert(term: sympy.Basic, convert: Callable[[sympy.Basic], Expr]) -> Expr:
    kind = type(term).__name__
    if term.is_Rational:
        return ex.constant(Fraction(term.p, term.q))
    if term.is_Float or (term.is_NumberSymbol and kind not in _FROM_SYMPY):
        return as_expr(float(term))
    if kind == "Mul" or _is_reciprocal(term):
        return _product(term, convert)
    if kind == "Pow":
        base = convert(term.base)
        return sqrt(base) if term.exp == sympy.S.Half else base ** convert(term.exp)
    if kind == "Piecewise":
        result = ex.NAN
        for branch, condition in reversed(term.args):
            value = ex.NAN if branch is sympy.nan else convert(branch)
            result = where(convert(condition), value, result)
        return result
    if kind in _FROM_SYMPY:
        return _FROM_SYMPY[kind](*map(convert, term.args))
    if kind in _FUNCTION_NAMES:
        name, args = _FUNCTION_NAMES[kind], [convert(arg) for arg in term.args]
        if name == "log" and len(args) == 2:
            return call(name, args[0]) / call(name, args[1])
        if len(args) == 1:
            return call(name, *args)
        return functools.reduce(lambda a, b: call(name, a, b), args)
    if kind in ("Sum", "Product", "Derivative", "Integral") and term.doit() != term:
        return convert(term.doit())
    if not term.args:
        raise InputError(f"{brief(term)} is not a finite real number or a known symbol")
    raise InputError(f"the function {kind} is not supported, in {brief(term)}")


def _is_reciprocal(term: sympy.Basic) -> bool:
    return bool(term.is_Pow and term.exp.is_Number and term.exp.is_negative)


def _product(term: sympy.Basic, convert: Callable[[sympy.Basic], Expr]) -> Expr:
    top, bottom = ex.ONE, ex.ONE
    for factor in sympy.Mul.make_args(term):
        if factor.is_Rational:
            top, bottom = top * factor.p, bottom * factor.q
        elif _is_reciprocal(factor):
            bottom = bottom * convert(factor.base**-factor.exp)
        else:
            top = top * convert(factor)
    return top / bottom
