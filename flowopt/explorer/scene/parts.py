"""The parts of a view, as plain arrays and text. NaN in a line is a gap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Tone = Literal["good", "warning", "bad"]


@dataclass(frozen=True)
class Slider:
    name: str  # "step", or a name for `Request.parameters`
    label: str
    value: float
    low: float
    high: float
    logarithmic: bool = False


@dataclass(frozen=True, eq=False)
class Line:
    x: Floats
    y: Floats
    label: str = ""


@dataclass(frozen=True)
class Mark:
    """An equilibrium."""

    x: float
    y: float
    kind: str  # of the point of f: "minimum", "saddle", "maximum" or "undetermined"
    # With a penalty it is "solution", and in a min-max problem "stationary point".
    label: str


@dataclass(frozen=True, eq=False)
class Backdrop:
    """The objective in the window."""

    contours: tuple[Line, ...]  # one for each level, from the lowest
    shade: Floats | None  # from 0 at the lowest f to 1; rows run from the bottom of the window
    graph: Line | None  # of f, if it has one variable
    note: str  # such as which slice of many variables this is
    infeasible: NDArray[np.bool_] | None = None  # on a grid over the window, from the bottom


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The flow in the window."""

    streamlines: Line
    arrows: Floats  # a row of x, y and the direction's two components for each arrowhead
    equilibria: tuple[Mark, ...]


@dataclass(frozen=True, eq=False)
class Track:
    """One run: its path in the plane, and its curves against the number of steps."""

    path: Line
    marks: Line  # the iterates that get a marker, and a label that says which; empty for a flow
    convergence: Line  # positive, for a logarithmic axis
    energy: Line | None


@dataclass(frozen=True, eq=False)
class Curves:
    """What changes with the start, the step and the parameters."""

    start: tuple[float, float]  # in the plane
    iterates: Track
    flow: Track | None  # its time is divided by the time that a step takes
    convergence_label: str
    energy_label: str


@dataclass(frozen=True, eq=False)
class Runs(Curves):
    """The curves, and what they come to."""

    status: str
    tone: Tone
    headline: str  # such as "This step is too long."
    explanation: tuple[str, ...]  # paragraphs of plain text
    stable_step: float | None  # to mark on the slider
    stable_label: str


@dataclass(frozen=True)
class Formulas:
    """LaTeX, without dollar signs."""

    objective: str
    flow: str  # empty if none is known
    update: str


@dataclass(frozen=True, eq=False)
class Basins:
    index: NDArray[np.int64]  # into `labels`; rows run from the bottom of the window
    labels: tuple[str, ...]
    ends: tuple[Mark | None, ...]  # for each label, a point where its runs end; None if they fail


@dataclass(frozen=True)
class Proof:
    proved: bool
    headline: str
    text: str
