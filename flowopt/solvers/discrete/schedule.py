"""The step of an algorithm as a caller gave it: a number, or a schedule in k."""

from __future__ import annotations

from dataclasses import replace

from flowopt.accepts import Schedule
from flowopt.errors import positive
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import Expr, k, scalar, t
from flowopt.rules.nesting import free_symbols
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.stability.arguments import checked_step
from flowopt.systems.spec import AlgorithmSpec


def with_step(algorithm: AlgorithmSpec, step: Schedule | None) -> tuple[AlgorithmSpec, float]:
    """The step as a number. A schedule goes into the rule, which then counts its own time."""
    if not (isinstance(step, str | Expr) or callable(step) or free_symbols(step)):
        return algorithm, checked_step(algorithm, step)
    size = Coefficients(algorithm.objective).schedule("step", step, positive)
    positive("the step at k = 0", algorithm.evaluate([size], {k: 0})[0])
    own, clock = algorithm.step, scalar("elapsed")
    change = {own: own * size, t: clock}
    rule = {**algorithm.rule, clock: clock + algorithm.time_step}
    first = {own: own * substitute(size, {k: 0})}
    start = substitute_all([*algorithm.start.values()], first)
    velocity = algorithm.velocity
    scheduled = replace(
        algorithm,
        rule=dict(zip(rule, substitute_all([*rule.values()], change), strict=True)),
        start=dict(zip(algorithm.start, start, strict=True)),
        velocity=None if velocity is None else substitute(velocity, change),
        energy=substitute(algorithm.energy, change),
        residual=substitute(algorithm.residual, first),
        clock=clock,
    )
    return scheduled, 1.0
