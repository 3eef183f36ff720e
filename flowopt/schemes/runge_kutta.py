"""The Runge-Kutta schemes that have names. The flow is ẏ = F(t, y), with y for all its states."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowopt.rules import Expr, h, t
from flowopt.rules.binders import fresh
from flowopt.schemes.registry import Derived, Rule, register
from flowopt.schemes.solving import settle, substituted_in
from flowopt.schemes.tableau import Tableau
from flowopt.systems.derivation import Step, marked
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument


@register(order=1)
def explicit_euler(flow: Flow) -> Derived:
    """The rate at the start of the step. On the gradient flow this is gradient descent.

    For the flow ẏ = F(t, y), it is y⁺ = y + hF(t, y).

    Assumptions: F is continuously differentiable.

    Guarantee: order 1. A mode ẏ = λy decays only if |1 + hλ| < 1, so a stiff flow needs small
    steps, and an undamped oscillation grows at every step size.

    Parameters
    ----------
    flow : Flow
        Any flow.

    Returns
    -------
    Derived
        The update rule and the steps to it, of which `discretize` makes an Algorithm.

    References
    ----------
    Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I: Nonstiff Problems".

    Examples
    --------
    >>> import flowopt as fo
    >>> print(fo.discretize(fo.flows.gradient(), "explicit_euler").text())
    x⁺ = x − h ρ ∇f(x)
    """
    rates = system_argument("explicit_euler", flow, FlowSpec).rule
    quotients = {difference_quotient(state): rate for state, rate in rates.items()}
    step = Step.of("Substitute forward differences", quotients)
    return Derived({state: state + h * rate for state, rate in rates.items()}, (step,))


@register(order=1)
def implicit_euler(flow: Flow) -> Derived:
    """The rate at the end of the step. On the gradient flow this is the proximal point method.

    For the flow ẏ = F(t, y), it is y⁺ = y + hF(t + h, y⁺).

    Assumptions: F is continuously differentiable, and the equation for y⁺ has a solution, as it
    has for small steps.

    Guarantee: order 1. A linear mode that decays does so at every step size. On the gradient flow
    of a convex f, the value f never rises.

    Parameters
    ----------
    flow : Flow
        Any flow.

    Returns
    -------
    Derived
        The update rule and the steps to it, of which `discretize` makes an Algorithm.

    References
    ----------
    Hairer and Wanner, "Solving Ordinary Differential Equations II: Stiff and
    Differential-Algebraic Problems".

    Rockafellar, "Monotone operators and the proximal point algorithm".

    Examples
    --------
    >>> import flowopt as fo
    >>> proximal = fo.discretize(fo.flows.gradient("x^2/2"), "implicit_euler")
    >>> fo.iterate(proximal, 1, step=9, max_steps=2).x[:, 0].round(6).tolist()
    [1.0, 0.1, 0.01]
    """
    spec = system_argument("implicit_euler", flow, FlowSpec)
    ends = {state: unknown_end(state) for state in spec.rule}
    rates = spec.rates({**ends, t: t + h})
    equations = {end: state + h * rates[state] for state, end in ends.items()}
    found = settle(equations, _guesses(spec, ends))
    quotients = {(end - state) / h: rates[state] for state, end in ends.items()}
    step = Step.of("Substitute backward differences", quotients)
    return Derived({state: found[end] for state, end in ends.items()}, (step,))


@register(order=2)
def midpoint(flow: Flow) -> Derived:
    """The implicit midpoint rule, which is symplectic and keeps quadratic invariants.

    For the flow ẏ = F(t, y), it is y⁺ = y + hF(t + h/2, (y + y⁺)/2).

    Assumptions: F is twice continuously differentiable, and the equation for y⁺ has a solution,
    as it has for small steps.

    Guarantee: order 2. A linear mode that decays does so at every step size. Quadratic invariants
    of the flow are kept, and on a Hamiltonian flow the step is symplectic.

    Parameters
    ----------
    flow : Flow
        Any flow.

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
    >>> algorithm = fo.discretize(fo.flows.gradient("x^2/2"), "midpoint")
    >>> fo.iterate(algorithm, 9, step=1, max_steps=2).x[:, 0].round(6).tolist()
    [9.0, 3.0, 1.0]
    """
    spec = system_argument("midpoint", flow, FlowSpec)
    return centred(spec, lambda _, middles: spec.rates(middles), "Substitute the midpoint")


@register(order=4)
def rk4(flow: Flow) -> Derived:
    """The classical explicit method with four stages.

    For the flow ẏ = F(t, y), it is y⁺ = y + h(k₁ + 2k₂ + 2k₃ + k₄)/6, with k₁ = F(t, y),
    k₂ = F(t + h/2, y + hk₁/2), k₃ = F(t + h/2, y + hk₂/2) and k₄ = F(t + h, y + hk₃).

    Assumptions: F is four times continuously differentiable.

    Guarantee: order 4. A mode ẏ = −λy with λ > 0 decays if hλ < 2.78.

    Parameters
    ----------
    flow : Flow
        Any flow.

    Returns
    -------
    Derived
        The update rule and the steps to it, of which `discretize` makes an Algorithm.

    References
    ----------
    Kutta, "Beitrag zur näherungsweisen Integration totaler Differentialgleichungen".

    Examples
    --------
    >>> import flowopt as fo
    >>> algorithm = fo.discretize(fo.flows.gradient("x^2/2"), "rk4")
    >>> fo.iterate(algorithm, 1, step=0.1, max_steps=10).x_final.round(5).tolist()  # 1/e
    [0.36788]
    """
    return Tableau(np.diag([1 / 2, 1 / 2, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6])(flow)


def unknown_end(state: Expr) -> Expr:
    """A new unknown for the state's value after the step."""
    return fresh(state.data[1] + "+", state.rank)


def difference_quotient(state: Expr) -> Expr:
    """(x⁺ − x)/h, for showing."""
    return (marked(state, "+") - state) / h


def centred(flow: FlowSpec, rates: Callable[[Rule, Rule], Rule], title: str) -> Derived:
    """Solve (y⁺ − y)/h = rates(ends, middles), the middles with t + h/2 among them.

    The unknown of a momentum is its value at the middle, and that of any other state its end.
    """
    momentum = flow.momentum
    unknowns, ends, middles, spans = {}, {}, {}, {}
    for state in flow.rule:
        if state is momentum:
            unknowns[state] = middles[state] = fresh(state.data[1] + "_mid", state.rank)
            ends[state] = 2 * middles[state] - state
            spans[state] = h / 2
        else:
            unknowns[state] = ends[state] = unknown_end(state)
            middles[state] = state + (ends[state] - state) / 2
            spans[state] = h
    slopes = rates(ends, {**middles, t: t + h / 2})
    equations = {z: state + spans[state] * slopes[state] for state, z in unknowns.items()}
    found = settle(equations, _guesses(flow, unknowns))
    stated = {difference_quotient(state): slopes[state] for state in flow.rule}
    if momentum is not None:
        stated[unknowns[momentum]] = (momentum + marked(momentum, "+")) / 2
    return Derived(substituted_in(ends, found), (Step.of(title, stated),))


def _guesses(flow: FlowSpec, unknowns: Rule) -> Rule:
    """A momentum is sought from rest, so that the search begins at x however large the step."""
    return {z: state for state, z in unknowns.items() if state is not flow.momentum}
