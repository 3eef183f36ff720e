"""A flow from a user's own vector field."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from flowopt.accepts import (
    Formula,
    Name,
    Names,
    ObjectiveLike,
    Values,
)
from flowopt.errors import InputError, brief, listing
from flowopt.faces import face_of, spec_of
from flowopt.objectives.objective import Objective
from flowopt.objectives.spec import ObjectiveSpec, of_formula
from flowopt.reading.names import parameter_values, variable_names
from flowopt.reading.reader import read_formula
from flowopt.reading.vocabularies import for_field
from flowopt.rules import Expr, dot, stack, v, x
from flowopt.rules.expression import ZERO, Operand, add
from flowopt.systems.building import flow_spec
from flowopt.systems.flow import Flow


def vector_field(
    rates: Mapping[Name, Formula | float],
    f: ObjectiveLike | None = None,
    parameters: Values | None = None,
    velocities: Names | None = None,
    energy: Formula | None = None,
) -> Flow:
    """Any system of ODEs, as {variable: its rate}, each rate a formula that may use t.

    A run converges where the field vanishes.

    Parameters
    ----------
    rates : dict
        For each variable its rate of change: text, a SymPy expression or a number.
    f : Objective, str or SymPy expression, optional
        A function of the variables that are not velocities. It is followed along runs.
    parameters : dict, optional
        A value for each further name in the rates.
    velocities : list of str, optional
        The variables that form the state v, one for each of the others and in their order, so
        that symplectic schemes apply.
    energy : str or SymPy expression, optional
        The candidate for `lyapunov.check`. By default it is as for `Flow` if there is an `f`, and
        otherwise half the sum of the squares of all variables.

    Returns
    -------
    Flow
        With the state x, and with v if there are `velocities`.

    Examples
    --------
    >>> import flowopt as fo
    >>> rotation = fo.flows.vector_field({"x": "-w y", "y": "w x"}, parameters={"w": 2})
    >>> fo.simulate(rotation, [1, 0], t_end=0.5).x_final.round(4).tolist()  # cos 1, sin 1
    [0.5403, 0.8415]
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
    objective = _objective(f, places)
    names = objective.names
    speed_of = dict(zip(places, speeds, strict=False))

    values = parameter_values(parameters)
    vocabulary = for_field(objective, values, dict(zip(speeds, places, strict=False)))

    def read(what: str, given: Formula | float) -> Operand:
        return given if isinstance(given, int | float) else read_formula(given, vocabulary, what)

    def stacked_rates(variables: Iterable[str]) -> Expr:
        return stack(*(read(f"the rate of {name}", by_name[name]) for name in variables))

    rule = {x: stacked_rates(names)}
    if speeds:
        rule[v] = stacked_rates(speed_of[name] for name in names)
        if rule[x] is stack(*(v[i] for i in range(objective.n))):
            rule[x] = v
    candidate = None
    if energy is not None:
        candidate = read("the energy", energy)
    elif objective.formula is ZERO:
        candidate = add(*(dot(state, state) for state in rule)) / 2
    residual = rule[v] if speeds else rule[x]
    spec = flow_spec(
        rule, objective, name="vector_field", parameters=values, energy=candidate, residual=residual
    )
    return face_of(spec, Flow)


def _objective(f: ObjectiveLike | None, places: Sequence[str]) -> ObjectiveSpec:
    """A function of these variables, in any order. It is 0 if none was given."""
    if f is None:
        return of_formula(ZERO, places, {})
    spec = spec_of(f if isinstance(f, Objective) else Objective(f, places))
    if sorted(spec.names) != sorted(places):
        raise InputError(
            f"f has the variables {listing(spec.names)}, but the field {listing(places)}"
        )
    return spec
