"""What a problem has besides f: a penalty to add to it, and variables to maximise over."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, listing
from flowopt.faces import face_of, spec_of
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties import evaluating
from flowopt.penalties.penalty import Penalty
from flowopt.penalties.spec import GENERIC, PenaltySpec
from flowopt.rules.expression import Expr
from flowopt.rules.proximal import words
from flowopt.systems.penalised import with_penalty_values
from flowopt.systems.players import maximized_names
from flowopt.systems.spec import AlgorithmSpec, SystemSpec
from flowopt.systems.system import System

_SPELLINGS = {"penalty": ("g", "penalty"), "maximize": ("maximize",)}
_INABILITIES = {"penalty": "take a penalty", "maximize": "maximise"}


@dataclass(frozen=True)
class Form:
    """With neither, the problem is to minimise f."""

    penalty: PenaltySpec | None = None
    maximize: tuple[str, ...] = ()

    @property
    def is_plain(self) -> bool:
        return self.penalty is None and not self.maximize

    @property
    def keywords(self) -> dict[str, Any]:
        """As `Flow` and `Algorithm` take them."""
        found: dict[str, Any] = {"maximize": [*self.maximize]} if self.maximize else {}
        if self.penalty is not None:
            found["penalty"] = face_of(self.penalty, Penalty)
        return found

    @property
    def usual_algorithm(self) -> str:
        if self.maximize:
            return "extragradient"
        return "gradient_descent" if self.penalty is None else "proximal_gradient"

    @property
    def usual_flow(self) -> str:
        if self.maximize:
            return "descent_ascent"
        return "gradient" if self.penalty is None else "proximal_gradient"

    def keywords_for(
        self, name: str, function: Callable[..., object], peers: Mapping[str, Callable[..., object]]
    ) -> dict[str, Any]:
        """For a built-in method. If it lacks one, it is refused, and the able peers are named."""
        keywords = self.keywords
        if lacking := [keyword for keyword in keywords if not keyword_of(function, keyword)]:
            able = [
                peer for peer in peers if all(keyword_of(peers[peer], each) for each in keywords)
            ]
            advice = f"choose one of {listing(able)}" if able else "no built-in one does both"
            raise InputError(f"{name} cannot {_INABILITIES[lacking[0]]}; {advice}")
        return self.taken_by(function)

    def taken_by(self, function: Callable[..., object]) -> dict[str, Any]:
        """Those keywords that a function has, in its own spelling."""
        spelled = {keyword_of(function, member): given for member, given in self.keywords.items()}
        return {name: given for name, given in spelled.items() if name is not None}

    def nearest(self, points: Array) -> Array:
        """The nearest feasible point to one, or to each row. A feasible one stays as it is."""
        if self.penalty is None or self.penalty.nearest is None:
            return points
        moved = evaluating.nearest(self.penalty, points)
        return np.where(evaluating.is_rounding(points, moved)[..., None], points, moved)

    def heights(self, f: ObjectiveSpec, rows: Array) -> Array:
        """f + g at each row, with a constraint counted as 0."""
        if self.penalty is None or self.penalty.is_set:
            return f.heights(rows)
        return np.asarray(f.heights(rows) + evaluating.value(self.penalty, rows))

    def residual(self, f: ObjectiveSpec, at: Array) -> Array:
        """F(x), or x − prox_g(x − F(x)). It vanishes at a solution."""
        pull = np.where(np.isin(f.names, self.maximize), -1, 1) * f.gradient(at)
        if self.penalty is None or not np.isfinite(at - pull).all():
            return pull
        return at - evaluating.proximal_point(self.penalty, at - pull, 1.0)

    def sides(self, f: ObjectiveSpec) -> str:
        """Who minimises and who maximises, in words."""
        others = [name for name in f.names if name not in self.maximize]
        lowered = f"min over {listing(others)} and " if others else ""
        return f"{lowered}max over {listing(self.maximize)}"


PLAIN = Form()


def keyword_of(function: Callable[..., object], member: str) -> str | None:
    """What a function that makes a method calls "penalty" or "maximize", if it takes that."""
    formals = inspect.signature(function).parameters
    return next((name for name in _SPELLINGS[member] if name in formals), None)


def needs_penalty(function: Callable[..., System]) -> bool:
    """Whether a built-in method is written for any penalty, and has none of its own."""
    return bool(keyword_of(function, "penalty")) and spec_of(function()).penalty is GENERIC


def form_of(system: SystemSpec) -> Form:
    """A generic penalty counts as none."""
    is_known = system.penalty is not None and system.penalty.definition is not None
    return Form(system.penalty if is_known else None, system.maximize)


def filled_in(algorithm: AlgorithmSpec, form: Form, f: ObjectiveSpec) -> AlgorithmSpec:
    """With the form's penalty and maximised variables, where the rule has left them open."""
    changes: dict[str, Any] = {}
    if algorithm.penalty is GENERIC and form.penalty is not None:
        values = with_penalty_values(algorithm.parameters, form.penalty)
        checks = {**algorithm.checks, **form.penalty.checks}
        changes |= {"penalty": form.penalty, "parameters": values, "checks": checks}
    if algorithm.is_min_max and algorithm.objective is None:
        rising = algorithm.maximize or form.maximize
        changes["maximize"] = maximized_names(rising or None, f, [*algorithm.rule.values()])
    if not changes:
        return algorithm
    terms = replace(algorithm, objective=f, **changes)

    def own(expr: Expr) -> Expr:
        return terms.own(expr, expr.rank)

    return replace(
        algorithm,
        rule={state: own(next_value) for state, next_value in algorithm.rule.items()},
        start={state: own(first) for state, first in algorithm.start.items()},
        energy=own(algorithm.energy),
        residual=own(algorithm.residual),
        score=own(algorithm.score),
        velocity=None if algorithm.velocity is None else own(algorithm.velocity),
        **changes,
    )


def refuse_idle_penalty(system: SystemSpec) -> None:
    """For a typed rule, which would otherwise run as if there were none."""
    if system.penalty is not None and not words(system.rule.values()):
        raise InputError(
            "this rule has no prox or projection, so it cannot take a penalty; write one as in "
            "x_{k+1} = prox(x_k - s grad f(x_k), s)"
        )
