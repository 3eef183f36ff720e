"""Flows. Each takes the objective first; without one it is generic, for derivations."""

from flowopt.flows.fields import vector_field
from flowopt.flows.first_order import gradient, newton
from flowopt.flows.pontryagin import hamiltonian
from flowopt.flows.second_order import closed_loop, heavy_ball, inertial, nesterov, whiplash

__all__ = [
    "closed_loop",
    "gradient",
    "hamiltonian",
    "heavy_ball",
    "inertial",
    "nesterov",
    "newton",
    "vector_field",
    "whiplash",
]
