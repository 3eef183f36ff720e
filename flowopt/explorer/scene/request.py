"""What the explorer is asked to show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from flowopt.objectives.objective import Objective
    from flowopt.systems.algorithm import Algorithm
    from flowopt.systems.flow import Flow

Field = Literal[
    "objective", "penalty", "maximize", "method", "scheme", "start", "step", "parameters", "window"
]


@dataclass(frozen=True)
class Window:
    """The part of the plane that is drawn."""

    left: float
    right: float
    bottom: float
    top: float


@dataclass(frozen=True)
class Request:
    """Everything that a view depends on. What is None or left out gets a default."""

    objective: str | Objective = "x^2 + 10 y^2"  # a formula, or a standard problem's name
    method: str | Flow | Algorithm = "gradient_descent"  # equations, or a name with options
    scheme: str = "explicit_euler"  # used if the method is a flow
    start: tuple[float, ...] | None = None  # a value for each variable
    step: float | None = None
    parameters: tuple[tuple[str, float], ...] = ()  # names that nothing has are passed over
    window: Window | None = None
    penalty: str = ""  # such as "l1(0.1)"
    maximize: str = ""  # the names of the maximised variables


@dataclass(frozen=True)
class Mistake:
    """Why a request cannot be shown."""

    field: Field
    message: str
    position: int | None = None  # of the character in that field's text, from 0


@dataclass(frozen=True)
class Choices:
    """The names for the menus. Each may stand in its field of a request."""

    problems: tuple[str, ...]
    flows: tuple[str, ...]
    algorithms: tuple[str, ...]
    schemes: tuple[str, ...]
    penalties: tuple[str, ...]
