"""The problem of a race, and what is measured on it: f, f + g, or the residual of a min-max."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.weighting.weighted import WeightedSpec
from flowopt.rules.expression import SCALAR, Expr
from flowopt.rules.language import norm, value, x
from flowopt.rules.minmax import operator
from flowopt.rules.proximal import prox
from flowopt.systems.form import Form
from flowopt.systems.spec import AlgorithmSpec


class Words(NamedTuple):
    name: str
    letter: str
    goal: str  # with a place for the tolerance
    share: str  # in LaTeX


_OF_F = Words("f", "f", "f − f* ≤ {:g} (f₀ − f*)", r"$(f - f^*)\,/\,(f_0 - f^*)$")
_OF_SUM = Words(
    "f + g", "φ", "φ − φ* ≤ {:g} (φ₀ − φ*)", r"$(φ - φ^*)\,/\,(φ_0 - φ^*)$, $φ = f + g$"
)
_OF_RESIDUAL = Words("the residual", "r", "r ≤ {:g} r₀", r"residual, $r\,/\,r_0$")


@dataclass(frozen=True, eq=False)
class Course:
    f: ObjectiveSpec
    form: Form

    @cached_property
    def words(self) -> Words:
        return _OF_F if self.form.is_plain else _OF_RESIDUAL if self.form.maximize else _OF_SUM

    def measure_in(self, algorithm: AlgorithmSpec) -> Expr:
        """The measure as a rule. It is of f itself, also for a method that descends on a mean."""
        if self.form.maximize:
            pull = operator(x) if self.form.penalty is None else x - prox(x - operator(x), 1)
            return algorithm.own(norm(pull), SCALAR)
        own = algorithm.f
        if isinstance(own, WeightedSpec) and own.source is not self.f.source:
            return value(x, **dict.fromkeys(own.source.widths, 0))
        return algorithm.score

    def measure_at(self, at: Array) -> float:
        """The same at a point, which need not be finite."""
        if not np.isfinite(at).all():
            return np.nan
        if self.form.maximize:
            return float(np.linalg.norm(self.form.residual(self.f, at)))
        if self.form.penalty is None or self.form.penalty.is_set:
            return self.f(at)
        return float(self.form.heights(self.f, at[None])[0])

    def facts(self) -> list[tuple[str, str]]:
        if self.form.maximize:
            g = self.form.penalty
            residual = "r = ‖∇f‖" if g is None else f"r = ‖x − prox_g(x − F(x))‖ and g = {g}"
            return [("problem", f"{self.form.sides(self.f)}, with the residual {residual}")]
        return (
            [] if self.form.is_plain else [("problem", f"φ = f + g, with g = {self.form.penalty}")]
        )
