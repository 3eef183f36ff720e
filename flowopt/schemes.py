"""Schemes: functions from a flow to an update rule. `discretize` takes them, or their names."""

from flowopt.discretizer.discrete_gradients import discrete_gradient
from flowopt.discretizer.registry import register, registered
from flowopt.discretizer.runge_kutta import Tableau, explicit_euler, implicit_euler, midpoint, rk4
from flowopt.discretizer.sampling import exact, lie_series
from flowopt.discretizer.splitting import symplectic_euler, verlet
from flowopt.discretizer.truncation import truncated_discrete_gradient

__all__ = [
    "Tableau", "discrete_gradient", "exact", "explicit_euler", "implicit_euler", "lie_series",
    "midpoint", "register", "registered", "rk4", "symplectic_euler", "truncated_discrete_gradient",
    "verlet",
]  # fmt: skip
