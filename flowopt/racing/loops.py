"""The two loops of an algorithm in a race: one that stops at the goal, and a bare one to time."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

from flowopt.arrays import EPSILON, Array
from flowopt.backends import compile_machine
from flowopt.backends.machine import Machine, Table
from flowopt.racing.outcome import least_time
from flowopt.rules.expression import Expr
from flowopt.rules.functions import maximum
from flowopt.rules.language import k, t
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.solvers.discrete.machine import Design, resting_states, time_of
from flowopt.solvers.discrete.options import checked_options
from flowopt.solvers.discrete.runner import AlgorithmRunner
from flowopt.solvers.slots import LIMIT, assembled, slot, squared
from flowopt.systems.spec import AlgorithmSpec

_TARGET = slot("target")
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


def bare_time(algorithm: AlgorithmSpec, start: Mapping[Expr, Array | float], updates: int) -> float:
    """The seconds that so many updates take after compiling, with no test and nothing recorded."""
    if not updates:
        return 0.0
    rules = substitute_all([*algorithm.rule.values()], {t: time_of(algorithm)})
    advance = {**dict(zip(algorithm.rule, rules, strict=True)), k: k + 1}
    given = {**algorithm.constants(), **start}
    machine = assembled(going=k < LIMIT, advance=advance, always={}, review={}, record=[k], notes=given)
    program = compile_machine(machine, algorithm.f.source)
    table = Table(machine.slots, algorithm.f.n, 1)
    table.fill({**given, **algorithm.first_states(given, 1), LIMIT: 1})
    program.run(table.rows.copy())  # a back end may compile on its first call
    table.fill({LIMIT: updates})

    def timed() -> float:
        rows, began = table.rows.copy(), time.perf_counter()
        program.run(rows)
        return time.perf_counter() - began

    return least_time(timed)
