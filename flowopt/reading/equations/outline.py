"""What each equation of a flow is for, and which names are states, seen from the tokens alone."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from flowopt.reading.equations.spelling import PRIME, name_key
from flowopt.reading.equations.timing import BY_TIME, FlowText
from flowopt.reading.equations.words import objective_name
from flowopt.reading.tokens import Token

_USUAL_POSITIONS = ("x", "X")


class Helper(NamedTuple):
    """A definition, such as γ(t) = 3/t or g = ∇f(x)."""

    text: FlowText
    argument: str | None


class Outline(NamedTuple):
    objective: str  # its letter
    states: list[str]  # the position first
    motions: list[FlowText]  # the differential equations
    helpers: dict[str, Helper]
    starts: list[FlowText]


def outline(texts: Sequence[FlowText], given: Container[str]) -> Outline:
    """`given` are the names of parameters."""
    objective = objective_name(texts)
    tokens = {text: [*text.tokens()] for text in texts}
    changing = [name for row in tokens.values() for name in _differentiated(row)]
    points = [name for row in tokens.values() for name in _in_arguments(row, objective)]
    heads = {text: head for text in texts if (head := _head(tokens[text], changing + points))}
    defined = {name for name, _ in heads.values()}
    for place, name in enumerate(changing):  # the c x' of cx'
        factor, rest = name[0], name[1:]
        if rest in changing + points and (factor in given or factor in ("t", *defined)):
            changing[place] = rest

    states = [name for name in dict.fromkeys(changing) if name not in (*defined, objective, "t")]
    usual = [name for name in _USUAL_POSITIONS if name in states + points and name not in defined]
    in_points = [name for name in points if name in states]
    position = [*usual, *in_points, *states, *(n for n in points if n not in defined), "x"][0]
    states = list(dict.fromkeys([position, *states]))

    found = Outline(objective, states, [], {}, [])
    for text in texts:
        if _is_start(tokens[text], [*states, *(name for name in changing if name in defined)]):
            found.starts.append(text)
        elif text in heads and heads[text][0] != position:
            name, argument = heads[text]
            if name in found.helpers or name == "t":
                problem = "t is the time" if name == "t" else f"{name} is defined twice"
                raise text.error(0, f"{problem}; give this another name")
            found.helpers[name] = Helper(text, argument)
        else:
            found.motions.append(text)
    return found


def first_value_of(name: str, states: Sequence[str]) -> str | None:
    """The state x, if the name is x_0 or x0. Failing that, the state X."""
    stems = {state.lower(): state for state in states} | {state: state for state in states}
    return next((z for stem, z in stems.items() if name_key(name) == name_key(f"{stem}_0")), None)


def _texts(tokens: Sequence[Token]) -> list[str]:
    return [token.text for token in tokens if token.kind not in ("{", "}")]


def _differentiated(tokens: Sequence[Token]) -> Iterator[str]:
    """The names in x', x(t)', d/dt x and d/dt (x)."""
    tokens = [token for token in tokens if token.kind not in ("{", "}")]
    for i, token in enumerate(tokens):
        if token.kind != "name" or token.text == BY_TIME:
            continue
        end = i + (4 if _texts(tokens[i + 1 : i + 4]) == ["(", "t", ")"] else 1)
        before = _texts(tokens[max(i - 2, 0) : i])
        alone = before[-1:] == ["("] and tokens[end].kind == ")"
        if (
            (tokens[end].kind == PRIME and not token.text.endswith("_0"))
            or (before[-1:] == [BY_TIME] and token.text[0].isalpha() and tokens[end].kind != "(")
            or (alone and before[0] == BY_TIME)
        ):
            yield token.text


def _in_arguments(tokens: Sequence[Token], objective: str) -> Iterator[str]:
    """The first name within the brackets of each f(…)."""
    for i, token in enumerate(tokens):
        if token.text in (objective, "grad"):
            after = [other for other in tokens[i + 1 : i + 6] if other.kind != PRIME]
            if [other.kind for other in after[:2]] == ["(", "name"]:
                yield after[1].text


def _head(tokens: Sequence[Token], moving: Sequence[str]) -> tuple[str, str | None] | None:
    """The name and the argument in "a =", "γ(t) =" and "G(x) ="."""
    kinds = [token.kind for token in tokens[:5]]
    if kinds[:2] == ["name", "="]:
        return tokens[0].text, None
    if kinds == ["name", "(", "name", ")", "="] and tokens[2].text in ("t", *moving):
        return tokens[0].text, tokens[2].text
    return None


def _is_start(tokens: Sequence[Token], states: Sequence[str]) -> bool:
    """As x(0) = …, x'(t_0) = … and v_0 = … are."""
    kinds = [token.kind for token in tokens]
    if "=" not in kinds:
        return False
    name, *rest = (token for token in tokens[: kinds.index("=") + 1] if token.kind != PRIME)
    if len(rest) == 1:
        return first_value_of(name.text, states) is not None
    shown = [token.text for token in rest]
    bracketed = shown[:1] == ["("] and shown[-2:] == [")", "="]
    return name.text in states and bracketed and {"t", *states}.isdisjoint(shown)
