"""Power series of rules."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from flowopt.errors import InputError
from flowopt.rules.algebra import TERM_LIMIT, simplify
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import Expr, Operand, add, walk
from flowopt.rules.rewriting import substitute_all, without_names

Series = list[list[Expr]]  # for each power, a coefficient for each expression


def taylor(roots: Sequence[Expr], small: Expr, highest: int) -> Series:
    """The coefficients of small⁰ … small^highest."""
    series, derivatives = [], without_names(roots)
    for power in range(highest + 1):
        derivatives = differentiate(derivatives, {small: 1}) if power else derivatives
        at_zero = substitute_all(derivatives, {small: 0})
        series.append(simplify([term / math.factorial(power) for term in at_zero]))
    return series


def lie_terms(roots: Sequence[Expr], rates: Mapping[Expr, Operand], highest: int) -> Series:
    """The Taylor coefficients in time, when the symbols change at the given rates."""
    series = [list(roots)]
    for power in range(1, highest + 1):
        derivatives = differentiate(series[-1], rates)
        if len(walk(derivatives)) > TERM_LIMIT:
            raise InputError(
                f"the term of order {power} passes the limit of {TERM_LIMIT} terms; lower the order"
            )
        series.append(simplify([term / power for term in derivatives]))
    return series


def summed(series: Series, small: Expr) -> list[Expr]:
    return [
        add(*(small**power * term for power, term in enumerate(terms)))
        for terms in zip(*series, strict=True)
    ]
