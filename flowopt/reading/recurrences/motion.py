"""What a rule says of the motion that it makes: the time of a step, the velocity, the energy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from flowopt.reading.recurrences.probe import Probe
from flowopt.rules.expression import ONE, VECTOR, Expr, constant, dot
from flowopt.rules.functions import sqrt
from flowopt.rules.language import h, k, t, v, value, x
from flowopt.rules.rewriting import depends, symbols, without_names

_TINY_STEP = 1e-24  # at which 1 − √s is 1 to twelve digits
_STRIDE = 16  # steps between the moves that are compared
# Under a constant force, inertia lets the move grow by as much in one stride as in the one before.
# A fixed momentum β gives the ratio β¹⁶, and one that tends to 1 comes near 1 only slowly.
_STEADY_GROWTH, _SETTLING_GROWTH = 1 - 1e-6, 0.9
_LEAST_GROWTH = 1.1  # of the third move over the second, which is near 3/2 with inertia


class Motion(NamedTuple):
    time_step: Expr
    velocity: Expr | None
    energy: Expr


def motion(rule: Mapping[Expr, Expr], start: Mapping[Expr, Expr], earlier: Expr | None) -> Motion:
    """As the built-in methods have them. `earlier` holds the position before x, if a state does."""
    [step] = symbols(rule.values(), "step")[:1] or [h]
    if not any(state.rank == VECTOR for state in rule if state is not x):
        return Motion(step, None, value(x))
    power, inertial = _response(rule, start, step)
    time_step = _raised(step, power / 2 if inertial else power) if power else step
    move = x - earlier if earlier is not None else _last_move(rule)
    if move is not None and power:
        velocity = move / time_step
        if move.op == "mul" and move.args[0] is time_step:
            velocity = move.args[1]
        if inertial:
            return Motion(time_step, velocity, dot(velocity, velocity) / 2 + value(x))
        return Motion(time_step, velocity, dot(move, move) / (2 * _raised(step, power)) + value(x))
    if inertial and v in rule and not depends([start[v]], [x]):
        return Motion(time_step, v, dot(v, v) / 2 + value(x))
    return Motion(time_step, move, value(x))


def _raised(step: Expr, power: Fraction) -> Expr:
    return sqrt(step) if power == Fraction(1, 2) else step ** constant(power)


def _response(
    rule: Mapping[Expr, Expr], start: Mapping[Expr, Expr], step: Expr
) -> tuple[Fraction, bool]:
    """The power of the step by which a constant force moves x, and whether x accelerates."""
    small, larger = (_moves(rule, start, step, size) for size in (_TINY_STEP, 4 * _TINY_STEP))
    if not all(0 < move < math.inf for move in (*small, *larger)):
        return Fraction(0), False
    power = Fraction(max(round(math.log2(larger[-1]) - math.log2(small[-1])), 0), 2)
    settles = depends(rule.values(), [k, t]) or any(not state.rank for state in rule)
    least = _SETTLING_GROWTH if settles else _STEADY_GROWTH
    first, second, third = small
    return power, third > _LEAST_GROWTH * second and third - second > least * (second - first)


def _moves(
    rule: Mapping[Expr, Expr], start: Mapping[Expr, Expr], step: Expr, size: float
) -> list[float]:
    """The length of the move after one, two and three strides down a constant slope."""
    first = Probe([*start.values()], flat=True)({x: 0, v: 0, step: size})
    states = {x: 0.0, **dict(zip(start, first, strict=True))}
    probe, moves = Probe([*rule.values()], flat=True), []
    for count in range(3 * _STRIDE):
        following = probe({**states, step: size, k: count, t: 1})
        before, states = states[x], dict(zip(rule, following, strict=True))
        moves.append(abs(states[x] - before))
    return moves[_STRIDE - 1 :: _STRIDE]


def _last_move(rule: Mapping[Expr, Expr]) -> Expr | None:
    """c z, if x⁺ = x + c z⁺ for a state z and a constant c."""
    plain = dict(zip(rule, without_names([*rule.values()]), strict=True))
    if plain[x].op == "prox":
        return next((state for state in rule if plain[state] is plain[x] - x), None)
    if plain[x].op != "add" or len(plain[x].args) != 2 or plain[x].args[0] is not x:
        return None
    move, factor = plain[x].args[1], ONE
    states = {following: state for state, following in plain.items()}
    if move not in states and move.op == "neg":
        move, factor = move.args[0], -factor
    if move not in states and move.op == "mul" and not depends(move.args[:1], [*rule, k, t]):
        move, factor = move.args[1], factor * move.args[0]
    return factor * states[move] if move in states and not factor.rank else None
