"""Products, maxima and log-sum-exp in terms of sums, which the back ends differentiate.

A *level* is a maximum that is held constant in derivatives. It may be used only where the result
does not depend on it: as a shift, or in a condition.
"""

from __future__ import annotations

from flowopt.objectives.indexed.forms import factors, multiplied
from flowopt.rules.expression import ONE, SCALAR, Expr, node, walk
from flowopt.rules.function_table import call
from flowopt.rules.functions import exp, log, where
from flowopt.rules.indexed import largest, total
from flowopt.rules.rewriting import operations, substitute, transform

# Through its logarithm, a factor t puts a relative error of eps/|t| into second derivatives.
_NEARLY_ZERO = 1e-4
_AS_ZERO = 1e-154  # below it, the 1/t² of those derivatives overflows
_TIE = 2.0**-48  # relative; BLAS may round a row differently in the loop that finds the level


def _level(reduction: Expr, term: Expr) -> Expr:
    i, low, high, _ = reduction.args
    return node("level", (largest(i, low, high, term),), SCALAR)


def _sum(reduction: Expr, term: Expr) -> Expr:
    i, low, high, _ = reduction.args
    return total(i, low, high, term)


def maximum_by_sums(maximum: Expr) -> Expr:
    """The mean of the terms that reach the level, so ties share the slope."""
    term = maximum.args[3]
    level = _level(maximum, term)
    is_below = term < level - _TIE * abs(level)
    return _sum(maximum, where(is_below, 0, term)) / _sum(maximum, where(is_below, 0, 1))


def product_by_sums(product: Expr) -> Expr:
    """± exp Σ log|t|, times the factors that are 0, or the only one that is nearly so.

    Newton's identities give the product of up to three of those from sums of their powers. With
    more, it has no derivative below the fourth.
    """
    t = product.args[3]
    is_small = abs(t) < _NEARLY_ZERO
    is_alone = _sum(product, where(is_small, 1, 0)) < 2
    is_apart = (is_small & is_alone) | (abs(t) < _AS_ZERO)
    count, p1, p2, p3 = (_sum(product, where(is_apart, t**k, 0)) for k in range(4))
    apart = where(count < 4, (p1**3 - 3 * p1 * p2 + 2 * p3) / 6, 0)
    for size, known in ((3, (p1**2 - p2) / 2), (2, p1), (1, ONE)):
        apart = where(count < size, known, apart)
    others = where(is_apart, 1, t)
    negatives = _sum(product, where(others < 0, 1, 0))
    sign = 1 - 2 * (negatives - 2 * call("floor", negatives / 2))
    return apart * sign * exp(_sum(product, log(abs(others))))


def without_overflow(formula: Expr) -> Expr:
    """Sums of exponentials in a logarithm or a divisor are taken relative to their largest."""

    def shifted(expr: Expr) -> Expr:
        if expr.op == "log" and (direct := _log_of_sum(expr.args[0])) is not None:
            return direct
        if expr.op not in ("log", "div"):
            return expr
        # `stabilised` takes it from here, as it does for any other exponential.
        sums = [part for part in walk(expr.args[-1:]) if part.op == "sum"]
        logs = {each: _log_of_sum(each) for each in sums if each.args[3].op == "exp"}
        return substitute(expr, {each: exp(u) for each, u in logs.items() if u is not None})

    return transform([formula], shifted)[0]


def _log_of_sum(each: Expr) -> Expr | None:
    if each.op != "sum" or each.loose or "level" in operations([each]):
        return None
    parts = factors(each.args[3])
    powers = [part.args[0] for part in parts if part.op == "exp"]
    if not powers:
        return None
    power = sum(powers[1:], powers[0])
    weight, level = multiplied([part for part in parts if part.op != "exp"]), _level(each, power)
    return level + log(_sum(each, weight * exp(power - level)))
