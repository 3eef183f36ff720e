"""Reading and checking what a caller passed to `prove` or `derivative`."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

from flowopt.arrays import point
from flowopt.errors import InputError, brief, non_negative, positive, real
from flowopt.lyapunov.candidate import candidate, change
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.ranges import ABOVE_ZERO, FROM_ZERO, Range
from flowopt.lyapunov.proving.rest import find_star
from flowopt.lyapunov.proving.restrictions import exact, meaning, overlap, read_range, restriction
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.written import Written
from flowopt.objectives.source import Check
from flowopt.rules import Expr, k, parameter, scalar, t, text
from flowopt.rules.expression import TRUE, constant
from flowopt.rules.rewriting import substitute, symbols
from flowopt.systems.spec import AFTER_START, AlgorithmSpec, SystemSpec

if TYPE_CHECKING:
    from flowopt.accepts import Candidate, Point, Span

Given: TypeAlias = "float | Fraction | Span | None"  # a value, a range, or None for any
Assumed: TypeAlias = str | Sequence[str] | Mapping[str, float | Fraction]

_CHECKED_RANGES: dict[Check, Range] = {positive: ABOVE_ZERO, non_negative: FROM_ZERO}
_BOUND = re.compile(r"(mu|μ|L)\s*=\s*([0-9.]{1,30}(?:[eE][-+]?[0-9]{1,3}|/[1-9][0-9]{0,30})?)")
_HINT = "assume takes 'convex', 'mu=0.1' and 'L=1', joined by commas, or {'mu': 0.1, 'L': 1}"


def read_setting(
    system: SystemSpec,
    V: Candidate | None,
    step: Given,
    x_star: Point | None,
    parameters: Mapping[str, Given] | None,
) -> Setting:
    known = _Symbols()
    system = known.read_parameters(system, {} if parameters is None else parameters)
    V = candidate(system, V)
    used = [leaf.data[1] for leaf in symbols([V], "setting")]
    system = _with_unset(system, [name for name in used if name not in system.parameters])
    if stray := set(symbols([V], "state")).difference(system.rule):
        raise InputError(f"V uses {stray.pop()}, which is no state of {system.name}")
    rate = _rate(system, V)
    if isinstance(system, AlgorithmSpec):
        known.read_step(system, step)
    elif step is not None:
        raise InputError("a flow has no step; discretize it, or leave out step")
    clocks = _clocks(system)
    free_ranges = known.ranges | dict.fromkeys(clocks, FROM_ZERO)
    restricted = {
        word: overlap(text(word), span, free_ranges.get(word, Range()))
        for word, span in known.restrictions.items()
    }
    if x_star is not None and system.objective is None:
        raise InputError("x_star needs a concrete objective")
    return Setting(
        system=system,
        V=V,
        rate=rate,
        time=_time(system),
        clocks=clocks,
        numbers=known.numbers,
        ranges=free_ranges | restricted,
        restrictions=known.restrictions,
        free_ranges=free_ranges,
        given_star=None if x_star is None else point("x_star", x_star, system.f.names),
        find_star=find_star,
        written=Written(system),
    )


class _Symbols:
    """What has been read so far of their values and ranges, as a Setting holds them."""

    def __init__(self) -> None:
        self.numbers: dict[Expr, Expr] = {}
        self.ranges: dict[Expr, Range] = {t: ABOVE_ZERO}
        self.restrictions: dict[Expr, Range] = {}

    def read_parameters(self, system: SystemSpec, parameters: Mapping[str, Given]) -> SystemSpec:
        """The system with the values that were given, and with the names that are new."""
        if not isinstance(parameters, Mapping):
            raise InputError(
                f"parameters must be a dict such as {{'a': 2}}, not {brief(parameters)}"
            )
        theirs = system.objective.parameters if system.objective else {}
        for key, given in parameters.items():
            name = str(key)
            if name in system.parameters:
                system = self._read_own(system, name, given)
            elif name in theirs:
                if given is None or isinstance(given, tuple | list):
                    raise InputError(f"{name} is a parameter of the objective, and needs a number")
                system = system.with_parameters(**{name: real(name, given)})
            elif (word := meaning(system, name)) is not None:
                for entry, span in restriction(system, name, word, given).items():
                    so_far = self.restrictions.get(entry, Range())
                    self.restrictions[entry] = overlap(name, span, so_far)
            else:
                system = self._read_own(system, name, given)
        for name, check in system.checks.items():
            if system.parameters[name] is None and check in _CHECKED_RANGES:
                self.ranges.setdefault(parameter(name), _CHECKED_RANGES[check])
        return system

    def _read_own(self, system: SystemSpec, name: str, given: Given) -> SystemSpec:
        system = _with_unset(system, [name])
        if isinstance(given, tuple | list):
            self.ranges[parameter(name)] = read_range(name, given)
        elif given is not None:
            system = system.with_parameters(**{name: real(name, given)})
            if isinstance(given, Fraction):
                self.numbers[parameter(name)] = constant(given)
        return system

    def read_step(self, algorithm: AlgorithmSpec, step: Given) -> None:
        self.ranges |= {k: FROM_ZERO, algorithm.step: ABOVE_ZERO, t: FROM_ZERO}
        if isinstance(step, tuple | list):
            span = read_range("step", step)
            positive("step", min(span.high, 1))
            self.ranges[algorithm.step] = Range(max(span.low, 0), span.high, open=span.low <= 0)
        elif step is not None:
            positive("step", step)
            self.numbers[algorithm.step] = constant(exact("step", step))


def _with_unset(system: SystemSpec, names: Sequence[str]) -> SystemSpec:
    """With these as parameters that have no value."""
    return replace(system, parameters={**system.parameters, **dict.fromkeys(names)})


def _rate(system: SystemSpec, V: Expr) -> Expr:
    if not isinstance(system, AlgorithmSpec):
        return substitute(change(system, V), {AFTER_START: TRUE})
    if system.clock is None:
        return change(system, V)
    by_clock = {t: system.clock}
    return substitute(change(system, substitute(V, by_clock)), by_clock)


def _time(system: SystemSpec) -> Expr:
    if not isinstance(system, AlgorithmSpec):
        return t
    return k * system.time_step if system.clock is None else system.clock


def _clocks(system: SystemSpec) -> list[Expr]:
    if not isinstance(system, AlgorithmSpec):
        return []
    clocks = [] if system.clock is None else [system.clock]
    restarts = system.flow is not None and system.flow.restart is not None
    since_restart = scalar("tau")  # only a flow that changes with t needs it
    if restarts and since_restart in system.rule:
        clocks.append(since_restart)
    return clocks


def stated_class(assume: Assumed | None, mu: float | None, L: float | None) -> FunctionClass:
    """The narrowest bounds among those given. L alone bounds the curvature on both sides."""
    bounds = [(name, bound) for name, bound in (("mu", mu), ("L", L)) if bound is not None]
    every = [*bounds, *_assumed_bounds(assume)]
    if any(name not in ("mu", "L") for name, _ in every):
        raise InputError(f"{_HINT}, not {brief(assume)}")
    low = max((exact(name, bound) for name, bound in every if name == "mu"), default=None)
    high = min((exact(name, bound) for name, bound in every if name == "L"), default=None)
    if (low or 0) < 0 or (high is not None and (high <= 0 or high < (low or 0))):
        raise InputError("the curvature bounds must have 0 ≤ mu ≤ L and L > 0")
    return FunctionClass(-high if low is None and high is not None else low, high)


def _assumed_bounds(assume: Assumed | None) -> list[tuple[str, float | Fraction]]:
    if assume is None:
        return []
    if isinstance(assume, Mapping):
        stated = {name: bound for name, bound in assume.items() if bound is not False}
        return [("mu", 0) if name == "convex" else (name, stated[name]) for name in stated]
    entries = assume if isinstance(assume, list | tuple) else [assume]
    return [_read_bound(word.strip()) for entry in entries for word in str(entry).split(",")]


def _read_bound(word: str) -> tuple[str, Fraction]:
    if word == "convex":
        return "mu", Fraction(0)
    if found := _BOUND.fullmatch(word):
        with contextlib.suppress(ValueError):
            return found[1].replace("μ", "mu"), Fraction(found[2])
    raise InputError(f"{_HINT}, not {brief(word)}")
