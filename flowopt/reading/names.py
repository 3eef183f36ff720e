"""The names that a caller gives to variables and parameters, as a formula spells them."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, TypeGuard

from flowopt.arrays import drawn
from flowopt.errors import InputError, brief, listing, real
from flowopt.reading.phrases import SPACE, Phrase
from flowopt.reading.tokens import Text

if TYPE_CHECKING:
    import sympy

    from flowopt.accepts import Values


def read_name(text: object) -> str:
    """x[0], x₀ and x_{0} are all x_0."""
    name = _as_name(text)
    if name is None:
        raise InputError(f"{brief(text)} is not a name such as x, beta, x2 or x_1")
    return name


def _as_name(text: object) -> str | None:
    if not isinstance(text, str):
        return None
    try:
        tokens = [*Text(text, "a name").tokens()]
    except InputError:
        return None
    return tokens[0].text if [token.kind for token in tokens] == ["name", "end"] else None


def is_symbol(given: object) -> TypeGuard[sympy.Symbol]:
    return getattr(given, "is_symbol", False) is True


def _name_of(given: object, spelled: Container[str]) -> str:
    """`spelled` are the names of SymPy symbols, which need not be ones that can be typed."""
    if is_symbol(given):
        return str(given.name)
    return given if isinstance(given, str) and given in spelled else read_name(given)


def variable_names(variables: object, spelled: Container[str] = ()) -> tuple[str, ...]:
    """From names or symbols in order, or from text such as "x, y" and "x y"."""
    names = tuple(_name_of(given, spelled) for given in _in_order(variables))
    if len(set(names)) < len(names):
        raise InputError(f"a variable is named twice in {listing(names)}")
    return names


def _in_order(variables: object) -> Iterable[object]:
    if isinstance(variables, str):
        return [entry.text for entry in Phrase.of(variables).split(",", SPACE) if entry]
    if is_symbol(variables):
        return [variables]
    if isinstance(variables, Iterator):
        return drawn("variables", variables)
    if _is_listed(variables):
        return variables
    raise InputError(f"variables must be a list of names in order, not {brief(variables)}")


def _is_listed(given: object) -> TypeGuard[Iterable[object]]:
    if isinstance(given, set | frozenset):  # which have no order
        return False
    return hasattr(given, "__iter__") or bool(getattr(given, "is_Matrix", False))


def parameter_values(parameters: Values | None, spelled: Container[str] = ()) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict such as {{'a': 100}}, not {brief(parameters)}")
    values: dict[str, float] = {}
    for given, value in (parameters or {}).items():
        name = _name_of(given, spelled)
        if name in values:
            raise InputError(f"the parameter {name} is given twice, in two spellings")
        values[name] = real(f"the parameter {given}", value)
    return values


def column_names(
    labels: Iterable[object], model: object, spelled: Container[str]
) -> dict[str, str]:
    """The labels of a table that a model can name, by those names. An exact spelling wins."""
    texts = [label for label in labels if isinstance(label, str)]
    if not isinstance(model, str):
        return {label: label for label in texts if label in spelled}
    found: dict[str, str] = {}
    for label in texts:
        name = _as_name(label)
        if name is not None and (name == label or name not in found):
            found[name] = label
    return found


def natural_order(name: str) -> list[str | tuple[int, str]]:
    """A key that sorts x2 before x10."""
    pieces = re.split(r"([0-9]+)", name)
    return [(len(piece), piece) if i % 2 else piece for i, piece in enumerate(pieces)]
