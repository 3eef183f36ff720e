"""The stationary points of a min-max problem, which no descent of f would find."""

from __future__ import annotations

from flowopt.arrays import Array
from flowopt.rules.language import x
from flowopt.stability.equations import Equations
from flowopt.stability.roots import polished
from flowopt.systems.spec import SystemSpec

# In units of 1 + |x|. The nearer is tried first, and the second serves a run that circles afar.
_REACHES = (2, 1e6)


def saddle_near(system: SystemSpec, near: Array) -> Array | None:
    """The zero of ∇f that Newton's method finds from a point."""
    equations = Equations(system, [system.residual], [x], {})
    for reach in _REACHES:
        if (found := polished(equations, near, reach)) is not None:
            return found
    return None
