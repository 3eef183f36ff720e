"""Keeping formulas within floating point: risky forms are rewritten."""

from __future__ import annotations

import functools
import operator
from fractions import Fraction

from flowopt.objectives.delicate.forms import is_number, linear
from flowopt.reading.builtins import paired
from flowopt.rules import expression as ex
from flowopt.rules.expression import ONE, ZERO, Expr, is_one, walk
from flowopt.rules.functions import call, exp, log, sigmoid, slope, where
from flowopt.rules.rewriting import operations, symbols, transform

_LARGE_LOG = 100  # below this, an exponential's first few powers are still finite


def stabilised(expr: Expr) -> Expr:
    """The same function, in forms that neither overflow nor lose digits needlessly."""
    if operations([expr]).isdisjoint(("exp", "log", "sigmoid", "erf", "tanh")):
        return expr
    return transform([expr], _ForAnySign())[0]


class _ForAnySign:
    """A form that needs positive parameters is chosen at run time, when their values are known."""

    def __init__(self) -> None:
        self.sure, self.hopeful = _Stabiliser(), _Stabiliser(positive_parameters=True)

    def __call__(self, expr: Expr) -> Expr:
        sure, hoped = self.sure(expr), self.hopeful(expr)
        result = sure
        if hoped is not sure and (assumed := self.assumed(expr, hoped)):
            result = where(paired(operator.and_, *(a > 0 for a in assumed)), hoped, sure)
        for stabiliser, own in ((self.sure, sure), (self.hopeful, hoped)):
            if own in stabiliser.logarithms:
                stabiliser.logarithms.setdefault(result, stabiliser.logarithms[own])
        return result

    def assumed(self, expr: Expr, hoped: Expr) -> list[Expr]:
        """The parameters that must be positive, if that is what keeps this node from overflow."""
        risky = expr.args[1] if expr.op == "div" else expr.args[0]
        if risky in self.sure.logarithms or not symbols([risky], "variable"):
            return []
        known = self.hopeful.logarithms
        used = walk([hoped, known.get(risky, ZERO)])
        logged = (e.args[0] for e in used if e.op == "log")
        return [a for a in logged if a.op == "symbol" and a in known]


class _Stabiliser:
    """Rewrites one node at a time, after its arguments."""

    def __init__(self, positive_parameters: bool = False) -> None:
        self.positive_parameters = positive_parameters
        # The logarithm of each node that is made of exponentials and positive numbers.
        self.logarithms: dict[Expr, Expr] = {}

    def __call__(self, expr: Expr) -> Expr:
        if expr.rank != ex.SCALAR:
            return expr
        better, logarithm = self.rewritten(expr), self.logarithm(expr)
        if logarithm is None and better is not expr:
            logarithm = self.logarithm(better)
        if logarithm is not None:
            self.logarithms.setdefault(better, logarithm)
        return better

    def known(self, expr: Expr) -> bool:
        """Whether `log_of` can take it."""
        return expr in self.logarithms or _is_positive(expr)

    def log_of(self, expr: Expr) -> Expr:
        if expr.op == "const":
            return ZERO if is_one(expr) else log(expr)
        return self.logarithms[expr]

    def logarithm(self, expr: Expr) -> Expr | None:
        args = expr.args
        match expr.op:
            case "exp":
                return args[0]
            case "symbol" if self.positive_parameters and expr.data[0] == "parameter":
                return log(expr)
            case "sigmoid":
                return -call("logaddexp", 0, -args[0])
            case "cosh":
                u = args[0]
                near = call("log1p", 2 * call("sinh", u / 2) ** 2)
                return where(abs(u) < 1, near, call("logaddexp", u, -u) - log(2))
            case "pow" if self.known(args[0]):
                return args[1] * self.log_of(args[0])
            case "sqrt" if self.known(args[0]):
                return self.log_of(args[0]) / 2
            case "add" | "mul" | "div" if all(map(self.known, args)):
                logs = [self.log_of(arg) for arg in args]
                if expr.op == "add":
                    return paired(functools.partial(call, "logaddexp"), *logs)
                return logs[0] + logs[1] if expr.op == "mul" else logs[0] - logs[1]
        return None

    def rewritten(self, expr: Expr) -> Expr:
        args = expr.args
        match expr.op:
            case "log" if args[0] in self.logarithms:
                return self.logarithms[args[0]]
            case "log" if args[0].op == "add":
                return self.log_of_sum(expr)
            case "add" if len(args) == 2:
                return _without_cancellation(expr)
            case "div" if self.is_exponential_sum(args[1]):
                return self.quotient(*args)
            case "div" if args[1].op == "pow" and self.is_exponential_sum(args[1].args[0]):
                return self.quotient(*args)
            case "pow" if self.is_exponential_sum(args[0]) and ex.is_negated(args[1]):
                return exp(args[1] * self.logarithms[args[0]])
        return expr

    def log_of_sum(self, expr: Expr) -> Expr:
        """Where some terms may be negative. Exponentials are factored out once they are large."""
        terms = expr.args[0].args
        if [term for term in terms if term.op == "const"] == [ONE]:
            expr = call("log1p", ex.add(*(term for term in terms if term is not ONE)))
        logs = [self.logarithms[term] for term in terms if self.is_exponential(term)]
        if not logs:
            return expr
        level = paired(functools.partial(call, "logaddexp"), *logs)
        rest = ex.add(*(term for term in terms if not self.is_exponential(term)))
        return where(level > _LARGE_LOG, level + call("log1p", rest * exp(-level)), expr)

    def is_exponential(self, expr: Expr) -> bool:
        """Rather than a mere coefficient."""
        if expr not in self.logarithms:
            return False
        return not self.positive_parameters or bool(symbols([expr], "variable"))

    def is_exponential_sum(self, expr: Expr) -> bool:
        return expr.op == "add" and expr in self.logarithms

    def quotient(self, top: Expr, bottom: Expr) -> Expr:
        """top / bottom, where bottom is a sum of exponentials or a power of one."""
        factor, share = top, ONE  # top = factor · share, where the share has a logarithm
        if self.is_exponential(top) and top.op != "mul":
            factor, share = ONE, top
        elif top.op == "mul":
            for one, other in (top.args[::-1], top.args):
                if self.is_exponential(other):
                    factor, share = one, other
        if bottom.op == "add" and len(bottom.args) == 2:
            for term, other in (bottom.args, bottom.args[::-1]):
                if term is share or (share is ONE and term.op == "const"):
                    scale = factor if term is share else factor / term
                    return scale * sigmoid(self.log_of(term) - self.log_of(other))
        return factor * exp(self.log_of(share) - self.logarithms[bottom])


def _is_positive(expr: Expr) -> bool:
    return expr.op == "const" and expr.data > 0


def _without_cancellation(expr: Expr) -> Expr:
    """A multiple of 1 − exp(u), 1 − sigmoid(u), 1 ± erf(u), 1 ± tanh(u) or 1 − tanh(u)²."""
    numbers = [term for term in expr.args if is_number(term)]
    if len(numbers) != 1:
        return expr
    for other in expr.args:
        if other.op != "add" and len(terms := linear(other)) == 1:
            [(term, scale)] = terms.items()
            if (better := _one_plus(scale / numbers[0].data, term)) is not None:
                rest = list(expr.args)
                rest.remove(numbers[0])
                rest[rest.index(other)] = numbers[0] * better
                return ex.add(*rest)
    return expr


def _one_plus(scale: Fraction, term: Expr) -> Expr | None:
    """1 + scale · term, if it has a form with no subtraction."""
    match term.op, scale:
        case "exp", -1:
            return -call("expm1", term.args[0])
        case "sigmoid", -1:
            return sigmoid(-term.args[0])
        case "erf", 1 | -1:
            return call("erfc", -scale * term.args[0])
        case "tanh", 1 | -1:
            return 2 * sigmoid(2 * scale * term.args[0])
        case "pow", -1 if term.args[0].op == "tanh" and term.args[1].data == 2:
            return slope(term.args[0], 0, ONE)
    return None
