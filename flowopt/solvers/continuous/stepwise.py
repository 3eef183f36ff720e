"""A run outside the compiled loop: by SciPy's solvers alone, or from kink to kink."""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.accepts import EventLike
from flowopt.arrays import Array
from flowopt.diagnosis.status import Status
from flowopt.solvers.continuous import by_scipy
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.options import FlowOptions
from flowopt.solvers.continuous.path import Path
from flowopt.solvers.continuous.sliding.reach import may_slide, switched_field


def integrated(
    equations: Equations,
    t0: float,
    y0: Array,
    options: FlowOptions,
    events: Sequence[EventLike] = (),
    spent: int = 0,
) -> Path:
    """The path from (t0, y0). A run that began earlier has `spent` some of its steps."""
    field, plain = switched_field(equations.flow), None
    if field is None or not may_slide(equations.flow):
        plain = by_scipy.integrated(equations, t0, y0, options.without_lanes(), events, spent)
        if field is None or plain.status is not Status.failed or "kink" not in plain.message:
            return plain

    from flowopt.solvers.continuous.sliding.run import sliding_path  # it imports SciPy's solvers

    path = sliding_path(field, equations, t0, y0, options, events)
    return plain if plain is not None and path.status is Status.failed else path
