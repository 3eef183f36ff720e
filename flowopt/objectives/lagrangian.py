"""The Lagrangian of an objective with equality constraints."""

from __future__ import annotations

from collections.abc import Iterable

from flowopt.accepts import Formula
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError, brief, listing
from flowopt.objectives.formulas import read_objective
from flowopt.objectives.spec import ObjectiveSpec, of_formula
from flowopt.reading.vocabularies import variable
from flowopt.rules.expression import Expr, add
from flowopt.rules.rewriting import symbols

_WEIGHT = "rho"  # the parameter of the augmentation


def lagrangian(
    f: ObjectiveSpec, constraints: Formula | Iterable[Formula], augmentation: float
) -> tuple[ObjectiveSpec, tuple[str, ...]]:
    """f + Σ λᵢ cᵢ + (ρ/2) Σ cᵢ², and the names of the multipliers, which follow f's variables."""
    formula = f.written_out().formula
    if formula is None:
        raise InputError("constraints need an objective that is a formula")
    is_one = isinstance(constraints, str) or not isinstance(constraints, Iterable)
    gaps = [_gap(each, f) for each in ([constraints] if is_one else constraints)]  # type: ignore[union-attr]
    multipliers = tuple(f"lambda_{i}" for i in range(1, len(gaps) + 1))
    own = {_WEIGHT: augmentation} if augmentation and gaps else {}
    if taken := {*multipliers, *own}.intersection([*f.names, *f.parameters]):
        raise InputError(f"the Lagrangian needs the name {listing(sorted(taken))}; rename it in f")
    terms = [variable(name) * gap for name, gap in zip(multipliers, gaps, strict=True)]
    if own:
        terms.append(objective_parameter(_WEIGHT) / 2 * add(*(gap**2 for gap in gaps)))
    found = of_formula(add(formula, *terms), (*f.names, *multipliers), {**f.parameters, **own})
    return found, multipliers


def _gap(constraint: object, f: ObjectiveSpec) -> Expr:
    """The left side less the right."""
    sides = []
    for side in _sides(constraint):
        try:
            read = read_objective(side, f.names, f.parameters, _size(f))
        except InputError as problem:
            raise InputError(f"in the constraint {brief(constraint)}: {problem}") from None
        formula = read.written_out().formula
        assert formula is not None
        sides.append(formula)
    gap = sides[0] - add(*sides[1:]) if sides[1:] else sides[0]
    if not symbols([gap], "variable"):
        raise InputError(f"the constraint {brief(constraint)} has no variable of f in it")
    return gap


def _size(f: ObjectiveSpec) -> int | None:
    """n, for a sum over an index; but a plain x is a variable of f, and not the vector of all."""
    return f.n if "n" not in (*f.names, *f.parameters) and "x" not in f.names else None


def _sides(constraint: object) -> list[object]:
    """Of an equation. A formula alone is to be 0."""
    if not isinstance(constraint, str):
        sign = getattr(constraint, "rel_op", None)
        if sign not in (None, "=="):
            raise _not_an_equation(constraint)
        return list(getattr(constraint, "args", ())) if sign else [constraint]
    sides, depth = [""], 0
    for letter in constraint.replace("==", "="):
        depth += (letter in "([{") - (letter in ")]}")  # a sum has an = of its own in brackets
        if not depth and letter in "<>≤≥≠":
            raise _not_an_equation(constraint)
        if not depth and letter == "=":
            sides.append("")
        else:
            sides[-1] += letter
    if len(sides) > 2:
        raise InputError(f"{brief(constraint)} has several = signs; list each constraint by itself")
    return [*sides]


def _not_an_equation(constraint: object) -> InputError:
    return InputError(
        f"the constraint {brief(constraint)} is no equation; for bounds, use a penalty such as box"
    )
