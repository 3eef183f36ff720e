"""The question that `worst_case` asks, and its solution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowopt.arrays import Array
from flowopt.lyapunov.estimating.programme import Programme, Solution
from flowopt.lyapunov.estimating.smooth import Example, Samples
from flowopt.lyapunov.oracles import Kind, kind_of
from flowopt.systems.spec import AlgorithmSpec

QUANTITIES = {"value": "f(x) − f*", "distance": "‖x − x*‖²", "gradient": "‖∇f(x)‖²"}
_POWER_OF_L = {"value": 1, "distance": 0, "gradient": 2}
_GOOD = 3e-6  # relative error beyond which a slower, more careful solve is tried
_LEAST_UNIT = 1e-6  # of the measure's largest coefficient, where quadratics are solved by luck


@dataclass(frozen=True, eq=False)
class Problem:
    """The largest `measure` after `steps` steps, where the measure `start` was at most `limit`."""

    algorithm: AlgorithmSpec
    step: float
    steps: int
    samples: Samples
    measure: str
    start: str
    limit: float

    @property
    def kind(self) -> Kind:
        return kind_of(self.algorithm)

    def quantity(self, measure: str, point: str = "x") -> str:
        """In words."""
        words = QUANTITIES[measure].replace("∇f", "F" if self.kind.operator else "∇f")
        if self.kind.penalty:
            words = words.replace("f(x) − f*", "f(x) + g(x) − f*")
        return words.replace("(x)", f"({point})")

    @cached_property
    def programme(self) -> Programme:
        samples = self.samples
        return Programme(samples.size, samples.inequalities(), samples.form(self.start, 0))

    @cached_property
    def quadratic(self) -> Example:
        return self.samples.worst_quadratic(self.measure, self.start)

    @cached_property
    def _form(self) -> tuple[Array, float]:
        """The measure in a unit near its worst, since the solver's tolerance is absolute."""
        samples = self.samples
        form = samples.form(self.measure, samples.last)
        unit = max(self.quadratic.ratio, _LEAST_UNIT * float(abs(form).max())) or 1.0
        return form / unit, unit

    @property
    def aim(self) -> Array:
        return self._form[0]

    @property
    def scale(self) -> float:
        """What the measure is where its ratio to that at the start is one."""
        power = _POWER_OF_L[self.measure] - _POWER_OF_L[self.start]
        return float(self.limit * self.samples.L**power)

    @property
    def unit(self) -> float:
        """What a value of one of the programme stands for."""
        return self._form[1] * self.scale

    def solved(self, show: Callable[[int], None]) -> Solution:
        if not self.aim.any():  # the method lands on x* for every f
            start = np.eye(1, self.samples.size)
            return Solution(0.0, 0.0, start.T @ start, np.zeros(self.samples.size - 1))
        quick = self.programme.maximise(self.aim, show, careful=False)
        if quick.error <= _GOOD * quick.value:
            return quick
        careful = self.programme.maximise(self.aim, show, careful=True)
        return min(careful, quick, key=lambda solution: solution.error)
