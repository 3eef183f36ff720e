"""What the loop of an algorithm and the loop of an integrator share."""

from __future__ import annotations

import copy
import dataclasses
import functools
import math
import weakref
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from flowopt.arrays import Array
from flowopt.backends import choose_backend, compile_machine
from flowopt.backends.machine import Machine, Program, Table
from flowopt.rules.expression import Expr
from flowopt.rules.language import x
from flowopt.solvers.slots import F_BEST, F_NOW, X_BEST
from flowopt.systems.system import System

_MACHINES: weakref.WeakKeyDictionary[System, dict[Any, Machine]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class Monitor:
    """Slots that follow a run and store no path. Their rules may use the states, t and k.

    `always` is assigned at every sample and must be idempotent; `advance` on leaving a sample.
    """

    start: Mapping[Expr, float] = field(default_factory=dict)
    always: Mapping[Expr, Expr] = field(default_factory=dict)
    advance: Mapping[Expr, Expr] = field(default_factory=dict)


class Runner:
    """A system with the options of a run, ready for any number of starts."""

    system: System
    backend: str
    monitor: Monitor
    settings: dict[str, Any]  # those that cannot differ from row to row
    constants: dict[Expr, Any]  # the value of each slot that no run changes

    def build(self) -> Machine:
        raise NotImplementedError

    def run(self, values: Mapping[Expr, Any], count: int, stop: Any = None) -> dict[str, Array]:
        """The outcome of each of `count` runs. `values` has x, and what else differs by row."""
        raise NotImplementedError

    def check_start(self, given: Mapping[Expr, Any]) -> None:
        """Refuse first states that the system cannot have."""

    def reported(self) -> dict[str, Any]:
        """The settings as a result shows them."""
        return self.settings

    def is_native(self) -> bool:
        return choose_backend(self.backend, [*self.system.rule.values()], self.system.f) == "llvm"

    @functools.cached_property
    def machine(self) -> Machine:
        if self.monitor.start:
            return self._completed(self.build())
        known, tests = _MACHINES.setdefault(self.system, {}), self.tests()
        if tests not in known:
            known[tests] = self._completed(self.build())
        return known[tests]

    def tests(self) -> tuple[str, ...]:
        """The stopping tests that are on. No other setting changes the machine."""
        return tuple(name for name in ("gtol", "ftol", "xtol") if self.settings.get(name))

    def _completed(self, built: Machine) -> Machine:
        # Generated code passes all of f's parameters on, whether the rule names them or not.
        slots = dict.fromkeys([*built.slots, *self.system.constants()])
        return dataclasses.replace(built, slots=tuple(slots))

    def monitored(self, monitor: Monitor) -> Self:
        other = copy.copy(self)
        other.monitor = monitor  # the copy has no machine yet; see __getstate__
        return other

    def __getstate__(self) -> dict[str, Any]:
        return {name: kept for name, kept in vars(self).items() if name != "machine"}

    def prepared(self, values: Mapping[Expr, Any], count: int) -> tuple[Program, Table]:
        system = self.system
        given = system.constants() | self.constants | dict(values)
        table = Table(self.machine.slots, system.f.n, count)
        table.fill({F_BEST: math.inf, X_BEST: given[x], **self.monitor.start, **given})
        table.fill(system.first_states(given, count))
        return compile_machine(self.machine, system.f, self.backend), table

    def outcome(self, table: Table, nit: Array, codes: Any) -> dict[str, Array]:
        found = {
            "x_final": table[x],
            "f_final": table[F_NOW],
            "x_best": table[X_BEST],
            "f_best": table[F_BEST],
            "nit": nit.astype(np.int64),
            "codes": codes.astype(np.int8),
        }
        found |= {f"{s.data[1]}_final": table[s] for s in self.system.states[1:] if s.rank}
        return found | {s.data[1]: table[s] for s in self.monitor.start}
