"""The way in: from the text of recurrences to all that an algorithm is built from."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

from flowopt.arrays import is_array
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError, brief, unknown
from flowopt.reading.cursor import MAX_DEPTH
from flowopt.reading.reader import read_constant
from flowopt.reading.recurrences.equations import Equations, listed_array
from flowopt.reading.recurrences.lexemes import RecurrenceText, plain_name
from flowopt.reading.recurrences.motion import Motion, motion
from flowopt.reading.recurrences.starts import started
from flowopt.reading.recurrences.statements import Statement, Statements
from flowopt.reading.recurrences.terms import Definition, Recurrences, terms_in
from flowopt.reading.vocabularies import Function
from flowopt.rules.expression import MATRIX, VECTOR, Expr, to_float, walk
from flowopt.rules.language import array, k, parameter, step_size, t
from flowopt.rules.rewriting import depends, substitute

_WHAT = "the algorithm"
_STEPS = ("s", "h")


class TypedAlgorithm(NamedTuple):
    rule: dict[Expr, Expr]
    start: dict[Expr, Expr]
    parameters: dict[str, float | None]  # those given, and those that the text sets
    default_step: float | None
    motion: Motion


def read_algorithm(
    typed: str,
    f: Function | None,
    parameters: Mapping[str, Any],
    step: str | None = None,
    start: Mapping[Expr, Expr] | None = None,
) -> TypedAlgorithm:
    """`step` is the name of the step, and `start` has first values that the text need not state."""
    try:
        return _read(RecurrenceText(typed, _WHAT), f, parameters, step, start or {})
    except RecursionError:
        raise InputError(f"{_WHAT} is nested too deeply; the limit is {MAX_DEPTH} levels") from None


def _read(
    source: RecurrenceText,
    f: Function | None,
    given: Mapping[str, Any],
    step: str | None,
    start: Mapping[Expr, Expr],
) -> TypedAlgorithm:
    arrays = {name: array(name, entries) for name, entries in given.items() if is_array(entries)}
    values = {name: value for name, value in given.items() if name not in arrays}
    constants = {plain_name(name): arrays.get(name, parameter(name)) for name in given}
    if len(constants) < len(given):
        raise InputError("a parameter is given twice, in two spellings")
    text = Statements(source, constants)
    step = _step_name(text, constants, step)
    if step is not None:
        constants[step] = step_size(step)

    default_step, statements = None, []
    for statement in text.equations:
        name, setting = _setting(statement, source.text)
        if setting is None:
            statements.append(statement)
        elif name == step and isinstance(setting, float):
            default_step = setting
        elif name in constants:
            raise source.error(statement.sides[0][0].start, f"{name} is given twice; keep one")
        elif isinstance(setting, float):
            constants[name], values[name] = parameter(name), setting
        else:
            constants[name] = setting
    for name in f.parameters if f else ():
        if plain_name(name) not in (*text.plain, *text.indexed, text.counter or "k"):
            constants.setdefault(plain_name(name), objective_parameter(name))

    equations = Equations(text, statements, constants, generic=f is None)
    definitions = dict(equations.definitions)
    time_step = _stated_clock(definitions)
    position = _position(definitions, source)
    recurrences = Recurrences(
        definitions=definitions,
        stated=equations.stated(position),
        given=start,
        position=position,
        first=text.first,
        counter=text.counter,
        error=source.error,
    )
    known = {parameter(name): number for name, number in values.items() if number is not None}
    rule, first, earlier = started(recurrences, known)
    for term in (expr for expr in walk(rule.values()) if expr.op == "f"):
        if f and (strange := [name for name in term.data[1] if name not in f.parameters]):
            raise unknown("parameter of f", strange[0], f.parameters)
    if matrices := [state for state in rule if state.rank == MATRIX]:
        raise InputError(f"{matrices[0]} is a matrix, but only vectors and scalars are remembered")
    found = motion(rule, first, earlier)
    found = found if time_step is None else found._replace(time_step=time_step)
    return TypedAlgorithm(rule, first, values, default_step, found)


def _step_name(text: Statements, constants: Mapping[str, Expr], given: str | None) -> str | None:
    """s or h, unless the caller names another or the text has a formula for it."""
    tokens = [token for each in text.equations for side in each.sides for token in side]
    used = {token.text: token.start for token in reversed(tokens) if token.kind == "name"}
    if any(token.kind == "integral" for token in tokens):  # whose variable may be s
        bound = {after.text for token, after in itertools.pairwise(tokens) if token.text == "d"}
        used = {name: place for name, place in used.items() if name not in bound}
    if given is not None:
        if not isinstance(given, str):
            mend = "give its size to iterate, or as default_step"
            raise InputError(
                f"step is the name of the step, such as 'eta', not {brief(given)}; {mend}"
            )
        if (name := plain_name(given)) in constants:
            raise InputError(f"{given} is both the step and a parameter; keep one")
        if name not in used:
            raise InputError(f"the step {brief(given)} is not in {_WHAT}")
        return name
    settings = [_setting(each, text.source.text) for each in text.equations]
    taken = {*constants, *(text.plain - {name for name, value in settings if value is not None})}
    free = [name for name in _STEPS if name not in taken]
    named = [name for name in free if name in used]
    if len(named) > 1:
        mend = "write step='s' or step='h', and give the other in parameters="
        raise text.source.error(used["h"], f"either of s and h may be the step; {mend}")
    glued = [
        name for name in free if any(name in w for w in used if len(w) == 2 and w not in taken)
    ]
    return next(iter(named or glued), None)


def _setting(statement: Statement, text: str) -> tuple[str, float | Expr | None]:
    """The name and the value in b = 0.5 or S = [[2, 0], [0, 1]]; no value for other equations."""
    token, right = statement.lone(), statement.sides[1]
    if token is None or token.kind != "name" or statement.signs[1:]:
        return "", None
    if any(each.kind in ("name", "term") for each in right):
        return token.text, None
    if (listed := listed_array(token.text, statement, text)) is not None:
        return token.text, listed
    number = read_constant(text[right[0].start : statement.end])
    return token.text, None if number is None else to_float(number)


def _stated_clock(definitions: dict[str, Definition]) -> Expr | None:
    """The time step in t = k h. That equation is taken out, and t becomes the rule's own."""
    clock = definitions.get("t")
    if clock is None or clock.term.at or clock.body.op not in ("mul", "symbol"):
        return None
    if k not in (clock.body, *clock.body.args) or terms_in(clock.body):
        return None
    others = [arg for arg in clock.body.args if arg is not k]
    uses = terms_in(*(each.body for each in definitions.values()))
    if depends(others, [k, t]) or any(u.name == "t" and u != clock.term for u in uses.values()):
        return None
    del definitions["t"]
    for name, each in definitions.items():
        definitions[name] = each._replace(body=substitute(each.body, {clock.term.symbol(0): t}))
    return substitute(clock.body, {k: 1})


def _position(definitions: Mapping[str, Definition], source: RecurrenceText) -> str:
    """x or, where there is none, the first sequence with memory behind the argument of f."""
    bodies = [each.body for each in definitions.values()]
    terms = terms_in(*bodies).values()
    remembered = {
        term.name for term in terms if not term.fixed and term.at < definitions[term.name].term.at
    }
    if "x" in definitions:
        if not remembered:
            both = "write x_{k+1} = … or x⁺ = … for a step, with x_k or x on the right"
            raise source.error(definitions["x"].place, f"no term follows from an earlier; {both}")
        return "x"
    points = [expr.args[0] for expr in walk(bodies) if expr.op == "f"]
    names = [term.name for term in terms_in(*points).values()]
    for name in names:
        if name in remembered and definitions[name].body.rank == VECTOR:
            return name
        names += [u.name for u in terms_in(definitions[name].body).values() if u.name not in names]
    raise InputError(
        f"{_WHAT} has no iterate; define x_{{k+1}}, or the sequence at which ∇f is taken"
    )
