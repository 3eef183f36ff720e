"""The frozen description of a penalty, which the layers pass around."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from flowopt.errors import InputError, real, unknown
from flowopt.objectives.source import Check
from flowopt.rules.expression import Expr
from flowopt.rules.proximal import Definition


@dataclass(frozen=True, eq=False, kw_only=True)
class PenaltySpec:
    """A closed convex function g, known by its value and its proximal map."""

    name: str
    definition: Definition | None  # None for a generic one, which serves derivations only
    parameters: Mapping[str, float] = field(default_factory=dict)  # which a sweep may vary
    fixed: Mapping[str, float | tuple[float, ...]] = field(default_factory=dict)  # other arguments
    checks: Mapping[str, Check] = field(default_factory=dict)
    joint_check: Callable[[PenaltySpec], None] | None = None  # of all its arguments together
    nearest: Expr | None = None  # the point of its domain nearest to POINT; None if that is all
    entry: Expr | None = None  # where a start at POINT is moved, if not to the nearest point

    @property
    def is_set(self) -> bool:
        """Whether it is a constraint and nothing more."""
        return self.definition is not None and self.definition.is_set

    @property
    def arguments(self) -> dict[str, float | tuple[float, ...]]:
        return {**self.parameters, **self.fixed}

    def with_parameters(self, /, **values: float) -> PenaltySpec:
        numbers = dict(self.parameters)
        for name, number in values.items():
            if name not in numbers:
                raise unknown("parameter", name, numbers)
            numbers[name] = self.checks.get(name, real)(name, number)
        changed = dataclasses.replace(self, parameters=numbers)
        if self.joint_check is not None:
            self.joint_check(changed)
        return changed

    def check_size(self, n: int) -> None:
        for name, given in self.fixed.items():
            if isinstance(given, tuple) and len(given) != n:
                raise InputError(
                    f"{name} of the {self.name} has {len(given)} entries, but x has {n}"
                )

    def __str__(self) -> str:
        """For a built-in penalty, the text from which it is read again."""
        shown = [f"{name}={_spelled(given)}" for name, given in self.arguments.items()]
        return f"{self.name}({', '.join(shown)})"


def _spelled(given: float | tuple[float, ...]) -> str:
    if isinstance(given, tuple):
        return f"[{', '.join(map(_spelled, given))}]"
    return repr(float(given)).removesuffix(".0")


GENERIC = PenaltySpec(name="g", definition=None)
