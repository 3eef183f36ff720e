"""Descent along a weighted gradient."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeGuard

from flowopt.accepts import (
    Box,
    KernelLike,
    ObjectiveLike,
    Schedule,
    Values,
)
from flowopt.errors import non_negative
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.weighting.user_kernels import as_kernel
from flowopt.objectives.weighting.weighted import named_widths, weighted_spec
from flowopt.rules import grad, h, value, x
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.building import algorithm_spec
from flowopt.systems.spec import AlgorithmSpec

_STOPPING = {"max_steps": 10_000, "gtol": 1e-6, "xtol": 1e-6}  # as in the paper's study


def weighted_gradient_descent(
    f: ObjectiveLike | None = None,
    width: Schedule | Sequence[float] = 0.1,
    kernel: KernelLike = "box",
    *,
    support: Box | None = None,
    parameters: Values | None = None,
) -> Algorithm:
    """x⁺ = x − h∫ρ(u)∇f(x + width·u) du, which passes over ripples narrower than the kernel.

    Assumptions: ∇f is L-Lipschitz, and the width is fixed.

    Guarantee: it is gradient descent on the weighted mean of f, which falls at every step if
    h < 2/L. It converges where the weighted gradient vanishes, which ∇f need not, and no width is
    sure to lead to a global minimiser. So the answer is `x_best`; that and `run.f` are judged on f
    itself.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    width : float, list, str or callable
        A number, a list with one for each variable, or a formula in the step and k such as
        "1/(1+k)". Width 0 is plain descent.
    kernel : str, SymPy expression or callable
        "box", "gaussian" or your own ρ, as for `weighted`.
    support : array_like, optional
        That of your own kernel, as for `weighted`.
    parameters : dict, optional
        The values of other names in a formula for the width.

    Returns
    -------
    Algorithm
        With the state x and the step h. By default a run stops after 10,000 steps, or when the
        weighted gradient or the move is within 1e-6.

    References
    ----------
    Algorithm 1 of Rotondo and Jha, "A weighted linearization approach to gradient descent
    optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> f = "x^2 - 10cos(2pi x)"  # a box as wide as the ripples does not see them
    >>> run = fo.iterate(fo.algorithms.weighted_gradient_descent(f, width=0.5), 3.2, step=0.1)
    >>> run.x_best.round(3).tolist()
    [0.0]
    """
    return face_of(_weighted_descent(f, width, kernel, support, parameters), Algorithm)


def _is_listed(width: object) -> TypeGuard[Sequence[float]]:
    return isinstance(width, list | tuple) or getattr(width, "ndim", 0) > 0


def _weighted_descent(
    f: ObjectiveLike | ObjectiveSpec | None,
    width: Schedule | Sequence[float],
    kernel: KernelLike,
    support: Box | None,
    parameters: Values | None,
) -> AlgorithmSpec:
    given = Coefficients(f, parameters, h)
    listed = _is_listed(width)
    if given.f is not None:
        variables = given.f.names
    else:
        count = len(width) if _is_listed(width) else 1
        variables = tuple(str(number) for number in range(1, count + 1))
    weighting = as_kernel(kernel, support, variables)
    own = named_widths("width", width, variables) if _is_listed(width) else {"width": width}
    widths = [given.schedule(name, each, non_negative) for name, each in own.items()]
    if widths[0].op == "const":
        non_negative("width", widths[0].data)

    # The objective keeps width 0, so it is f wherever the rule does not say otherwise.
    mean = None
    names = [name.replace("width", weighting.letter, 1) for name in own]
    if given.f is not None:
        mean = weighted_spec(given.f, weighting, [0] * len(own) if listed else 0, weighting.letter)
        mean = replace(mean, name=given.f.name, minima=given.f.minima)
        names = list(mean.source.widths[: len(own)])
    slope = grad(x, **dict(zip(names, widths, strict=True)))
    spec = algorithm_spec(
        {x: x - h * slope},
        mean,
        name="weighted_gradient_descent",
        parameters=given.values,
        checks=given.checks,
        residual=slope,
    )
    if listed:
        width = list(own.values())
    elif inspect.isroutine(width):
        width = widths[0]  # a lambda would not pickle, but its expression does
    return replace(
        spec,
        score=value(x, **dict.fromkeys(names, 0)),
        defaults=_STOPPING,
        residual_name="weighted gradient",
        remake=functools.partial(
            _weighted_descent, width=width, kernel=kernel, support=support, parameters=parameters
        ),
    )
