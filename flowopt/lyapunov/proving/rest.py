"""The point of rest that a proof speaks of: x*, and the value of every other state there."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.algebra.classes import FunctionClass
from flowopt.lyapunov.proving.algebra.prover import is_zero_by_algebra, vanishes
from flowopt.lyapunov.proving.algebra.splitting import Splitting
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget, LimitError
from flowopt.lyapunov.proving.minimisers import (
    LAST_DIGITS,
    exact_near,
    find_minimiser,
    is_same_point,
    shortened,
    starts,
)
from flowopt.lyapunov.proving.restrictions import exact
from flowopt.lyapunov.proving.setting import ExactPoint, Setting, Star, if_exact
from flowopt.lyapunov.proving.written import LARGEST_N
from flowopt.lyapunov.resting import displacement, rest_from, rest_near
from flowopt.rules import Expr, grad, norm, v, x
from flowopt.rules.expression import ZERO, constant, to_float
from flowopt.rules.language import stack
from flowopt.rules.rewriting import substitute
from flowopt.stability.aims import underlying
from flowopt.stability.rest import Rest
from flowopt.systems.spec import AlgorithmSpec

_TRIAL_STEP = 0.01  # where the claim names none; what is found with it is verified for all
_TRIAL_TIME = 1.0  # likewise; it is clear of the t = 0 at which a flow may be singular


def find_star(setting: Setting) -> Star | None:
    """x*: Fractions if it is given or verified exactly, or else floats at which ∇f vanishes."""
    f, given = setting.system.objective, setting.given_star
    if f is None:
        return None
    if given is not None:
        return exact_near(setting, given, LAST_DIGITS) or tuple(exact("x_star", c) for c in given)
    if setting.system.penalty is not None or setting.system.maximize:
        return _exact_solution(setting)
    if f.formula is ZERO:  # a vector field with no objective
        origin = (Fraction(0),) * f.n
        if setting.vanishes_at(setting.system.residual, origin):
            return origin
        return _exact_rest(setting, _rest_of_rule(setting, None))
    least = find_minimiser(setting)
    if _plain_rest(setting) is not None or not setting.has_formula:
        return least
    if (exactly := if_exact(least)) and _verified_rest(setting, exactly) is not None:
        return least
    held = _rest_of_rule(setting, least)
    if held is None or (least and is_same_point(held, np.array(least, dtype=float))):
        return least
    return _exact_rest(setting, held)


def _exact_solution(setting: Setting) -> ExactPoint | None:
    """For a problem whose solution is no minimiser of f. A rounded one is of no use."""
    origin = (Fraction(0),) * setting.system.f.n
    if not setting.has_formula or len(origin) > LARGEST_N:
        return None
    if setting.is_stationary(origin):
        return origin
    near = _rest_of_rule(setting, None)
    return shortened(near) if near is not None and setting.is_stationary(shortened(near)) else None


def _rest_at_solution(setting: Setting) -> dict[Expr, Expr] | None:
    """Each state at its start from x*, if the rule leaves it there for every problem."""
    system, states = setting.system, setting.moving_states
    first = {state: system.start.get(state, constant(0, state.rank)) for state in states}
    rest = {state: substitute(at, {x: X_STAR, v: 0}) for state, at in first.items()} | {x: X_STAR}
    forms = Splitting(setting.ranges, Budget(ALGEBRA))
    forms.suppose(FunctionClass(stationary=True, kind=setting.kind), [], {})
    moves = dict(zip(system.rule, displacement(system), strict=True))
    sizes = [setting.stated(substitute(norm(moves[state]) ** 2, rest)) for state in states]
    return rest if all(is_zero_by_algebra(size, forms) for size in sizes) else None


def _exact_rest(setting: Setting, near: Array | None) -> ExactPoint | None:
    if near is None or _verified_rest(setting, shortened(near)) is None:
        return None
    return shortened(near)


def resting_states(setting: Setting) -> dict[Expr, Expr] | None:
    """Each state but the clocks, where the rule stands still at x*. None if that is not shown."""
    if setting.system.penalty is not None or setting.system.is_min_max:
        is_solution = setting.exact_star is None or setting.is_stationary(setting.exact_star)
        return _rest_at_solution(setting) if is_solution else None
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


def _verified_rest(setting: Setting, star: ExactPoint) -> dict[Expr, Expr] | None:
    """The other states are sought in floating point, and the whole is then checked exactly."""
    if not setting.has_formula or setting.clocks:
        return None
    try:
        others = _other_states(setting, np.array(star, dtype=float))
        if others is None:
            return None
        rest = {x: stack(*map(constant, star)), **others}
        moves = [setting.stated(substitute(move, rest)) for move in displacement(setting.system)]
        entries = setting.written.entries(*moves)
    except (InputError, LimitError):  # a parameter has no value, or the rule no closed form
        return None
    if not all(vanishes(entry, setting.written_ranges) for entry in entries):
        return None
    return rest | {x: X_STAR}


def _other_states(setting: Setting, star: Array) -> dict[Expr, Expr] | None:
    """Sought from states that are all zero, and then from states that all stand at x*."""
    n, others = len(star), setting.moving_states[1:]
    if not others:
        return {}
    zeros = np.hstack([star, *(np.zeros(n**state.rank) for state in others)])
    copies = np.hstack([zeros[: n**state.rank] for state in setting.moving_states])
    for start in (zeros, copies):
        found = rest_near(setting.system, start, _step(setting), _TRIAL_TIME)
        if found is not None and np.allclose(found[:n], star):
            return _by_state(others, shortened(found[n:]), n)
    return None


def _by_state(states: Sequence[Expr], end_to_end: ExactPoint, n: int) -> dict[Expr, Expr]:
    numbers, found = map(constant, end_to_end), {}
    for state in states:
        entries = [next(numbers) for _ in range(n**state.rank)]
        found[state] = stack(*entries) if state.rank else entries[0]
    return found


def _step(setting: Setting) -> float | None:
    if not isinstance(setting.system, AlgorithmSpec):
        return None
    step = setting.system.step
    if step in setting.numbers:
        given = setting.numbers[step]
        return to_float(given.data) if given.op == "const" else _TRIAL_STEP
    span = setting.ranges[step]
    return float(min(max(_TRIAL_STEP, span.low), span.high))


def _rest_of_rule(setting: Setting, least: Star | None) -> Array | None:
    start = np.array(least, dtype=float) if least else starts(setting.system.f)[0]
    with contextlib.suppress(InputError):  # a parameter has no value
        return rest_from(setting.system, start, {}, _step(setting), _TRIAL_TIME)
    return None
