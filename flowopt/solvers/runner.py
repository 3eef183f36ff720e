"""What the runner of an algorithm and the runner of a flow share."""

from __future__ import annotations

import dataclasses
import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowopt.accepts import Backend
from flowopt.arrays import Array
from flowopt.backends import choose_backend, compile_machine
from flowopt.backends.choice import MANY_RUNS, Path, paths
from flowopt.backends.machine import Machine, Program, StopFlag, Table
from flowopt.diagnosis.status import Codes
from flowopt.rules.expression import Expr
from flowopt.rules.language import x
from flowopt.solvers.feasibility import entered
from flowopt.solvers.slots import F_BEST, F_NOW, LEAST_SLOPE, X_BEST
from flowopt.systems.spec import SystemSpec

Outcomes: TypeAlias = dict[str, NDArray[Any]]  # by name, each with a row for every run

_MACHINES: weakref.WeakKeyDictionary[SystemSpec, dict[Hashable, Machine]]
_MACHINES = weakref.WeakKeyDictionary()


def share_machines(system: SystemSpec, variant: SystemSpec) -> None:
    """For a variant that differs only in the values of its parameters, which are slots."""
    _MACHINES[variant] = _MACHINES.setdefault(system, {})


@dataclass(frozen=True)
class Monitor:
    """Slots that follow a run and store no path. Their rules may use the states, t and k.

    `always` is assigned at every sample and must be idempotent; `advance` on leaving a sample.
    """

    start: Mapping[Expr, float] = field(default_factory=dict)
    always: Mapping[Expr, Expr] = field(default_factory=dict)
    advance: Mapping[Expr, Expr] = field(default_factory=dict)


class Options(Protocol):
    """What a caller chose for all the runs alike, checked."""

    @property
    def max_steps(self) -> int: ...

    def as_dict(self) -> dict[str, Any]:
        """Checkpoints hash this and results save it, so its names and values must not change."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Runner(ABC):
    """A system with the options of a run, ready for any number of starts.

    A subclass writes its loop as a `Machine`, and takes a table of runs to their ends with it.
    """

    system: SystemSpec
    options: Options
    backend: Backend
    monitor: Monitor = field(default_factory=Monitor)
    runs: int = 1  # in all, however they are shared out: so every part takes the same path

    @property
    @abstractmethod
    def design(self) -> Hashable:
        """All that decides the machine, beside the system and the monitor."""

    @abstractmethod
    def build(self) -> Machine:
        """The loop, with the monitor's rules in it."""

    @abstractmethod
    def first_slots(self) -> Mapping[Expr, ArrayLike]:
        """The values with which every run begins, where they are not 0."""

    @abstractmethod
    def run(
        self, values: Mapping[Expr, ArrayLike], count: int, stop: StopFlag | None = None
    ) -> Outcomes:
        """The outcome of each of `count` runs. `values` has x, and what else differs by row."""

    def check_start(self, given: Mapping[Expr, ArrayLike]) -> None:  # noqa: B027  (none by default)
        """Refuse first states that the system cannot have."""

    @property
    def settings(self) -> dict[str, Any]:
        """The options by name."""
        return self.options.as_dict()

    def reported(self) -> dict[str, Any]:
        """The options as a result shows them."""
        return self.settings

    @cached_property
    def is_native(self) -> bool:
        rule = [*self.system.rule.values()]
        return choose_backend(self.backend, rule, self.system.f.source) == "llvm"

    @cached_property
    def path(self) -> Path:
        """The way that is tried first."""
        roots, many = self.machine.expressions(), self.runs >= MANY_RUNS
        return paths(self.backend, roots, self.system.f.source, many)[0]

    @cached_property
    def machine(self) -> Machine:
        if self.monitor.start:
            return self._completed(self.build())
        known, design = _MACHINES.setdefault(self.system, {}), self.design
        if design not in known:
            known[design] = self._completed(self.build())
        return known[design]

    def _completed(self, built: Machine) -> Machine:
        # Generated code passes all of f's parameters on, whether the rule names them or not.
        slots = dict.fromkeys([*built.slots, *self.system.constants()])
        return dataclasses.replace(built, slots=tuple(slots))

    def monitored(self, monitor: Monitor) -> Self:
        return dataclasses.replace(self, monitor=monitor)

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached, which a worker builds again."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    def prepared(self, values: Mapping[Expr, ArrayLike], count: int) -> tuple[Program, Table]:
        """The compiled machine, and a table with a row for each run at its start."""
        system = self.system
        given: dict[Expr, ArrayLike] = {**system.constants(), **self.first_slots(), **values}
        if system.penalty is not None and system.penalty.nearest is not None:
            starts = np.broadcast_to(given[x], (count, system.f.n))
            given[x], _ = entered(system, starts, given, self.runs)
        table = Table(self.machine.slots, system.f.n, count)
        table.fill(
            {
                F_BEST: math.inf,
                LEAST_SLOPE: math.inf,
                X_BEST: given[x],
                **self.monitor.start,
                **given,
            }
        )
        table.fill(system.first_states(given, count))
        many = self.runs >= MANY_RUNS
        return compile_machine(self.machine, system.f.source, self.backend, many), table

    def outcomes(self, table: Table, nit: Array, codes: Codes) -> Outcomes:
        found: Outcomes = {
            "x_final": table[x],
            "f_final": table[F_NOW],
            "x_best": table[X_BEST],
            "f_best": table[F_BEST],
            "nit": nit.astype(np.int64),
            "codes": codes,
        }
        for state in self.system.states[1:]:
            if state.rank:
                found[f"{state.data[1]}_final"] = table[state]
        return found | {slot.data[1]: table[slot] for slot in self.monitor.start}
