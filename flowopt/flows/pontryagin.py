"""The Hamiltonian system of optimal control, derived from its cost."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from flowopt.accepts import (
    Metric,
    ObjectiveLike,
)
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import Expr, dot, p, solve, value, x
from flowopt.rules.calculus import jacobian
from flowopt.rules.expression import MATRIX, VECTOR, symbol
from flowopt.rules.rewriting import substitute, substitute_all, transform
from flowopt.systems import showing
from flowopt.systems.building import extended
from flowopt.systems.derivation import Derivation, Step, marked
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec

_R, _U = symbol("shown", "R", MATRIX), symbol("shown", "u", VECTOR)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HamiltonianSpec(FlowSpec):
    weight: Expr  # the matrix R of its cost


class HamiltonianFlow(Flow, of=HamiltonianSpec):
    """A flow that knows the matrix R of its cost, and the steps from that cost to its rule.

    Examples
    --------
    >>> import flowopt as fo
    >>> [title for title, lines in fo.flows.hamiltonian().derivation][:2]
    ['The running cost and the dynamics', 'Form the control Hamiltonian']
    """

    _spec: HamiltonianSpec

    @property
    def derivation(self) -> Derivation:
        """The steps from the cost to this flow."""
        return Derivation(showing.sections(self._spec))


def hamiltonian(f: ObjectiveLike | None = None, R: Metric = 1) -> HamiltonianFlow:
    """ẋ = −R⁻¹p, ṗ = −∇f(x): what a path obeys if it minimises ∫ f + uᵀRu/2 with ẋ = u.

    Assumptions: ∇f is locally Lipschitz.

    Guarantee: every optimal path obeys it, and the energy f − pᵀR⁻¹p/2 is conserved. A minimiser of
    f is a saddle of this flow, so a run needs p0; `optimal_control` finds the costate that leads
    there.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.
    R : float, array_like or SymPy symbol
        The weight of the control, positive definite: a scalar, a diagonal or a matrix.

    Returns
    -------
    Flow
        With the states x and p, and its `derivation` from the cost.

    References
    ----------
    Pontryagin, Boltyanskii, Gamkrelidze and Mishchenko, "The Mathematical Theory of Optimal
    Processes".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.hamiltonian("x^2/2"), 1, t_end=1, p0=1)
    >>> run.x_final.round(4).tolist()  # 1/e
    [0.3679]
    """
    given = Coefficients(f)
    weight = given.matrix("R", R)
    steps, results = _minimum_principle()
    velocity, force, energy = substitute_all(results, {_R: weight})
    flow = given.flow("hamiltonian", {x: velocity, p: force}, energy=energy, conservative=True)
    needed = "the first costate p0 (--p0); optimal_control finds the one that leads to a minimiser"
    spec = extended(flow, HamiltonianSpec, weight=weight, steps=steps, required={"p": needed})
    return face_of(spec, HamiltonianFlow)


@functools.cache
def _minimum_principle() -> tuple[tuple[Step, ...], list[Expr]]:
    """The steps for a symmetric R, and what they give: ẋ, ṗ and the least Hamiltonian."""
    running = value(x) + dot(_U, _R @ _U) / 2
    full = running + dot(p, _U)
    by_control, by_costate, by_position = map(_tidied, jacobian([full], [_U, p, x])[0])
    [[curvature]] = jacobian([by_control], [_U])
    control = -solve(curvature, substitute(by_control, {_U: 0}))  # the slope is linear in u
    velocity, force, least = substitute_all([by_costate, -by_position, full], {_U: control})
    least = _tidied(least)

    L, H = symbol("shown", "L"), symbol("shown", "H")
    x_rate, p_rate = marked(x, "'"), marked(p, "'")
    steps = (
        Step.of("The running cost and the dynamics", {L: running, x_rate: _U}),
        Step.of("Form the control Hamiltonian", {H: full}),
        Step.of(
            "Its gradient in u vanishes at the best control",
            {by_control: 0 * _U, _U: control, H: least},
        ),
        Step.of(
            "x follows its gradient in p, and p minus its gradient in x",
            {x_rate: by_costate, p_rate: force},
        ),
    )
    return steps, [velocity, force, least]


def _tidied(expr: Expr) -> Expr:
    """With like terms collected, given that Rᵀ = R and RR⁻¹ = 1."""
    from flowopt.rules.algebra import simplify

    def cancelled(part: Expr) -> Expr:
        if part.op == "transpose" and part.args[0] is _R:
            return _R
        return p if part is _R @ solve(_R, p) else part

    return simplify(transform(simplify([expr]), cancelled))[0]
