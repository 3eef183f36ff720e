"""An objective from a formula in text or SymPy, with the names that a caller gave."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from flowopt.errors import InputError, brief, listing, whole
from flowopt.objectives.indexed.data import Data, checked_data
from flowopt.objectives.source import Source, variable
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.reading.constants import Constants
from flowopt.reading.names import is_symbol, natural_order, parameter_values, variable_names
from flowopt.reading.reader import read
from flowopt.reading.vocabularies import Vocabulary, for_objective
from flowopt.rules.expression import Expr, constant
from flowopt.rules.indexed import is_indexed
from flowopt.rules.nesting import MAX_OPERATIONS, free_symbols, is_sympy, too_large
from flowopt.rules.rewriting import symbols, tree_size


def read_objective(
    formula: Any,
    variables: Sequence[Any] | str | None,
    parameters: Mapping[Any, float] | None,
    n: int | None = None,
    data: object = None,
) -> ObjectiveSpec:
    spelled = {str(s) for s in free_symbols(formula)}
    values, known = parameter_values(parameters, spelled), checked_data(data, spelled)
    declared = None if variables is None else variable_names(variables, spelled)
    size = None if n is None else whole("n", n, 1)
    if both := {*known.scalars, *known.arrays}.intersection([*values, *(declared or ())]):
        raise InputError(f"{listing(sorted(both))} cannot be both data and a variable or parameter")
    vocabulary = vocabulary_with(known, size, declared or (), values)
    expr, head, given_symbols = _with_size(formula, vocabulary, known)
    if known.arrays or is_indexed([expr]):
        from flowopt.objectives.indexed.source import indexed_source

        source = indexed_source(expr, size, known, declared, values, given_symbols, head=head)
        return ObjectiveSpec(source, values)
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
        listed: Any = [variables] if is_symbol(variables) else variables
        given_symbols |= {s.name: s for s in listed if is_symbol(s)}
    return ObjectiveSpec(Source(names, values, expr, given_symbols), values)


def vocabulary_with(
    data: Data, size: int | None, variables: Iterable[str] = (), parameters: Iterable[str] = ()
) -> Vocabulary:
    """An objective's, in which each scalar of the data is its number."""
    plain = for_objective(variables, parameters)
    numbers = {name: constant(value) for name, value in data.scalars.items()}
    return replace(plain, names={**plain.names, **numbers}, size=size, shapes=data.shapes)


def _with_size(
    formula: Any, vocabulary: Vocabulary, data: Data
) -> tuple[Expr, tuple[str, ...] | None, dict[str, Any]]:
    """A formula that needs an n, and was given none, takes it from the shapes of the data."""
    if vocabulary.size is not None or data.implied_size is None or "n" in vocabulary.names:
        return scalar_formula(formula, vocabulary)
    from flowopt.reading.matrices.unknowns import UnsettledError

    try:
        found = scalar_formula(formula, vocabulary)
        if variable("n") not in symbols([found[0]]):
            return found
    except UnsettledError:
        raise
    except InputError:
        pass
    if is_sympy(formula):
        from flowopt.reading.matrices.symbolic import refuse_n_as_rows

        refuse_n_as_rows(formula, data.shapes, data.implied_size)
    return scalar_formula(formula, replace(vocabulary, size=data.implied_size))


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


def scalar_formula(
    formula: Any, vocabulary: Vocabulary
) -> tuple[Expr, tuple[str, ...] | None, dict[str, Any]]:
    """The expression, the variables in its head, and the SymPy symbols that it came with."""
    if isinstance(formula, str):
        if vocabulary.shapes or vocabulary.size is not None:
            from flowopt.reading.matrices.reader import read_with_arrays  # slow to import

            reading = read_with_arrays(formula, vocabulary)
        else:
            reading = read(formula, vocabulary)
        if tree_size([reading.expr]) > MAX_OPERATIONS:  # cbrt and a < b < c repeat their arguments
            raise too_large()
        return reading.expr, reading.head, {}
    if is_sympy(formula):
        from flowopt.reading.matrices.symbolic import needs_indices, read_symbolic

        if needs_indices(formula, vocabulary):
            plain = {s.name: s for s in formula.free_symbols if s.is_Symbol}
            return Constants().checked(read_symbolic(formula, vocabulary)), None, plain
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
    expr = from_sympy(formula, {s: vocabulary.names.get(s.name, variable(s.name)) for s in given})
    return Constants().checked(expr), None, {s.name: s for s in given}
