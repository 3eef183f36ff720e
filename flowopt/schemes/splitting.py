"""Schemes that move momentum and position in turn."""

from __future__ import annotations

from flowopt.errors import InputError
from flowopt.rules import Expr, h, named, t
from flowopt.rules.binders import fresh
from flowopt.schemes.registry import Derived, Rule, register
from flowopt.schemes.runge_kutta import difference_quotient, unknown_end
from flowopt.schemes.solving import settle
from flowopt.systems.derivation import Step, marked
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument


@register(order=1)
def symplectic_euler(flow: Flow) -> Derived:
    """An Euler step of the momentum, then one of the position with the new momentum.

    For the flow ẋ = F(t, x, v), v̇ = G(t, x, v), it is v⁺ = v + hG(t, x, v) and then
    x⁺ = x + hF(t, x, v⁺).

    Assumptions: F and G are continuously differentiable.

    Guarantee: order 1. The step is symplectic if the flow has a Hamiltonian T(v) + U(x). On the
    heavy ball with damping γ > 0, a mode of curvature λ > 0 decays if h²λ + 2γh < 4.

    Parameters
    ----------
    flow : Flow
        One with a velocity v or a costate p.

    Returns
    -------
    Derived
        The update rule and the steps to it, of which `discretize` makes an Algorithm.

    References
    ----------
    Hairer, Lubich and Wanner, "Geometric Numerical Integration".

    Examples
    --------
    >>> import flowopt as fo
    >>> print(fo.discretize(fo.flows.heavy_ball(), "symplectic_euler").text())
    v⁺ = v − h (γ v + ∇f(x))
    x⁺ = x + h v⁺
    """
    spec = system_argument("symplectic_euler", flow, FlowSpec)
    momentum, positions = _split(spec, "symplectic_euler")
    kicked = momentum + h * spec.rule[momentum]
    drift = spec.rates({momentum: kicked})
    rule = {momentum: kicked} | {state: state + h * drift[state] for state in positions}

    shown = spec.rates({momentum: marked(momentum, "+")})
    quotients = {difference_quotient(momentum): spec.rule[momentum]}
    quotients |= {difference_quotient(state): shown[state] for state in positions}
    step = Step.of("Substitute forward differences; the position sees the new momentum", quotients)
    return Derived(rule, (step,))


@register(order=2)
def verlet(flow: Flow) -> Derived:
    """Störmer-Verlet: half a kick, a drift, half a kick. Implicit in a nonlinear damping.

    For the flow ẋ = F(t, x, v), v̇ = G(t, x, v), with u for the momentum half way::

        u  = v + (h/2) G(t, x, u)
        x⁺ = x + (h/2) (F(t, x, u) + F(t + h, x⁺, u))
        v⁺ = u + (h/2) G(t + h, x⁺, u)

    Assumptions: F and G are twice continuously differentiable.

    Guarantee: order 2. The step is symmetric in time, and symplectic on a Hamiltonian flow. With
    no damping, a mode of curvature λ > 0 stays bounded if h²λ < 4.

    Parameters
    ----------
    flow : Flow
        One with a velocity v or a costate p.

    Returns
    -------
    Derived
        The update rule and the steps to it, of which `discretize` makes an Algorithm.

    References
    ----------
    Hairer, Lubich and Wanner, "Geometric numerical integration illustrated by the Störmer-Verlet
    method".

    Examples
    --------
    >>> import flowopt as fo
    >>> algorithm = fo.discretize(fo.flows.heavy_ball("x^2/2", gamma=0), "verlet")
    >>> fo.iterate(algorithm, 1, step=1, max_steps=3).x[:, 0].tolist()
    [1.0, 0.5, -0.5, -1.0]
    """
    spec = system_argument("verlet", flow, FlowSpec)
    momentum, positions = _split(spec, "verlet")
    name = f"{momentum.data[1]}_half"
    unknown_half = fresh(name, momentum.rank)
    unknowns = {state: unknown_end(state) for state in positions}

    def drifts(half: Expr) -> Rule:
        before = spec.rates({momentum: half})
        after = spec.rates({**unknowns, momentum: half, t: t + h})
        return {z: state + _trapezoid(before[state], after[state]) for state, z in unknowns.items()}

    def last_kick(half: Expr, ends: Rule) -> Expr:
        return half + h / 2 * spec.rates({**ends, momentum: half, t: t + h})[momentum]

    first_kick = momentum + h / 2 * spec.rates({momentum: unknown_half})[momentum]
    stated = {
        unknown_half: first_kick,
        **drifts(unknown_half),
        marked(momentum, "+"): last_kick(unknown_half, unknowns),
    }
    step = Step.of("Substitute half a kick, a drift, and half a kick", stated)

    half = named(name, settle({unknown_half: first_kick}, {unknown_half: momentum})[unknown_half])
    found = settle(drifts(half), {z: state for state, z in unknowns.items()})
    ends = {state: found[z] for state, z in unknowns.items()}
    return Derived(ends | {momentum: last_kick(half, ends)}, (step,))


def _split(flow: FlowSpec, scheme: str) -> tuple[Expr, list[Expr]]:
    """The momentum, and the other states."""
    if flow.momentum is None:
        raise InputError(
            f"{scheme} moves a momentum and a position in turn, but {flow.name} has no velocity v "
            "or costate p; use explicit_euler or midpoint"
        )
    return flow.momentum, [state for state in flow.rule if state is not flow.momentum]


def _trapezoid(before: Expr, after: Expr) -> Expr:
    """The move over one step, from the rates at its ends."""
    return h * before if before is after else h / 2 * (before + after)
