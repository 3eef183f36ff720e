"""What a claim about V is about: the system, the values and ranges of its symbols, and x*."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from flowopt.arrays import Array
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.oracles import Kind, kind_of, posed
from flowopt.lyapunov.proving.algebra.forms import UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.prover import vanishes
from flowopt.lyapunov.proving.algebra.ranges import Range, Ranges
from flowopt.lyapunov.proving.algebra.work import LimitError
from flowopt.lyapunov.proving.region import is_fixed
from flowopt.lyapunov.proving.written import LARGEST_N, Written
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules import Expr, grad, prox, scalar, t, text, where, x
from flowopt.rules.expression import constant
from flowopt.rules.rewriting import depends, substitute
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

ExactPoint: TypeAlias = tuple[Fraction, ...]
Star: TypeAlias = ExactPoint | tuple[float, ...]  # floats, if it was only found numerically

STAR_ERROR = 1e-7  # allowed to a minimiser that was found numerically, relative to 1 + its size
_SHARP = 1e-3  # of STAR_ERROR: the Newton move from a minimiser that is trusted so far
_FLAT = 1e-6  # of the largest curvature: with less in some direction, that move says little
_LONG_DENOMINATOR = 10**4  # from which a decimal is easier to read than a fraction
_ENTRIES_SHOWN = 6  # of a point, within a sentence


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """The arguments that `derivative` and `prove` share. arguments.py reads and checks them."""

    system: SystemSpec  # with every parameter that V uses
    V: Expr
    rate: Expr  # dV/dt, or V⁺ − V
    time: Expr  # what t stands for: itself, a multiple of k, or a state
    clocks: Sequence[Expr]  # the states that hold a time
    numbers: Mapping[Expr, Expr]  # exact values of parameters, and the step's value or formula
    ranges: Ranges  # within which the claim is made
    restrictions: Ranges  # the caller's, on t, k and the states, which `ranges` takes in
    free_ranges: Ranges  # the ranges without them
    region: Sequence[Expr] = ()  # the inequalities of the claim that are no plain ranges
    decay: Expr | None = None  # the rate of a flow, or the factor of an algorithm
    effort: float = 1
    given_star: Array | None
    find_star: Callable[[Setting], Star | None]  # a search, so it waits until x* is needed
    written: Written  # the system entry by entry, which needs a formula for f

    @property
    def discrete(self) -> bool:
        return isinstance(self.system, AlgorithmSpec)

    @cached_property
    def kind(self) -> Kind:
        return kind_of(self.system)

    @property
    def may_be_infinite(self) -> bool:
        """Whether its penalty may be a constraint."""
        g = self.system.penalty
        return g is not None and (g.definition is None or g.nearest is not None)

    @property
    def least(self) -> Expr:
        """What f* stands for: f(x*), or f(x*) + g(x*)."""
        return substitute(self.system.cost, {x: X_STAR})

    @property
    def rate_name(self) -> str:
        return "V⁺ − V" if self.discrete else "dV/dt"

    @cached_property
    def excess(self) -> Expr:
        """What is claimed to be at most zero."""
        if self.decay is None:
            return self.rate
        return self.rate + (1 - self.decay if self.discrete else self.decay) * self.V

    @property
    def excess_name(self) -> str:
        if self.decay is None:
            return self.rate_name
        share = text(self.decay * scalar("V"))
        if not self.discrete:
            return f"dV/dt + {share}".replace("+ −", "− ")
        return f"V⁺ − {share}".replace("− −", "+ ")

    @property
    def stated_region(self) -> list[Expr]:
        return [self.stated(inequality) for inequality in self.region]

    @property
    def moving_states(self) -> list[Expr]:
        """Those that can come to rest."""
        return [state for state in self.system.rule if state not in self.clocks]

    @property
    def has_formula(self) -> bool:
        f = self.system.objective
        return f is not None and f.formula is not None

    @property
    def formula(self) -> Expr:
        """Of an f that has one, with numbers for its parameters."""
        found = self.system.f.formula_with_values()
        assert found is not None
        return found

    def unrestricted(self) -> Setting:
        """For what must hold outside the caller's ranges too, such as the convexity of f."""
        fixed = [inequality for inequality in self.region if is_fixed(inequality)]
        if not self.restrictions and len(fixed) == len(self.region):
            return self
        return replace(
            self,
            ranges=self.free_ranges,
            restrictions={},
            region=fixed,
            find_star=lambda _: self.star,
        )

    def with_problem(
        self, f: ObjectiveSpec, g: PenaltySpec | None = None, maximize: tuple[str, ...] = ()
    ) -> Setting:
        """A generic setting for one problem, whose solution is the origin."""
        system, origin = posed(self.system, f, g, maximize), (Fraction(0),) * f.n
        return replace(self, system=system, written=Written(system), find_star=lambda _: origin)

    def stated(self, expr: Expr) -> Expr:
        """In independent symbols: with values put in, t tied to k, and f* written out."""
        values = {s: constant(number) for s, number in self.system.known_values().items()}
        tied = substitute(expr, {t: self.time, F_STAR: self.least})
        if not self.kind.is_plain:  # a member of a class gives g and F their meaning
            tied = self.system.own(tied, tied.rank)
        return substitute(tied, {**values, **self.numbers})

    def claimed(self, expr: Expr, outside: int = 0) -> Expr:
        """As `stated`. An algorithm's t is no symbol of its own, so its range is a choice."""
        if self.discrete and (span := self.restrictions.get(t)):
            if span.has_low:
                expr = where(t >= constant(span.low), expr, outside)
            if span.has_high:
                expr = where(t <= constant(span.high), expr, outside)
        return self.stated(expr)

    def inside(self, expr: Expr, outside: int = 0) -> Expr:
        """As `claimed`, and with the value `outside` where an inequality of the region fails."""
        for inequality in self.region:
            expr = where(inequality, expr, outside)
        return self.claimed(expr, outside)

    def with_numbers(self, numbers: Mapping[Expr, Expr]) -> Setting:
        """For these values of some parameters."""
        earlier = {leaf: substitute(number, numbers) for leaf, number in self.numbers.items()}
        return replace(self, numbers={**earlier, **numbers})

    def in_entries(self, expr: Expr) -> Expr:
        """Written out, and `with_star`."""
        return self.with_star(self.written.entries(expr)[0])

    def with_star(self, entry: Expr) -> Expr:
        """With x* put in, if it is known exactly."""
        stars = self.written.stars
        if not depends([entry], stars) or self.exact_star is None:
            return entry
        return substitute(entry, dict(zip(stars, map(constant, self.exact_star), strict=True)))

    @property
    def written_ranges(self) -> dict[Expr, Range]:
        return self.written.ranges(self.ranges)

    @cached_property
    def star(self) -> Star | None:
        return self.find_star(self)

    @property
    def exact_star(self) -> ExactPoint | None:
        return if_exact(self.star)

    @cached_property
    def star_is_sharp(self) -> bool:
        """Whether Newton's method would move a numerical x* by far less than STAR_ERROR."""
        if self.star is None:
            return False
        f, at = self.system.f, np.array(self.star, dtype=float)
        curvature, slope = f.hessian(at), np.linalg.norm(f.gradient(at))
        least = np.linalg.eigvalsh(curvature)[0] if np.isfinite(curvature).all() else 0
        return bool(least > _FLAT * np.abs(curvature).max() and slope < _SHARP * STAR_ERROR * least)

    def is_stationary(self, at: ExactPoint) -> bool:
        if not self.kind.penalty:
            return self.vanishes_at(grad(x), at)
        residual = self.system.own(x - prox(x - self.kind.slope(x)), x.rank)
        try:
            return self.vanishes_at(self.stated(residual), at)
        except (LimitError, UndecidedChoiceError):
            return False

    def vanishes_at(self, vector: Expr, at: ExactPoint) -> bool:
        """Exactly, with x there and every other state at zero."""
        if not self.has_formula or len(at) > LARGEST_N:
            return False
        position = dict(zip(self.written.entries(x), map(constant, at), strict=True))
        resting = substitute(vector, dict.fromkeys(self.system.states[1:], 0))
        return all(vanishes(substitute(entry, position)) for entry in self.written.entries(resting))


def uses_optimum(expr: Expr) -> bool:
    return depends([expr], [X_STAR, F_STAR])


def if_exact(star: Star | None) -> ExactPoint | None:
    fractions = tuple(entry for entry in star or () if isinstance(entry, Fraction))
    return fractions or None


def worded_point(at: Star) -> str:
    words = []
    for entry in at[:_ENTRIES_SHOWN]:
        is_short = isinstance(entry, Fraction) and entry.denominator < _LONG_DENOMINATOR
        words.append(str(entry) if is_short else f"{float(entry):.10g}")
    if len(at) > _ENTRIES_SHOWN:
        words.append("…")
    return f"({', '.join(words)})"
