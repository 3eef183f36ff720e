"""An update rule."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from flowopt.faces import face_of
from flowopt.objectives.objective import as_objective
from flowopt.rules.expression import Expr, Operand
from flowopt.systems import showing
from flowopt.systems.building import algorithm_spec
from flowopt.systems.derivation import Derivation
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import System


class Algorithm(System, of=AlgorithmSpec):
    """The next value of each state, written with `flowopt.rules`.

    `rule` maps states to next values, as {x: x - h * grad(x)}. They may use one step size, the
    step number k (from 0) and the time t = k × `time_step`, where `time_step` is the flow time
    that a step covers: the step itself unless given.
    States other than x start at `start` (which may use x, and the velocity v0 as v), or at zero.
    `velocity` says what stands for ẋ. `energy`, `residual`, `parameters` and `f` are as for Flow.
    `default_step` lets a method be run with no step given.
    """

    _spec: AlgorithmSpec

    def __init__(
        self,
        rule: Mapping[Expr, Operand],
        f: Any = None,
        *,
        name: str = "algorithm",
        parameters: Mapping[str, float | None] | None = None,
        start: Mapping[Expr, Operand] | None = None,
        time_step: Operand | None = None,
        velocity: Expr | None = None,
        energy: Operand | None = None,
        residual: Expr | None = None,
        default_step: float | None = None,
    ) -> None:
        spec = algorithm_spec(
            rule,
            None if f is None else as_objective(f),
            name=name,
            parameters=parameters,
            start=start,
            time_step=time_step,
            velocity=velocity,
            energy=energy,
            residual=residual,
            default_step=default_step,
        )
        super().__init__(spec)

    @property
    def flow(self) -> Flow | None:
        """The flow that this was derived from, if any."""
        flow = self._spec.flow
        return None if flow is None else face_of(flow, Flow)

    @property
    def order(self) -> int | None:
        """The order with which its scheme follows that flow."""
        return self._spec.order

    @property
    def update(self) -> dict[Any, Any]:
        """{state symbol: its next value} in SymPy, entry by entry, for a concrete objective.

        An implicit rule's values hold unknowns, whose equations are in `implicit_equations`.
        """
        return self._concrete().rule()

    @property
    def implicit_equations(self) -> dict[Any, Any]:
        """{unknown: what it equals} in SymPy; empty for an explicit rule."""
        concrete = self._concrete()
        concrete.rule()
        return concrete.unknowns

    @property
    def step_symbol(self) -> Any:
        """The SymPy symbol for the step in `update`."""
        import sympy

        if self._spec.objective is None or self._spec.objective.formula is None:
            return sympy.Symbol(self._spec.step.data[1])
        return self._concrete().sympy([self._spec.step])[0][0]

    def _concrete(self) -> Any:
        from flowopt.systems.concrete import with_step  # SymPy is slow to import

        return with_step(self._spec)

    @property
    def derivation(self) -> Derivation:
        """The steps from the flow to this rule."""
        return Derivation(showing.sections(self._spec))

    def to_python(self) -> str:
        """Stand-alone NumPy source with the functions `update` and `iterate`."""
        from flowopt.systems.export import python_source

        return python_source(self._spec)
