"""An objective from a formula in text or SymPy, with the names that a caller gave."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

from flowopt.arrays import drawn
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError, brief, listing, real
from flowopt.objectives.source import Source, variable
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.reading.constants import Constants
from flowopt.reading.reader import read, read_name
from flowopt.rules.expression import Expr
from flowopt.rules.nesting import MAX_OPERATIONS, free_symbols, is_sympy, too_large
from flowopt.rules.rewriting import symbols, tree_size


def read_objective(
    formula: Any, variables: Sequence[Any] | str | None, parameters: Mapping[Any, float] | None
) -> ObjectiveSpec:
    spelled = {str(s) for s in free_symbols(formula)}
    values = parameter_values(parameters, spelled)
    declared = None if variables is None else variable_names(variables, spelled)
    expr, head, given_symbols = scalar_formula(formula, declared or (), values)
    found = [s.data[1] for s in symbols([expr], "variable")]
    if declared is None and head is not None:
        declared = _entries([name for name in head if name not in values], found)
    names = tuple(sorted(found, key=natural_order)) if declared is None else declared
    if strays := sorted(set(found).difference(names), key=natural_order):
        raise InputError(
            f"the formula uses {listing(strays)}, but its variables are {listing(names)}; "
            "list each other name as a variable, or give it a value as a parameter"
        )
    if not names:
        raise InputError("the formula has no variable to minimise over")
    if variables is not None and not isinstance(variables, str):
        listed: Any = [variables] if _is_symbol(variables) else variables
        given_symbols |= {s.name: s for s in listed if _is_symbol(s)}
    return ObjectiveSpec(Source(names, values, expr, given_symbols), values)


def natural_order(name: str) -> list[Any]:
    """x2 before x10."""
    pieces = re.split(r"([0-9]+)", name)
    return [(len(piece), piece) if i % 2 else piece for i, piece in enumerate(pieces)]


def variables_in(formulas: Sequence[Expr]) -> list[str]:
    """Their names, in natural order."""
    return sorted((leaf.data[1] for leaf in symbols(formulas, "variable")), key=natural_order)


def _entries(head: Sequence[str], found: Sequence[str]) -> tuple[str, ...]:
    """The variables of a head, where the x of f(x) = x[0] + x[1] stands for its entries."""
    numbered: dict[str, list[str]] = {}
    for name in sorted(set(found).difference(head), key=natural_order):
        numbered.setdefault(name.rstrip("0123456789_"), []).append(name)
    for name in found:
        numbered.pop(name, None)
    return tuple(entry for name in head for entry in numbered.get(name, [name]))


def _is_symbol(given: Any) -> bool:
    return getattr(given, "is_symbol", False) is True


def _name_of(given: Any, spelled: Container[str]) -> str:
    """`spelled` are the names of SymPy symbols, which need not be ones that can be typed."""
    if _is_symbol(given):
        return str(given.name)
    return given if isinstance(given, str) and given in spelled else read_name(given)


def variable_names(variables: Any, spelled: Container[str] = ()) -> tuple[str, ...]:
    if isinstance(variables, str):
        variables = re.findall(r"(?:\{[^{}]*\}|\[[0-9, ]+\]|[^\s,])+", variables)
    elif _is_symbol(variables):
        variables = [variables]
    listed = hasattr(variables, "__iter__") or getattr(variables, "is_Matrix", False)
    if not listed or isinstance(variables, set | frozenset):
        raise InputError(f"variables must be a list of names in order, not {brief(variables)}")
    if isinstance(variables, Iterator):
        variables = drawn("variables", variables)
    names = tuple(_name_of(given, spelled) for given in variables)
    if len(set(names)) < len(names):
        raise InputError(f"a variable is named twice in {listing(names)}")
    return names


def parameter_values(
    parameters: Mapping[Any, float] | None, spelled: Container[str] = ()
) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict such as {{'a': 100}}, not {brief(parameters)}")
    values: dict[str, float] = {}
    for given, value in (parameters or {}).items():
        if (name := _name_of(given, spelled)) in values:
            raise InputError(f"the parameter {name} is given twice, in two spellings")
        values[name] = real(f"the parameter {given}", value)
    return values


def scalar_formula(
    formula: Any, declared: Sequence[str], parameters: Mapping[str, float]
) -> tuple[Expr, tuple[str, ...] | None, dict[str, Any]]:
    """The expression, the variables in its head, and the SymPy symbols that it came with."""
    scope = {name: variable(name) for name in declared}
    scope |= {name: objective_parameter(name) for name in parameters}
    if isinstance(formula, str):
        reading = read(formula, names=scope, unknown=variable)
        if tree_size([reading.expr]) > MAX_OPERATIONS:  # cbrt and a < b < c repeat their arguments
            raise too_large()
        return reading.expr, reading.head, {}
    if getattr(formula, "is_Matrix", False) and formula.shape == (1, 1):
        formula = formula[0, 0]
    if getattr(formula, "is_Poly", False):
        formula = formula.as_expr()
    if not getattr(formula, "is_scalar", False) or not is_sympy(formula):
        hint = "; for Python functions use Objective.from_callables" if callable(formula) else ""
        raise InputError(f"an objective is a formula in text or SymPy, not {brief(formula)}{hint}")
    import sympy

    from flowopt.rules.bridge import from_sympy

    if formula.has(sympy.Sum, sympy.Product):  # their entries x[i] are symbols only once listed
        formula = formula.doit()
    given = sorted(formula.free_symbols, key=lambda s: (s.name, len(s.assumptions0)))
    counts = Counter(s.name for s in given)
    if twins := {s.name for s in given if s.is_Dummy and counts[s.name] > 1}:
        raise InputError(f"different symbols are named {listing(sorted(twins))}; rename them")
    expr = from_sympy(formula, {s: scope.get(s.name, variable(s.name)) for s in given})
    return Constants().checked(expr), None, {s.name: s for s in given}
