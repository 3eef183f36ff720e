"""Weighted means in closed form.

Sums, and products of factors with no variable in common, are averaged part by part. The kernel
knows the mean of a corner, and `products.py` finds that of any other product.
"""

from __future__ import annotations

from collections.abc import Mapping

from flowopt.objectives.weighting.axes import Axes
from flowopt.objectives.weighting.kernels import ExactKernel, Kernel
from flowopt.objectives.weighting.polynomials import NoClosedFormError
from flowopt.objectives.weighting.products import product_mean
from flowopt.rules.expression import ZERO, Expr, add, walk
from flowopt.rules.functions import where
from flowopt.rules.rewriting import rebuild


def split_mean(
    formula: Expr, widths: Mapping[Expr, Expr], kernel: Kernel
) -> tuple[Expr, list[Expr]]:
    """The mean of the terms that have a closed form, and the other terms as they were."""
    return _Means(formula, widths, kernel).split()


class _Means:
    def __init__(self, formula: Expr, widths: Mapping[Expr, Expr], kernel: Kernel) -> None:
        self.formula, self.kernel = formula, kernel
        self.axes = Axes(formula, widths)

    def split(self) -> tuple[Expr, list[Expr]]:
        found: dict[Expr, tuple[Expr, list[Expr]]] = {}  # each node's closed form and its rest

        def settled(expr: Expr) -> bool:
            if not self.axes.of[expr]:
                found[expr] = expr, []
            elif not self.separates(expr):
                mean = self.closed_form(expr)
                found[expr] = (ZERO, [expr]) if mean is None else (mean, [])
            return expr in found

        for expr in walk([self.formula], settled):
            means, rests = zip(*(found[arg] for arg in expr.args), strict=True)
            rest = [term for terms in rests for term in terms]
            if rest and expr.op != "add":
                moving = [arg for arg in expr.args if self.axes.of[arg]]
                if len(moving) > 1:
                    found[expr] = ZERO, [expr]
                    continue
                rest = [_with_argument(expr, moving[0], term) for term in rest]
            found[expr] = rebuild(expr, means), rest
        return found[self.formula]

    def separates(self, expr: Expr) -> bool:
        """Whether the mean is the same operation on the means of the arguments."""
        if expr.op == "mul":
            return self.axes.of[expr.args[0]].isdisjoint(self.axes.of[expr.args[1]])
        return expr.op in ("add", "neg") or (expr.op == "div" and not self.axes.of[expr.args[1]])

    def closed_form(self, expr: Expr) -> Expr | None:
        if not isinstance(self.kernel, ExactKernel):
            return None
        try:
            if expr.op in ("abs", "max", "min"):
                return self.corner(expr, self.kernel)
            return product_mean(expr, self.axes, self.kernel)
        except NoClosedFormError:
            return None

    def corner(self, expr: Expr, kernel: ExactKernel) -> Expr | None:
        """The mean of abs, max or min, where max(a, b) = (a + b + |a − b|)/2."""
        gap = expr.args[0] if expr.op == "abs" else expr.args[0] - expr.args[1]
        spreads = [slope * self.axes.widths[i] for i, slope in self.axes.slopes(gap).items()]
        if (found := kernel.mean_distance(gap, spreads)) is None:
            return None
        near, mean = found
        if expr.op != "abs":
            for arg in expr.args:
                self.axes.slopes(arg)  # refuses one that is not affine
            mean = (add(*expr.args) + (mean if expr.op == "max" else -mean)) / 2
        return where(near, mean, expr)


def _with_argument(expr: Expr, old: Expr, new: Expr) -> Expr:
    return rebuild(expr, [new if arg is old else arg for arg in expr.args])
