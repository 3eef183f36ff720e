"""From the methods that a caller listed to what runs on one objective."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Protocol, TypeAlias, TypeVar

from flowopt import catalogue
from flowopt.accepts import Schedule
from flowopt.arrays import Array
from flowopt.errors import InputError, brief, choose, listing
from flowopt.faces import face_of, spec_of
from flowopt.objectives.objective import Objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.spec import GENERIC, PenaltySpec
from flowopt.penalties.standard import box
from flowopt.racing.by_rule import RuleEntrant
from flowopt.racing.by_scipy import PREFIX, is_scipy, scipy_entrant
from flowopt.racing.course import Course
from flowopt.racing.outcome import Outcome
from flowopt.racing.progress import Goal
from flowopt.reading.options import call
from flowopt.rules.rewriting import depends
from flowopt.solvers.discrete.schedule import with_step
from flowopt.solvers.discrete.scipy_method import applied_to
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.form import PLAIN, Form, filled_in, form_of, refuse_idle_penalty
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

T = TypeVar("T")
Rule: TypeAlias = Algorithm | str | Callable[[Objective], Algorithm]
Method: TypeAlias = "Rule | tuple[Rule, Schedule | None]"
Methods: TypeAlias = "Mapping[str, Method] | Sequence[Method] | Rule"

_KINDS = '; a method is an algorithm, its name or recurrence, (algorithm, step), or "scipy:BFGS"'


class Entrant(Protocol):
    def run(self, f: ObjectiveSpec, x0: Array, goal: Goal, max_steps: int | None) -> Outcome: ...


@dataclass(frozen=True)
class _Unfit:
    """A sound method that this objective cannot serve, as for want of a Hessian."""

    error: InputError

    def run(self, f: ObjectiveSpec, x0: Array, goal: Goal, max_steps: int | None) -> Outcome:
        raise self.error


def named_methods(methods: Methods) -> dict[str, Method]:
    """In a list each takes its own name, and a number if two would have the same."""
    if isinstance(methods, Mapping):
        if strays := [name for name in methods if not isinstance(name, str)]:
            raise InputError(f"the name of a method must be text, not {brief(strays[0])}")
        found = dict(methods)
    else:
        is_several = isinstance(methods, Sequence) and not isinstance(methods, str)
        is_several &= not isinstance(_split(methods)[1], Real)  # one method with its step
        listed: list[Method] = [*methods] if is_several else [methods]  # type: ignore[misc, list-item]
        found = numbered([(_name(method), method) for method in listed])
    if not found:
        raise InputError(f"a race needs at least one method{_KINDS}")
    return found


def numbered(pairs: Sequence[tuple[str, T]]) -> dict[str, T]:
    """By name, with a number after each name that comes twice."""
    repeats, seen, found = Counter(name for name, _ in pairs), Counter[str](), {}
    for name, entry in pairs:
        seen[name] += 1
        found[name if repeats[name] == 1 else f"{name} #{seen[name]}"] = entry
    return found


def _split(method: object) -> tuple[object, Schedule | None]:
    if isinstance(method, tuple | list) and len(method) == 2:
        return method[0], method[1]
    return method, None


def _name(method: Method) -> str:
    rule, _ = _split(method)
    if isinstance(rule, str):
        return rule.strip()
    return str(getattr(rule, "name", getattr(rule, "__name__", "method")))


def own_form(methods: Iterable[Method]) -> Form:
    """That of the first algorithm which was built with a penalty, or for a min-max problem."""
    rules = (_split(method)[0] for method in methods)
    forms = (form_of(spec_of(rule)) for rule in rules if isinstance(rule, Algorithm))
    return next((form for form in forms if not form.is_plain), PLAIN)


def entrant(method: Method, course: Course) -> Entrant:
    """What is wrong whatever the objective, such as a misspelled name, is refused."""
    (rule, step), f, form = _split(method), course.f, course.form
    if isinstance(rule, str) and is_scipy(rule):
        if step is not None:
            raise InputError(f"a method after {PREFIX} chooses its own steps; leave the step out")
        return scipy_entrant(rule)
    if isinstance(rule, str):
        text = rule
        try:
            rule = _from_text(text, face_of(f, Objective), form)
        except InputError as error:
            if not _is_sound(text):
                raise
            return _Unfit(error)
    elif callable(rule):
        rule = rule(face_of(f, Objective), **form.taken_by(rule))
    algorithm = system_argument("race", rule, AlgorithmSpec, _KINDS)
    try:
        algorithm = _in_form(algorithm, form, f)
        algorithm = algorithm if _is_on(algorithm, f) else applied_to(algorithm, f)
    except InputError as error:
        return _Unfit(error)
    algorithm.constants()  # refuses a parameter that has no value
    if step is not None:
        with_step(algorithm, step)
        if not depends(algorithm.rule.values(), [algorithm.step]):
            raise InputError(f"the rule of {algorithm.name} has no step to set; leave it out")
    return RuleEntrant(algorithm, step)


def _in_form(algorithm: AlgorithmSpec, form: Form, f: ObjectiveSpec) -> AlgorithmSpec:
    """With what it has left open filled in. One for another problem is refused."""
    if algorithm.penalty is GENERIC and form.penalty is None:  # in a plain race, g is 0
        form = replace(form, penalty=spec_of(box()))
    algorithm = filled_in(algorithm, form, f)
    own = form_of(algorithm)
    if own.penalty is None and form.penalty is not None:
        raise InputError(f"{algorithm.name} has no proximal step, so it cannot take a penalty")
    if not _is_same(own.penalty, form.penalty):
        raise InputError(f"its penalty, {own.penalty}, is not that of the race")
    if own.maximize != form.maximize:
        wanted = listing(form.maximize) or "nothing"
        raise InputError(
            f"it maximises {listing(own.maximize) or 'nothing'}, and the race {wanted}"
        )
    return algorithm


def _is_same(one: PenaltySpec | None, other: PenaltySpec | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.definition == other.definition and one.parameters == other.parameters


def _from_text(text: str, f: Objective | None, form: Form) -> object:
    if catalogue.is_typed("algorithm", text):
        typed = Algorithm(text, f, **form.keywords)
        refuse_idle_penalty(spec_of(typed))
        return typed
    name, options = call("algorithm", text)
    function = choose("algorithm", name, catalogue.GROUPS["algorithms"]())
    return catalogue.built(name, function, f, options, form)


def _is_sound(text: str) -> bool:
    try:
        _from_text(text, None, PLAIN)
    except InputError:
        return False
    return True


def _is_on(algorithm: AlgorithmSpec, f: ObjectiveSpec) -> bool:
    own = algorithm.objective
    return own is not None and own.source is f.source and own.parameters == f.parameters
