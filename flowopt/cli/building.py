"""From the words on a command line to objectives, systems and points."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import flowopt as fo
from flowopt.catalogue import GROUPS, built, is_typed, named_problem, posed, refuse_unknown_problem
from flowopt.errors import InputError, call_with_options, choose, warn, whole
from flowopt.faces import spec_of
from flowopt.reading import rule_texts
from flowopt.reading.numbers import number, numeral, point
from flowopt.reading.options import assignments, call, each, each_once

if TYPE_CHECKING:
    from flowopt.systems.form import Form

Typed = TypeVar("Typed", "fo.Flow", "fo.Algorithm")


def given(**options: object) -> dict[str, Any]:
    """The options that were typed, so that the library's defaults serve for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def start(x0: str | None, v0: str | None, p0: str | None) -> dict[str, Any]:
    return given(x0=point("--x0", x0), v0=point("--v0", v0), p0=point("--p0", p0))


def flag(keyword: str) -> str:
    """The option that stands for a keyword of the library."""
    return "--" + keyword.replace("_", "-")


def _chosen(what: str, name: str) -> Callable[..., Any]:
    if name not in GROUPS[f"{what}s"]():
        for kind in ("flow", "scheme", "algorithm"):
            if name in GROUPS[f"{kind}s"]():
                raise InputError(f"{name} is no {what}; it goes with --{kind}")
    return choose(what, name, GROUPS[f"{what}s"]())


def _built(
    what: str, text: str, f: fo.Objective | None, form: Form, **more: object
) -> fo.Flow | fo.Algorithm:
    """The flow or the algorithm that the text names, for the objective f."""
    name, typed = call(what, text)
    function = _chosen(what, name)
    formals = [*inspect.signature(function).parameters]
    if "damping" in more and "damping" not in formals:
        raise InputError(f"{name} has its own damping; leave out --flow or --damping")
    unused = _unused_parameters(f)
    if strays := [formal for formal in formals if formal in unused]:
        stray = strays[0]
        raise InputError(
            f"the formula has no parameter {stray}; "
            f'for that of {name} write --{what} "{name}({stray}={unused[stray]:g})"'
        )
    return built(name, function, f, each_once(name, [*typed.items(), *more.items()]), form)


def _unused_parameters(f: fo.Objective | None) -> dict[str, float]:
    if f is None or not f.parameters or (formula := spec_of(f).formula) is None:
        return {}
    from flowopt.rules.rewriting import symbols

    used = {symbol.data[1] for symbol in symbols([formula], "parameter")}
    return {name: value for name, value in f.parameters.items() if name not in used}


def _objective(
    text: str, parameters: dict[str, float], variables: str | None, more: dict[str, Any]
) -> fo.Objective:
    """A built-in problem or a formula. `more` has the data and n, where they are given."""
    if found := named_problem(text):
        name = found.name
        if variables:
            raise InputError(f"the variables of {name} have a fixed order; leave --variables out")
        if "data" in more:
            raise InputError(f"the problem {name} takes no --data; type a formula in its columns")
        options = each_once(name, [*found.options().items(), *parameters.items(), *more.items()])
        problem: fo.Objective = call_with_options(name, GROUPS["problems"]()[name], **options)
        return problem
    if not variables:
        refuse_unknown_problem(text)
    f = fo.Objective(text, variables, parameters, **more)
    by_lower_case = {name.casefold(): name for name in f.names}
    for idle in sorted(_unused_parameters(f)):
        if meant := by_lower_case.get(idle.casefold()):
            warn(f"the formula has no {idle}, and {meant} is a variable; mind the case in --param")
    return f


def _using_penalty(system: Typed) -> Typed:
    from flowopt.systems.form import refuse_idle_penalty

    refuse_idle_penalty(spec_of(system))
    return system


def discretized(origin: fo.Flow, text: str) -> fo.Algorithm:
    name, options = call("scheme", text)
    _chosen("scheme", name)
    return fo.discretize(origin, name, **options)


class Builder:
    """The objective of one command, and the flows and algorithms on it.

    `texts` are those of --flow and --algorithm. A --param that a typed one names is that rule's
    own, unless the objective's formula names it too. So is a name in `lent`, which has values
    from other options, such as the first of each axis of a sweep.
    """

    def __init__(
        self,
        objective: str | None,
        values: Sequence[str] | None,
        variables: str | None,
        data: Path | None,
        n: float | None,
        texts: Sequence[str | None] = (),
        step_name: str | None = None,
        lent: Mapping[str, float | None] | None = None,
        *,
        penalty: str | None = None,
        maximize: Sequence[str] | None = None,
    ) -> None:
        pairs = assignments("--param", each(values))
        parameters = {name: number(f"--param {name}", value) for name, value in pairs.items()}
        typed = [text for text in texts if text and rule_texts.is_typed(text)]
        if step_name and not typed:
            raise InputError("--step-name is for an --algorithm that is typed as a recurrence")
        self._step_name = step_name
        self._own = rule_texts.named_in(typed, {**(lent or {}), **parameters}) if typed else {}
        if self._own and objective and not variables:
            for name in (
                rule_texts.named_in([objective], self._own) if not named_problem(objective) else ()
            ):
                warn(f"{name} is in both the objective and the rule, and is one parameter of both")
                del self._own[name]
        parameters = {name: value for name, value in parameters.items() if name not in self._own}
        more = given(data=data, n=None if n is None else whole("--n", n, 1))
        if objective is None and (parameters or variables or more):
            flags = "--param and --variables" if parameters or variables else "--data and --n"
            raise InputError(f"{flags} belong to an objective; give its formula")
        # None stands for a generic objective.
        self.f = None if objective is None else _objective(objective, parameters, variables, more)
        self.form = posed(self.f, penalty, None if maximize is None else each(maximize))

    @property
    def objective(self) -> fo.Objective:
        """For a command that must be given one."""
        assert self.f is not None
        return self.f

    def flow(self, text: str | None, damping: str | None) -> fo.Flow:
        if text and is_typed("flow", text):
            if damping is not None:
                raise InputError("a typed --flow has its own damping; leave out --damping")
            own = rule_texts.named_in([text], self._own)
            return _using_penalty(fo.Flow(text, self.f, parameters=own, **self.form.keywords))
        if damping is None:
            system = _built("flow", text or self.form.usual_flow, self.f, self.form)
        else:
            digits = numeral(damping)  # 1/3 stays text, and so exact
            value = damping if digits is None else digits
            system = _built("flow", text or "inertial", self.f, self.form, damping=value)
        assert isinstance(system, fo.Flow)
        return system

    def algorithm(self, text: str) -> fo.Algorithm:
        if is_typed("algorithm", text):
            own = rule_texts.named_in([text], self._own)
            more = given(step=self._step_name) | self.form.keywords
            return _using_penalty(fo.Algorithm(text, self.f, parameters=own, **more))
        system = _built("algorithm", text, self.f, self.form)
        assert isinstance(system, fo.Algorithm)
        return system

    def methods(
        self, origin: fo.Flow, schemes: Sequence[str] | None, algorithms: Sequence[str] | None
    ) -> list[tuple[str, fo.Algorithm]]:
        """Those to set beside a flow, each with the text that named it."""
        found = [(text, discretized(origin, text)) for text in each(schemes)]
        for listed in algorithms or ():
            texts = [listed] if is_typed("algorithm", listed) else each([listed])
            found += [(text, self.algorithm(text)) for text in texts]
        return found

    def system(
        self, flow: str | None, damping: str | None, scheme: str | None, algorithm: str | None
    ) -> fo.Flow | fo.Algorithm:
        """An algorithm, a flow under a scheme, or a flow alone."""
        if algorithm is None:
            origin = self.flow(flow, damping)
            return origin if scheme is None else discretized(origin, scheme)
        if flow or scheme or damping:
            raise InputError("give --algorithm, or --flow with --scheme, and not both")
        return self.algorithm(algorithm)
