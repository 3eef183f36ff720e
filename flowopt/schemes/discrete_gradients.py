"""Discrete gradients: vectors ∇̄f(x, y) with f(y) − f(x) = ⟨∇̄f, y − x⟩ and ∇̄f(x, x) = ∇f(x).

Each is written with integrals of ∇f in place of difference quotients of f. The value is the same,
but nothing cancels as y approaches x.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from flowopt.errors import InputError, choose
from flowopt.rules import (
    Expr,
    dot,
    equal,
    grad,
    h,
    implicit,
    mean,
    named,
    repeat,
    t,
    tabulate,
    where,
    x,
)
from flowopt.rules.expression import ONE, SCALAR, VECTOR, constant
from flowopt.rules.language import indices
from flowopt.rules.rewriting import depends
from flowopt.schemes.registry import Derived, Rule, register
from flowopt.schemes.runge_kutta import centred
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

Kind = Literal["mean_value", "gonzalez", "itoh_abe"]
Average = Callable[[Expr, Expr], Expr]  # ∇̄f, from the two ends of a step

# Of a move. Below it the correction is far under round-off, and powers of the move near underflow.
_LEAST_SQUARED_LENGTH = 1e-140


def mean_value(start: Expr, end: Expr) -> Expr:
    """The mean of ∇f along the segment."""
    return mean(lambda s: grad(start + s * (end - start)))


def gonzalez(start: Expr, end: Expr) -> Expr:
    """∇f at the midpoint, corrected along the segment."""
    middle, move = grad((start + end) / 2), end - start
    excess = dot(mean_value(start, end) - middle, move) / dot(move, move)
    return middle + where(dot(move, move) > _LEAST_SQUARED_LENGTH, excess, 0) * move


def itoh_abe(start: Expr, end: Expr) -> Expr:
    """The mean slopes along a path that moves one coordinate after another."""

    def entry(i: Expr, s: Expr) -> Expr:
        share = where(indices < i, 1, where(equal(indices, i), s, 0))
        return grad(start + share * (end - start))[i]

    return mean(lambda s: tabulate(lambda i: entry(i, s)))


_KINDS: dict[str, Average] = {"mean_value": mean_value, "gonzalez": gonzalez, "itoh_abe": itoh_abe}


def average_of_kind(kind: Kind) -> Average:
    return choose("kind of discrete gradient", kind, _KINDS)


@register(order=2)
def discrete_gradient(flow: Flow, kind: Kind = "mean_value") -> Derived:
    """Implicit, with ∇̄f for ∇f: the energy changes as along the flow, at every step size.

    On the gradient flow it is x⁺ = x − hρ∇̄f(x, x⁺), where f(y) − f(x) = ⟨∇̄f(x, y), y − x⟩. In any
    other flow, all but ∇f(x) is taken at the middle of the step.

    Assumptions: the equation for the next state has a solution. For the order, the flow is twice
    continuously differentiable.

    Guarantee: on the gradient flow, f falls by exactly ‖x⁺ − x‖²/(hρ). Under a damping γ,
    ‖v‖²/2 + f falls by hγ‖(v + v⁺)/2‖². The order is 2, but 1 for the kind "itoh_abe".

    Parameters
    ----------
    flow : Flow
        Any flow. If ∇f(x) does not occur in it, the whole field is averaged along the step.
    kind : {"mean_value", "gonzalez", "itoh_abe"}
        ∇̄f is the mean of ∇f along the step, ∇f at the midpoint with a correction, or the
        difference quotients of one coordinate after another.

    Returns
    -------
    Derived
        The update rule and the steps to it, of which `discretize` makes an Algorithm.

    References
    ----------
    Gonzalez, "Time integration and discrete Hamiltonian systems".

    Itoh and Abe, "Hamiltonian-conserving discrete canonical equations based on variational
    difference quotients".

    McLachlan, Quispel and Robidoux, "Geometric integration using discrete gradients".

    Examples
    --------
    >>> import flowopt as fo
    >>> algorithm = fo.discretize(fo.flows.gradient("x^4"), "discrete_gradient")
    >>> run = fo.iterate(algorithm, 1, step=100, max_steps=3, backend="numpy")
    >>> bool((run.f[1:] < run.f[:-1]).all())
    True
    """
    spec = system_argument("discrete_gradient", flow, FlowSpec)
    derived = centred(
        spec,
        lambda ends, middles: averaged_rates(spec, ends, middles, kind),
        "Substitute a discrete gradient for the gradient",
    )
    if average_of_kind(kind) is not itoh_abe:
        return derived
    gain = gradient_gain(spec)
    rule = derived.rule if gain is None else {x: _coordinate_sweep(gain)}
    return Derived(rule, derived.steps, order=1)


def averaged_rates(flow: FlowSpec, ends: Rule, middles: Rule, kind: Kind = "mean_value") -> Rule:
    """The flow's rates with ∇̄f for ∇f, and all else at the middle of the step."""
    average = average_of_kind(kind)
    if depends(flow.rule.values(), [grad(x)]):
        return flow.rates({**middles, grad(x): named("∇̄f", average(x, ends[x]))})
    if average is not mean_value:
        raise InputError(
            f"{flow.name} has no ∇f(x) for the kind {kind} to replace; "
            "kind='mean_value' averages the whole field"
        )

    def along(state: Expr) -> Expr:
        return mean(lambda s: flow.rates({**middles, x: x + s * (ends[x] - x)})[state])

    return {state: along(state) for state in flow.rule}


def gradient_gain(flow: FlowSpec) -> Expr | None:
    """The constant ρ, if the flow is ẋ = −ρ∇f(x)."""
    if len(flow.rule) > 1:
        return None
    pull = -flow.rule[x]
    gain = pull.args[0] if pull.op == "mul" and pull.args[1] is grad(x) else ONE
    if gain * grad(x) is not pull or gain.rank != SCALAR or depends([gain], [x, t]):
        return None
    return gain


def _coordinate_sweep(gain: Expr) -> Expr:
    """For a gradient flow the Itoh-Abe equations are triangular: one unknown at a time."""

    def advance(y: Expr, i: Expr) -> tuple[Expr, Expr]:
        axis = named("e_i", where(equal(indices, i), 1, 0))

        def move(d: Expr) -> Expr:
            return -h * gain * mean(lambda s: dot(axis, grad(y + s * d * axis)))

        return y + implicit(move, 0, "d") * axis, i + 1

    ones = constant(1, VECTOR)
    swept, _ = repeat(named("n", dot(ones, ones)), [x, 0], advance, ["y", "i"])
    return swept
