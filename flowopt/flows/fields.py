"""A flow from a user's own vector field."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from flowopt.errors import InputError, brief, listing
from flowopt.objectives.objective import Objective, as_objective
from flowopt.objectives.spec import of_formula
from flowopt.reading.names import parameter_values, variable_names
from flowopt.reading.reader import read_formula
from flowopt.reading.vocabularies import for_field
from flowopt.rules import dot, stack, v, x
from flowopt.rules.expression import ZERO
from flowopt.systems.flow import Flow


def vector_field(
    rates: Mapping[Any, Any],
    f: Any = None,
    parameters: Mapping[str, float] | None = None,
    velocities: Sequence[Any] | None = None,
    energy: Any = None,
) -> Flow:
    """Any system of ODEs, as {variable: its rate}, each rate a formula that may use t.

    `velocities` names the variables that form the state v, one for each of the others, so that
    symplectic schemes apply. `f`, a function of those others, is followed along runs, and
    `energy` is the candidate for `lyapunov.check`. A run converges where the field vanishes.
    """
    if not isinstance(rates, Mapping) or not rates:
        raise InputError(
            f"rates must be a dict such as {{'x': 'y', 'y': '-x'}}, not {brief(rates)}"
        )
    by_name = dict(zip(variable_names(list(rates)), rates.values(), strict=True))
    speeds = variable_names(velocities) if velocities is not None else ()
    places = [name for name in by_name if name not in speeds]
    if speeds and (len(speeds) != len(places) or not set(speeds) <= set(by_name)):
        raise InputError(f"velocities must name one half of {listing(by_name)}")
    if f is None:
        f = of_formula(ZERO, places, {})
    elif not isinstance(f, Objective):
        f = Objective(f, places)
    if sorted(as_objective(f).names) != sorted(places):
        raise InputError(f"f has the variables {listing(f.names)}, but the field {listing(places)}")

    values = parameter_values(parameters)
    vocabulary = for_field(f, values, dict(zip(speeds, places, strict=False)))

    def read(what: str, given: Any) -> Any:
        return given if isinstance(given, int | float) else read_formula(given, vocabulary, what)

    rule = {x: stack(*(read(f"the rate of {name}", by_name[name]) for name in f.names))}
    residual = rule[x]
    if speeds:
        ordered = [speeds[places.index(name)] for name in f.names]
        rule[v] = stack(*(read(f"the rate of {name}", by_name[name]) for name in ordered))
        rule[x] = v if rule[x] is stack(*(v[i] for i in range(f.n))) else rule[x]
        residual = rule[v]
    if energy is None and f.formula is ZERO:
        energy = (dot(x, x) + dot(v, v) if speeds else dot(x, x)) / 2
    elif energy is not None:
        energy = read("the energy", energy)
    return Flow(rule, f, name="vector_field", parameters=values, energy=energy, residual=residual)
