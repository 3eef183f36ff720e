"""The sliders of the step and of the parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from html import escape

from bokeh import models

from flowopt.explorer.page.markup import block, label, styled
from flowopt.explorer.scene import Slider

_NOTCHES = 400  # more than the track has pixels
_DIGITS = 3  # of a value, so that it is easy to read and to type again
_TYPED_DIGITS = 6  # as in the fields


class Handle:
    """A slider on the page. Its positions are logarithms if its scale is logarithmic."""

    def __init__(self, name: str, moved: Callable[[str, float], None]) -> None:
        self._scale: Slider | None = None
        self._value = math.nan
        self.view = models.Slider(
            name=f"{name}_slider", start=0, end=1, value=0, show_value=False, tooltips=False
        )
        self.view.update(format=models.CustomJSTickFormatter(), **styled())
        self.view.on_change("value", lambda attr, old, new: moved(name, self._value_at(new)))

    def _position(self, value: float) -> float:
        return math.log10(value) if self._scale and self._scale.logarithmic else value

    def _value_at(self, position: float) -> float:
        if self._scale and self._scale.logarithmic:
            self._value = float(f"{10**position:.{_DIGITS}g}")
        else:
            self._value = round(position, -math.floor(math.log10(self.view.step)))
        return self._value

    def show(self, slider: Slider, is_new_problem: bool) -> None:
        """The scale is kept while the handle is dragged, so that it stays under the finger."""
        if is_new_problem or slider.value != self._value:
            self._scale, self._value = slider, slider.value
            shown = "10 ** tick" if slider.logarithmic else "tick"
            digits = _DIGITS if slider.logarithmic else _TYPED_DIGITS
            self.view.format.code = f"return String(+({shown}).toPrecision({digits}))"
            low, high, value = map(self._position, (slider.low, slider.high, slider.value))
            self.view.update(start=low, end=high, step=(high - low) / _NOTCHES, value=value)

    def share(self, value: float) -> float:
        """How far along the track a value lies, from 0 to 1."""
        if value <= 0:
            return 0
        along = (self._position(value) - self.view.start) / (self.view.end - self.view.start)
        return min(max(along, 0), 1)


class Sliders:
    def __init__(self, moved: Callable[[str, float], None]) -> None:
        self._moved = moved
        self._step = Handle("step", moved)
        self._stable = block("stable")
        self._handles: dict[str, Handle] = {}
        self.view = models.Column(
            name="sliders",
            children=[self._step.view, self._stable],
            spacing=4,
            sizing_mode="stretch_width",
        )

    def show(self, step: Slider, parameters: tuple[Slider, ...], is_new_problem: bool) -> None:
        self._step.show(step, is_new_problem)
        names = [slider.name for slider in parameters]
        is_other_set = names != list(self._handles)
        if is_other_set:
            self._handles = {name: Handle(name, self._moved) for name in names}
        for slider in parameters:
            handle = self._handles[slider.name]
            handle.show(slider, is_new_problem)
            handle.view.title = label(slider.label)
            handle.view.show_value = True
        if is_other_set:
            views = [handle.view for handle in self._handles.values()]
            self.view.children = [self._step.view, self._stable, *views]

    def mark_stable(self, step: float | None, text: str) -> None:
        """The track is red beyond the stable step."""
        share = None if step is None else self._step.share(step)
        self._step.view.css_classes = [] if share is None else ["bounded"]
        self._step.view.styles = {} if share is None else {"--stable": f"{share:.1%}"}
        self._stable.text = f'<p class="aside">{escape(text)}</p>'
