"""A differential equation whose trajectories seek a minimiser."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from flowopt.accepts import Names, ObjectiveLike, PenaltyLike
from flowopt.objectives.objective import as_objective
from flowopt.penalties.given import as_penalty
from flowopt.rules.expression import Expr, Operand
from flowopt.systems.building import flow_spec
from flowopt.systems.inertia import InertialSpec
from flowopt.systems.single_equation import Equation, single_equation
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import System

if TYPE_CHECKING:
    import sympy


class Flow(System, of=FlowSpec):
    """The rate of change of each state, as equations in a paper's notation or in `flowopt.rules`.

    Parameters
    ----------
    rule : str or dict
        Equations in ASCII, Unicode or LaTeX, as "x'' + (3/t) x' + ∇f(x) = 0". Or a dict from
        states to rates, as {x: v, v: -gamma * v - grad(x)}. The rates may use t.
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.
    name : str, optional
        For messages, tables and legends. By default the heading of the text, or "flow".
    penalty : Penalty or str, optional
        The g of f + g, for which `prox` and the projection stand. Values and the default energy
        then include g, and the default residual is (x − prox_{s g}(x − s∇f))/s.
    parameters : dict, optional
        A value for each other name in the text, or each `rules.parameter`. One that is left out
        has no value yet. A name in the text may also stand for a vector or a square matrix.
    start : dict, optional
        First values of states other than x, in terms of x and of the velocity v0 as v. A state
        that is left out starts at zero.
    energy : rule expression, optional
        The Lyapunov candidate. By default f, plus ‖v‖²/2 if v is a state.
    conservative : bool
        Whether the energy is to be checked for constancy, and not for a fall.
    residual : rule expression, optional
        A vector that vanishes at a solution. By default ∇f(x).
    restart : rule expression, optional
        When this scalar rises through zero, the clock and the states other than x start afresh.
    maximize : str or list of str, optional
        The variables in which a maximum is sought, for `rules.operator` and F in a text. The
        default energy is then ‖F(x)‖²/2. See docs/min-max.md.

    Examples
    --------
    >>> import flowopt as fo
    >>> print(fo.Flow("x'' + (3/t) x' + ∇f(x) = 0").damping)
    3/t
    >>> from flowopt.rules import grad, parameter, v, x
    >>> rule = {x: v, v: -parameter("gamma") * v - grad(x)}
    >>> ball = fo.Flow(rule, "x^2/2", parameters={"gamma": 2})
    >>> fo.simulate(ball, 1, t_end=1).x_final.round(4).tolist()  # (1 + t) exp(-t)
    [0.7358]
    """

    _spec: FlowSpec

    def __init__(
        self,
        rule: str | Mapping[Expr, Operand],
        f: ObjectiveLike | None = None,
        *,
        name: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        start: Mapping[Expr, Operand] | None = None,
        energy: Operand | None = None,
        conservative: bool = False,
        residual: Expr | None = None,
        penalty: PenaltyLike | None = None,
        restart: Expr | None = None,
        maximize: Names | None = None,
    ) -> None:
        if isinstance(rule, str):
            from flowopt.systems.typed_flow import typed_flow_spec  # its lexemes are slow to make

            typed = typed_flow_spec(
                rule,
                f,
                name=name,
                parameters=parameters,
                start=start,
                energy=energy,
                conservative=conservative,
                residual=residual,
                penalty=as_penalty(penalty),
                restart=restart,
                maximize=maximize,
            )
            super().__init__(typed)
            return
        spec = flow_spec(
            rule,
            None if f is None else as_objective(f),
            name="flow" if name is None else name,
            parameters=parameters,
            start=start,
            energy=energy,
            conservative=conservative,
            residual=residual,
            penalty=as_penalty(penalty),
            restart=restart,
            maximize=maximize,
        )
        super().__init__(spec)

    @property
    def damping(self) -> Expr:
        """The coefficient γ of the velocity, for an inertial flow that is built in or typed."""
        if not isinstance(self._spec, InertialSpec):
            raise AttributeError(f"{self.name} is not known to be inertial, so it has no damping")
        return self._spec.damping

    def rates(self, at: Mapping[Expr, Operand]) -> dict[Expr, Expr]:
        """The rule with other values in place of some states, or of t. Schemes build on this.

        Parameters
        ----------
        at : dict
            From states, or t, to the expressions that replace them.
        """
        return self._spec.rates(at)

    def equation(self) -> Equation:
        """The single equation in x, of first or second order, as papers print it.

        Returns
        -------
        str
            It also has `latex()` and `parameters`, and renders in Jupyter. A first velocity other
            than zero, a restart and named matrices follow on lines of their own. If the other
            states cannot be eliminated, an InputError says why.

        Examples
        --------
        >>> import flowopt as fo
        >>> fo.flows.nesterov().equation()
        ẍ + (α/t) ẋ + ∇f(x) = 0
        """
        return single_equation(self._spec)

    @property
    def field(self) -> dict[sympy.Symbol, sympy.Expr]:
        """{state symbol: its rate} in SymPy, entry by entry, for a concrete objective."""
        from flowopt.systems.concrete import Concrete  # SymPy is slow to import

        return Concrete(self._spec).rule()


class InertialFlow(Flow, of=InertialSpec):
    """A flow that knows its damping γ, for pictures and proofs.

    Examples
    --------
    >>> import flowopt as fo
    >>> print(fo.flows.nesterov().damping)
    α/t
    """

    _spec: InertialSpec
