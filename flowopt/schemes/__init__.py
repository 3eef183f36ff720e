"""Schemes: functions from a flow to an update rule. `discretize` takes them, or their names."""

# A new scheme goes into this package, under `@register(order=...)`, and is listed below.
# runge_kutta.explicit_euler is the shortest one to copy.

from flowopt.schemes.discrete_gradients import discrete_gradient
from flowopt.schemes.registry import register, registered
from flowopt.schemes.runge_kutta import explicit_euler, implicit_euler, midpoint, rk4
from flowopt.schemes.sampling import exact, lie_series
from flowopt.schemes.splitting import symplectic_euler, verlet
from flowopt.schemes.tableau import Tableau
from flowopt.schemes.truncation import truncated_discrete_gradient

__all__ = [
    "Tableau",
    "discrete_gradient",
    "exact",
    "explicit_euler",
    "implicit_euler",
    "lie_series",
    "midpoint",
    "register",
    "registered",
    "rk4",
    "symplectic_euler",
    "truncated_discrete_gradient",
    "verlet",
]
