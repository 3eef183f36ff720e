"""What flows and algorithms have in common: states, a rule for each, and parameters."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from flowopt.arrays import Array, point
from flowopt.backends import compile_function
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError, brief, listing, real, unknown
from flowopt.objectives.objective import Objective, as_objective
from flowopt.rules import printing
from flowopt.rules.equations import Line, aligned, equations
from flowopt.rules.expression import SCALAR, Expr, Operand, as_expr, constant, dot, promote, walk
from flowopt.rules.language import grad, k, p, parameter, t, v, value, x
from flowopt.rules.rewriting import depends, substitute, symbols


class Parameters(dict[str, float | None]):
    """Values by name. `checks` refuse later values, such as a sweep's, that are out of range."""

    def __init__(self, values: Mapping[str, float | None]) -> None:
        super().__init__(values)
        self.checks: dict[str, Callable[[str, Any], float]] = dict(getattr(values, "checks", {}))


class System:
    """A rule over named states, one of which is the position x. Immutable."""

    _suffix: str  # marks the left-hand side of a state's equation
    _kind: str
    _required: Mapping[str, str] = {}  # states with no default start, and how to ask for each

    def __init__(
        self,
        rule: Mapping[Expr, Operand],
        f: Any,
        name: str,
        parameters: Mapping[str, float | None] | None,
        start: Mapping[Expr, Operand] | None,
        energy: Operand | None,
        velocity: Expr | None,
        residual: Expr | None,
    ) -> None:
        self._objective = None if f is None else as_objective(f)
        self._name = str(name)
        self._parameters = {
            key: None if number is None else real(key, number)
            for key, number in (parameters or {}).items()
        }
        self._checks = Parameters(parameters or {}).checks
        is_mapping = isinstance(rule, Mapping) and all(map(_is_state, rule))
        if not is_mapping or x not in rule:
            raise InputError(
                "a rule is a dict from states to expressions, with the position among them, "
                "such as {rules.x: -rules.grad(rules.x)}"
            )
        self._rule = {s: self._own(rule[s], s.rank) for s in sorted(rule, key=lambda s: s is not x)}
        self._start = {s: self._own(e, s.rank) for s, e in (start or {}).items()}
        if velocity is None and v in rule:
            velocity = v
        self._velocity = None if velocity is None else self._own(velocity, x.rank)
        if energy is None:
            moving = self._velocity
            energy = value(x) if moving is None else dot(moving, moving) / 2 + value(x)
        self._energy = self._own(energy, SCALAR)
        self._residual = self._own(grad(x) if residual is None else residual, x.rank)
        self._check_symbols()

    def _own(self, given: Operand, rank: int) -> Expr:
        """With a parameter that only the objective has taken to be the objective's."""
        theirs = self._objective.parameters if self._objective else {}
        shared = {parameter(n): objective_parameter(n) for n in theirs if n not in self._parameters}
        return substitute(promote(as_expr(given), rank), shared)

    def _check_symbols(self) -> None:
        if any(state is x or state not in self._rule for state in self._start):
            raise InputError("start gives first values to the rule's states other than x")
        roots = [*self._rule.values(), self._energy, self._residual]
        if missing := [s for s in symbols(roots, "state") if s not in self._rule]:
            raise InputError(f"the rule uses {listing(missing)} but does not say how it changes")
        if any(s not in (x, v) for s in symbols(self._start.values(), "state")):
            raise InputError("a start may depend on x and on the given velocity v, and no other")
        roots += self._start.values()
        for setting in symbols(roots, "setting"):
            self._parameters.setdefault(setting.data[1], None)
        for expr in walk(roots) if self._objective else ():
            size = len(expr.data[1]) if expr.op == "array" else len(expr.args)
            if expr.op in ("array", "stack") and size != self._f.n:
                what = expr.data[0] if expr.op == "array" else "a stacked vector"
                raise InputError(f"{what} has size {size}, but f has {self._f.n} variables")

    @property
    def name(self) -> str:
        return self._name

    @property
    def objective(self) -> Objective | None:
        """None for a generic objective, which serves derivations but cannot be run."""
        return self._objective

    @property
    def rule(self) -> Mapping[Expr, Expr]:
        """For each state its rate of change (a flow) or its next value (an algorithm)."""
        return MappingProxyType(self._rule)

    @property
    def parameters(self) -> Mapping[str, float | None]:
        return MappingProxyType(self._parameters)

    @property
    def energy(self) -> Expr:
        """The system's own Lyapunov candidate."""
        return self._energy

    def with_parameters(self, **values: float) -> Self:
        """The same system with other values for its own parameters or its objective's."""
        if not values:
            return self
        own = {
            n: self._checks.get(n, real)(n, c) for n, c in values.items() if n in self._parameters
        }
        other = self._replace(_parameters=self._parameters | own)
        if rest := {n.removeprefix("f."): number for n, number in values.items() if n not in own}:
            theirs = self._objective.parameters if self._objective else {}
            for name in rest.keys() - theirs.keys():
                raise unknown("parameter", name, [*self._parameters, *theirs])
            other._objective = self._f.with_parameters(**rest)
        return other

    def _replace(self, **fields: Any) -> Self:
        other = copy.copy(self)
        other.__dict__.update(fields)
        return other

    @property
    def _f(self) -> Objective:
        if self._objective is None:
            raise InputError(
                f"this {self._kind} has a generic objective, which serves derivations only; "
                "build it with an objective to run it"
            )
        return self._objective

    @property
    def _states(self) -> tuple[Expr, ...]:
        return tuple(self._rule)

    @property
    def _momentum(self) -> Expr | None:
        return next((state for state in (v, p) if state in self._rule), None)

    @property
    def _timed(self) -> bool:
        """Whether the rule changes with t or k."""
        return depends(self._rule.values(), [t, k])

    def _known_values(self) -> dict[Expr, float]:
        """Every parameter that has a value, the objective's included."""
        theirs = self._objective.parameters if self._objective else {}
        own = {parameter(n): number for n, number in self._parameters.items() if number is not None}
        return own | {objective_parameter(n): number for n, number in theirs.items()}

    def _constants(self) -> dict[Expr, float]:
        """The value of every parameter, for a run."""
        self._f  # noqa: B018  (refuses a generic objective)
        if unset := [name for name, number in self._parameters.items() if number is None]:
            raise InputError(f"{listing(unset)} has no value; give it one with with_parameters")
        return self._known_values()

    def _evaluate(
        self,
        roots: Sequence[Expr],
        values: Mapping[Expr, Any],
        count: int | None = None,
        often: bool = False,
    ) -> list[Any]:
        """Expressions at one point, or at `count` points given with a leading axis.

        Compiling pays for many points, for many variables, or if they are asked for `often`.
        """
        given = self._constants() | dict(values)
        backend = "auto" if often or (count or 0) >= 200 or self._f.n >= 100 else "numpy"
        function = compile_function(tuple(given), tuple(roots), self._f, backend)
        return function(*given.values()) if count is None else function.rows(count, *given.values())

    def _given_states(self, v0: Any, p0: Any, initial: Mapping[str, Any] | None) -> dict[Expr, Any]:
        """The first values that a caller gave, by state, as yet unchecked."""
        by_name = {state.data[1]: state for state in self._rule if state is not x}
        if depends(self._start.values(), [v]):
            by_name["v"] = v
        if not isinstance(initial, Mapping | None):
            raise InputError(f"initial must be a dict of states by name, not {brief(initial)}")
        given = {"v": v0, "p": p0, **(initial or {})}
        for name, first in given.items():
            if first is not None and name not in by_name:
                what = {"v": "velocity for v0", "p": "costate for p0"}.get(name, f"state {name!r}")
                raise InputError(f"{self._name} has no {what} to set")
        for name, request in self._required.items():
            if given.get(name) is None:
                raise InputError(f"{self._name} needs {request}")
        return {by_name[name]: first for name, first in given.items() if first is not None}

    def _first_states(
        self, values: Mapping[Expr, Any], count: int | None = None
    ) -> dict[Expr, Array]:
        """Every state at the start, from x, the states given, and the step or parameters."""
        values = {v: np.zeros(self._f.n), **values}
        derived = {s: e for s, e in self._start.items() if s not in values or s is v}
        found = self._evaluate(list(derived.values()), values, count) if derived else []
        values |= dict(zip(derived, found, strict=True))
        return {s: np.asarray(values.get(s, np.zeros((self._f.n,) * s.rank))) for s in self._rule}

    def _checked_start(
        self, x0: Any, v0: Any, p0: Any, initial: Mapping[str, Any] | None
    ) -> dict[Expr, Any]:
        names = self._f.names
        given = {x: x0, **self._given_states(v0, p0, initial)}
        return {
            s: point(f"{s.data[1]}0", first, names) if s.rank else real(s.data[1], first)
            for s, first in given.items()
        }

    def _lines(self, concrete: bool = False) -> list[Line]:
        if concrete:
            from flowopt.systems.concrete import Concrete

            return Concrete(self).lines()
        definitions = {s.data[1] + self._suffix: e for s, e in self._rule.items()}
        return equations(definitions, share=self._suffix == "+")

    def _remarks(self) -> list[Line]:
        """What the equations leave unsaid: first values, parameters and constant arrays."""
        shown = {f"{s.data[1]}_0": e for s, e in self._start.items()}
        shown |= {n: constant(c) for n, c in self._parameters.items() if c is not None}
        lines = equations(shown, share=False)
        for name, entries in (e.data for e in walk(self._rule.values()) if e.op == "array"):
            spelled = brief(np.array(entries).tolist(), 80)
            lines.append(Line(f"{name} = {spelled}", f"{printing.latex_name(name)} = {spelled}"))
        return lines

    def text(self, concrete: bool = False) -> str:
        """The equations in vector notation or, with `concrete`, entry by entry for this f."""
        return "\n".join(line.text for line in self._lines(concrete))

    def latex(self, concrete: bool = False) -> str:
        """The same equations as `text`, as a LaTeX `aligned` block."""
        return aligned(self._lines(concrete))

    def __str__(self) -> str:
        remarks = [line.text for line in self._remarks()]
        if self._objective is not None:
            values = self._objective.parameters.items()
            remarks += [brief(str(self._objective), 200)[1:].removesuffix("'")]
            remarks += [f"{name} = {number:g}" for name, number in values]
        lines = [line.text for line in self._lines()]
        lines += [f"with {', '.join(remarks)}"] if remarks else []
        return "\n  ".join([self._name, *lines])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._name}: {'; '.join(self.text().splitlines())}>"

    def _repr_latex_(self) -> str:
        return f"$${aligned([*self._lines(), *self._remarks()])}$$"


def _is_state(key: object) -> bool:
    return isinstance(key, Expr) and key.op == "symbol" and key.data[0] == "state"


def system_argument(what: str, given: Any, kind: type[Any], hint: str = "") -> None:
    if not isinstance(given, kind):
        shown = f"the {given._kind} {given.name}" if isinstance(given, System) else brief(given)
        raise InputError(f"{what} needs {_ARTICLES[kind.__name__]}, not {shown}{hint}")


_ARTICLES = {"Flow": "a flow", "Algorithm": "an algorithm", "System": "a flow or an algorithm"}
