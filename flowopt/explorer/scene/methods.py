"""From the method's field to an algorithm, and the flow that goes with it."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from flowopt.catalogue import GROUPS, built, is_typed
from flowopt.discretizer.discretize import discretize
from flowopt.discretizer.modified.search import modified_flow
from flowopt.discretizer.modified_spec import ModifiedSpec
from flowopt.errors import InputError, choose, unknown
from flowopt.explorer.scene.objectives import KEPT, Subject, call_code, noted
from flowopt.explorer.scene.request import Choices
from flowopt.faces import face_of, spec_of
from flowopt.objectives.objective import Objective
from flowopt.reading.options import call
from flowopt.rules.expression import ZERO, Expr
from flowopt.rules.language import parameter
from flowopt.rules.rewriting import depends, operations, substitute_all
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.form import Form, form_of, refuse_idle_penalty
from flowopt.systems.spec import AlgorithmSpec, FlowSpec, SystemSpec

# The word after a name that both a flow and an algorithm may have, as in "heavy_ball flow".
FLOW_WORD = re.compile(r"(?<=[\w)])[ _-]flow(?=\s*(\(|$))")
_SPACED_NAME = re.compile(r"^[A-Za-z]+(?: +[A-Za-z]+)+")  # such as "heavy ball"
_OF_RECURRENCE = re.compile(r"[_^\[(]\{?\(?[kn]\b|_\{t\s*\+|[←≔⁺ₖ]|<-|:=")
_OF_FLOW = re.compile(r"['′″ẋẍ\u0307\u0308]|\\d?dot|/\s*dt|\{dt")
_NOT_OFFERED = ("vector_field", "hamiltonian", "primal_dual")  # they need more than a start
_PENALTIES = ("l1(1)", "box(0.5, 2)", "box(low=0)", "ball(1)", "simplex")
# For a name with no value: below 1, as an algorithm's momentum must be, and a unit for a flow.
_FREE_IN_ALGORITHM, _FREE_IN_FLOW = 0.5, 1.0


@dataclass(frozen=True, eq=False)
class Method:
    """A flow or an algorithm on its objective, with the default values of its parameters."""

    system: SystemSpec
    code: str | None  # an expression in `f` that makes it; None if it was passed from Python
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    """All that a request's three texts decide."""

    subject: Subject
    method: Method
    algorithm: AlgorithmSpec
    scheme_code: str | None  # an expression in `flow` that makes the algorithm

    @cached_property
    def has_step(self) -> bool:
        return depends(self.algorithm.rule.values(), [self.algorithm.step])

    @cached_property
    def flow(self) -> FlowSpec | None:
        """The one that the algorithm came from, or else its limit for short steps."""
        if self.algorithm.flow is not None:
            return self.algorithm.flow
        with contextlib.suppress(InputError):
            limit = spec_of(modified_flow(face_of(self.algorithm, Algorithm), order=0))
            # A limit that has lost the penalty or the sides is that of another problem.
            if isinstance(limit, FlowSpec) and form_of(limit) == form_of(self.algorithm):
                return limit
        return None

    @property
    def time_step(self) -> Expr:
        """The time of that flow which one step covers."""
        if self.algorithm.flow is None and isinstance(self.flow, ModifiedSpec):
            return self.flow.time_step
        return self.algorithm.time_step


def choices() -> Choices:
    """The names for the menus."""
    flows = [name for name in GROUPS["flows"]() if name not in _NOT_OFFERED]
    return Choices(
        problems=tuple(GROUPS["problems"]()),
        flows=tuple(f"{name} flow" for name in flows),
        algorithms=tuple(GROUPS["algorithms"]()),
        schemes=tuple(GROUPS["schemes"]()),
        penalties=_PENALTIES,
    )


@lru_cache(KEPT)
def method_of(given: str | Flow | Algorithm, subject: Subject) -> Method:
    if not isinstance(given, str):
        if not subject.form.is_plain:
            raise InputError("a method from Python keeps its own penalty and maximised variables")
        return Method(_with_values(_moved(spec_of(given), subject)), None)
    if not given.strip():
        raise InputError("type a rule, such as x_{k+1} = x_k - s ∇f(x_k), or a method's name")
    f = face_of(subject.f, Objective)
    name = FLOW_WORD.sub("", given.strip())
    with noted() as notes:
        if is_typed("flow", name) and is_typed("algorithm", name):
            system, code = _typed(given, f, subject.form)
            refuse_idle_penalty(spec_of(system))
        else:
            system, code = _named(name, f, subject.form, is_flow=name != given.strip())
    if spec_of(system).f.n != subject.f.n:
        raise InputError(f"{system.name} adds variables; build it in Python, and explore that")
    return Method(_with_values(spec_of(system)), code, tuple(notes))


@lru_cache(KEPT)
def model_of(subject: Subject, method: Method, scheme: str) -> Model:
    if isinstance(method.system, AlgorithmSpec):
        return Model(subject, method, method.system, None)
    name, options = call("scheme", scheme)
    choose("scheme", name, GROUPS["schemes"]())
    algorithm = spec_of(discretize(face_of(method.system, Flow), name, **options))
    assert isinstance(algorithm, AlgorithmSpec)
    code = call_code("fo.discretize", "flow", repr(name), options=options)
    return Model(subject, method, algorithm, code)


def _named(text: str, f: Objective, form: Form, is_flow: bool) -> tuple[Flow | Algorithm, str]:
    name, options = call("method", _SPACED_NAME.sub(lambda name: "_".join(name[0].split()), text))
    name = name.lower().replace("-", "_")
    groups = ["flows"] if is_flow else ["algorithms", "flows"]
    for group in groups:
        if name in (members := GROUPS[group]()):
            keywords = form.taken_by(members[name]) | options
            code = call_code(f"fo.{group}.{name}", "f=f", options=keywords)
            return built(name, members[name], f, options, form), code
    raise unknown("method", name, dict.fromkeys(n for group in groups for n in GROUPS[group]()))


def _typed(text: str, f: Objective, form: Form) -> tuple[Flow | Algorithm, str]:
    """Its looks decide only which reader goes first, and so whose complaint is heard."""
    readers = [_typed_algorithm, _typed_flow]
    if _OF_FLOW.search(text) and not _OF_RECURRENCE.search(text):
        readers.reverse()
    try:
        return readers[0](text, f, form)
    except InputError:
        with contextlib.suppress(InputError):
            return readers[1](text, f, form)
        raise


def _typed_flow(text: str, f: Objective, form: Form) -> tuple[Flow | Algorithm, str]:
    return Flow(text, f, **form.keywords), call_code(
        "fo.Flow", repr(text), "f", options=form.keywords
    )


def _typed_algorithm(text: str, f: Objective, form: Form) -> tuple[Flow | Algorithm, str]:
    options: dict[str, Any] = form.keywords
    try:
        algorithm = Algorithm(text, f, **options)
    except InputError:
        generic = spec_of(Algorithm(text))  # in which a name needs no value
        assert isinstance(generic, AlgorithmSpec)
        free = [name for name, value in generic.parameters.items() if value is None]
        free = [name for name in free if name not in f.parameters]
        steps = [name for name in free if _scales_gradient(generic, name)]
        if steps and not depends(generic.rule.values(), [generic.step]):
            options["step"] = steps[0]
            free.remove(steps[0])
        if free:
            options["parameters"] = dict.fromkeys(free, _FREE_IN_ALGORITHM)
        algorithm = Algorithm(text, f, **options)
    return algorithm, call_code("fo.Algorithm", repr(text), "f", options=options)


def _scales_gradient(algorithm: AlgorithmSpec, name: str) -> bool:
    """Whether, with this parameter at 0, f no longer reaches the position, as with a step of 0."""
    try:
        moved = substitute_all([algorithm.rule[algorithm.states[0]]], {parameter(name): ZERO})
    except InputError:  # it divides
        return False
    return "f" not in operations(moved)


def _with_values(system: SystemSpec) -> SystemSpec:
    value = _FREE_IN_FLOW if isinstance(system, FlowSpec) else _FREE_IN_ALGORITHM
    unset = [name for name, number in system.parameters.items() if number is None]
    return system.with_parameters(**dict.fromkeys(unset, value))


def _moved(system: SystemSpec, subject: Subject) -> SystemSpec:
    """A system from Python, on the objective that is now asked for."""
    if system.objective is subject.f:
        return system
    if isinstance(system, AlgorithmSpec):
        if system.remake is not None:
            return system.remake(subject.f)
        flow = None if system.flow is None else replace(system.flow, objective=subject.f)
        return replace(system, objective=subject.f, flow=flow)
    return replace(system, objective=subject.f)
