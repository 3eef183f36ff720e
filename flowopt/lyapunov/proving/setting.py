"""What a claim about V is about: the system, the values and ranges of its symbols, and x*."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from flowopt.arrays import point
from flowopt.errors import InputError, brief, non_negative, positive, real
from flowopt.faces import spec_of
from flowopt.lyapunov.candidate import F_STAR, X_STAR, candidate, change
from flowopt.lyapunov.proving.forms import Range
from flowopt.lyapunov.proving.rest import find_star
from flowopt.lyapunov.proving.restrictions import exact, meaning, overlap, read_range, restriction
from flowopt.lyapunov.proving.written import LARGEST_N, Written, vanishes
from flowopt.objectives.objective import Objective
from flowopt.rules import Expr, grad, k, parameter, scalar, t, text, value, where, x
from flowopt.rules.expression import TRUE, constant
from flowopt.rules.rewriting import substitute, symbols
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AFTER_START
from flowopt.systems.system import System, system_argument

_ABOVE_ZERO = Range(0, open=True)
_KNOWN_RANGES: dict[Any, Range] = {positive: _ABOVE_ZERO, non_negative: Range(0)}
STAR_ERROR = 1e-7  # allowed to a minimiser that was found numerically, relative to 1 + its size


class Setting:
    """The arguments that `derivative` and `prove` share, read and checked."""

    def __init__(
        self, what: str, system: System, V: Any, step: Any, x_star: Any, parameters: Any
    ) -> None:
        system_argument(what, system, System)
        self.discrete = isinstance(system, Algorithm)
        self.ranges: dict[Expr, Range] = {t: _ABOVE_ZERO}
        self.restrictions: dict[Expr, Range] = {}  # the caller's, on t, k and the states
        self.clocks: list[Expr] = []  # the states that hold a time
        self.numbers: dict[Expr, Expr] = {}
        self.system = self._with_parameters(system, {} if parameters is None else parameters)
        self.V = candidate(self.system, V)
        unset = dict.fromkeys(leaf.data[1] for leaf in symbols([self.V], "setting"))
        unset = {name: None for name in unset if name not in self.system.parameters}
        self.system = replace(spec_of(self.system), parameters={**self.system.parameters, **unset})
        if stray := set(symbols([self.V], "state")).difference(system.rule):
            raise InputError(f"V uses {stray.pop()}, which is no state of {system.name}")
        self.rate = change(self.system, self.V)
        self.time = t
        if isinstance(system, Algorithm):
            self._read_step(system, step)
        elif step is not None:
            raise InputError("a flow has no step; discretize it, or leave out step")
        else:
            self.rate = substitute(self.rate, {AFTER_START: TRUE})
        self.free_ranges = dict(self.ranges)
        for word, span in self.restrictions.items():
            self.ranges[word] = overlap(text(word), span, self.ranges.get(word, Range()))
        if x_star is not None and system.objective is None:
            raise InputError("x_star needs a concrete objective")
        self.given_star = None if x_star is None else point("x_star", x_star, system.f.names)

    def _with_parameters(self, system: System, given: Any) -> System:
        if not isinstance(given, Mapping):
            raise InputError(f"parameters must be a dict such as {{'a': 2}}, not {brief(given)}")
        theirs = system.objective.parameters if system.objective else {}
        for key, setting in given.items():
            name = str(key)
            is_own = name in system.parameters or name in theirs
            if not is_own and (word := meaning(system, name)) is not None:
                for entry, span in restriction(system, name, word, setting).items():
                    known = self.restrictions.get(entry, Range())
                    self.restrictions[entry] = overlap(name, span, known)
                continue
            if name not in theirs or name in system.parameters:
                system = replace(spec_of(system), parameters={**system.parameters, name: None})
            if setting is not None and not isinstance(setting, tuple | list):
                system = system.with_parameters(**{name: real(name, setting)})
                if isinstance(setting, Fraction) and name in system.parameters:
                    self.numbers[parameter(name)] = constant(setting)
            elif name not in system.parameters:
                raise InputError(f"{name} is a parameter of the objective, and needs a number")
            elif setting is not None:
                self.ranges[parameter(name)] = read_range(name, setting)
        for name, check in system.checks.items():
            if system.parameters[name] is None and check in _KNOWN_RANGES:
                self.ranges.setdefault(parameter(name), _KNOWN_RANGES[check])
        return replace(spec_of(system), parameters=dict(system.parameters))

    def _read_step(self, algorithm: Algorithm, step: Any) -> None:
        self.ranges |= {k: Range(0), algorithm.step: _ABOVE_ZERO, t: Range(0)}
        if isinstance(step, tuple | list):
            span = read_range("step", step)
            positive("step", min(span.high, 1))
            self.ranges[algorithm.step] = Range(max(span.low, 0), span.high, span.low <= 0)
        elif step is not None:
            positive("step", step)
            self.numbers[algorithm.step] = constant(exact("step", step))
        self.time = k * algorithm.time_step
        if algorithm.clock is not None:
            self.time = algorithm.clock
            self.clocks.append(algorithm.clock)
            at_clock = substitute(self.V, {t: self.time})
            self.rate = substitute(change(algorithm, at_clock), {t: self.time})
        if algorithm.flow is not None and algorithm.flow.restart is not None:
            # The time since the last restart, which only a flow that changes with t needs.
            self.clocks += [state for state in algorithm.rule if state is scalar("tau")]
        self.ranges |= dict.fromkeys(self.clocks, Range(0))

    @property
    def moving_states(self) -> list[Expr]:
        """Those that can come to rest."""
        return [state for state in self.system.rule if state not in self.clocks]

    def unrestricted(self) -> Setting:
        """For what must hold outside the caller's ranges too, such as the convexity of f."""
        if not self.restrictions:
            return self
        other = copy.copy(self)
        other.ranges, other.restrictions = self.free_ranges, {}
        return other

    def claimed(self, expr: Expr, outside: int = 0) -> Expr:
        """As `stated`. An algorithm's t is no symbol of its own, so its range is a choice."""
        if self.discrete and (span := self.restrictions.get(t)):
            if not isinstance(span.low, float):
                expr = where(t >= constant(span.low), expr, outside)
            if not isinstance(span.high, float):
                expr = where(t <= constant(span.high), expr, outside)
        return self.stated(expr)

    def with_objective(self, f: Objective) -> Setting:
        """A generic setting for one f, whose minimiser is the origin."""
        other = copy.copy(self)
        other.system = replace(spec_of(self.system), objective=spec_of(f))
        other.__dict__.pop("written", None)
        other.__dict__["star"] = (Fraction(0),) * f.n
        return other

    def with_values(self, expr: Expr) -> Expr:
        known = {s: constant(number) for s, number in self.system.known_values().items()}
        return substitute(expr, known | self.numbers)

    def stated(self, expr: Expr) -> Expr:
        """In independent symbols: with values put in, t tied to k, and f* as f(x*)."""
        return self.with_values(substitute(expr, {t: self.time, F_STAR: value(X_STAR)}))

    @property
    def has_formula(self) -> bool:
        f = self.system.objective
        return f is not None and f.formula is not None

    @cached_property
    def written(self) -> Written:
        return Written(self)

    @property
    def written_ranges(self) -> dict[Expr, Range]:
        return self.written.ranges(self.ranges)

    @cached_property
    def star(self) -> tuple[Any, ...] | None:
        return find_star(self)

    @cached_property
    def star_is_sharp(self) -> bool:
        """Whether Newton's method would move a numerical x* by far less than STAR_ERROR."""
        if self.star is None:
            return False
        f, at = self.system.f, np.array(self.star, dtype=float)
        curvature, slope = f.hessian(at), np.linalg.norm(f.gradient(at))
        least = np.linalg.eigvalsh(curvature)[0] if np.isfinite(curvature).all() else 0
        return bool(least > 1e-6 * np.abs(curvature).max() and slope < 1e-3 * STAR_ERROR * least)

    @property
    def exact_star(self) -> tuple[Fraction, ...] | None:
        return self.star if self.star and isinstance(self.star[0], Fraction) else None

    def is_stationary(self, at: tuple[Fraction, ...]) -> bool:
        return self.vanishes_at(grad(x), at)

    def vanishes_at(self, vector: Expr, at: tuple[Fraction, ...]) -> bool:
        if not self.has_formula or len(at) > LARGEST_N:
            return False
        place = dict(zip(self.written.entries(x), map(constant, at), strict=True))
        resting = substitute(vector, dict.fromkeys(self.system.states[1:], 0))
        return all(vanishes(substitute(e, place)) for e in self.written.entries(resting))
