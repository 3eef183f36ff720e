"""Choosing the blocks in which a sum of squares is sought. A poor choice only loses a proof."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

from flowopt.lyapunov.proving.algebra.blocks import Block, triangle
from flowopt.lyapunov.proving.algebra.classes import Word
from flowopt.lyapunov.proving.algebra.forms import Forms
from flowopt.lyapunov.proving.algebra.gram import Gram
from flowopt.lyapunov.proving.algebra.polynomial import DEGREE_LIMIT, Monomial, Polynomial, times
from flowopt.lyapunov.proving.algebra.work import LimitError, scaled

# Beyond these, the solver and the exact verification would take more than a few seconds.
BLOCK_LIMIT = 45  # rows of one block
UNKNOWN_LIMIT = 4000  # entries of a certificate, and terms of its identity
_BOX_LIMIT = 400  # monomials that are sifted pair by pair; with more, only those present are used


def ansatz(
    target: Polynomial,
    facts: Sequence[Polynomial],
    zeros: Sequence[Polynomial],
    forms: Forms,
    rounds: int,
    limits: Sequence[Polynomial] = (),
) -> tuple[list[Block], list[Polynomial]]:
    """The blocks, and the multiples of `zeros`. Each of the `facts` is known to be ≥ 0.

    In each round, a fact is multiplied by what makes one of its terms meet a term already present.
    `limits` are facts too, and may also multiply each other fact and each squared length.
    """
    support = set(target.terms)
    pairs = [*itertools.product(limits, facts), *itertools.combinations(limits, 2)]
    facts = [*facts, *limits, *(a * b for a, b in pairs)]
    known = [*facts, *zeros]
    multipliers: list[set[Monomial]] = [set() for _ in known]
    for _ in range(rounds):
        present = list(support)
        for i, fact in enumerate(known):
            forms.budget.spend(len(present) * len(fact.terms))
            quotients = _quotients(present, fact)
            is_inequality = i < len(facts)
            multipliers[i].update(
                filter(forms.is_square, quotients) if is_inequality else quotients
            )
            support |= {times(q, term) for q in multipliers[i] for term in fact.terms}
            _limit(len(support), scaled(UNKNOWN_LIMIT), "terms")
    blocks = _blocks(_diagonal(support, forms), Polynomial.of(1))
    for fact, squares in zip(facts, multipliers[: len(facts)], strict=True):
        blocks += _blocks(squares, fact)
    if isinstance(forms, Gram):
        blocks += _gram_blocks(support, forms)
        for limit in limits:
            within = _gram_blocks(_quotients(list(support), limit), forms)
            blocks += [[[limit * entry for entry in row] for row in block] for block in within]
    free: list[Polynomial] = []
    for zero, monomials in zip(zeros, multipliers[len(facts) :], strict=True):
        free += [zero * Polynomial.of(1, monomial) for monomial in sorted(monomials)]
    _limit(
        sum(len(triangle(block)) for block in blocks) + len(free), scaled(UNKNOWN_LIMIT), "unknowns"
    )
    return blocks, free


def _quotients(monomials: Sequence[Monomial], divisor: Polynomial) -> set[Monomial]:
    """Of each monomial by each term that divides it."""
    found = (times(monomial, term, -1) for monomial in monomials for term in divisor.terms)
    return {quotient for quotient in found if all(power > 0 for _, power in quotient)}


def _limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise LimitError(f"the sum of squares passes the limit of {limit} {what}")


def _parity(monomial: Monomial) -> tuple[int, ...]:
    return tuple(unknown for unknown, power in monomial if power % 2)


def _degree(monomial: Monomial) -> int:
    return sum(power for _, power in monomial)


def _middle(a: Monomial, b: Monomial) -> Monomial:
    """√(ab), for two monomials of one parity."""
    return tuple((unknown, power // 2) for unknown, power in times(a, b))


def _by_parity(monomials: Iterable[Monomial]) -> list[list[Monomial]]:
    groups: dict[tuple[int, ...], list[Monomial]] = {}
    for monomial in sorted(monomials):
        groups.setdefault(_parity(monomial), []).append(monomial)
    return list(groups.values())


def _blocks(squares: Iterable[Monomial], fact: Polynomial) -> list[Block]:
    """With the fact times each of the `squares` on their diagonals."""
    groups = _by_parity(squares)
    _limit(max(map(len, groups), default=0), scaled(BLOCK_LIMIT, 1 / 3), "monomials")

    def block(group: list[Monomial]) -> Block:
        return [[fact * Polynomial.of(1, _middle(a, b)) for b in group] for a in group]

    return [block(group) for group in groups]


def _gram_blocks(support: set[Monomial], forms: Gram) -> list[Block]:
    """Squared lengths of sums of basic vectors, each with a scalar factor."""
    members: set[tuple[Monomial, Word]] = set()
    for monomial in support:
        for unknown, _ in monomial:
            is_squared_length = unknown in forms.pairs and forms.signs[unknown]
            if is_squared_length and forms.is_square(rest := times(monomial, ((unknown, 1),), -1)):
                members.add((rest, forms.pairs[unknown][0]))
    groups: dict[tuple[int, ...], list[tuple[Monomial, Word]]] = {}
    for factor, vector in sorted(members):
        groups.setdefault(_parity(factor), []).append((factor, vector))
    _limit(max(map(len, groups.values()), default=0), scaled(BLOCK_LIMIT, 1 / 3), "vectors")

    def block(group: list[tuple[Monomial, Word]]) -> Block:
        return [
            [forms.product(u, w) * Polynomial.of(1, _middle(a, b)) for b, w in group]
            for a, u in group
        ]

    return [block(group) for group in groups.values()]


def _diagonal(support: set[Monomial], forms: Forms) -> set[Monomial]:
    """The squares of the monomials that can take part, much as in the Newton polytope."""
    present = set(filter(forms.is_square, support))
    kept = _box(present, forms)
    if kept is None:
        return present
    while True:
        groups = _by_parity(kept)
        forms.budget.spend(sum(len(group) ** 2 for group in groups))
        middles = {_middle(a, b) for group in groups for a, b in itertools.combinations(group, 2)}
        needed = kept & (present | middles)
        if needed == kept:
            return kept
        kept = needed


def _box(present: set[Monomial], forms: Forms) -> set[Monomial] | None:
    """Every square within the degrees of those present. None for too many, or inner products."""
    highest: dict[int, int] = {}
    for unknown, power in itertools.chain(*present):
        highest[unknown] = max(power, highest.get(unknown, 0))
    if isinstance(forms, Gram) and not highest.keys().isdisjoint(forms.pairs):
        return None
    degree = max(map(_degree, present), default=0)
    if degree > DEGREE_LIMIT:
        return None
    box: list[Monomial] = [()]
    for unknown in sorted(highest):
        powers = range(0, highest[unknown] + 1, 1 if forms.signs[unknown] else 2)
        box = [
            times(monomial, ((unknown, power),))
            for monomial in box
            for power in powers
            if power + _degree(monomial) <= degree
        ]
        if len(box) > scaled(_BOX_LIMIT, 1 / 2):
            return None
    return set(box)
