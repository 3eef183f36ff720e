"""An update rule."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from flowopt.accepts import Names, ObjectiveLike, PenaltyLike
from flowopt.errors import InputError
from flowopt.faces import face_of
from flowopt.objectives.objective import as_objective
from flowopt.penalties.given import as_penalty
from flowopt.rules.expression import Expr, Operand
from flowopt.systems import showing
from flowopt.systems.building import algorithm_spec, typed_algorithm_spec
from flowopt.systems.derivation import Derivation
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import System

if TYPE_CHECKING:
    import sympy

    from flowopt.systems.concrete import Concrete


class Algorithm(System, of=AlgorithmSpec):
    """An update rule, typed as a paper prints it or written with `flowopt.rules`.

    Parameters
    ----------
    rule : str or dict
        Recurrences such as "x_{k+1} = x_k - s ∇f(x_k)"; see docs/typing.md. They imply
        their own `start`, `time_step`, `velocity` and `energy`. Or a dict from states to next
        values, as {x: x - h * grad(x)}, which may use one step size, the step number k (from 0)
        and the time t = k × `time_step`.
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    name : str
        For messages, tables and legends.
    penalty : Penalty or str, optional
        The g of f + g, for which `prox` and the projection stand. Values and the default energy
        then include g, and the default residual is (x − prox_{s g}(x − s∇f))/s.
    parameters : dict, optional
        A value for each parameter. One that is None, or that a dict leaves out, has no value yet.
        A name in the text may also stand for a vector or a square matrix.
    step : str, optional
        The name of the step in recurrences, if it is neither s nor h.
    start : dict, optional
        First values of states other than x, in terms of x and of the velocity v0 as v. A state
        that is left out starts at zero.
    time_step : rule expression, optional
        The flow time that a step covers. By default the step itself.
    velocity : rule expression, optional
        What stands for ẋ. By default the state v, if there is one.
    energy : rule expression, optional
        The Lyapunov candidate. By default f, plus half the squared velocity if there is one.
    residual : rule expression, optional
        A vector that vanishes at a solution. By default ∇f(x).
    default_step : float, optional
        Lets the method be run with no step given.
    maximize : str or list of str, optional
        The variables in which a maximum is sought, for `rules.operator` and F in a text. The
        default energy is then ‖F(x)‖²/2. See docs/min-max.md.

    Examples
    --------
    >>> import flowopt as fo
    >>> ball = "x_{k+1} = x_k - s ∇f(x_k) + b (x_k - x_{k-1})"
    >>> ball = fo.Algorithm(ball, "x^2/2", parameters={"b": 0.5})
    >>> fo.iterate(ball, 1, step=0.25, max_steps=2).x[:, 0].tolist()
    [1.0, 0.75, 0.4375]
    >>> from flowopt.rules import grad, h, sign, x
    >>> signs = fo.Algorithm({x: x - h * sign(grad(x))}, "x^2")
    >>> fo.iterate(signs, 1, step=0.25, max_steps=2).x[:, 0].tolist()
    [1.0, 0.75, 0.5]
    """

    _spec: AlgorithmSpec

    def __init__(
        self,
        rule: str | Mapping[Expr, Operand],
        f: ObjectiveLike | None = None,
        *,
        name: str = "algorithm",
        parameters: Mapping[str, Any] | None = None,
        step: str | None = None,
        start: Mapping[Expr, Operand] | None = None,
        time_step: Operand | None = None,
        velocity: Expr | None = None,
        energy: Operand | None = None,
        residual: Expr | None = None,
        penalty: PenaltyLike | None = None,
        default_step: float | None = None,
        maximize: Names | None = None,
    ) -> None:
        build: Callable[..., AlgorithmSpec] = algorithm_spec
        if isinstance(rule, str):
            build = partial(typed_algorithm_spec, step=step)
        elif step is not None:
            raise InputError("step names the step of a rule in text; a dict uses rules.step_size")
        spec = build(
            rule,
            None if f is None else as_objective(f),
            name=name,
            parameters=parameters,
            start=start,
            time_step=time_step,
            velocity=velocity,
            energy=energy,
            residual=residual,
            penalty=as_penalty(penalty),
            default_step=default_step,
            maximize=maximize,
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
    def update(self) -> dict[sympy.Symbol, sympy.Expr]:
        """{state symbol: its next value} in SymPy, entry by entry, for a concrete objective.

        An implicit rule's values hold unknowns, whose equations are in `implicit_equations`.
        """
        return self._concrete().rule()

    @property
    def implicit_equations(self) -> dict[sympy.Symbol, sympy.Expr]:
        """{unknown: what it equals} in SymPy; empty for an explicit rule."""
        concrete = self._concrete()
        concrete.rule()  # meets the unknowns
        return concrete.unknowns

    @property
    def step_symbol(self) -> sympy.Symbol:
        """The SymPy symbol for the step in `update`."""
        import sympy

        if self._spec.objective is None or self._spec.objective.formula is None:
            return sympy.Symbol(self._spec.step.data[1])
        return self._concrete().sympy([self._spec.step])[0][0]

    def _concrete(self) -> Concrete:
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
