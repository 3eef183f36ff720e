"""Leaving out the rows of blocks that no certificate can use, which is seen without a solver."""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.lyapunov.proving.algebra.blocks import Block, triangle
from flowopt.lyapunov.proving.algebra.polynomial import Monomial, Polynomial
from flowopt.lyapunov.proving.algebra.work import count

_TERMS_PER_UNIT = 8  # looking at a sign costs far less than arithmetic


def pruned(target: Polynomial, blocks: Sequence[Block], free: Sequence[Polynomial]) -> list[Block]:
    """A term that the target lacks, and only diagonals give with one sign, makes those zero."""
    kept = list(blocks)
    excused = set(target.terms).union(*(zero.terms for zero in free))
    while idle := _idle_rows(kept, excused):
        smaller = []
        for number, block in enumerate(kept):
            if rows := [i for i in range(len(block)) if (number, i) not in idle]:
                smaller.append([[block[i][j] for j in rows] for i in rows])
        kept = smaller
    return kept


def _idle_rows(blocks: Sequence[Block], excused: set[Monomial]) -> set[tuple[int, int]]:
    """Each as the number of its block, and its place there."""
    either_sign = set(excused)
    givers: dict[Monomial, dict[bool, list[tuple[int, int]]]] = {}
    for number, block in enumerate(blocks):
        for i, j in triangle(block):
            terms = block[i][j].terms
            count(1 + len(terms) // _TERMS_PER_UNIT)
            if i != j:
                either_sign.update(terms)
                continue
            for monomial, c in terms.items():
                givers.setdefault(monomial, {}).setdefault(c.numerator > 0, []).append((number, i))
    return {
        row
        for monomial, by_sign in givers.items()
        if len(by_sign) == 1 and monomial not in either_sign
        for rows in by_sign.values()
        for row in rows
    }
