"""What names mean in each use of a formula. Of two words with one name, the later counts."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from flowopt import rules
from flowopt.backends.oracle import objective_parameter
from flowopt.rules.expression import VECTOR, Expr, symbol
from flowopt.rules.language import k, norm, parameter, t, v, value, x

Words = dict[str, Expr]

X_STAR, F_STAR = symbol("optimum", "x*", VECTOR), symbol("optimum", "f*")

_VECTOR_FUNCTIONS: Mapping[str, Callable[..., Expr]] = {
    "f": rules.value,
    "grad": rules.grad,
    "hess": rules.hess,
    "dot": rules.dot,
    "norm": rules.norm,
    "solve": rules.solve,
    "F": rules.operator,
}


@dataclass(frozen=True)
class Vocabulary:
    """The default has numbers and the built-in functions alone."""

    names: Mapping[str, Expr] = field(default_factory=dict)  # these win over built-in words
    functions: Mapping[str, Callable[..., Expr]] = field(default_factory=dict)  # more of them
    unknown: Callable[[str], Expr] | None = None  # makes any other name a symbol; None refuses it
    closed: bool = False  # every name is declared, so xy can only be a product and e a number
    stars: bool = False  # x* may stand for x_star
    columns: Collection[str] = ()  # names that hide no function: exp(x) beside a column exp
    hidden: Collection[str] = ()  # parameters out of reach, since a word has their name
    size: int | None = None  # the number that n stands for
    shapes: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # of the arrays of data


class Function(Protocol):
    """What a vocabulary needs to know of an objective."""

    @property
    def names(self) -> Sequence[str]: ...
    @property
    def parameters(self) -> Collection[str]: ...


class Dynamics(Protocol):
    """What a vocabulary needs to know of a flow or an algorithm."""

    @property
    def objective(self) -> Function | None: ...
    @property
    def parameters(self) -> Collection[str]: ...
    @property
    def rule(self) -> Mapping[Expr, Expr]: ...
    @property
    def velocity(self) -> Expr | None: ...
    @property
    def penalty(self) -> object: ...


CoefficientWords = Callable[[Function | None, Collection[str]], Vocabulary]


def variable(name: str) -> Expr:
    """The symbol of an objective's variable."""
    return symbol("variable", name)


def for_objective(variables: Iterable[str], parameters: Iterable[str]) -> Vocabulary:
    """Any other name is a variable too."""
    return for_model((), variables, parameters)


def for_model(
    columns: Collection[str], variables: Iterable[str], parameters: Iterable[str]
) -> Vocabulary:
    """A model that is fitted to the columns of a table."""
    declared = {name: variable(name) for name in variables}
    declared |= {name: objective_parameter(name) for name in parameters}
    names = {name: variable(name) for name in columns} | declared
    return Vocabulary(names, unknown=variable, columns=set(columns).difference(declared))


def for_schedule(f: Function | None, parameters: Collection[str]) -> Vocabulary:
    """An option of an algorithm that changes with the step number."""
    return _for_coefficient(f, parameters, {"k": k})


def for_damping(f: Function | None, parameters: Collection[str]) -> Vocabulary:
    """A coefficient of an inertial flow."""
    words = _entries(f, {"v": v}) | _clock(t) | {"speed": norm(v), "f": value(x)}
    return _for_coefficient(f, parameters, words)


def _for_coefficient(f: Function | None, parameters: Collection[str], words: Words) -> Vocabulary:
    return _closed(_parameters(f, parameters) | words, hidden=words.keys() & parameters)


def for_field(
    f: Function, parameters: Collection[str], velocities: Mapping[str, str]
) -> Vocabulary:
    """A rate of a vector field. `velocities` gives the variable that each one belongs to."""
    entries = _entries(f, {})
    entries |= {name: v[f.names.index(place)] for name, place in velocities.items()}
    words = {"t": t, "f": value(x)} | _parameters(f, parameters) | entries
    return _closed(words, hidden=entries.keys() & parameters)


def for_event(flow: Dynamics, time: Expr) -> Vocabulary:
    """`time` is the caller's, in terms of the rule's t."""
    scalars, vectors = _by_rank(_other_states(flow))
    words = _clock(time) | {"f": value(x), "speed": norm(flow.rule[x])} | scalars
    words |= _parameters(flow.objective, flow.parameters)
    return _closed(words | _entries(flow.objective, vectors))


def for_candidate(system: Dynamics, step: Expr | None) -> list[Vocabulary]:
    """A Lyapunov candidate: entry by entry if f is concrete, and then in vectors.

    `step` is the symbol of an algorithm's step size, and None for a flow.
    """
    f, states = system.objective, _other_states(system)
    if system.velocity is not None:
        states.setdefault("v", system.velocity)
    scalars, vectors = _by_rank(states)
    words = _clock(t) | {"f": value(x)} | _optimal("f", F_STAR)
    functions = dict(_VECTOR_FUNCTIONS)
    if system.penalty is not None:
        words["g"], functions["g"], functions["prox"] = rules.penalty(x), rules.penalty, rules.prox
    if step is not None:
        words |= {"k": k, "step": step, step.data[1]: step}
    if "v" in states or step is None:
        words["speed"] = norm(states.get("v", system.rule[x]))
    words |= scalars | _parameters(f, system.parameters)

    def vocabulary(names: Words) -> Vocabulary:
        return Vocabulary(names, functions, closed=True, stars=True)

    in_vectors = vocabulary(words | vectors | {"x": x} | _optimal("x", X_STAR))
    if f is None:
        return [in_vectors]
    for i, name in enumerate(f.names):
        words |= _optimal(name, X_STAR[i])
    return [vocabulary(words | _entries(f, vectors)), in_vectors]


def for_bound(system: Dynamics, first_value: Expr, stepping: bool) -> Vocabulary:
    """What a Lyapunov candidate is claimed to stay under."""
    words = _parameters(system.objective, system.parameters) | _clock(t)
    words |= {"V0": first_value, "V_0": first_value}
    if stepping:
        words["k"] = k
    return _closed(words)


def _closed(words: Words, hidden: Collection[str] = ()) -> Vocabulary:
    return Vocabulary(words, _VECTOR_FUNCTIONS, closed=True, hidden=hidden)


def _clock(time: Expr) -> Words:
    return {"t": time, "time": time}


def _optimal(name: str, meaning: Expr) -> Words:
    return {f"{name}_star": meaning, f"{name}star": meaning}


def _parameters(f: Function | None, own: Iterable[str]) -> Words:
    theirs = {name: objective_parameter(name) for name in (f.parameters if f else ())}
    return theirs | {name: parameter(name) for name in own}


def _entries(f: Function | None, states: Words) -> Words:
    """The variables, and v_x for the entry of the state v that belongs to the variable x."""
    names = f.names if f else ()
    words: Words = {}
    for i, name in enumerate(names):
        words |= {f"{prefix}_{name}": state[i] for prefix, state in states.items()}
    return words | {name: x[i] for i, name in enumerate(names)}


def _other_states(system: Dynamics) -> Words:
    return {state.data[1]: state for state in system.rule if state is not x}


def _by_rank(states: Words) -> tuple[Words, Words]:
    """The scalars, and the rest."""
    scalars = {name: state for name, state in states.items() if not state.rank}
    return scalars, {name: state for name, state in states.items() if state.rank}
