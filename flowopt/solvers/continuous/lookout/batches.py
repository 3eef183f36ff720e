"""A SciPy solver that runs ahead, and hands out its steps only after a review."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

from scipy.integrate import DenseOutput, OdeSolver

from flowopt.arrays import Array

Outcome = tuple[bool, str | None]


class _RefusedError(Exception):
    """Takes a refusal past the guard, which would read a failed step as a verdict on the run."""


def held_back(
    solver: type[OdeSolver],
    review: Callable[[Sequence[DenseOutput]], Iterator[bool]],
    guarded: Callable[[type[OdeSolver]], type[OdeSolver]],
    longest: int,
) -> type[OdeSolver]:
    """`guarded(solver)`, which fails at the first step that the review refuses.

    Batches double up to the `longest`, so a short solve wastes little. Whatever goes wrong ahead
    is told only when the steps before it are handed out, since an event may end the run first.
    """

    class Ahead(solver):
        t: float
        y: Array
        interpolant: DenseOutput
        outcomes: Iterator[Outcome] | None = None
        length = 1

        def _step_impl(self) -> Outcome:
            while self.outcomes is None or (outcome := next(self.outcomes, None)) is None:
                self.outcomes, self.length = self.batch(self.length), min(2 * self.length, longest)
            return outcome

        def _dense_output_impl(self) -> DenseOutput:
            return self.interpolant

        def batch(self, length: int) -> Iterator[Outcome]:
            steps: list[DenseOutput] = []
            states, outcome, error = [], (True, None), None
            try:
                while len(steps) < length and self.t < self.t_bound:
                    self.t_old = self.t
                    outcome = super()._step_impl()
                    if not outcome[0]:
                        break
                    steps.append(super()._dense_output_impl())
                    states.append(self.y)
                    if not math.isfinite(self.y.sum()):
                        break
            except Exception as raised:
                error = raised
            for step, state, stands in zip(steps, states, review(steps), strict=False):
                if not stands:
                    raise _RefusedError
                self.t, self.y, self.interpolant = step.t, state, step
                yield True, None
            if error is not None:
                raise error
            if not outcome[0]:
                yield outcome

    class Halting(guarded(Ahead)):  # type: ignore[misc]
        def _step_impl(self) -> Outcome:
            try:
                return super()._step_impl()  # type: ignore[no-any-return]
            except _RefusedError:
                self.outcomes = None
                return False, None

    return Halting
