"""How the run of an algorithm ended, in words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowopt.arrays import Array, show
from flowopt.backends.machine import Table
from flowopt.diagnosis import causes
from flowopt.diagnosis.status import Ending
from flowopt.rules import Expr, k, x
from flowopt.solvers.discrete.judge import tolerances_met
from flowopt.solvers.discrete.pauses import SHIFT, TRAVEL
from flowopt.solvers.discrete.runner import AlgorithmRunner
from flowopt.solvers.slots import LEAST_SLOPE, SLOPE, X_BEST


def told(
    ending: Ending,
    runner: AlgorithmRunner,
    run: Table,
    end: Mapping[Expr, Array | float],
    x0: Array,
    advised: bool = True,
) -> str:
    """`run` is the table of one row at its end, and `end` has what the rule may use there."""
    algorithm, position = runner.system, run[x][0]
    steps = "1 step" if end[k] == 1 else f"{end[k]} steps"
    slope = f"{algorithm.residual_name} norm {np.sqrt(run[SLOPE][0]):.3g}"
    place, size = f"x = {show(position)}", np.abs(position).max()

    def met() -> str:
        test = next((name for name, held in tolerances_met(run).items() if held[0]), "")
        return f"{test} = {runner.settings.get(test) or 0:g} was met after {steps}"

    def advice() -> str:
        if not advised:
            return ""
        from flowopt.stability.advice import step_advice

        return "; " + step_advice(algorithm, float(end[algorithm.step]), x0, run[X_BEST][0])

    match ending:
        case Ending.at_rest:
            return f"came to rest after {steps}, with {slope}"
        case Ending.tolerance_met:
            return f"{met()}, with {slope}"
        case Ending.short_of_rest:
            return f"{met()}, but the point is not stationary: {slope}"
        case Ending.plateau:
            return f"after {steps}, {causes.plateau(position)}"
        case Ending.frozen:
            return (
                f"after {steps} the iterates no longer move, though {place} is not stationary: "
                f"{slope}; the step is too small, or too large, to show the way"
            )
        case Ending.cycling:
            leap = f"{np.sqrt(run[SHIFT][0]):.3g}"
            return (
                f"the iterates repeat, moving by {leap} a step near {place} with {slope}{advice()}"
            )
        case Ending.exploded:
            size = max(size, run[TRAVEL][0].max())
            return f"the iterates grew without bound ({size:.3g} after {steps}){advice()}"
        case Ending.growing:
            return f"the iterates grow without bound ({size:.3g} after {steps}){advice()}"
        case Ending.broken:
            return f"after {steps}, {causes.cause_of_failure(algorithm, end)}"
    if algorithm.is_min_max:
        least = f"{np.sqrt(run[LEAST_SLOPE][0]):.3g}"
        if not slope.endswith(f" {least}"):
            slope += f"; it was least, {least}, at x = {show(run[X_BEST][0])}"
    return f"took all {steps}, ending with {slope}"
