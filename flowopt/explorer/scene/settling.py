"""From a request to a scene, in which every default is filled in."""

from __future__ import annotations

import difflib
from dataclasses import astuple, dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from flowopt.arrays import Array, point, show
from flowopt.errors import InputError, place_of, positive, real
from flowopt.explorer.scene import sliders
from flowopt.explorer.scene.framing import Frame, frame_of
from flowopt.explorer.scene.methods import Model, method_of, model_of
from flowopt.explorer.scene.objectives import KEPT, subject_of
from flowopt.explorer.scene.parts import Slider
from flowopt.explorer.scene.posing import with_form
from flowopt.explorer.scene.request import Field, Mistake, Request, Window
from flowopt.explorer.scene.stepping import good_step, run_of
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.plot.limits import given_limits
from flowopt.solvers.runner import share_machines
from flowopt.systems.form import PLAIN, Form, form_of
from flowopt.systems.spec import AlgorithmSpec, FlowSpec
from flowopt.systems.system import Spec

Values = tuple[tuple[str, float], ...]
Typed = TypeVar("Typed")
_MARGIN = 0.1  # of the window, beyond a start that widened it
_LONGEST_TEXT = 4000  # characters of a field; more could not be redrawn in time


@dataclass(frozen=True, eq=False)
class Setting:
    """A model with values for its parameters."""

    model: Model
    changed: Values  # those that differ from the defaults
    f: ObjectiveSpec
    algorithm: AlgorithmSpec
    flow: FlowSpec | None
    frame: Frame  # of f with its defaults
    form: Form

    @property
    def measure(self) -> str:
        return "f" if self.form.penalty is None else "f + g"


@dataclass(frozen=True, eq=False)
class Scene:
    """A request that can be shown."""

    request: Request  # with every default filled in
    setting: Setting
    start: tuple[float, ...]
    window: Window
    step: Slider
    sliders: tuple[Slider, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return self.setting.f.names

    @property
    def axes(self) -> tuple[str, str]:
        names = (*self.variables, self.setting.measure)
        return names[0], names[1]

    @property
    def is_flow(self) -> bool:
        """Whether the scheme is used."""
        return isinstance(self.setting.model.method.system, FlowSpec)

    @property
    def notes(self) -> tuple[str, ...]:
        """On how the texts were read."""
        model = self.setting.model
        idle = () if model.has_step else ("This rule has no step. Write s or h for one.",)
        return (*model.subject.notes, *model.method.notes, *idle)

    def start_at(self, across: float, up: float) -> tuple[float, ...]:
        """The start that a click means. Variables after the first two keep their values."""
        return (float(across), float(up), *self.start[2:])[: len(self.start)]


def settle(request: Request) -> Scene | Mistake:
    """The scene that a request asks for, or the first mistake in it."""
    field: Field = "objective"
    try:
        subject = subject_of(_short(request.objective))
        frame_of(subject.f, PLAIN)  # refuses an f that is defined nowhere
        field = "penalty"
        with_form(subject, _short(request.penalty), "")
        field = "maximize"
        subject = with_form(subject, request.penalty, _short(request.maximize))
        field = "method"
        method = method_of(_short(request.method), subject)
        frame = frame_of(subject.f, form_of(method.system))
        is_flow = isinstance(method.system, FlowSpec)
        field = "scheme" if is_flow else "method"
        model = model_of(subject, method, _short(request.scheme) if is_flow else "")
        field = "method"
        usual_step = good_step(model.algorithm, frame.start, frame)
        field = "parameters"
        defaults = sliders.defaults_of(method.system)
        values = _values(model, defaults, request.parameters)
        setting = _setting(model, tuple(v for v in values if v[1] != defaults[v[0]]))
        field = "start"
        start = frame.start if request.start is None else _start(setting.f, request.start)
        field = "step"
        if request.step is None:
            step = good_step(setting.algorithm, start, frame)
        else:
            step = positive("the step", request.step)
        field = "start"
        run_of(setting.algorithm, start, step)  # refuses a start outside the domain
        field = "window"
        window = _window(request.window) if request.window else _holding(setting, start)
    except InputError as error:
        return _mistake(field, getattr(request, field), error)
    return Scene(
        request=replace(request, start=start, step=step, parameters=values, window=window),
        setting=setting,
        start=start,
        window=window,
        step=sliders.step_slider(model.algorithm, step, usual_step),
        sliders=tuple(
            sliders.parameter_slider(method.system, name, defaults[name], value)
            for name, value in values
        ),
    )


def _short(given: Typed) -> Typed:
    if isinstance(given, str) and len(given) > _LONGEST_TEXT:
        raise InputError(f"this has {len(given):,} characters; the limit is {_LONGEST_TEXT:,}")
    return given


def _values(model: Model, defaults: dict[str, float], asked: Values) -> Values:
    values = dict(defaults)
    for name, value in asked:
        if name in defaults:
            values[name] = real(name, value)
            if sliders.is_count(model.method.system, name, defaults[name]):
                values[name] = float(round(value))
    return tuple(values.items())


@lru_cache(KEPT)
def _objective(f: ObjectiveSpec, changed: Values) -> ObjectiveSpec:
    """One object for each set of values, so that a method's slider leaves the backdrop alone."""
    return f.with_parameters(**dict(changed)) if changed else f


@lru_cache(KEPT)
def _setting(model: Model, changed: Values) -> Setting:
    own = model.method.system.parameters
    theirs = tuple((name.removeprefix("f."), value) for name, value in changed if name not in own)
    flow = model.flow
    if flow is not None:
        known = sliders.defaults_of(flow)
        flow = _varied(flow, {name: value for name, value in changed if name in known})
    algorithm = _varied(model.algorithm, dict(changed))
    f = _objective(model.subject.f, tuple(v for v in theirs if v[0] in model.subject.f.parameters))
    usual = form_of(model.method.system)
    form = _form(
        usual, tuple(v for v in changed if usual.penalty and v[0] in usual.penalty.parameters)
    )
    return Setting(model, changed, f, algorithm, flow, frame_of(model.subject.f, usual), form)


@lru_cache(KEPT)
def _form(form: Form, changed: Values) -> Form:
    """One object for each set of values, as with the objective."""
    if form.penalty is None or not changed:
        return form
    return replace(form, penalty=form.penalty.with_parameters(**dict(changed)))


def _varied(system: Spec, values: dict[str, float]) -> Spec:
    variant = system.with_parameters(**values)
    share_machines(system, variant)
    return variant


def _start(f: ObjectiveSpec, given: tuple[float, ...]) -> tuple[float, ...]:
    start = point("the start", given, f.names)
    if not np.isfinite(f(start)):
        raise InputError(f"f is not defined at {show(start)}; choose another start")
    return tuple(start.tolist())


def _window(window: Window) -> Window:
    edges = astuple(window)
    for limits in (edges[:2], edges[2:]):
        given_limits("each side of the window", limits)
    return Window(*sorted(edges[:2]), *sorted(edges[2:]))


def in_plane(f: ObjectiveSpec, form: Form, rows: Array) -> Array:
    """The first two variables of each row, or its only one and f + g there."""
    return rows[:, :2] if f.n > 1 else np.column_stack([rows[:, 0], form.heights(f, rows)])


def _holding(setting: Setting, start: tuple[float, ...]) -> Window:
    """The frame's window, widened if the start is outside it."""
    frame = setting.frame
    [place] = in_plane(setting.f, setting.form, np.array([start]))
    edges = []
    for (low, high), at in zip(np.reshape(astuple(frame.window), (2, 2)), place, strict=True):
        margin = _MARGIN * (max(high, at) - min(low, at))
        edges += [at - margin if at < low else low, at + margin if at > high else high]
    return Window(*map(float, edges))


def _mistake(field: Field, typed: object, error: InputError) -> Mistake:
    place = place_of(error)
    if place is None or not isinstance(typed, str):
        return Mistake(field, str(error))
    return Mistake(field, place.problem, _position_in(typed, place.text, place.position))


def _position_in(typed: str, cleaned: str, position: int) -> int:
    """The place in the typed text of one in what the reader made of it, or of a part of it."""
    if cleaned in typed:
        return min(typed.index(cleaned) + position, len(typed))
    found = 0
    for block in difflib.SequenceMatcher(None, cleaned, typed).get_matching_blocks():
        if block.size and block.a <= position:
            found = block.b + min(position - block.a, block.size)
    return found
