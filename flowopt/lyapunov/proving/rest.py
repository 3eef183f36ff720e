"""The point of rest that a proof speaks of: x*, and the value of every other state there."""

from __future__ import annotations

import contextlib
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import optimize

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.optimum import minimiser
from flowopt.lyapunov.proving.restrictions import exact
from flowopt.lyapunov.proving.work import LimitError
from flowopt.lyapunov.proving.written import LARGEST_N, vanishes
from flowopt.lyapunov.resting import displacement, rest_from, rest_near
from flowopt.objectives.objective import Objective
from flowopt.rules import Expr, grad, x
from flowopt.rules.expression import ZERO, constant, to_float
from flowopt.rules.language import stack
from flowopt.rules.rewriting import substitute
from flowopt.stability.aims import underlying
from flowopt.stability.rest import Rest
from flowopt.systems.algorithm import Algorithm

if TYPE_CHECKING:
    from flowopt.lyapunov.proving.setting import Setting

Exact = tuple[Fraction, ...]
_DENOMINATORS = (1, 12, 1000, 10**6)  # of the short numbers that a rounded point may stand for
_TRIAL_STEP = 0.01  # where the claim names none; what is found with it is verified for all


def find_star(setting: Setting) -> tuple[Any, ...] | None:
    """x*: Fractions if it is given or verified exactly, or else floats at which ∇f vanishes."""
    f, given = setting.system.objective, setting.given_star
    if f is None:
        return None
    if given is not None:
        return _exact_near(setting, given, 1e-15) or tuple(exact("x_star", c) for c in given)
    if f.formula is ZERO:  # a vector field with no objective
        origin = (Fraction(0),) * f.n
        if setting.vanishes_at(setting.system.residual, origin):
            return origin
        return _exact_rest(setting, _rest_of_rule(setting, None))
    least = _minimiser(setting)
    if _plain_rest(setting) is not None or not setting.has_formula:
        return least
    if least and isinstance(least[0], Fraction) and _verified_rest(setting, least) is not None:
        return least
    held = _rest_of_rule(setting, least)
    if held is None or (least and np.allclose(held, np.array(least, dtype=float), 1e-7, 1e-7)):
        return least
    return _exact_rest(setting, held)


def _exact_rest(setting: Setting, near: Array | None) -> Exact | None:
    if near is None or _verified_rest(setting, _short(near)) is None:
        return None
    return _short(near)


def resting_states(setting: Setting) -> dict[Expr, Expr] | None:
    """Each state but the clocks, where the rule stands still at x*. None if that is not shown."""
    plain, star = _plain_rest(setting), setting.exact_star
    residual = underlying(setting.system).residual
    is_zero = residual is grad(x) or (star is not None and setting.vanishes_at(residual, star))
    if plain is not None and (is_zero or setting.given_star is not None):
        return {state: substitute(at, {x: X_STAR}) for state, at in plain.items()}
    if setting.moving_states == [x] and setting.given_star is not None:
        return {x: X_STAR}
    return None if star is None else _verified_rest(setting, star)


def _plain_rest(setting: Setting) -> dict[Expr, Expr] | None:
    """The states in terms of a zero x of the residual, for every f."""
    for system in (setting.system, underlying(setting.system)):
        found = Rest(system, late=True).states
        if found is not None and found.keys() >= set(setting.moving_states):
            return {state: found[state] for state in setting.moving_states}
    return None


def _verified_rest(setting: Setting, star: Exact) -> dict[Expr, Expr] | None:
    """The other states are sought in floating point, and the whole is then checked exactly."""
    system, n = setting.system, len(star)
    if not setting.has_formula or setting.clocks:
        return None
    rest = {x: stack(*map(constant, star))}
    try:
        if others := setting.moving_states[1:]:
            near = np.hstack([np.array(star, dtype=float), *(np.zeros(n**s.rank) for s in others)])
            found = _other_states(setting, near)
            if found is None:
                return None
            numbers = map(constant, _short(found[n:]))
            for state in others:
                entries = [next(numbers) for _ in range(n**state.rank)]
                rest[state] = stack(*entries) if state.rank else entries[0]
        moves = [setting.stated(substitute(move, rest)) for move in displacement(system)]
        entries = [entry for move in moves for entry in setting.written.entries(move)]
    except (InputError, LimitError):  # a parameter has no value, or the rule no closed form
        return None
    if not all(vanishes(entry, setting.written_ranges) for entry in entries):
        return None
    return rest | {x: X_STAR}


def _other_states(setting: Setting, near: Array) -> Array | None:
    """From states that are all zero, and then from states that all stand at x*."""
    n = setting.system.f.n
    copies = np.hstack([near[: n**state.rank] for state in setting.moving_states])
    for start in (near, copies):
        found = rest_near(setting.system, start, _step(setting), 1.0)
        if found is not None and np.allclose(found[:n], near[:n]):
            return found
    return None


def _step(setting: Setting) -> float | None:
    if not isinstance(setting.system, Algorithm):
        return None
    step = setting.system.step
    if step in setting.numbers:
        return to_float(setting.numbers[step].data)
    span = setting.ranges[step]
    return float(min(max(_TRIAL_STEP, span.low), span.high))


def _rest_of_rule(setting: Setting, least: tuple[Any, ...] | None) -> Array | None:
    start = np.array(least, dtype=float) if least else _starts(setting.system.f)[0]
    with contextlib.suppress(InputError):  # a parameter has no value
        return rest_from(setting.system, start, {}, _step(setting), 1.0)
    return None


def _short(point: Array) -> Exact:
    return tuple(Fraction(c).limit_denominator(_DENOMINATORS[-1]) for c in point.tolist())


def _starts(f: Objective) -> list[Array]:
    return [scale * np.linspace(1, 1.2, f.n) for scale in (0.31, 1.7, -0.43)]


def _minimiser(setting: Setting) -> tuple[Any, ...] | None:
    f = setting.system.f
    for near in _starts(f):
        if (found := _minimiser_near(f, near)) is not None:
            rough = tuple(found.tolist()) if _is_enclosed(f, found) else None
            return _exact_near(setting, found, 1e-2) or rough
    # A very flat minimum stops the search short, but a rough point may lead to the exact one.
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda at: f(at) if np.isfinite(at).all() else np.inf,
            _starts(f)[0],
            method="Nelder-Mead",
            options={"maxfev": 2000},
        ).x
    guess = _exact_near(setting, found, 1e-2) if np.abs(found).max() < 1e8 else None
    return guess if guess and _is_enclosed(f, found) else None


def _minimiser_near(f: Objective, near: Array) -> Array | None:
    with contextlib.suppress(InputError):
        return minimiser(f, near) if np.isfinite(f(near)) else None
    return None


def _exact_near(setting: Setting, found: Array, tolerance: float) -> Exact | None:
    for limit in _DENOMINATORS:
        guess = tuple(Fraction(c).limit_denominator(limit) for c in found.tolist())
        close = np.allclose(np.array(guess, dtype=float), found, 1e-15, tolerance)
        if close and _is_as_low(setting.system.f, guess, found) and setting.is_stationary(guess):
            return guess
    return None


def _is_enclosed(f: Objective, found: Array) -> bool:
    """Whether f rises all round, which tells a minimiser from the far end of a slope."""
    reach = 0.1 * (1 + np.abs(found))
    ways = np.vstack([np.eye(min(f.n, LARGEST_N), f.n) * reach, 0.1 * found + 1e-3])
    return not any(f(found + way) <= f(found) for way in np.vstack([ways, -ways]))


def _is_as_low(f: Objective, guess: Exact, found: Array) -> bool:
    """A flat minimum is found roughly, but a short number beside it may be a maximum."""
    at = np.array(guess, dtype=float)
    return np.allclose(at, found, 1e-7, 1e-7) or f(at) <= f(found) + 1e-15 * abs(f(found))
