"""The two loops of an algorithm in a race: one that stops at the goal, and a bare one to time."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.backends import compile_machine
from flowopt.backends.machine import Layout, Machine, Program, Table
from flowopt.racing.outcome import MOST_KEPT, least_time
from flowopt.rules.expression import Expr
from flowopt.rules.functions import maximum, where
from flowopt.rules.language import k, t
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.solvers.discrete.machine import Design, resting_states, time_of
from flowopt.solvers.discrete.options import checked_options
from flowopt.solvers.discrete.runner import AlgorithmRunner
from flowopt.solvers.slots import LIMIT, assembled, slot, squared
from flowopt.systems.spec import AlgorithmSpec

_TARGET, _LENGTH, _DONE = map(slot, ["target", "length", "done"])
_SHORTEST_TIMING = 4e-3  # seconds, beside which the call that enters the loop is small
_MORE_LAPS = 4  # a factor
_LOOKS = 1000  # at a run after the goal
_WARM_UP = 16  # updates in which a rule may stand still, as a schedule from 0 does


class _TargetDesign(Design):
    """Unequal to any plain design, so its machines are kept apart from those of `iterate`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetRunner(AlgorithmRunner):
    """Stops at the first iterate whose score meets the target, or when only round-off moves."""

    target: float

    @property
    def design(self) -> Design:
        return _TargetDesign(**asdict(super().design))

    def build(self) -> Machine:
        machine, algorithm = super().build(), self.system
        moves = (
            maximum(abs(algorithm.rule[state] - state) - EPSILON * abs(state), 0)
            for state in resting_states(algorithm)
        )
        short = (algorithm.score > _TARGET) & ((squared(moves) > 0) | (k < _WARM_UP))
        short = substitute(short, {t: time_of(algorithm)})
        assert machine.shortcut
        test, scalar = machine.shortcut
        return replace(
            machine,
            slots=(*machine.slots, _TARGET),
            going=machine.going & short,
            shortcut=(test & short, scalar),
        )

    def first_slots(self) -> dict[Expr, float]:
        return super().first_slots() | {_TARGET: self.target}


def target_runner(algorithm: AlgorithmSpec, target: float, max_steps: int) -> TargetRunner:
    options = checked_options(algorithm, max_steps, gtol=0, ftol=0, xtol=0)
    return TargetRunner(system=algorithm, options=options, backend="auto", target=target)


def leaves_again(runner: TargetRunner, program: Program, table: Table) -> bool:
    """Whether a run that has met the target is seen above it within as many updates again."""
    updates = int(table[k][0])
    every = 1 + updates // _LOOKS
    later = table.like(table.rows.copy())
    later.fill({_TARGET: -np.inf, LIMIT: 2 * updates})
    width = Layout(runner.machine.record, runner.system.f.n).width
    samples = np.empty((min(updates // every, MOST_KEPT // width) + 2, width))
    try:
        filled = program.record(later.rows[0], samples, every)
    except (ArithmeticError, ValueError):  # it left the domain of a callable
        return True
    return not (samples[:filled, 0] <= runner.target).all()


def _bare_machine(algorithm: AlgorithmSpec, given: Iterable[Expr]) -> Machine:
    """The updates alone. The run starts again each _LENGTH of them, so a short one can be timed."""
    rules = substitute_all([*algorithm.rule.values()], {t: time_of(algorithm)})
    is_over = k + 1 >= _LENGTH
    advance = {
        state: where(is_over, _first(state), rule)
        for state, rule in zip(algorithm.rule, rules, strict=True)
    }
    advance |= {k: where(is_over, 0, k + 1), _DONE: _DONE + 1}
    return assembled(
        going=_DONE < LIMIT, advance=advance, always={}, review={}, record=[k], notes=given
    )


def _first(state: Expr) -> Expr:
    return slot(f"first_{state.data[1]}", state.rank)


def bare_time(algorithm: AlgorithmSpec, start: Mapping[Expr, Array | float], updates: int) -> float:
    """The seconds that so many updates take after compiling, with no tests and no record."""
    if not updates:
        return 0.0
    given = {**algorithm.constants(), **start}
    machine, states = _bare_machine(algorithm, given), algorithm.first_states(given, 1)
    program = compile_machine(machine, algorithm.f.source)
    table = Table(machine.slots, algorithm.f.n, 1)
    table.fill({**given, **states, _LENGTH: updates})
    table.fill({_first(state): first for state, first in states.items()})

    def timed(count: int) -> float:
        table.fill({LIMIT: count})
        rows, began = table.rows.copy(), time.perf_counter()
        program.run(rows)
        return time.perf_counter() - began

    timed(1)  # a back end may compile on its first call
    laps = 1
    while True:
        seconds = timed(laps * updates)
        if seconds >= _SHORTEST_TIMING:  # perhaps only because the machine was busy
            seconds = least_time(partial(timed, laps * updates), seconds)
        if seconds >= _SHORTEST_TIMING:
            return seconds / laps
        laps *= _MORE_LAPS
