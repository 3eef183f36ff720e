"""Far out, where a part overflows though the whole is finite, or a difference from 1 is lost."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

from flowopt.objectives.delicate.forms import Survey, divisor, is_number, linear, renewed
from flowopt.rules.expression import ONE, ZERO, Expr, add, is_negated
from flowopt.rules.functions import call, exp, log, maximum, pi, sigmoid, sin, sqrt, where
from flowopt.rules.rewriting import operations, rebuild, transform

_HUGE = 1e100  # its square and cube, which derivatives form, are still finite
_NEARLY_INFINITE = 1e300  # leaves room for the factors that derivatives bring
_EXPONENTIALS = ("exp", "expm1", "sinh", "cosh", "erfc")
_SATURATING = ("tanh", "erf", "erfc", "sigmoid", "atan")
_ERFC_TAIL, _ERFC_TERMS = 12, 14  # from here, so many terms of its expansion reach round-off


def without_overflow(formula: Expr, variables: Sequence[Expr]) -> Expr:
    """Where an exponential in it is too large or too small, another form takes over."""
    if operations([formula]).isdisjoint(_EXPONENTIALS):
        return formula
    return _Tails(Survey([formula], variables)).mended(formula)


class _Tails:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.growing: set[Expr] = set()  # nodes that can overflow at a moderate argument
        self.fading: set[Expr] = set()  # or underflow
        self.new: dict[Expr, Expr] = {}
        self._scaled: dict[Expr, tuple[Expr, Expr]] = {}

    def mended(self, formula: Expr) -> Expr:
        for expr in self.survey.order:
            self.new[expr] = renewed(expr, self.new)
            if expr in self.survey.moving:
                self._classify(expr)
                self.new[expr] = self._guarded(expr, self.new[expr])
        return self.new[formula]

    def _classify(self, expr: Expr) -> None:
        args, op = expr.args, expr.op
        if op in _EXPONENTIALS:
            grows = op in ("sinh", "cosh")
            if op in ("exp", "expm1"):
                grows = not self.survey.never_negative(-args[0])
            fades = op in ("exp", "erfc")
        elif op in ("add", "neg", "mul", "div", "abs", "sqrt", "pow"):
            parts = args[:1] if op in ("div", "pow") else args
            grows = not self.growing.isdisjoint(parts)
            fading = [part in self.fading for part in parts]
            fades = all(fading) if op == "add" else any(fading)
            if divisor(expr) in self.growing:
                grows, fades = grows and op == "div", True
        else:
            return
        if grows:
            self.growing.add(expr)
        if fades:
            self.fading.add(expr)
        if grows or fades:
            self._scaled[expr] = self._split(expr)

    def _guarded(self, expr: Expr, plain: Expr) -> Expr:
        args, op = expr.args, expr.op
        if not any(arg in self._scaled for arg in args):
            return plain
        first, last = self.new[args[0]], self.new[args[-1]]
        if op in _SATURATING and args[0] in self.growing:
            return call(op, where(abs(first) > _HUGE, where(first > 0, _HUGE, -_HUGE), first))
        if op == "exp" and args[0] in self.growing:
            return exp(where(first < -_HUGE, -_HUGE, first))
        if op == "log":
            rest, level = self._scaled[args[0]]
            return where(self._is_moderate(args[0]), plain, level + log(rest))
        if op == "div" and args[0] in self._scaled and args[1] in self._scaled:
            rest, level = self._split(expr)
            moderate = self._is_moderate(args[1]) & (abs(first) < _HUGE)
            return where(moderate, plain, rest * exp(level))
        if divisor(expr) in self.growing and (op == "div" or is_number(args[1])):
            return where(abs(last if op == "div" else first) > _NEARLY_INFINITE, 0, plain)
        return self._guarded_product(expr, plain) if op == "mul" else plain

    def _guarded_product(self, expr: Expr, plain: Expr) -> Expr:
        """Against ∞ · 0, where one factor grows and the other fades."""
        for large, small in (expr.args, expr.args[::-1]):
            if large in self.growing and small in self.fading and self._falls(small):
                rest, level = self._scaled[expr]
                return where(abs(self.new[large]) < _HUGE, plain, rest * exp(level))
        return plain

    def _falls(self, expr: Expr) -> bool:
        """Whether it is written as a decay, unlike exp(x) in exp(x) exp(y)."""
        return expr not in self.growing or is_negated(self._scaled[expr][1])

    def _is_moderate(self, expr: Expr) -> Expr:
        size = abs(self.new[expr])
        return (size < _HUGE) & (size > 1 / _HUGE) if expr in self.fading else size < _HUGE

    def _split(self, expr: Expr) -> tuple[Expr, Expr]:
        """(rest, level), with expr = rest · exp(level) and no exponential left in the rest."""
        parts = [self._scaled.get(arg, (self.new[arg], ZERO)) for arg in expr.args]
        (rest, level), u = parts[0], self.new[expr.args[0]]
        match expr.op:
            case "exp":
                return ONE, u
            case "expm1":
                return where(u > 1, -call("expm1", -u), self.new[expr]), where(u > 1, u, 0)
            case "sinh" | "cosh":
                way = where(u < 0, -1, 1)
                less = call("expm1", -2 * way * u) / 2
                return (1 + less if expr.op == "cosh" else -way * less), way * u
            case "erfc":
                far = u > _ERFC_TAIL
                return where(far, _scaled_erfc(u), self.new[expr]), where(far, -(u**2), 0)
            case "neg" | "abs":
                return rebuild(expr, [rest]), level
            case "sqrt":
                return sqrt(rest), level / 2
            case "pow":
                return rest ** self.new[expr.args[1]], level * self.new[expr.args[1]]
            case "mul":
                return rest * parts[1][0], level + parts[1][1]
            case "div":
                return rest / parts[1][0], level - parts[1][1]
        top = functools.reduce(maximum, dict.fromkeys(level for _, level in parts))
        return add(*(r if own is top else r * exp(own - top) for r, own in parts)), top


def _scaled_erfc(u: Expr) -> Expr:
    """exp(u²) erfc(u), for large u."""
    total = ONE
    for k in range(_ERFC_TERMS, 0, -1):
        total = 1 - (k - Fraction(1, 2)) * total * u**-2
    return total / (sqrt(pi) * u)


def without_cancellation(entries: list[Expr]) -> list[Expr]:
    """1 − cos(u), log(tanh(u)) and the like. Derivatives are better taken from the plain forms."""
    if operations(entries).isdisjoint(("cos", "cosh", "sqrt", "log")):
        return entries
    return transform(entries, _accurate)


def _accurate(expr: Expr) -> Expr:
    if expr.op == "add" and len(expr.args) == 2:
        for number, other in (expr.args, expr.args[::-1]):
            less = _less_one(other, -1 / Fraction(number.data)) if is_number(number) else None
            if less is not None:
                return -number * less
    if expr.op == "log" and (less := _less_one(expr.args[0], Fraction(1))) is not None:
        return where(abs(less) < 1 / 2, call("log1p", less), expr)
    return expr


def _less_one(expr: Expr, factor: Fraction) -> Expr | None:
    """factor · expr − 1, if it has a form that is accurate where it is small."""
    if expr.op == "add" or len(terms := linear(expr)) != 1:
        return None
    [(term, scale)] = terms.items()
    u = term.args[0] if term.args else ZERO
    match term.op, scale * factor:
        case "cos", 1:
            return -2 * sin(u / 2) ** 2
        case "cosh", 1:
            return 2 * call("sinh", u / 2) ** 2
        case "tanh", 1:
            return -2 * sigmoid(-2 * u)
        case "erf", 1:
            return -call("erfc", u)
        case "erfc", 1:
            return -call("erf", u)
        case "erfc", 0.5:
            return -call("erfc", -u) / 2
        case "expm1", -1:
            return -exp(u)
        case "sqrt", share if share > 0 and u.op == "add":
            rest = [arg for arg in u.args if not is_number(arg)]
            if sum(arg.data for arg in u.args if is_number(arg)) * share**2 == 1:
                return where(term < math.inf, share * add(*rest) / (term + 1 / share), term)
    return None
