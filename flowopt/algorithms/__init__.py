"""Published algorithms. Each takes the objective first; without one it is generic."""

from typing import TYPE_CHECKING

from flowopt.deferred import on_first_use

__all__ = [
    "adam",
    "descent_ascent",
    "discrete_gradient_descent",
    "extragradient",
    "finite_horizon",
    "fista",
    "gradient_descent",
    "heavy_ball",
    "mirror_descent", "nesterov",
    "newton",
    "normalized_gradient",
    "optimistic",
    "proximal_gradient",
    "regularized_newton",
    "steepest_descent",
    "superlinear",
    "weighted_gradient_descent",
    "whiplash",
]  # fmt: skip

if TYPE_CHECKING:
    from flowopt.algorithms.descent import (
        discrete_gradient_descent,
        gradient_descent,
        newton,
        normalized_gradient,
        regularized_newton,
        steepest_descent,
    )
    from flowopt.algorithms.minmax import descent_ascent, extragradient, optimistic
    from flowopt.algorithms.momentum import adam, heavy_ball, nesterov, whiplash
    from flowopt.algorithms.optimal_path import finite_horizon, superlinear
    from flowopt.algorithms.proximal import fista, mirror_descent, proximal_gradient
    from flowopt.algorithms.weighted import weighted_gradient_descent
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "descent": [
                "discrete_gradient_descent",
                "gradient_descent",
                "newton",
                "normalized_gradient",
                "regularized_newton",
                "steepest_descent",
            ],
            "minmax": ["descent_ascent", "extragradient", "optimistic"],
            "momentum": ["adam", "heavy_ball", "nesterov", "whiplash"],
            "optimal_path": ["finite_horizon", "superlinear"],
            "proximal": ["fista", "mirror_descent", "proximal_gradient"],
            "weighted": ["weighted_gradient_descent"],
        },
    )
