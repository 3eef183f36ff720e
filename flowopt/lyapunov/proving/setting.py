"""What a claim about V is about: the system, the values and ranges of its symbols, and x*."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from flowopt.arrays import point
from flowopt.backends.tracing import entries, shaped
from flowopt.discretizer.algorithm import Algorithm
from flowopt.errors import InputError, brief, non_negative, positive, real
from flowopt.flows.concrete import Concrete
from flowopt.flows.flow import AFTER_START
from flowopt.flows.system import System, system_argument
from flowopt.lyapunov.candidate import F_STAR, X_STAR, candidate, change, optimum
from flowopt.lyapunov.proving.forms import Forms, Range, UndecidedChoiceError
from flowopt.lyapunov.proving.polynomial import Budget, LimitError
from flowopt.objectives.objective import Objective
from flowopt.rules import Expr, grad, k, parameter, scalar, t, value, x
from flowopt.rules.expression import BINDERS, TRUE, ZERO, constant, symbol
from flowopt.rules.rewriting import depends, operations, substitute, symbols

_ABOVE_ZERO = Range(0, open=True)
_KNOWN_RANGES: dict[Any, Range] = {positive: _ABOVE_ZERO, non_negative: Range(0)}
LARGEST_N = 200
STAR_ERROR = 1e-7  # allowed to a minimiser that was found numerically, relative to 1 + its size


def exact(name: str, given: Any) -> Fraction:
    """A number as rules read it, so that 0.1 is one tenth."""
    return given if isinstance(given, Fraction) else Fraction(constant(real(name, given)).data)


def _range(name: str, given: Any) -> Range:
    if len(given) != 2:
        raise InputError(f"the range of {name} must be (low, high), not {brief(given)}")
    low, high = (
        far if end is None or end == far else exact(name, end)
        for end, far in zip(given, (-math.inf, math.inf), strict=True)
    )
    if low >= high:
        raise InputError(f"the range of {name} must have low < high, not {brief(given)}")
    return Range(low, high)


class Setting:
    """The arguments that `derivative` and `prove` share, read and checked."""

    def __init__(
        self, what: str, system: System, V: Any, step: Any, x_star: Any, parameters: Any
    ) -> None:
        system_argument(what, system, System)
        self.discrete = isinstance(system, Algorithm)
        self.ranges: dict[Expr, Range] = {t: _ABOVE_ZERO}
        self.numbers: dict[Expr, Expr] = {}
        self.system = self._with_parameters(system, {} if parameters is None else parameters)
        self.V = candidate(self.system, V)
        for leaf in symbols([self.V], "setting"):
            self.system._parameters.setdefault(leaf.data[1], None)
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
        if x_star is not None and system.objective is None:
            raise InputError("x_star needs a concrete objective")
        self.given_star = None if x_star is None else point("x_star", x_star, system._f.names)

    def _with_parameters(self, system: System, given: Any) -> System:
        if not isinstance(given, Mapping):
            raise InputError(f"parameters must be a dict such as {{'a': 2}}, not {brief(given)}")
        theirs = system.objective.parameters if system.objective else {}
        for key, setting in given.items():
            name = str(key)
            if name not in theirs or name in system.parameters:
                system = system._replace(_parameters={**system.parameters, name: None})
            if setting is not None and not isinstance(setting, tuple | list):
                system = system.with_parameters(**{name: real(name, setting)})
                if isinstance(setting, Fraction) and name in system.parameters:
                    self.numbers[parameter(name)] = constant(setting)
            elif name not in system.parameters:
                raise InputError(f"{name} is a parameter of the objective, and needs a number")
            elif setting is not None:
                self.ranges[parameter(name)] = _range(name, setting)
        for name, check in system._checks.items():
            if system.parameters[name] is None and check in _KNOWN_RANGES:
                self.ranges.setdefault(parameter(name), _KNOWN_RANGES[check])
        return system._replace(_parameters=dict(system.parameters))

    def _read_step(self, algorithm: Algorithm, step: Any) -> None:
        self.ranges |= {k: Range(0), algorithm._step: _ABOVE_ZERO, t: Range(0)}
        if isinstance(step, tuple | list):
            span = _range("step", step)
            positive("step", min(span.high, 1))
            self.ranges[algorithm._step] = Range(max(span.low, 0), span.high, span.low <= 0)
        elif step is not None:
            positive("step", step)
            self.numbers[algorithm._step] = constant(exact("step", step))
        self.time = k * algorithm._time_step
        if algorithm._clock is not None:
            self.time, self.ranges[algorithm._clock] = algorithm._clock, Range(0)
            at_clock = substitute(self.V, {t: self.time})
            self.rate = substitute(change(algorithm, at_clock), {t: self.time})
        if algorithm.flow is not None and algorithm.flow._restart is not None:
            self.ranges[scalar("tau")] = Range(0)  # the time since the last restart

    def with_objective(self, f: Objective) -> Setting:
        """A generic setting for one f, whose minimiser is the origin."""
        other = copy.copy(self)
        other.system = self.system._replace(_objective=f)
        other.__dict__.pop("written", None)
        other.__dict__["star"] = (Fraction(0),) * f.n
        return other

    def with_values(self, expr: Expr) -> Expr:
        known = {s: constant(number) for s, number in self.system._known_values().items()}
        return substitute(expr, known | self.numbers)

    def stated(self, expr: Expr) -> Expr:
        """In independent symbols: with values put in, t tied to k, and f* as f(x*)."""
        return self.with_values(substitute(expr, {t: self.time, F_STAR: value(X_STAR)}))

    @property
    def has_formula(self) -> bool:
        f = self.system.objective
        return f is not None and f._formula is not None

    @cached_property
    def written(self) -> Written:
        return Written(self)

    @cached_property
    def star(self) -> tuple[Any, ...] | None:
        """x*: Fractions if it is given or ∇f vanishes there exactly, or else floats."""
        f, found = self.system.objective, self.given_star
        if f is None:
            return None
        origin = (Fraction(0),) * f.n
        if found is None and f._formula is ZERO:  # a vector field with no objective
            return origin if self._vanishes_at(self.system._residual, origin) else None
        if found is not None:
            return self._exact_near(found, 1e-15) or tuple(exact("x_star", c) for c in found)
        starts = [scale * np.linspace(1, 1.2, f.n) for scale in (0.31, 1.7, -0.43)]
        for near in starts:
            if (found := _minimiser(f, near)) is not None:
                rough = tuple(found.tolist()) if self._is_enclosed(found) else None
                return self._exact_near(found, 1e-2) or rough
        # A very flat minimum stops the search short, but a rough point may lead to the exact one.
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda at: f(at) if np.isfinite(at).all() else np.inf,
                starts[0],
                method="Nelder-Mead",
                options={"maxfev": 2000},
            ).x
        guess = self._exact_near(found, 1e-2) if np.abs(found).max() < 1e8 else None
        return guess if guess and self._is_enclosed(found) else None

    def _exact_near(self, found: Any, tolerance: float) -> tuple[Fraction, ...] | None:
        for limit in (1, 12, 1000, 10**6):
            guess = tuple(Fraction(c).limit_denominator(limit) for c in found.tolist())
            close = np.allclose(np.array(guess, dtype=float), found, 1e-15, tolerance)
            if close and self._is_as_low(guess, found) and self.is_stationary(guess):
                return guess
        return None

    def _is_enclosed(self, found: Any) -> bool:
        """Whether f rises all round, which tells a minimiser from the far end of a slope."""
        f, reach = self.system._f, 0.1 * (1 + np.abs(found))
        ways = np.vstack([np.eye(min(f.n, LARGEST_N), f.n) * reach, 0.1 * found + 1e-3])
        return not any(f(found + way) <= f(found) for way in np.vstack([ways, -ways]))

    @cached_property
    def star_is_sharp(self) -> bool:
        """Whether Newton's method would move a numerical x* by far less than STAR_ERROR."""
        if self.star is None:
            return False
        f, at = self.system._f, np.array(self.star, dtype=float)
        curvature, slope = f.hessian(at), np.linalg.norm(f.gradient(at))
        least = np.linalg.eigvalsh(curvature)[0] if np.isfinite(curvature).all() else 0
        return bool(least > 1e-6 * np.abs(curvature).max() and slope < 1e-3 * STAR_ERROR * least)

    def _is_as_low(self, guess: tuple[Fraction, ...], found: Any) -> bool:
        """A flat minimum is found roughly, but a short number beside it may be a maximum."""
        f, at = self.system._f, np.array(guess, dtype=float)
        return np.allclose(at, found, 1e-7, 1e-7) or f(at) <= f(found) + 1e-15 * abs(f(found))

    @property
    def exact_star(self) -> tuple[Fraction, ...] | None:
        return self.star if self.star and isinstance(self.star[0], Fraction) else None

    def is_stationary(self, at: tuple[Fraction, ...]) -> bool:
        return self._vanishes_at(grad(x), at)

    def _vanishes_at(self, vector: Expr, at: tuple[Fraction, ...]) -> bool:
        if not self.has_formula or len(at) > LARGEST_N:
            return False
        place = dict(zip(self.written.entries(x), map(constant, at), strict=True))
        resting = substitute(vector, dict.fromkeys(self.system._states[1:], 0))
        return all(vanishes(substitute(e, place)) for e in self.written.entries(resting))


def _minimiser(f: Objective, near: Any) -> Any:
    with contextlib.suppress(InputError):
        return optimum(f, near)[X_STAR] if np.isfinite(f(near)) else None
    return None


def vanishes(expr: Expr) -> bool:
    """Whether a scalar is exactly zero by algebra alone."""
    forms = Forms({}, Budget(1))
    try:
        return not forms.cleared(forms.scalar(expr))
    except (LimitError, UndecidedChoiceError):
        return False


class Written:
    """Rules entry by entry, in the symbols of `Flow.field` and `Algorithm.update`."""

    def __init__(self, setting: Setting) -> None:
        system, self._setting = setting.system, setting
        self.concrete = system._concrete() if isinstance(system, Algorithm) else Concrete(system)
        free = [parameter(name) for name, number in system.parameters.items() if number is None]
        self.concrete.sympy([t, k, *free])
        stars = [self.concrete._entries(f"{name}_star", 0) for name in system._f.names]
        self.concrete.values[X_STAR] = shaped(stars, (len(stars),))
        self.ranges = {
            self.concrete.values[s]: span
            for s, span in setting.ranges.items()
            if s in self.concrete.values
        }

    def entries(self, expr: Expr) -> list[Expr]:
        if self._setting.system._f.n > LARGEST_N:
            raise LimitError(f"rules are written out for at most {LARGEST_N} variables")
        if not operations([expr]).isdisjoint(BINDERS - {"repeat", "tabulate"}):
            raise LimitError("a rule with an integral or a flow map is not written out")
        try:
            self.concrete.sympy(symbols([expr]))
            return list(entries(self.concrete([expr])[0]))
        except InputError as error:
            raise LimitError(str(error)) from None

    def scalar(self, expr: Expr) -> Expr:
        """With x* put in, if it is known exactly."""
        return self.with_star(self.entries(expr)[0])

    def with_star(self, entry: Expr) -> Expr:
        stars = entries(self.concrete.values[X_STAR])
        if not depends([entry], stars) or (at := self._setting.exact_star) is None:
            return entry
        return substitute(entry, dict(zip(stars, map(constant, at), strict=True)))

    def name(self, leaf: Expr) -> str:
        return str(self.concrete.meaning[leaf].name)

    def readable(self, expr: Expr) -> Expr:
        return substitute(
            expr, {s: symbol("variable", self.name(s)) for s in symbols([expr], "entry")}
        )
