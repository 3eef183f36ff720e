"""Exact sampling of a flow, its Lie series, and the matrix I(x) that relates it to ∇̄f."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt.arrays import Array, point
from flowopt.discretizer.discrete_gradients import gradient_gain
from flowopt.discretizer.registry import Derived, register
from flowopt.errors import InputError, positive, whole
from flowopt.memory import check_memory
from flowopt.rules import Expr, evolve, h, hess, mean, t, where, x
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import as_matrix, differentiate
from flowopt.rules.expression import ONE, VECTOR, constant, is_zero, symbol
from flowopt.rules.language import term_parts
from flowopt.rules.rewriting import degree, has_kinks, substitute, transform
from flowopt.systems.derivation import Derivation, Step, marked
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AFTER_START
from flowopt.systems.system import system_argument

HIGHEST_LIE_ORDER, HIGHEST_MATRIX_ORDER = 10, 6


def limited(name: str, order: Any, least: int, most: int) -> int:
    if (order := whole("order", order, least)) > most:
        raise InputError(f"the order of {name} is limited to {most}, since its terms multiply")
    return int(order)


def is_linear(flow: Flow) -> bool:
    """Whether the rates are affine in the states, and constant in time."""
    f = flow.objective
    quadratic = f and f.graph and degree([f.graph.value], f.graph.variables) <= 2

    def without_third_derivatives(expr: Expr) -> Expr:
        if expr.op != "f" or not quadratic:
            return expr
        part, _, directions, _ = term_parts(expr)
        return constant(0, expr.rank) if len(directions) + (part != "gradient") > 1 else expr

    second = list(flow.rule.values())
    for _ in range(2):
        second = differentiate(second, {s: fresh("u", s.rank) for s in flow.rule})
    flat = all(map(is_zero, transform(second, without_third_derivatives)))
    return flat and not flow.timed and not has_kinks(flow.rule.values(), flow.rule)


@register()
def exact(flow: Flow) -> Derived:
    """The flow's own samples: by the matrix exponential if it is linear, else to about 1e-13."""
    states = [*flow.rule, t] if flow.timed else list(flow.rule)

    def field(*values: Expr) -> list[Expr]:
        rates = flow.rates(dict(zip(states, values, strict=True)))
        return [rates.get(state, ONE) for state in states]

    names = ["xi" if s is x else "tau" if s is t else f"xi_{s.data[1]}" for s in states]
    return Derived(dict(zip(flow.rule, evolve(h, states, field, names, is_linear(flow)))))  # noqa: B905


def exact_series(flow: Flow, order: int) -> list[list[Expr]]:
    """The coefficients of h⁰ … h^order in the flow's samples."""
    from flowopt.rules.series import lie_terms

    return lie_terms(list(flow.rule), {**flow.rule, t: ONE}, order)


def started_exactly(flow: Flow, rule: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """A series in t fails where the flow is singular, so the first step is an exact one."""
    if not flow.singular:
        return dict(rule)
    return {s: where(AFTER_START, rule[s], first) for s, first in exact(flow).rule.items()}


@register(order=2)
def lie_series(flow: Flow, order: int = 2) -> Derived:
    """The Taylor series of the flow's samples in the step, up to any order."""
    from flowopt.rules.series import summed

    order = limited("lie_series", order, 1, HIGHEST_LIE_ORDER)
    series = exact_series(flow, order)
    terms = {
        marked(s, "", f"_{power}"): term
        for power in range(1, order + 1)
        for s, term in zip(flow.rule, series[power], strict=True)
    }
    shown = [[marked(s, "", f"_{i}") if i else s for s in flow.rule] for i in range(order + 1)]
    sums = dict(zip([marked(s, "", "+") for s in flow.rule], summed(shown, h), strict=True))
    steps = (
        Step.of("Expand in time, substituting the flow for each derivative", terms),
        Step.of(f"Truncate after the power {order} of the step", sums),
    )
    rule = dict(zip(flow.rule, summed(series, h), strict=True))
    return Derived(started_exactly(flow, rule), steps, order)


def _gain(flow: Flow, caller: str) -> Expr:
    """The ρ of a flow ẋ = −ρ∇f(x)."""
    system_argument(caller, flow, Flow)
    if (gain := gradient_gain(flow)) is None:
        raise InputError(f"{caller} is defined for the gradient flow, and not for {flow.name}")
    return gain


def sampling_matrix(flow: Flow, at: Any, step: float) -> Array:
    """The I(x) with which the gradient flow's next sample y obeys y − x = −step I(x) ∇̄f(x, y).

    Equation (12) of Moreschini, Mattioni, Monaco and Normand-Cyrot, "A gradient descent algorithm
    built on approximate discrete gradients", with the mean-value discrete gradient.
    """
    from scipy.integrate import quad_vec, solve_ivp

    [rho] = flow.evaluate([_gain(flow, "sampling_matrix")], {})
    f, span = flow.f, rho * positive("step", step)
    start, n = point("at", at, f.names), f.n

    def variational(_: float, y: Array) -> Array:
        if not (np.abs(y) < 1e100).all():
            raise InputError("the flow from this point diverges or leaves the domain within a step")
        slope = y[n : n + n * n].reshape(n, n)
        return np.hstack(
            [-f.gradient(y[:n]), -(f.hessian(y[:n]) @ slope).ravel(), slope.ravel() / span]
        )

    stiff = span * np.abs(f.hessian(start)).max() > 1e3
    unknowns = n + 2 * n * n
    copies = 4 * unknowns if stiff else 32  # Radau's dense matrices, or the stages of DOP853
    check_memory(copies * unknowns, "the variational equation", "use fewer variables")
    first = np.hstack([start, np.eye(n).ravel(), np.zeros(n * n)])
    solved = solve_ivp(
        variational, (0, span), first, "Radau" if stiff else "DOP853", rtol=1e-12, atol=1e-15
    )
    if not solved.success:
        raise InputError(
            f"the flow from this point cannot be followed for a step: {solved.message}"
        )
    move, M = solved.y[:n, -1] - start, solved.y[-n * n :, -1].reshape(n, n)
    curvature = quad_vec(lambda u: (1 - u) * f.hessian(start + u * move), 0, 1, epsrel=1e-13)[0]
    return np.asarray(rho * M @ np.linalg.inv(np.eye(n) - span * curvature @ M))


class SamplingSeries(Derivation):
    """I(x) as a power series in the step h. `coefficients[j]` is the matrix that multiplies hʲ."""

    def __init__(self, flow: Flow, coefficients: list[Expr]) -> None:
        from flowopt.rules.series import summed

        self._flow, self.coefficients = flow, coefficients
        [self._sum] = summed([[c] for c in coefficients], h)
        title = f"I(x), up to the power {len(coefficients) - 1} of the step"
        super().__init__([(title, Step.of("", {symbol("shown", "I_x"): self._sum}).lines())])

    def __call__(self, at: Any, step: float) -> Array:
        values = {x: point("at", at, self._flow.f.names), h: positive("step", step)}
        return np.array(self._flow.evaluate([self._sum], values, 1)[0][0])

    @property
    def matrix(self) -> Any:
        """In SymPy, for a concrete objective."""
        import sympy

        from flowopt.systems.concrete import Concrete

        n = self._flow.f.n
        return sympy.Matrix(n, n, Concrete(self._flow).sympy([self._sum])[0])


def sampling_series(flow: Flow, order: int = 3) -> SamplingSeries:
    """The series of `sampling_matrix` in the step, for a generic or a concrete objective."""
    from flowopt.rules.algebra import simplify
    from flowopt.rules.series import summed, taylor

    rho = _gain(flow, "sampling_series")
    order = limited("sampling_series", order, 0, HIGHEST_MATRIX_ORDER)
    samples, u = exact_series(flow, order), fresh("u", VECTOR)
    slopes = [[differentiate(terms, {x: u})[0] / (j + 1)] for j, terms in enumerate(samples)]
    [end], [averaged] = summed(samples, h), summed(slopes, h)  # the second is M u

    def truncated(expr: Expr, power: int) -> Expr:
        return summed(taylor([expr], h, power), h)[0]

    curvature = truncated(mean(lambda s: (1 - s) * (hess(x + s * (end - x)) @ u)), order)
    inverse = u  # (1 − hρQ)⁻¹u, one more power each round
    for power in range(1, order + 1):
        inverse = truncated(
            u + h * rho * substitute(curvature, {u: substitute(averaged, {u: inverse})}), power
        )
    applied = taylor([rho * substitute(averaged, {u: inverse})], h, order)
    return SamplingSeries(flow, simplify([as_matrix(term, u) for [term] in applied]))
