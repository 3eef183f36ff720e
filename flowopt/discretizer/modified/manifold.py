"""Fast states settle on a function of the slow ones, and the slow ones obey a flow there."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from flowopt.discretizer.modified.clock import Clock
from flowopt.discretizer.modified.common import (
    EPSILON,
    ExplainedError,
    NoLimitError,
    Table,
    UnsettledError,
    eliminated,
    simplified,
    substituted,
    unknowns_for,
)
from flowopt.errors import listing
from flowopt.rules import Expr, t, x
from flowopt.rules.algebra import Algebra, DivisionByZeroError, simplify
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, add, constant, is_one, is_zero
from flowopt.rules.laurent import leading
from flowopt.rules.rewriting import depends, substitute_all
from flowopt.rules.series import taylor

ROUND_OFF = 1e-12  # a factor of settling this close to 1 is taken for 1


@dataclass(frozen=True)
class Split:
    """The update at ε = 0, which leaves every point of the manifold where it is."""

    update: Table
    slow: list[Expr]
    settled: Table  # the manifold: for each fast variable, its value in terms of the slow ones

    def response(self, push: Table) -> Table:
        """The change of each update when the fast variables leave the manifold by `push`."""
        changes = differentiate([*self.update.values()], push)
        return substituted(dict(zip(self.update, changes, strict=True)), self.settled)

    def carried(self, moves: Table) -> Table:
        """How far the manifold carries the fast variables when the slow ones move."""
        changes = differentiate([*self.settled.values()], {s: moves[s] for s in self.slow})
        return dict(zip(self.settled, changes, strict=True))

    def next_gap(self, gap: Table) -> Table:
        """What a step leaves of a small distance from the manifold."""
        moves = self.response(gap)
        return {s: moves[s] - along for s, along in self.carried(moves).items()}


def splits(update: Table) -> Iterator[Split]:
    """The ways to tell slow from fast: a variable that keeps all of a push is slow.

    So is one more where several share their memory, as two earlier moves do.
    """
    jumping = [s for s in update if not _keeps_a_push(s, update[s])]
    all_but_one = [[s for s in jumping if s is not kept] for kept in jumping]
    for fast in [jumping, *all_but_one]:
        slow = [s for s in update if s not in fast]
        unknowns = unknowns_for(fast)
        with contextlib.suppress(NoLimitError, DivisionByZeroError):
            bodies = substitute_all([update[s] for s in fast], unknowns)
            found = eliminated(dict(zip(unknowns.values(), bodies, strict=True)))
            settled = {s: found[unknowns[s]] for s in fast}
            moves = substituted({s: update[s] - s for s in slow}, settled)
            if slow and all(map(is_zero, moves.values())):
                yield Split(update, slow, settled)


def _keeps_a_push(variable: Expr, update: Expr) -> bool:
    push = fresh("u", variable.rank)
    return update is variable or simplify(differentiate([update], {variable: push}))[0] is push


def surely_settles(split: Split, values: Mapping[Expr, float]) -> bool:
    """True if the fast variables contract, and False if that depends on what is not known."""
    fast = list(split.settled)
    if not fast:
        return True
    algebra = Algebra()
    columns = []
    for pushed in fast:
        gaps = split.next_gap({pushed: constant(1, pushed.rank)})
        forms = algebra.forms(substitute_all([*gaps.values()], values))
        columns.append([_as_factor(form) for form in forms])
    z = sympy.Dummy()
    characteristic = (z * sympy.eye(len(fast)) - sympy.Matrix(columns)).det(method="berkowitz")
    is_sure = True
    for factor in sympy.Mul.make_args(sympy.factor(characteristic)):
        polynomial = factor.as_base_exp()[0]
        if polynomial.free_symbols == {z}:
            roots = np.roots([complex(c) for c in sympy.Poly(polynomial, z).all_coeffs()])
            _check_factor(split, roots[np.argmax(abs(roots))])
        elif polynomial.has(z):
            is_sure = False
    return is_sure


def _as_factor(form: dict[Expr, sympy.Expr] | sympy.Expr) -> sympy.Expr:
    """A response to a push of ones as a number, with a symbol for each matrix in it."""
    if not isinstance(form, dict):
        return form
    return sympy.Add(*(c if is_one(basic) else c * sympy.Dummy() for basic, c in form.items()))


def _check_factor(split: Split, factor: complex) -> None:
    if abs(factor) < 1 - ROUND_OFF:
        return
    if x in split.settled or abs(factor - 1) < ROUND_OFF:
        raise NoLimitError  # the sign of a wrong split, rather than of a wrong algorithm
    raise UnsettledError(
        f"a disturbance of {listing(split.settled)} does not die out, since each step multiplies "
        f"its size by {abs(factor):.3g}"
    )


def rate_series(
    split: Split, update: Mapping[Expr, list[Expr]], clock: Clock, highest: int
) -> list[Table]:
    """The coefficients of ε⁰ … ε^highest in the rates of the slow variables, and of x.

    A step from the manifold must land where the flow along the manifold does. Each power of ε
    in that equation is linear in the next term of the rates and of the manifold.
    """
    whole = {s: _sum(terms) for s, terms in update.items()}
    manifold = {s: s for s in split.slow} | split.settled
    rates: Table = {s: constant(0, s.rank) for s in split.slow}
    series = []
    last = highest + clock.time_power
    is_coupled = depends([split.update[s] for s in split.slow], split.settled)
    for power in range(1, last + 1):
        wanted = split.slow if power == last and not is_coupled else list(whole)
        stepped = substitute_all([whole[s] for s in wanted], manifold)
        defects = _defects(stepped, [manifold[s] for s in wanted], rates, clock, power)
        moves = _corrections(split, dict(zip(wanted, defects, strict=True)))
        manifold |= {s: manifold[s] + EPSILON**power * moves[s] for s in wanted if s not in rates}
        if power < clock.time_power:
            if not all(is_zero(moves[s]) for s in split.slow):
                raise NoLimitError
            continue
        unit = leading(clock.duration, EPSILON)[1]
        series.append(simplified({s: moves[s] / unit for s in split.slow}))
        for state, term in series[-1].items():
            rates[state] += EPSILON ** (power - clock.time_power) * term
    if x in split.settled:  # x is read off the other states, and moves as they make it
        read = taylor(differentiate([manifold[x]], {**rates, t: ONE}), EPSILON, highest)
        series = [{x: term, **terms} for [term], terms in zip(read, series, strict=True)]
    return series


def _sum(terms: list[Expr]) -> Expr:
    return add(*(EPSILON**power * term for power, term in enumerate(terms)))


def _defects(
    stepped: list[Expr], start: list[Expr], rates: Table, clock: Clock, power: int
) -> list[Expr]:
    """The coefficient of ε^power in what a step gives, less what the flow so far gives."""
    term, gaps = start, [a - b for a, b in zip(stepped, start, strict=True)]
    duration = clock.duration
    for j in range(1, power // clock.time_power + 1):
        term = [duration / j * e for e in differentiate(term, {**rates, t: ONE})]
        gaps = [gap - e for gap, e in zip(gaps, term, strict=True)]
    return taylor(gaps, EPSILON, power)[power]


def _corrections(split: Split, defects: Table) -> Table:
    """What removes the defects: a move of each slow variable, and a shift of the manifold."""
    if not any(s in defects for s in split.settled):
        return defects
    unknowns = unknowns_for(defects)
    response = split.response({s: unknowns[s] for s in split.settled})
    carried = split.carried(unknowns)
    found = eliminated(
        {u: defects[s] + response[s] - carried.get(s, 0) for s, u in unknowns.items()}
    )
    return {s: found[u] for s, u in unknowns.items()}


def after_settling(split: Split, first: Table) -> Table:
    """The slow variables once the fast ones have settled, which may give them a kick."""
    slow = {s: first[s] for s in split.slow}
    if not depends([split.update[s] for s in split.slow], split.settled):
        return slow
    gaps = substituted({s: s - value for s, value in split.settled.items()}, first)
    if all(map(is_zero, gaps.values())):
        return slow
    totals = unknowns_for(gaps)  # of the gaps over all steps: a geometric series
    if depends(differentiate([*split.update.values()], totals), gaps):
        raise ExplainedError(
            f"the first steps cannot be summed unless {listing(gaps)} starts settled"
        )
    later = substituted(split.next_gap(totals), slow)
    found = eliminated({u: gaps[s] + later[s] for s, u in totals.items()})
    kicks = substituted(split.response(totals), slow)
    return substituted({s: slow[s] + kicks[s] for s in slow}, found)
