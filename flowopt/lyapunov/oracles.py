"""What a rule asks about its problem: a gradient of f, a proximal step of g, or an operator F.

The problem is 0 ∈ ∇f(x*) + ∂g(x*), with F in place of ∇f for a min-max rule. With c = ∇f(x*),
the functions f − ⟨c, ·⟩ and g + ⟨c, ·⟩ are of the same classes, have the same sum, and are both
least at x*. So a gradient is measured from c and a subgradient from −c. The *tilt* of a vector is
the multiple of c that this takes out of it. A rule that rests at x* has none in its points.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from typing import NamedTuple, TypeVar

from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules import Expr, grad, operator
from flowopt.rules.minmax import operator_point, uses_blocks
from flowopt.rules.proximal import words
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

Spec = TypeVar("Spec", bound=SystemSpec)


class Oracle(Enum):
    GRADIENT = "gradient"
    OPERATOR = "operator"
    SUBGRADIENT = "subgradient"  # the s of prox(z, h) = z − h s, which lies in ∂g there

    @property
    def tilt(self) -> int:
        return -1 if self is Oracle.SUBGRADIENT else 1


class Kind(NamedTuple):
    """Of a problem. With neither it is the minimisation of f alone."""

    operator: bool = False
    penalty: bool = False

    @property
    def is_plain(self) -> bool:
        return not (self.operator or self.penalty)

    @property
    def forward(self) -> Oracle:
        """The oracle that μ and L describe."""
        return Oracle.OPERATOR if self.operator else Oracle.GRADIENT

    def slope(self, at: Expr) -> Expr:
        return operator(at) if self.operator else grad(at)

    def point_of(self, expr: Expr) -> Expr | None:
        """z, if the expression is the `slope` at z."""
        if self.operator:
            return operator_point(expr)
        return expr.args[0] if expr.op == "f" and expr is grad(expr.args[0]) else None

    def members(self, mu: float, L: float) -> str:
        """The class in words, to follow "every". L may be infinite."""
        shape, bounded, name = "convex", "smooth", "f"
        if self.operator:
            shape, bounded, name = "monotone", "Lipschitz", "F"
        lower = f"{mu:g}-strongly {shape}" if mu else shape
        upper = f", {L:g}-{bounded}" if float("inf") > L else ""
        return f"{lower}{upper} {name}{' and convex g' if self.penalty else ''}"

    @property
    def solution(self) -> str:
        """What x* is, in messages."""
        if self.operator:
            return f"zero of every {'F + ∂g' if self.penalty else 'F'}"
        return f"minimiser of every {'f + g' if self.penalty else 'f'}"


PLAIN = Kind()


def kind_of(system: SystemSpec) -> Kind:
    rules = [*system.rule.values(), *system.start.values()]
    return Kind(
        operator=bool(system.maximize) or uses_blocks(rules),
        penalty=system.penalty is not None or bool(words(rules)),
    )


def posed(system: Spec, f: ObjectiveSpec, g: PenaltySpec | None, maximize: tuple[str, ...]) -> Spec:
    """The same rule for another problem."""
    parameters = {**system.parameters, **(g.parameters if g else {})}
    bare = replace(system, objective=f, penalty=g, maximize=maximize, parameters=parameters)

    def own(expr: Expr) -> Expr:
        return bare.own(expr, expr.rank)

    def each(rule: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        return {state: own(body) for state, body in rule.items()}

    if isinstance(bare, AlgorithmSpec):
        bare = replace(bare, score=own(bare.score))
    return replace(
        bare,
        rule=each(bare.rule),
        start=each(bare.start),
        energy=own(bare.energy),
        residual=own(bare.residual),
        velocity=None if bare.velocity is None else own(bare.velocity),
    )


def projects(system: SystemSpec) -> bool:
    """Whether its penalty has to be a constraint."""
    return any(map(is_projection, words(system.rule.values())))


def is_projection(word: Expr) -> bool:
    """Then it is the proximal map at any step, and a proof may choose the one that suits it."""
    return bool(word.data[0])
