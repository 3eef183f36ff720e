"""The description of a modified flow, apart from the algebra that finds one, which needs SymPy."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flowopt.rules import Expr, k, t
from flowopt.rules.rewriting import substitute_all
from flowopt.systems.spec import AlgorithmSpec, FlowSpec


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModifiedSpec(FlowSpec):
    """Knows how its time and its states correspond to those of an algorithm."""

    update: dict[Expr, Expr]  # the algorithm's rule
    time_step: Expr
    moving_start: dict[Expr, Expr]  # the algorithm's state that v stands for, in terms of v
    series: tuple[dict[Expr, Expr], ...]  # the rates, by rising powers of the step
    sizes: tuple[Expr, ...]  # those powers
    wait: Expr | None  # the time up to which the corrections are left out, if they are singular

    def matched(self, algorithm: AlgorithmSpec, moving: bool) -> AlgorithmSpec:
        """The flow's own algorithm with the flow's time and, if `moving`, its meaning of v0."""
        if self.time_step is not algorithm.time_step:
            timed = substitute_all([*self.update.values()], {t: k * algorithm.time_step})
            rule = dict(zip(self.update, timed, strict=True))
            algorithm = replace(algorithm, rule=rule, time_step=self.time_step)
        if moving:
            algorithm = replace(algorithm, start={**algorithm.start, **self.moving_start})
        return algorithm
