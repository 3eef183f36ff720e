"""Classes of functions, and the inequalities that hold between the points of any member."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol, TypeAlias

from flowopt.lyapunov.oracles import PLAIN, Kind
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.rules import Expr
from flowopt.rules.expression import Number, as_expr
from flowopt.rules.rewriting import symbols

# A basic vector is the number of a vector, then those of the symmetric matrices applied to it.
# A negative number stands for the inverse.
Word = tuple[int, ...]
Vector = dict[Word, Polynomial]
Bound: TypeAlias = Fraction | Expr  # a number, or a formula in parameters
Fact: TypeAlias = tuple[str, Polynomial]  # its label, and what is ≥ 0


class Sample(NamedTuple):
    """A point at which a function is used, with its gradient and its height above f*."""

    point: Vector
    gradient: Vector
    height: Polynomial


class Space(Protocol):
    """The arithmetic in which the inequalities are written."""

    def scalar(self, expr: Expr) -> Polynomial: ...
    def inner(self, left: Vector, right: Vector) -> Polynomial: ...


def combined(terms: Sequence[tuple[Polynomial | Number, Vector]]) -> Vector:
    total: Vector = {}
    for weight, vector in terms:
        for word, c in vector.items():
            total[word] = c * weight + total.get(word, 0)
    return {word: c for word, c in total.items() if c}


@dataclass(frozen=True)
class FunctionClass:
    """Curvature between `mu` and `L`, where None is no bound; and what is known of x*.

    Whoever gives formulas for the bounds sees to it that mu ≤ L and L > 0. For an operator they
    are the constants of strong monotonicity and of Lipschitz continuity.
    """

    mu: Bound | None = None
    L: Bound | None = None
    stationary: bool = False  # ∇f(x*) = 0, or −∇f(x*) ∈ ∂g(x*) with a penalty
    least: bool = False  # f ≥ f* everywhere
    pl: Bound | None = None  # the μ of Polyak and Łojasiewicz: ‖∇f‖² ≥ 2μ(f − f*)
    kind: Kind = PLAIN

    @property
    def is_convex(self) -> bool:
        """A formula for mu is never negative, unless it is the −L of a smooth f."""
        if isinstance(self.mu, Expr):
            return self.L is None or self.mu is not -as_expr(self.L)
        return self.mu is not None and self.mu >= 0

    @property
    def is_strongly_convex(self) -> bool:
        return self.is_convex and (isinstance(self.mu, Expr) or bool(self.mu))

    @property
    def names(self) -> list[Expr]:
        """The parameters in its bounds."""
        return symbols(bound for bound in (self.mu, self.L, self.pl) if isinstance(bound, Expr))

    def inequalities(self, space: Space, samples: Sequence[Sample]) -> Iterator[Fact]:
        for sample in samples:
            yield from self._at_one_point(space, sample)
        if self.mu is not None or self.L is not None:
            for a, b in itertools.permutations(samples, 2):
                yield from self._between(space, a, b)

    def _at_one_point(self, space: Space, at: Sample) -> Iterator[Fact]:
        if self.pl is not None:
            slope = space.inner(at.gradient, at.gradient)
            yield "Polyak-Łojasiewicz", slope - at.height * form(space, self.pl) * 2
        if self.least and self.L is not None and not self.is_convex:
            # A step of 1/L from here cannot end below f*.
            slope = space.inner(at.gradient, at.gradient)
            yield "smoothness", at.height * form(space, self.L) * 2 - slope

    def _between(self, space: Space, a: Sample, b: Sample) -> Iterator[Fact]:
        move = combined([(1, b.point), (-1, a.point)])
        excess = b.height - a.height - space.inner(a.gradient, move)
        square = space.inner(move, move) * Fraction(1, 2)
        if self.L is not None:
            yield "smoothness", square * form(space, self.L) - excess
        if self.mu is None:
            return
        mu = form(space, self.mu)
        lower = "strong convexity" if mu else "convexity"
        yield lower if self.is_convex else "smoothness", excess - square * mu
        if self.L is None:
            return
        L = form(space, self.L)
        if width := (L - mu) * 2:
            # Taylor, Hendrickx and Glineur's condition for smooth strongly convex interpolation
            bend = combined([(1, b.gradient), (-1, a.gradient), (-mu, move)])
            fact = (excess - square * mu) * width - space.inner(bend, bend)
            yield "interpolation", fact * (1 / (width.number or Fraction(1)))


def form(space: Space, bound: Bound) -> Polynomial:
    return space.scalar(bound) if isinstance(bound, Expr) else Polynomial.of(bound)
