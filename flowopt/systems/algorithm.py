"""An update rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from flowopt.errors import InputError, listing, positive
from flowopt.rules.equations import Line, equations
from flowopt.rules.expression import SCALAR, Expr, Operand
from flowopt.rules.language import h, k, t, value, x
from flowopt.rules.rewriting import depends, symbols
from flowopt.systems.derivation import Derivation, Step
from flowopt.systems.flow import Flow
from flowopt.systems.system import System


class Algorithm(System):
    """The next value of each state, written with `flowopt.rules`.

    `rule` maps states to next values, as {x: x - h * grad(x)}. They may use one step size, the
    step number k (from 0) and the time t = k × `time_step`, where `time_step` is the flow time
    that a step covers: the step itself unless given.
    States other than x start at `start` (which may use x, and the velocity v0 as v), or at zero.
    `velocity` says what stands for ẋ. `energy`, `residual`, `parameters` and `f` are as for Flow.
    `default_step` lets a method be run with no step given.
    """

    _suffix, _kind = "+", "algorithm"

    # What `discretize` and some published methods add.
    _flow: Flow | None = None
    _order: int | None = None
    _steps: tuple[Step, ...] = ()
    _score: Expr = value(x)  # by which the best point is judged
    _residual_name = "gradient"  # in messages
    _defaults: Mapping[str, float] = {}  # options of `iterate`
    _last_step: Expr | None = None
    _clock: Expr | None = None  # a state that holds t, where steps differ in length
    _remake: Callable[[Any], Algorithm] | None = None  # for another f, where it transforms f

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
        super().__init__(rule, f, name, parameters, start, energy, velocity, residual)
        steps = symbols([*self._rule.values(), *self._start.values()], "step")
        if len(steps) > 1:
            raise InputError(f"a rule has one step size, not {listing(steps)}; use parameters")
        self._step = steps[0] if steps else h
        self._time_step = self._own(self._step if time_step is None else time_step, SCALAR)
        if depends([self._time_step], [*self._rule, t, k]):
            raise InputError("time_step may depend on the step size and on parameters only")
        if default_step is not None or not steps:
            self._defaults = {"step": positive("default_step", default_step or 1)}

    @property
    def flow(self) -> Flow | None:
        """The flow that this was derived from, if any."""
        return self._flow

    @property
    def order(self) -> int | None:
        """The order with which its scheme follows that flow."""
        return self._order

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

        if self._objective is None or self._objective._formula is None:
            return sympy.Symbol(self._step.data[1])
        return self._concrete().sympy([self._step])[0][0]

    def _concrete(self) -> Any:
        from flowopt.systems.concrete import Concrete

        concrete = Concrete(self)
        concrete.sympy([self._step])  # named first, so that its name is the same in every view
        return concrete

    @property
    def derivation(self) -> Derivation:
        """The steps from the flow to this rule."""
        origin = self._flow._origin() if self._flow else []
        steps = [(step.title, step.lines()) for step in self._steps]
        return Derivation([*origin, *steps, ("The update", self._lines())])

    def to_python(self) -> str:
        """Stand-alone NumPy source with the functions `update` and `iterate`."""
        from flowopt.systems.export import python_source

        return python_source(self)

    def _remarks(self) -> list[Line]:
        timed = depends(self._rule.values(), [t])
        return [*(equations({"t": k * self._time_step}) if timed else []), *super()._remarks()]
