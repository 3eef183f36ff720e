"""The certificate of a sum of squares, and its verification in rationals.

A polynomial is ≥ 0 if it equals Σ⟨Q, M⟩ + Σ c·z, where each block M of polynomials is known to be
positive semidefinite, each z is known to vanish, and each rational Q is positive semidefinite.
The `entries` of a certificate are the upper triangle of each Q, and then each c.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from flowopt.lyapunov.exact import is_positive_semidefinite
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial

Block: TypeAlias = list[list[Polynomial]]


class Squares(NamedTuple):
    """A certificate that was verified."""

    blocks: Sequence[Block]
    free: Sequence[Polynomial]
    entries: Sequence[Fraction]


def verified(
    target: Polynomial,
    blocks: Sequence[Block],
    free: Sequence[Polynomial],
    entries: Sequence[Fraction],
) -> bool:
    """The whole certificate, where `free` has the z. Nothing in its search needs to be trusted."""
    identity = combination(columns_of(blocks, free), entries) == target
    return identity and all(map(is_positive_semidefinite, matrices_of(blocks, entries)))


def triangle(block: Block) -> list[tuple[int, int]]:
    """The places of its upper triangle, column by column, as Clarabel orders them."""
    return [(i, j) for j in range(len(block)) for i in range(j + 1)]


def columns_of(blocks: Sequence[Block], free: Sequence[Polynomial]) -> list[Polynomial]:
    """What each of the entries multiplies."""
    columns: list[Polynomial] = []
    for block in blocks:
        columns += [block[i][j] * (1 if i == j else 2) for i, j in triangle(block)]
    return [*columns, *free]


def matrices_of(
    blocks: Sequence[Block], entries: Iterable[Fraction]
) -> Iterator[list[list[Fraction]]]:
    """The Q of each block."""
    stream = iter(entries)
    for block in blocks:
        matrix = [[Fraction(0)] * len(block) for _ in block]
        for i, j in triangle(block):
            matrix[i][j] = matrix[j][i] = next(stream)
        yield matrix


def combination(parts: Sequence[Polynomial], weights: Sequence[Fraction]) -> Polynomial:
    weighted = zip(parts, weights, strict=True)
    return Polynomial.sum(part * weight for part, weight in weighted if weight)
