"""The text fields. To add one, give `Request` its member and `FIELDS` its row."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

from bokeh.events import ValueSubmit
from bokeh.models import Column, CustomJS, Row, Select, TextInput

from flowopt.errors import InputError
from flowopt.explorer.page.markup import asset, block, styled
from flowopt.explorer.scene import Choices, Mistake
from flowopt.explorer.scene.request import Field as Member
from flowopt.reading.numbers import number, point
from flowopt.reading.options import assignments, each

LONGEST_TEXT = 4000  # characters; a longer formula belongs in Python
_CONTEXT = 18  # characters shown on each side of a mistake, which fit the column

Menu = Mapping[str, Sequence[str]]  # names, under their headings


@dataclass(frozen=True)
class Field:
    name: Member  # of a member of `Request`
    title: str
    hint: str
    read: Callable[[str], object] = str
    write: Callable[[Any], str] = str
    menu: Callable[[Choices], Menu] | None = None
    resets: tuple[str, ...] = ()  # members whose values suited only the text before
    is_live: bool = False  # whether a pause in typing counts as Enter


def _source(given: object) -> str:
    """What came from Python has no text, and leaves its field empty."""
    return given if isinstance(given, str) else ""


def _read_start(text: str) -> tuple[float, ...] | None:
    return tuple(point("the start", text) or ()) if text else None


def _read_parameters(text: str) -> tuple[tuple[str, float], ...]:
    pairs = assignments("parameters", each([text] if text else []))
    return tuple((name, number(name, value)) for name, value in pairs.items())


FIELDS = (
    Field(
        "objective",
        "Objective",
        "as given; or type one",
        write=_source,
        menu=lambda names: {"Standard problems": names.problems},
        resets=("start", "step", "window"),
        is_live=True,
    ),
    Field(
        "penalty",
        "Penalty",
        "none; or such as l1(0.1)",
        menu=lambda names: {"Penalties": names.penalties},
        resets=("start", "step", "window"),
    ),
    Field("maximize", "Maximise over", "none; or such as y", resets=("step",)),
    Field(
        "method",
        "Algorithm or flow",
        "as given; or type one",
        write=_source,
        menu=lambda names: {"Algorithms": names.algorithms, "Flows": names.flows},
        resets=("step",),
        is_live=True,
    ),
    Field(
        "scheme",
        "Scheme",
        "such as rk4",
        menu=lambda names: {"Schemes": names.schemes},
    ),
    Field(
        "start",
        "Start",
        "such as -1.5, 2",
        _read_start,
        lambda start: ", ".join(f"{value:.6g}" for value in start or ()),
    ),
    Field(
        "parameters",
        "Parameters",
        "such as a=2",
        _read_parameters,
        lambda pairs: ", ".join(f"{name}={value:.6g}" for name, value in pairs),
    ),
    Field(
        "step",
        "Step",
        "such as 0.01",
        lambda text: number("the step", text) if text else None,
        lambda step: "" if step is None else f"{step:.6g}",
    ),
)


class Entry:
    """A field on the page: its text, its menu, and its mistake marked in place."""

    def __init__(self, field: Field, names: Choices, edited: Callable[[Entry], None]) -> None:
        self.field = field
        self._input = TextInput(
            name=field.name,
            title=field.title,
            placeholder=field.hint,
            max_length=2 * LONGEST_TEXT,  # so that a text cut short here is refused
            **styled(),
        )
        self._input.on_change("value", lambda attr, old, new: edited(self))
        if field.is_live:
            self._input.js_on_change("value_input", CustomJS(code=asset("pause.js")))
        else:
            self._input.js_on_change("value_input", CustomJS(code=asset("draft.js")))
            # The same text again is news if a new objective has just reset the field.
            self._input.on_event(ValueSubmit, partial(self._submitted, edited))
        self._message = block(f"{field.name}_mistake")
        line = [self._input, self._menu(field.menu(names))] if field.menu else [self._input]
        self.view = Column(
            children=[Row(children=line, sizing_mode="stretch_width"), self._message],
            sizing_mode="stretch_width",
        )

    def _submitted(self, edited: Callable[[Entry], None], event: ValueSubmit) -> None:
        self._input.value = event.value
        edited(self)

    def _menu(self, menu: Menu) -> Select:
        select = Select(
            name=f"{self.field.name}_menu",
            options={heading: list(names) for heading, names in menu.items()},
            html_attributes={"title": "Choose from a list"},
            **styled("menu") | {"sizing_mode": "fixed", "width": 34, "height": 32, "align": "end"},
        )
        choose = "if (cb_obj.value) { input.value = cb_obj.value; cb_obj.value = '' }"
        select.js_on_change("value", CustomJS(args={"input": self._input}, code=choose))
        return select

    def read(self) -> object:
        if len(self._input.value) > LONGEST_TEXT:
            raise InputError(f"the text is limited to {LONGEST_TEXT:,} characters")
        return self.field.read(self._input.value.strip())

    def write(self, value: object) -> None:
        if (text := self.field.write(value)) != self._input.value.strip():
            self._input.value = text

    def mark(self, mistake: Mistake | None) -> None:
        self._input.css_classes = ["wrong"] if mistake else []
        self._message.text = _marked(self._input.value.strip(), mistake) if mistake else ""


def _marked(text: str, mistake: Mistake) -> str:
    excerpt = ""
    if (at := mistake.position) is not None:
        before, after = text[max(0, at - _CONTEXT) : at], text[at + 1 : at + 1 + _CONTEXT]
        culprit = escape(text[at : at + 1] or " ")
        excerpt = f"<code>{escape(before)}<mark>{culprit}</mark>{escape(after)}</code>"
    return f'<div class="mistake" role="alert">{excerpt}{escape(mistake.message)}</div>'
