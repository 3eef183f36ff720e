"""A certificate with fewer parts and simpler numbers. A solver's own uses all that it is given."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from fractions import Fraction

from flowopt.lyapunov.proving.algebra.blocks import (
    Block,
    Squares,
    columns_of,
    combination,
    matrices_of,
    triangle,
    verified,
)
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.lyapunov.proving.algebra.squares import certificate_in
from flowopt.lyapunov.proving.algebra.work import SEARCH, Budget, LimitError

_DENOMINATORS = (1, 2, 4, 12, 100)  # to which a multiplier is rounded in turn


def shortened(target: Polynomial, squares: Squares) -> Squares:
    """Verified like the first, which is kept if the work runs out."""
    best = squares
    for longest_first in (True, False):
        found, budget = squares, Budget(SEARCH)
        with contextlib.suppress(LimitError):
            for smaller in _smaller(target, squares, longest_first, budget):
                found = smaller
        best = min(best, found, key=lambda each: len(list(parts(each))))
    with contextlib.suppress(LimitError):
        for simpler in _simpler(target, best, Budget(SEARCH)):
            best = simpler
    return best if verified(target, *best) else squares


def parts(squares: Squares) -> Iterator[Polynomial]:
    """Polynomials ≥ 0, one for each pivot of each block. With `vanishing` they sum to all of it."""
    matrices = matrices_of(squares.blocks, squares.entries)
    for block, matrix in zip(squares.blocks, matrices, strict=True):
        for i in range(len(block)):
            row = matrix[i]
            if row[i]:
                weights = [row[a] * row[b] / row[i] for a, b in triangle(block)]
                yield combination(columns_of([block], []), weights)
                matrix = [
                    [
                        entry - other[i] * above / row[i]
                        for entry, above in zip(other, row, strict=True)
                    ]
                    for other in matrix
                ]


def vanishing(squares: Squares) -> list[Polynomial]:
    """The multiples of equations."""
    weights = squares.entries[len(squares.entries) - len(squares.free) :]
    return [zero * weight for zero, weight in zip(squares.free, weights, strict=True) if weight]


def _smaller(
    target: Polynomial, squares: Squares, longest_first: bool, budget: Budget
) -> Iterator[Squares]:
    """Each does without more of the blocks. Many are left out at once while that works."""
    waiting = sorted(squares.blocks, key=lambda b: len(b[0][0].terms), reverse=longest_first)
    needed: list[Block] = []
    stride = 1
    while waiting:
        if found := certificate_in(target, [*needed, *waiting[stride:]], squares.free, budget):
            yield found
            waiting, stride = waiting[stride:], 2 * stride
        elif stride == 1:
            needed.append(waiting.pop(0))
        else:
            stride = 1


def _simpler(target: Polynomial, squares: Squares, budget: Budget) -> Iterator[Squares]:
    """Each has one more lone multiplier held at a simple fraction, and the rest solved anew."""
    held: list[Block] = []
    numbers: list[Fraction] = []
    while (lone := _first_lone(squares)) is not None:
        index, place = lone
        block, number = squares.blocks[index], squares.entries[place]
        others = [*squares.blocks[:index], *squares.blocks[index + 1 :]]
        entries = [*squares.entries[:place], *squares.entries[place + 1 :]]
        squares = Squares(others, squares.free, entries)
        for guess in dict.fromkeys(map(number.limit_denominator, _DENOMINATORS)):
            if guess == number:
                break
            if found := _solved(target - block[0][0] * guess, others, squares.free, budget):
                squares, number = found, guess
                break
        held.append(block)
        numbers.append(number)
        target -= block[0][0] * number
        yield Squares([*held, *squares.blocks], squares.free, [*numbers, *squares.entries])


def _solved(
    target: Polynomial, blocks: Sequence[Block], free: Sequence[Polynomial], budget: Budget
) -> Squares | None:
    return certificate_in(target, blocks, free, budget) if target else Squares((), (), ())


def _first_lone(squares: Squares) -> tuple[int, int] | None:
    """The index of a block of one row, and the place of its entry."""
    place = 0
    for index, block in enumerate(squares.blocks):
        if len(block) == 1:
            return index, place
        place += len(triangle(block))
    return None
