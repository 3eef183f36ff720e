"""What the public faces of flows and algorithms have in common."""

from __future__ import annotations

from collections.abc import Mapping
from inspect import isfunction
from types import MappingProxyType
from typing import Self, TypeVar

from flowopt.errors import InputError, brief
from flowopt.faces import Face, face_of, spec_of
from flowopt.objectives.objective import Objective
from flowopt.penalties.penalty import Penalty
from flowopt.rules.equations import aligned
from flowopt.rules.expression import Expr
from flowopt.systems import showing
from flowopt.systems.spec import SystemSpec

Spec = TypeVar("Spec", bound=SystemSpec)
_WANTED = {"flow": "a flow", "algorithm": "an algorithm", "system": "a flow or an algorithm"}


class System(Face[SystemSpec], of=SystemSpec):
    """A rule over named states, one of which is the position x. Immutable."""

    @property
    def name(self) -> str:
        """As it appears in messages, tables and legends."""
        return self._spec.name

    @property
    def objective(self) -> Objective | None:
        """None for a generic objective, which serves derivations but cannot be run."""
        f = self._spec.objective
        return None if f is None else face_of(f, Objective)

    @property
    def penalty(self) -> Penalty | None:
        """The g of f + g. None if it has none, or a generic one."""
        g = self._spec.penalty
        return None if g is None or g.definition is None else face_of(g, Penalty)

    @property
    def rule(self) -> Mapping[Expr, Expr]:
        """For each state its rate of change (a flow) or its next value (an algorithm)."""
        return MappingProxyType(self._spec.rule)

    @property
    def parameters(self) -> Mapping[str, float | None]:
        """The rule's own, by name. None stands for one that has no value yet."""
        return MappingProxyType(self._spec.parameters)

    @property
    def maximize(self) -> tuple[str, ...]:
        """The variables in which it seeks a maximum; none unless the problem is min-max."""
        return self._spec.maximize

    @property
    def energy(self) -> Expr:
        """The system's own Lyapunov candidate."""
        return self._spec.energy

    def with_parameters(self, **values: float) -> Self:
        """The same system with other values for its own parameters or its objective's.

        Parameters
        ----------
        **values : float
            By name. Where both have a name, "f.name" is the objective's.
        """
        return self._on(self._spec.with_parameters(**values)) if values else self

    def text(self, concrete: bool = False) -> str:
        """The equations, one on each line, and then the clock, starts and matrices that they need.

        Given the same `parameters`, `Flow` or `Algorithm` reads it back as the same system,
        unless it has an inner loop.

        Parameters
        ----------
        concrete : bool
            Write them entry by entry for this objective, and not in vector notation.
        """
        return "\n".join(line.text for line in showing.statement(self._spec, concrete))

    def latex(self, concrete: bool = False) -> str:
        """The same equations as `text` and any change of variable, as a LaTeX `aligned` block.

        Parameters
        ----------
        concrete : bool
            Write them entry by entry for this objective, and not in vector notation.
        """
        return aligned([*showing.statement(self._spec, concrete), *self._spec.legend])

    def __str__(self) -> str:
        return showing.summary(self._spec)

    def __repr__(self) -> str:
        rule = "; ".join(line.text for line in showing.lines(self._spec))
        return f"<{type(self).__name__} {self.name}: {rule}>"

    def _repr_latex_(self) -> str:
        return f"$${aligned([*showing.lines(self._spec), *showing.remarks(self._spec)])}$$"


def system_argument(what: str, given: object, kind: type[Spec], hint: str = "") -> Spec:
    """The description of the flow or algorithm that the caller of `what` passed."""
    if not isinstance(given, System):
        shown = brief(given)
        hint = _how_to_make(kind, given) or hint
    elif isinstance(spec := spec_of(given), kind):
        return spec
    else:
        shown = f"the {spec.kind} {spec.name}"
    raise InputError(f"{what} needs {_WANTED[kind.kind]}, not {shown}{hint}")


def _how_to_make(kind: type[SystemSpec], given: object) -> str:
    """For an objective, a name or a constructor that stands where its method should."""
    home, usual = "flows", "gradient"
    if kind.kind == "algorithm":
        home, usual = "algorithms", "gradient_descent"
    if isinstance(given, Objective | str):
        return f"; make one from the objective f, as in fo.{home}.{usual}(f)"
    if isfunction(given) and given.__module__.startswith(f"flowopt.{home}."):
        return f"; call it with the objective f, as in fo.{home}.{given.__name__}(f)"
    return ""
