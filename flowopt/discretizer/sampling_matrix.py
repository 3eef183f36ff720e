"""The matrix I(x) that relates the gradient flow's exact samples to the discrete gradient."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flowopt.arrays import Array, point
from flowopt.errors import InputError, positive
from flowopt.memory import check_memory
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import Expr, h, hess, mean, x
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import as_matrix, differentiate
from flowopt.rules.expression import VECTOR, symbol
from flowopt.rules.rewriting import substitute
from flowopt.schemes.discrete_gradients import gradient_gain
from flowopt.schemes.sampling import exact_series, limited
from flowopt.systems.derivation import Derivation, Step
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

if TYPE_CHECKING:
    import sympy

    from flowopt.accepts import Point

HIGHEST_MATRIX_ORDER = 6  # each further order multiplies the terms several times
_ESCAPED = 1e100  # a state this large has diverged, and its cube is still finite
_STIFF = 1e3  # time × curvature, from which an explicit integrator would need hundreds of steps
_RTOL, _ATOL, _QUADRATURE_RTOL = 1e-12, 1e-15, 1e-13  # about the least that SciPy's solvers meet


def sampling_matrix(flow: Flow, at: Point, step: float) -> Array:
    """The I(x) with which the gradient flow's next sample y obeys y − x = −step I(x) ∇̄f(x, y).

    ∇̄f is the mean-value discrete gradient.

    Parameters
    ----------
    flow : Flow
        A gradient flow ẋ = −ρ∇f(x), with a concrete objective.
    at : array_like
        The point x.
    step : float
        The time between samples.

    Returns
    -------
    ndarray
        An n × n matrix, which tends to ρ times the identity as the step goes to 0.

    References
    ----------
    Equation (12) of Moreschini, Mattioni, Monaco and Normand-Cyrot, "A gradient descent algorithm
    built on approximate discrete gradients".

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.sampling_matrix(fo.flows.gradient("x^2/2"), at=1, step=2).round(6).tolist()  # tanh 1
    [[0.761594]]
    """
    from scipy.integrate import quad_vec

    spec = system_argument("sampling_matrix", flow, FlowSpec)
    [rho] = spec.evaluate([_gain(spec, "sampling_matrix")], {})
    f, span = spec.f, rho * positive("step", step)
    start = point("at", at, f.names)
    end, mean_jacobian = _followed(f, start, span)
    move = end - start
    curvature, _ = quad_vec(
        lambda s: (1 - s) * f.hessian(start + s * move), 0, 1, epsrel=_QUADRATURE_RTOL
    )
    inverse = np.linalg.inv(np.eye(f.n) - span * curvature @ mean_jacobian)
    return np.asarray(rho * mean_jacobian @ inverse)


def _gain(flow: FlowSpec, caller: str) -> Expr:
    """The ρ of a flow ẋ = −ρ∇f(x)."""
    if (gain := gradient_gain(flow)) is None:
        raise InputError(f"{caller} is defined for the gradient flow, and not for {flow.name}")
    return gain


def _followed(f: ObjectiveSpec, start: Array, span: float) -> tuple[Array, Array]:
    """Where ẋ = −∇f(x) leads in this time, and the time average of its flow map's Jacobian."""
    from scipy.integrate import solve_ivp

    n = f.n

    def variational(_: float, packed: Array) -> Array:
        """The rates of x, of the Jacobian, and of its average."""
        if not (np.abs(packed) < _ESCAPED).all():
            raise InputError("the flow from this point diverges or leaves the domain within a step")
        place, jacobian = packed[:n], packed[n : n + n * n].reshape(n, n)
        return np.hstack(
            [-f.gradient(place), -(f.hessian(place) @ jacobian).ravel(), jacobian.ravel() / span]
        )

    stiff = span * np.abs(f.hessian(start)).max() > _STIFF
    unknowns = n + 2 * n * n
    copies = 4 * unknowns if stiff else 32  # Radau's dense matrices, or the stages of DOP853
    check_memory(copies * unknowns, "the variational equation", "use fewer variables")
    first = np.hstack([start, np.eye(n).ravel(), np.zeros(n * n)])
    method = "Radau" if stiff else "DOP853"
    solved = solve_ivp(variational, (0, span), first, method, rtol=_RTOL, atol=_ATOL)
    if not solved.success:
        raise InputError(
            f"the flow from this point cannot be followed for a step: {solved.message}"
        )
    last = solved.y[:, -1]
    return last[:n], last[-n * n :].reshape(n, n)


class SamplingSeries(Derivation):
    """I(x) as a power series in the step h. `coefficients[j]` is the matrix that multiplies hʲ."""

    def __init__(self, flow: FlowSpec, coefficients: list[Expr]) -> None:
        from flowopt.rules.series import summed

        self._flow, self.coefficients = flow, coefficients
        [self._sum] = summed([[coefficient] for coefficient in coefficients], h)
        title = f"I(x), up to the power {len(coefficients) - 1} of the step"
        super().__init__([(title, Step.of("", {symbol("shown", "I_x"): self._sum}).lines())])

    def __call__(self, at: Point, step: float) -> Array:
        """The sum of the series, an n × n matrix.

        Parameters
        ----------
        at : array_like
            The point x.
        step : float
            The step h.
        """
        values: dict[Expr, Array | float] = {x: point("at", at, self._flow.f.names)}
        values[h] = positive("step", step)
        return np.array(self._flow.evaluate([self._sum], values, 1)[0][0])

    @property
    def matrix(self) -> sympy.Matrix:
        """In SymPy, for a concrete objective."""
        import sympy

        from flowopt.systems.concrete import Concrete

        n = self._flow.f.n
        return sympy.Matrix(n, n, Concrete(self._flow).sympy([self._sum])[0])


def sampling_series(flow: Flow, order: int = 3) -> SamplingSeries:
    """The series of `sampling_matrix` in the step, for a generic or a concrete objective.

    Parameters
    ----------
    flow : Flow
        A gradient flow ẋ = −ρ∇f(x).
    order : int
        The highest power of the step, from 0 to 6.

    Returns
    -------
    SamplingSeries
        Print it, or call it with a point and a step. It has `latex()`, the `coefficients` of the
        powers, and its `matrix` in SymPy.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.sampling_series(fo.flows.gradient("x^2/2"), order=2).matrix
    Matrix([[1 - h**2/12]])
    """
    from flowopt.rules.algebra import simplify
    from flowopt.rules.series import summed, taylor

    spec = system_argument("sampling_series", flow, FlowSpec)
    rho = _gain(spec, "sampling_series")
    order = limited("sampling_series", order, 0, HIGHEST_MATRIX_ORDER)

    def truncated(expr: Expr, power: int) -> Expr:
        return summed(taylor([expr], h, power), h)[0]

    # I = ρM(1 − hρCM)⁻¹, where M is the time average of the flow map's Jacobian, and C a mean of
    # the Hessian along the step. Each matrix is held as its product with a vector u.
    u = fresh("u", VECTOR)
    samples = exact_series(spec, order)
    [end] = summed(samples, h)
    slopes = [[differentiate(terms, {x: u})[0] / (j + 1)] for j, terms in enumerate(samples)]
    [mean_jacobian] = summed(slopes, h)
    curvature = truncated(mean(lambda s: (1 - s) * (hess(x + s * (end - x)) @ u)), order)

    def times(matrix: Expr, vector: Expr) -> Expr:
        return substitute(matrix, {u: vector})

    inverse = u
    for power in range(1, order + 1):  # each round makes one more power right
        inverse = truncated(u + h * rho * times(curvature, times(mean_jacobian, inverse)), power)
    terms = taylor([rho * times(mean_jacobian, inverse)], h, order)
    return SamplingSeries(spec, simplify([as_matrix(term, u) for [term] in terms]))
