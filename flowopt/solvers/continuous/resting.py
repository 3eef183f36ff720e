"""What both integrators need for a run that has no end time."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array
from flowopt.diagnosis.vigil import Vigil
from flowopt.solvers.continuous.options import FlowOptions
from flowopt.solvers.continuous.traits import is_driven
from flowopt.systems.spec import FlowSpec

FIRST_STRETCH = 48  # steps: enough to show a scale, and about the cost of a look


def vigil_for(flow: FlowSpec, start: Array, options: FlowOptions) -> Vigil:
    """`start` has a row of all the states for each run."""
    atol = None if options.scaled_atol else np.asarray(options.atol)
    return Vigil(flow, start, options.rtol, atol)


def stops_at_rest(flow: FlowSpec, options: FlowOptions) -> bool:
    """A gtol takes the place of the test for rest, and a drive may set in at any time."""
    return not options.gtol and not is_driven(flow)
