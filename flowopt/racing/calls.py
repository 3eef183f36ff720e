"""The calls of f and its derivatives that a rule makes, with none of our own monitoring.

Most rules make the same calls in each update, and these are read off the rule. The others, with an
inner loop, an equation or an integral, have their updates done again with counters on f.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.numpy import NumpyFunction
from flowopt.objectives.source import Numeric, Source
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.racing.outcome import GRADIENTS, HESSIANS, KINDS, PRODUCTS, PROXES, VALUES
from flowopt.results.trajectory import Trajectory, symbol_values
from flowopt.rules.expression import Expr, walk
from flowopt.rules.language import k, t, term_depth, term_parts
from flowopt.rules.rewriting import depends, substitute_all, without_names
from flowopt.systems.spec import AlgorithmSpec

# A second or two of Python. A longer run is counted at evenly spaced updates.
_MOST_REPLAYED, _MOST_REPLAYED_CALLS, _FEWEST_REPLAYED = 5000, 200_000, 12


def _kind(part: str, order: int) -> int:
    if part in ("hessian", "diagonal"):
        return HESSIANS
    return {0: VALUES, 1: GRADIENTS}.get(term_depth(part, order), PRODUCTS)


class _Counting(Source):
    """f as a black box, so that no closed form spares a call."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.names, source.parameters)
        self._source, self.calls = source, np.zeros(len(KINDS))
        self.sparse, self.exact_products = source.sparse, source.exact_products

    def offers(self, part: str, order: int) -> bool:
        return self._source.offers(part, order)

    def _build(self, part: str, order: int) -> Numeric:
        function, kind = self._source.numeric(part, order), _kind(part, order)

        def counted(*arguments: object) -> object:
            self.calls[kind] += 1
            return function(*arguments)

        return counted


def _terms(roots: Iterable[Expr]) -> list[Expr]:
    return [expr for expr in walk(without_names([*roots])) if expr.op == "f"]


def _tally(terms: Iterable[Expr]) -> Array:
    calls = np.zeros(len(KINDS))
    for part, _, directions, _ in map(term_parts, terms):
        calls[_kind(part, len(directions))] += 1
    return calls


def _carried(algorithm: AlgorithmSpec, terms: Sequence[Expr]) -> list[Expr]:
    """Those that the update before has computed, as ∇f(xₖ₋₁) is, or f(xₖ) after a test of it."""
    steady = [term for term in terms if not term.loose and not depends([term], [t])]
    later = without_names(substitute_all(steady, {**algorithm.rule, k: k + 1}))
    return [term for term, moved in zip(steady, later, strict=True) if moved in terms]


def calls_along(algorithm: AlgorithmSpec, f: ObjectiveSpec, run: Trajectory) -> tuple[Array, bool]:
    """The calls made on the way to each sample, and whether they are an estimate."""
    assert run.k is not None
    calls, is_estimated = _calls_of_f(algorithm, f, run)
    if maps := [
        expr for expr in walk(without_names([*algorithm.rule.values()])) if expr.op == "prox"
    ]:
        calls[:, PROXES] = len(maps) * run.k
        is_estimated |= any(each.loose for each in maps)  # one in an inner loop is counted once
    return calls, is_estimated


def _calls_of_f(algorithm: AlgorithmSpec, f: ObjectiveSpec, run: Trajectory) -> tuple[Array, bool]:
    assert run.k is not None
    updates = int(run.k[-1])
    if not updates:
        return np.zeros((1, len(KINDS))), False
    terms = _terms(algorithm.rule.values())
    saved = _tally(_carried(algorithm, terms))
    # The first update has nothing carried over, but may share calls with the start of a state.
    opening = _terms([*algorithm.start.values(), *substitute_all(terms, algorithm.start)])
    if algorithm.f.source is f.source and not any(term.loose for term in terms):
        calls = _tally(opening) + np.outer(run.k - 1, _tally(terms) - saved)
        calls[0] = 0
        return calls, False
    numbers, counted = _replayed(algorithm, f, run)
    each = np.column_stack([np.interp(np.arange(updates), numbers, column) for column in counted.T])
    each[0] += _tally(opening) - _tally(terms)
    each[1:] -= saved
    totals = np.vstack([np.zeros(len(KINDS)), np.cumsum(np.maximum(each, 0), axis=0)])
    return totals[run.k], len(numbers) < updates


def _replayed(algorithm: AlgorithmSpec, f: ObjectiveSpec, run: Trajectory) -> tuple[Array, Array]:
    """The numbers of some updates, all if that is quick, and the calls that each of them makes."""
    assert run.k is not None
    counter, own = _Counting(f.source), algorithm.f
    boxed = replace(own, source=counter) if own.source is f.source else own.computed_by(counter)
    fixed = {**algorithm.constants(), algorithm.step: run.settings["step"]}
    columns = {s: np.asarray(rows) for s, rows in symbol_values(run).items() if s not in fixed}
    update = NumpyFunction([*fixed, *columns], [*algorithm.rule.values()], boxed.source)

    def calls_from(sample: int) -> Array:
        counter.calls[:] = 0
        update(*fixed.values(), *(values[sample] for values in columns.values()))
        return counter.calls.copy()

    starts = len(run.k) - 1
    affordable = int(_MOST_REPLAYED_CALLS / max(calls_from(starts // 2).sum(), 1))
    count = min(starts, _MOST_REPLAYED, max(affordable, _FEWEST_REPLAYED))
    samples = np.linspace(0, starts - 1, count).round().astype(int)
    return run.k[samples].astype(float), np.array([calls_from(sample) for sample in samples])
