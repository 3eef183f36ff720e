"""Flows. Each takes the objective first; without one it is generic, for derivations."""

from typing import TYPE_CHECKING

from flowopt.deferred import on_first_use

__all__ = [
    "closed_loop",
    "descent_ascent",
    "gradient",
    "hamiltonian",
    "heavy_ball",
    "inertial",
    "mirror_descent",
    "nesterov",
    "newton",
    "primal_dual",
    "proximal_gradient",
    "vector_field",
    "whiplash",
]

if TYPE_CHECKING:
    from flowopt.flows.fields import vector_field
    from flowopt.flows.first_order import gradient, newton
    from flowopt.flows.minmax import descent_ascent, primal_dual
    from flowopt.flows.pontryagin import hamiltonian
    from flowopt.flows.proximal import mirror_descent, proximal_gradient
    from flowopt.flows.second_order import closed_loop, heavy_ball, inertial, nesterov, whiplash
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "fields": ["vector_field"],
            "first_order": ["gradient", "newton"],
            "minmax": ["descent_ascent", "primal_dual"],
            "pontryagin": ["hamiltonian"],
            "proximal": ["mirror_descent", "proximal_gradient"],
            "second_order": ["closed_loop", "heavy_ball", "inertial", "nesterov", "whiplash"],
        },
    )
