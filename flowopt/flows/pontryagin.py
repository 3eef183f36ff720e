"""The Hamiltonian system of optimal control, derived from its cost."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import Expr, dot, p, solve, value, x
from flowopt.rules.calculus import jacobian
from flowopt.rules.expression import MATRIX, VECTOR, symbol
from flowopt.rules.rewriting import substitute, substitute_all, transform
from flowopt.systems import showing
from flowopt.systems.building import extended, flow_spec
from flowopt.systems.derivation import Derivation, Step
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec

_R, _U = symbol("shown", "R", MATRIX), symbol("shown", "u", VECTOR)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HamiltonianSpec(FlowSpec):
    weight: Expr  # the matrix R of its cost


class HamiltonianFlow(Flow, of=HamiltonianSpec):
    """A flow that knows the matrix R of its cost, and the steps from that cost to its rule."""

    _spec: HamiltonianSpec

    @property
    def derivation(self) -> Derivation:
        """The steps from the cost to this flow."""
        return Derivation(showing.sections(self._spec))


def hamiltonian(f: Any = None, R: Any = 1) -> HamiltonianFlow:
    """ẋ = −R⁻¹p, ṗ = −∇f(x): what a path obeys if it minimises ∫ f + uᵀRu/2 with ẋ = u.

    R is positive definite: a scalar, a diagonal or a matrix. The energy f − pᵀR⁻¹p/2 is conserved.
    A minimiser of f is a saddle of this flow, so a run needs p0; `optimal_control` finds the
    costate that leads there.
    """
    given = Coefficients(f)
    weight = given.matrix("R", R)
    steps, results = _minimum_principle()
    velocity, force, energy = substitute_all(results, {_R: weight})
    flow = flow_spec(
        {x: velocity, p: force},
        given.f,
        name="hamiltonian",
        parameters=given.values,
        energy=energy,
        conservative=True,
    )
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
    steps = (
        Step.of("The running cost and the dynamics", {L: running, _rate(x): _U}),
        Step.of("Form the control Hamiltonian", {H: full}),
        Step.of(
            "Its gradient in u vanishes at the best control",
            {by_control: 0 * _U, _U: control, H: least},
        ),
        Step.of(
            "x follows its gradient in p, and p minus its gradient in x",
            {_rate(x): by_costate, _rate(p): force},
        ),
    )
    return steps, [velocity, force, least]


def _rate(state: Expr) -> Expr:
    return symbol("shown", state.data[1] + "'", VECTOR)


def _tidied(expr: Expr) -> Expr:
    """With like terms collected, given that Rᵀ = R and RR⁻¹ = 1."""
    from flowopt.rules.algebra import simplify

    def cancelled(part: Expr) -> Expr:
        if part.op == "transpose" and part.args[0] is _R:
            return _R
        return p if part is _R @ solve(_R, p) else part

    return simplify(transform(simplify([expr]), cancelled))[0]
