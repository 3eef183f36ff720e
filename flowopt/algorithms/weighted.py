"""Descent along a weighted gradient."""

from __future__ import annotations

import functools
import inspect
from dataclasses import replace
from typing import Any

from flowopt.errors import non_negative
from flowopt.faces import face_of, spec_of
from flowopt.flows.coefficients import Coefficients
from flowopt.objectives.weighting.user_kernels import as_kernel
from flowopt.objectives.weighting.weighted import named_widths, weighted_spec
from flowopt.rules import grad, h, value, x
from flowopt.systems.algorithm import Algorithm


def weighted_gradient_descent(
    f: Any = None, width: Any = 0.1, kernel: Any = "box", *, support: Any = None
) -> Algorithm:
    """x⁺ = x − h∫ρ(u)∇f(x + width·u) du, which passes over ripples narrower than the kernel.

    `width` is a number, a list with one for each variable, or a schedule in k such as "1/(1+k)".
    `kernel` and `support` are as for `weighted`. Width 0 is plain descent.
    By default a run stops after 10,000 steps, or when the weighted gradient or the move is within
    1e-6. It converges where the weighted gradient vanishes, which ∇f need not; the answer is
    `x_best`, and that and `run.f` are judged on f itself.
    Algorithm 1 of Rotondo and Jha, "A weighted linearization approach to gradient descent
    optimization".
    """
    given = Coefficients(f)
    listed = isinstance(width, list | tuple) or getattr(width, "ndim", 0) > 0
    variables = (
        given.f.names if given.f else [str(i + 1) for i in range(len(width) if listed else 1)]
    )
    weighting = as_kernel(kernel, support, variables)
    own = named_widths("width", width, variables) if listed else {"width": width}
    widths = [given.schedule(name, each, non_negative) for name, each in own.items()]
    if widths[0].op == "const":
        non_negative("width", widths[0].data)

    # The objective keeps width 0, so it is f wherever the rule does not say otherwise.
    mean, names = None, [name.replace("width", weighting.letter, 1) for name in own]
    if given.f is not None:
        mean = weighted_spec(given.f, weighting, [0] * len(own) if listed else 0, weighting.letter)
        mean = replace(mean, name=given.f.name, minima=given.f.minima)
        names = mean.source.widths[: len(own)]
    slope = grad(x, **dict(zip(names, widths, strict=True)))
    algorithm = Algorithm(
        {x: x - h * slope},
        mean,
        name="weighted_gradient_descent",
        parameters=given.values,
        residual=slope,
    )
    # A schedule is kept as its expression, since a lambda would not pickle.
    kept = [e if inspect.isroutine(w) else w for w, e in zip(own.values(), widths, strict=True)]
    spec = replace(
        spec_of(algorithm),
        score=value(x, **dict.fromkeys(names, 0)),
        defaults={"max_steps": 10_000, "gtol": 1e-6, "xtol": 1e-6},
        residual_name="weighted gradient",
        remake=functools.partial(
            weighted_gradient_descent,
            width=kept if listed else kept[0],
            kernel=kernel,
            support=support,
        ),
    )
    return face_of(spec, Algorithm)
