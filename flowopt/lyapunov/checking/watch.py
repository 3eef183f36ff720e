"""What a caller of `check` asks to have watched, whether along one run or many."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from flowopt.lyapunov.checking.claims import Bound
from flowopt.rules import Expr

if TYPE_CHECKING:
    from flowopt.accepts import Point


@dataclass(frozen=True)
class Watch:
    V: Expr | Callable[..., float]
    two_sided: bool  # whether a fall is a violation too, as of a conserved energy
    x_star: Point | None
    f_star: float | None
    claim: Bound | None
