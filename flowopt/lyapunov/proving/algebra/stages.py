"""The searches for a sum of squares, from the smallest up. Most proofs need few of the facts."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowopt.lyapunov.proving.algebra.ansatz import ansatz
from flowopt.lyapunov.proving.algebra.blocks import Squares
from flowopt.lyapunov.proving.algebra.completing import less_squares
from flowopt.lyapunov.proving.algebra.forms import Forms
from flowopt.lyapunov.proving.algebra.gram import Gram
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.lyapunov.proving.algebra.pruning import pruned
from flowopt.lyapunov.proving.algebra.squares import certificate_in

_ONE = Polynomial.of(1)


class _Stage(NamedTuple):
    lift: Polynomial  # a positive factor, by which the target is multiplied
    facts: tuple[Polynomial, ...]
    limits: tuple[Polynomial, ...]  # facts about coefficients, which may multiply the others
    rounds: int


def sum_of_squares(claim: Polynomial, forms: Forms) -> tuple[Squares, Polynomial] | None:
    """Why claim ≥ 0 follows from what `forms` knows: a certificate, and a positive factor.

    The certificate is for the cleared claim times that factor, or empty if `less_squares` will do.
    """
    target = forms.cleared(claim)
    left = less_squares(target)
    if not left or forms.sign(left) > 0:
        return Squares((), (), ()), _ONE
    zeros = [*filter(None, dict.fromkeys(forms.cleared(z, reduce=False) for z in forms.zero))]
    for lift, facts, limits, rounds in dict.fromkeys(_stages(claim, forms, bool(zeros))):
        lifted = target * lift
        blocks, free = ansatz(lifted, facts, zeros, forms, rounds, limits)
        if found := certificate_in(lifted, pruned(lifted, blocks, free), free, forms.budget):
            return found, lift
    return None


def _stages(claim: Polynomial, forms: Forms, has_zeros: bool) -> Iterator[_Stage]:
    every = _cleared(forms.nonnegative, forms)
    if not every and not has_zeros:
        yield _Stage(_ONE, (), (), 0)
        return
    if not isinstance(forms, Gram):
        products = [a * b for a, b in itertools.combinations(_of_region(forms), 2)]
        yield _Stage(_ONE, every, (), 1)
        yield _Stage(_ONE, every + _cleared(products, forms), (), 2)
        return
    near = [fact for fact in forms.nonnegative if fact not in forms.remote]
    plain = _cleared(near, forms)
    of_f = tuple(fact for fact in plain if not forms.is_coefficient(fact))
    limits = tuple(fact for fact in plain if forms.is_coefficient(fact) and fact.number is None)
    lift = forms.denominator(near, beyond=claim)
    yield _Stage(lift, plain, (), 1)
    yield _Stage(lift, of_f, limits, 1)
    yield _Stage(lift, every, (), 1)
    yield _Stage(lift, of_f, limits, 2)
    yield _Stage(_ONE, every, (), 2)


def _of_region(forms: Forms) -> tuple[Polynomial, ...]:
    return _cleared([f for f, label in forms.labels.items() if label == "the region"], forms)


def _cleared(facts: Sequence[Polynomial], forms: Forms) -> tuple[Polynomial, ...]:
    return tuple(filter(None, dict.fromkeys(map(forms.cleared, facts))))
