"""Bounds on the curvature of f, or on an operator F, in words and as inequalities."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from flowopt.lyapunov.oracles import Kind
from flowopt.lyapunov.proving.algebra.classes import Bound, FunctionClass
from flowopt.rules import Expr, dot, grad, hess, operator, text, value, x
from flowopt.rules.expression import VECTOR, ZERO, as_expr, symbol
from flowopt.rules.minmax import SIGNS, block

_DIRECTION = symbol("probe", "u", VECTOR)


@dataclass(frozen=True)
class Curvature:
    """The statement that side × (the curvature of f − bound) ≥ 0."""

    bound: Bound
    side: Literal[1, -1]
    convex: bool = False  # whether a lower bound is known not to be negative

    def __str__(self) -> str:
        if self.side < 0:
            return f"the curvature of f is at most {_worded(self.bound)}"
        if not self.convex:
            return f"the curvature of f is at least {_worded(self.bound)}"
        if as_expr(self.bound) is ZERO:
            return "f is convex"
        return f"f is strongly convex with {equated('μ', self.bound)}"

    @property
    def by_hessian(self) -> Expr:
        """What is then ≥ 0 in every direction."""
        u = _DIRECTION
        return self.side * (dot(u, hess(x) @ u) - as_expr(self.bound) * dot(u, u))

    @property
    def by_values(self) -> Expr:
        """The same between two points, which also sees a kink."""
        u = _DIRECTION
        above_tangent = value(x + u) - value(x) - dot(grad(x), u)
        return self.side * (above_tangent - as_expr(self.bound) / 2 * dot(u, u))


class Monotonicity(Curvature):
    """The same for an operator F, whose upper bound is on the length of its change."""

    def __str__(self) -> str:
        if self.side < 0:
            return f"F is L-Lipschitz with {equated('L', self.bound)}"
        if as_expr(self.bound) is ZERO:
            return "F is monotone"
        return f"F is strongly monotone with {equated('μ', self.bound)}"

    @property
    def by_hessian(self) -> Expr:
        return self._of_change(block(SIGNS) * (hess(x) @ _DIRECTION))

    @property
    def by_values(self) -> Expr:
        return self._of_change(operator(x + _DIRECTION) - operator(x))

    def _of_change(self, change: Expr) -> Expr:
        u, bound = _DIRECTION, as_expr(self.bound)
        if self.side < 0:
            return bound**2 * dot(u, u) - dot(change, change)
        return dot(change, u) - bound * dot(u, u)


def statement_type(kind: Kind) -> type[Curvature]:
    return Monotonicity if kind.operator else Curvature


def convexity(kind: Kind) -> Curvature:
    """That f is convex, or F monotone."""
    return statement_type(kind)(Fraction(0), 1, convex=True)


def curvatures(stated: FunctionClass, kind: Kind) -> tuple[Curvature | None, Curvature | None]:
    """The lower bound and the upper. An operator's Lipschitz constant implies the bound −L."""
    said, lower = statement_type(kind), None
    if stated.mu is not None and (stated.is_convex or not kind.operator):
        lower = said(stated.mu, 1, stated.is_convex)
    return lower, None if stated.L is None else said(stated.L, -1)


def _worded(bound: Bound) -> str:
    return text(bound) if isinstance(bound, Expr) else f"{float(bound):.12g}"


def equated(name: str, bound: Bound) -> str:
    return f"the constant {name}" if _worded(bound) == name else f"{name} = {_worded(bound)}"
