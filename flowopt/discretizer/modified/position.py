"""A series of rates in terms of the position and its velocity alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flowopt.discretizer.modified.common import EPSILON, Table
from flowopt.rules import Expr, t, v, x
from flowopt.rules.algebra import Algebra, simplify
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, SCALAR, VECTOR, add
from flowopt.rules.rewriting import depends, substitute, substitute_all
from flowopt.rules.series import taylor


@dataclass(frozen=True)
class SecondOrder:
    """The same flow to the same order, in which v is exactly ẋ."""

    series: list[Table]  # the coefficients of ε⁰, ε¹, … in the rates
    replaced: Expr  # the state whose place v took
    meaning: list[Expr]  # the coefficients of that state, in terms of x and v


def second_order(series: Sequence[Table]) -> SecondOrder | None:
    """None unless there is one vector beside x, and the limit of ẋ is a multiple of it plus more.

    The series for ẋ is solved for that vector power by power, and the result is put into ẍ.
    """
    vectors = [state for state in series[0] if state is not x and state.rank == VECTOR]
    if len(vectors) != 1:
        return None
    [other], highest = vectors, len(series) - 1
    if other is v and [row[x] for row in series] == [v, *[0 * v] * highest]:
        return SecondOrder(list(series), v, [row[x] for row in series])
    algebra = Algebra()
    [change] = algebra.forms(differentiate([series[0][x]], {other: other}))
    if list(change) != [other]:
        return None
    factor = algebra.expression(change[other], SCALAR)
    if depends([factor], [x, other]):
        return None

    rates = {state: _whole([row[state] for row in series]) for state in series[0]}
    meaning = simplify([(v - substitute(series[0][x], {other: 0})) / factor])
    for power in range(1, highest + 1):
        [excess] = taylor([substitute(rates[x], {other: _whole(meaning)})], EPSILON, power)[power]
        meaning += simplify([-excess / factor])
    [acceleration] = differentiate([rates[x]], {**rates, t: ONE})
    wanted = {v: acceleration} | {s: rate for s, rate in rates.items() if s not in (x, other)}
    rows = taylor(substitute_all([*wanted.values()], {other: _whole(meaning)}), EPSILON, highest)
    found = [{x: 0 * v, **dict(zip(wanted, row, strict=True))} for row in rows]
    found[0][x] = v
    return SecondOrder(found, other, meaning)


def _whole(terms: Sequence[Expr]) -> Expr:
    return add(*(EPSILON**power * term for power, term in enumerate(terms)))
