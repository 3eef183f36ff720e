"""A differential equation whose trajectories seek a minimiser."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from flowopt.objectives.objective import as_objective
from flowopt.rules.expression import Expr, Operand
from flowopt.systems.building import flow_spec
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import System


class Flow(System, of=FlowSpec):
    """The rate of change of each state, written with `flowopt.rules`.

    `rule` maps states to rates, as {x: v, v: -gamma * v - grad(x)}; the rates may use t.
    `f` is the objective, or None for a generic one. `parameters` gives a value to each
    `rules.parameter`. States other than x start at `start`, or at zero.
    `energy` is the Lyapunov candidate: f, plus ‖v‖²/2 if v is a state. With `conservative` it is
    checked for constancy. `residual` vanishes at a solution: ∇f(x) unless given.
    When the scalar `restart` rises through zero, the other states and the clock start afresh.
    """

    _spec: FlowSpec

    def __init__(
        self,
        rule: Mapping[Expr, Operand],
        f: Any = None,
        *,
        name: str = "flow",
        parameters: Mapping[str, float | None] | None = None,
        start: Mapping[Expr, Operand] | None = None,
        energy: Operand | None = None,
        conservative: bool = False,
        residual: Expr | None = None,
        restart: Expr | None = None,
    ) -> None:
        spec = flow_spec(
            rule,
            None if f is None else as_objective(f),
            name=name,
            parameters=parameters,
            start=start,
            energy=energy,
            conservative=conservative,
            residual=residual,
            restart=restart,
        )
        super().__init__(spec)

    def rates(self, at: Mapping[Expr, Operand]) -> dict[Expr, Expr]:
        """The rule with other values in place of some states, or of t. Schemes build on this."""
        return self._spec.rates(at)

    @property
    def field(self) -> dict[Any, Any]:
        """{state symbol: its rate} in SymPy, entry by entry, for a concrete objective."""
        from flowopt.systems.concrete import Concrete

        return Concrete(self._spec).rule()
