"""Members of a class of f. A claim for the whole class is refuted if it fails on one."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from flowopt.faces import spec_of
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.setting import Setting
from flowopt.objectives.objective import Objective
from flowopt.rules.expression import walk

_SPREAD = 100  # between the curvatures that are tried, on a side where the class has no bound


def members(setting: Setting, known: FunctionClass) -> Iterator[tuple[str, Setting]]:
    """Each as a formula, and the setting for it. Each has its least value 0 at the origin."""
    n = _dimension(setting)
    names = ["x"] if n == 1 else [f"x{i + 1}" for i in range(n)]
    for shape in _shapes(known):
        formula = " + ".join(shape.replace("@", name) for name in names)
        yield formula, setting.with_objective(spec_of(Objective(formula, names)))


def _dimension(setting: Setting) -> int:
    """One, unless the rule or V holds a vector or a matrix of some size."""
    sized = [expr for expr in walk([setting.rate, setting.V]) if expr.op in ("array", "stack")]
    return max((len(expr.args) or len(expr.data[1]) for expr in sized), default=1)


def _shapes(known: FunctionClass) -> list[str]:
    """Functions of one variable, for which @ stands."""
    mu = known.mu or Fraction(0)
    low = max(mu, Fraction(0))
    high = max(Fraction(1), _SPREAD * mu) if known.L is None else known.L
    curvatures = [high, low or high / _SPREAD]
    if known.L is None:
        curvatures.append(_SPREAD * high)
    shapes = [_parabola(curvature) for curvature in dict.fromkeys(curvatures)]
    if low < high:  # the curvature falls from high at the origin to low far away
        flattening = f"{_times(high - low)}(sqrt(1 + @^2) - 1)"
        shapes.append(f"{_parabola(low)} + {flattening}" if low else flattening)
    if known.L is None and not low:
        shapes.append("@^4")
    if known.mu is None or known.mu < 0:  # it need not be convex
        shapes.append(f"{_times(high / 2)}@^2/(1 + @^2)")
    return shapes


def _parabola(curvature: Fraction) -> str:
    return f"{_times(curvature)}@^2/2"


def _times(factor: Fraction) -> str:
    return "" if factor == 1 else f"{factor}*"
