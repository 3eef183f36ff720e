"""A differential equation whose trajectories seek a minimiser."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from flowopt.errors import InputError
from flowopt.rules.equations import Line
from flowopt.rules.expression import SCALAR, TRUE, ZERO, Expr, Operand, constant, dot, walk
from flowopt.rules.functions import where
from flowopt.rules.language import h, k, t, x
from flowopt.rules.printing import latex, text
from flowopt.rules.rewriting import depends, substitute_all, symbols
from flowopt.systems.derivation import Step
from flowopt.systems.system import System

AFTER_START = t > ZERO  # a flow that is singular at t = 0 gives its limit there by this choice


class Flow(System):
    """The rate of change of each state, written with `flowopt.rules`.

    `rule` maps states to rates, as {x: v, v: -gamma * v - grad(x)}; the rates may use t.
    `f` is the objective, or None for a generic one. `parameters` gives a value to each
    `rules.parameter`. States other than x start at `start`, or at zero.
    `energy` is the Lyapunov candidate: f, plus ‖v‖²/2 if v is a state. With `conservative` it is
    checked for constancy. `residual` vanishes at a solution: ∇f(x) unless given.
    When the scalar `restart` rises through zero, the other states and the clock start afresh.
    """

    _suffix, _kind = "'", "flow"
    _steps: tuple[Step, ...] = ()  # that led to the rule, if it was derived
    _sense = 1  # -1 if the rule is written in the time −t, for a run backward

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
        super().__init__(rule, f, name, parameters, start, energy, None, residual)
        if depends(self._rule.values(), [k]) or symbols(self._rule.values(), "step"):
            raise InputError("a flow has a time t, but no step and no step number k")
        self._conservative = bool(conservative)
        self._restart = None if restart is None else self._own(restart, SCALAR)

    def rates(self, at: Mapping[Expr, Operand]) -> dict[Expr, Expr]:
        """The rule with other values in place of some states, or of t. Schemes build on this."""
        if isinstance(later := at.get(t), Expr) and depends([later], [h]):
            at = {**at, AFTER_START: TRUE}
        return dict(zip(self._rule, substitute_all([*self._rule.values()], at), strict=True))

    @property
    def field(self) -> dict[Any, Any]:
        """{state symbol: its rate} in SymPy, entry by entry, for a concrete objective."""
        from flowopt.systems.concrete import Concrete

        return Concrete(self).rule()

    def _true_time(self, time: Any) -> Any:
        """The caller's time, from that of the rule; or the other way."""
        return self._sense * time + 0.0  # never −0

    @property
    def _singular(self) -> bool:
        return AFTER_START in walk(self._rule.values())

    @property
    def _forcing(self) -> Expr:
        """The squared rates that would remain with no residual and no momentum, now and later.

        A driven flow can pass through rest, and has then not converged.
        """
        momenta = [] if self._momentum is None else [self._momentum]
        rates = [self._rule[state] for state in (x, *momenta)]
        steady = [] if depends([self._residual], [t]) else [self._residual]
        try:
            for vanishing in (steady, momenta, steady):
                rates = substitute_all(rates, dict.fromkeys(vanishing, constant(0, x.rank)))
        except InputError:  # 0/0, as in a normalised gradient
            return ZERO
        timed = [rate for rate in rates if depends([rate], [t])]
        later = substitute_all(timed, {t: 1.618 * t + 0.618})  # out of step with usual periods
        total = sum((dot(rate, rate) for rate in (*rates, *later)), ZERO)
        return total if total is ZERO else where(total >= 0, total, 0)  # NaN says nothing

    def _origin(self) -> list[tuple[str, list[Line]]]:
        """The sections of a derivation, up to and including this flow."""
        steps = [(step.title, step.lines()) for step in self._steps]
        return [*steps, (f"The flow: {self.name}", self._lines())]

    def _remarks(self) -> list[Line]:
        if self._restart is None:
            return super()._remarks()
        crossing = self._restart > 0
        when = Line(
            f"a restart when {text(crossing)}", rf"\mathrm{{restart~when}}\ {latex(crossing)}"
        )
        return [*super()._remarks(), when]
