"""Any number of runs of an algorithm, from their starts to their statuses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from flowopt.accepts import Backend
from flowopt.backends.machine import Machine, Program, StopFlag
from flowopt.diagnosis.status import status_codes
from flowopt.rules.expression import Expr
from flowopt.rules.language import k
from flowopt.solvers.discrete.foresight import Foresight
from flowopt.solvers.discrete.judge import Judge
from flowopt.solvers.discrete.machine import Design, algorithm_machine
from flowopt.solvers.discrete.options import AlgorithmOptions, checked_options
from flowopt.solvers.discrete.pauses import F_BEFORE, FTOL, LAST_MOVE, XTOL_SQUARED
from flowopt.solvers.runner import Outcomes, Runner
from flowopt.solvers.slots import GTOL_SQUARED, LIMIT
from flowopt.systems.spec import AlgorithmSpec


def algorithm_runner(
    algorithm: AlgorithmSpec,
    *,
    max_steps: int | None = None,
    gtol: float | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    backend: Backend = "auto",
) -> AlgorithmRunner:
    """From the options as a caller gave them. These are the options of a sweep of an algorithm."""
    options = checked_options(algorithm, max_steps, gtol, ftol, xtol)
    return AlgorithmRunner(system=algorithm, options=options, backend=backend)


@dataclass(frozen=True, eq=False, kw_only=True)
class AlgorithmRunner(Runner):
    """The step comes with each run's values, since a sweep may vary it."""

    system: AlgorithmSpec
    options: AlgorithmOptions

    @property
    def design(self) -> Design:
        options = self.options
        return Design(
            has_gtol=bool(options.gtol),
            has_ftol=bool(options.ftol),
            has_xtol=bool(options.xtol),
            seeks_rest=options.seeks_rest,
            has_provisional=bool(options.provisional),
        )

    def build(self) -> Machine:
        return algorithm_machine(self.system, self.design, self.monitor)

    def first_slots(self) -> dict[Expr, float]:
        options = self.options
        return {
            LIMIT: options.max_steps,
            GTOL_SQUARED: (options.gtol or 0) ** 2,
            FTOL: options.ftol,
            XTOL_SQUARED: options.xtol**2,
            F_BEFORE: math.inf,
            LAST_MOVE: math.inf,
        }

    def judge(self, program: Program, stop: StopFlag | None = None) -> Judge:
        return Judge(Foresight(self.system, program, stop), self.options)

    def run(
        self, values: Mapping[Expr, ArrayLike], count: int, stop: StopFlag | None = None
    ) -> Outcomes:
        program, table = self.prepared(values, count)
        endings = self.judge(program, stop).finish(table, lambda part: program.run(part.rows, stop))
        return self.outcomes(table, table[k], status_codes(endings))
