"""The named parameters of typed equations."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from flowopt.arrays import is_array
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError, brief, listing, real, suggestion, warn
from flowopt.reading.equations.spelling import name_key
from flowopt.reading.names import read_name
from flowopt.rules.expression import Expr
from flowopt.rules.language import array, parameter


class Settings:
    """Collects the parameters of one text. Each keeps the spelling that the caller gave it.

    A value may be a number, None, or the entries of a vector or a square matrix. `theirs` are the
    names of the objective's parameters, which the text may use too.
    """

    def __init__(self, given: Mapping[str, object] | None, theirs: Collection[str] = ()) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(f"parameters must be a dict such as {{'a': 3}}, not {brief(given)}")
        self.values: dict[str, float | None] = {}
        self._meanings = {name_key(name): objective_parameter(name) for name in theirs}
        self._theirs = {name_key(name): name for name in theirs}
        self._given: dict[str, str] = {}
        self._used: set[str] = set()
        for typed, value in (given or {}).items():
            name = read_name(typed)
            if name_key(name) in self._given:
                raise InputError(f"the parameter {name} is given twice, in two spellings")
            self._add(name, value)
            self._given[name_key(name)] = name

    def _add(self, name: str, value: object) -> None:
        if is_array(value):
            self._meanings[name_key(name)] = array(name, value)  # type: ignore[arg-type]
        else:
            self.values[name] = None if value is None else real(name, value)
            self._meanings[name_key(name)] = parameter(name)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name_key(name) in self._meanings

    def is_given(self, name: str) -> bool:
        """Whether the caller gave it, and not the text."""
        return name_key(name) in self._given

    def state(self, name: str, value: object) -> None:
        """Take a value that the text states, as in ρ = 1. The caller's own value wins."""
        if not self.is_given(name):
            self._add(name, value)

    def symbol(self, name: str) -> Expr:
        """The meaning of a name that the text uses. A new one is a parameter with no value."""
        if name not in self:
            self._add(name, None)
        self._used.add(name_key(name))
        return self._meanings[name_key(name)]

    def objective_name(self, name: str) -> str:
        """A parameter of the objective, as the objective spells it."""
        return self._theirs.get(name_key(name), name)

    def refuse_unused(self, what: str, elsewhere: Collection[str] = ()) -> None:
        """A value for a name that is neither in the text nor `elsewhere` is likely a slip.

        It is only warned of if every name in the text has its value from the caller.
        """
        for key, name in self._given.items():
            if key not in self._used and name not in elsewhere:
                used = [other for other in self.values if name_key(other) in self._used]
                has = f"it has {listing(used)}" if used else "it has none"
                problem = f"{what} has no parameter {name}{suggestion(name, used)}; {has}"
                if not all(map(self.is_given, used)):
                    raise InputError(problem)
                warn(problem)
