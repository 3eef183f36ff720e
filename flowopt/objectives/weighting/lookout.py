"""Finding what lies between the nodes of a quadrature, by bounding the formula over a box.

Each peak, step, pole and switch of a formula has a *signal*, which is large only near it. A box
hides the feature if the signal's bound over the box stands well above all its samples there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.backends import compile_function
from flowopt.backends.machine import Function
from flowopt.backends.oracle import objective_parameter
from flowopt.objectives.delicate.forms import Survey, factors, is_whole
from flowopt.objectives.delicate.removable import with_series
from flowopt.objectives.source import variable
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules.bounds import Interval, bounds
from flowopt.rules.expression import ZERO, Expr, add
from flowopt.rules.functions import call, cos, log, maximum, minimum, where
from flowopt.rules.language import vector
from flowopt.rules.rewriting import degree, symbols

_RISE = 2  # signals are logarithms: a sample within e² of a peak lets error control find it
_FAINT = 40  # and e⁻⁴⁰ of a peak that was seen is below round-off
_UNDERFLOW = 750  # exp of minus this is 0, so a signal need fall no further
_TINY = 1e-300  # keeps a logarithm finite at 0
_STEEP_POWER = 16  # up to here a power, as of cos(x), is too broad to slip between nodes
_SWITCH = 10  # what a change of branch adds to a signal

OverBoxes = Callable[[Array, Array], Array]  # a row of numbers for each row of lows and of highs


@dataclass(frozen=True)
class Lookout:
    """The signals in one window, over boxes of offsets."""

    over: OverBoxes

    def at(self, offsets: Array) -> Array:
        return self.over(offsets, offsets)

    @staticmethod
    def hidden(bound: Array, seen: Array, highest: Array) -> Mask:
        """For each box, whether it hides something. `highest` was seen anywhere in the window."""
        unseen = bound > seen + _RISE
        matters = bound > np.minimum(highest, 0) - _FAINT
        return np.asarray(np.any(unseen & matters, axis=-1))

    def misses(self, limits: Array, offsets: Array) -> bool:
        """Whether these samples leave something unseen in the whole box."""
        found = self.over(*(np.vstack([corner, offsets]) for corner in limits.T))
        seen = np.fmax.reduce(found[1:], axis=0)
        return bool(self.hidden(found[0], seen, seen))

    def on_faces(self, axis: int) -> Lookout:
        """On the two faces of the unit cube across this axis."""

        def over(*corners: Array) -> Array:
            faces = ([np.insert(c, axis, side, axis=1) for c in corners] for side in (1, -1))
            return np.hstack([self.over(*face) for face in faces])

        return Lookout(over)


class Features:
    """The signals of a formula, and bounds of its derivatives."""

    def __init__(self, term: ObjectiveSpec) -> None:
        self.term = term
        self._functions: dict[tuple[Expr, ...], Function] = {}
        self._ends = vector("low"), vector("high")
        self._box = {
            variable(name): Interval(self._ends[0][i], self._ends[1][i])
            for i, name in enumerate(term.names)
        }

    @cached_property
    def _signals(self) -> tuple[Expr, ...]:
        if self.term.formula is None:
            return ()
        survey = Survey([self.term.formula], self._box)
        nodes = [expr for expr in survey.order if expr in survey.moving and expr.args]
        peaks = bounds([peak for expr in nodes for peak in _peaks(expr, survey)], self._box)
        switches = [*dict.fromkeys(side for expr in nodes for side in _sides(expr))]
        joint = [where(e, 1, 0) for e in nodes if e.op in ("and", "or")]
        sides = bounds([*switches, *joint], self._box)
        ends = (_SWITCH * end for side in sides for end in (side.high, -side.low))
        signals = *(peak.high for peak in peaks), *ends, *self._crowds(switches)
        return tuple(dict.fromkeys(signals))

    def _crowds(self, switches: Sequence[Expr]) -> Iterator[Expr]:
        """Two switches on one segment can enclose a thin strip, though samples see both."""
        changes = [where(side.low < side.high, 1, 0) for side in bounds(switches, self._box)]
        if len(changes) < 2:
            return
        extents = add(*(where(ends.low < ends.high, 1, 0) for ends in self._box.values()))
        yield where((extents <= 1) & (add(*changes) > 1), _SWITCH, 0)
        for axis in self._box:
            pairs = zip(switches, changes, strict=True)
            own = [change for switch, change in pairs if symbols([switch], "variable") == [axis]]
            if len(own) > 1:
                yield where(add(*own) > 1, _SWITCH, 0)

    def lookout(self, centre: Array, widths: Array, parameters: Sequence[float]) -> Lookout | None:
        if not self._signals:
            return None
        return Lookout(self._compiled(self._signals, centre, widths, parameters))

    def largest(self, part: str, centre: Array, reach: Array, parameters: Sequence[float]) -> float:
        """A bound on the entries of a derivative, within reach of the centre."""
        assert self.term.graph is not None
        sizes = bounds([abs(entry) for entry in self.term.graph.entries(part)], self._box)
        over = self._compiled((ZERO, *(size.high for size in sizes)), centre, reach, parameters)
        corner = np.ones((1, len(centre)))
        return float(np.max(over(-corner, corner)))

    def _compiled(
        self, outputs: tuple[Expr, ...], centre: Array, widths: Array, parameters: Sequence[float]
    ) -> OverBoxes:
        if outputs not in self._functions:
            inputs = (*self._ends, *map(objective_parameter, self.term.parameters))
            self._functions[outputs] = compile_function(inputs, outputs, self.term.source)
        rows = self._functions[outputs].rows

        def over(low: Array, high: Array) -> Array:
            ends = centre + widths * low, centre + widths * high
            return np.column_stack(rows(len(low), *ends, *parameters))

        return over


def _sides(expr: Expr) -> Iterator[Expr]:
    """Numbers that change where the formula changes its branch."""
    match expr.op:
        case "abs" | "sign" | "atan2":
            yield call("sign", expr.args[0])
        case "max" | "min" | "lt" | "le":
            yield call("sign", expr.args[0] - expr.args[1])
        case "floor":
            yield expr


def _peaks(expr: Expr, survey: Survey) -> Iterator[Expr]:
    """sin and cos have none: samples cannot miss a wave."""
    u = expr.args[0]
    match expr.op:
        case "exp" | "expm1":
            yield from _exponential(u)
        case "tanh" | "sigmoid" | "sinh" | "cosh":
            yield _near_zero(u)
        case "logaddexp":
            yield _near_zero(u - expr.args[1])
        case "erf" | "erfc":
            yield _near_zero(u**2)
        case "atan" | "asinh" | "sinc":
            yield -log(1 + u**2)
        case "log" | "sqrt":
            yield -_log_size(u)
        case "log1p":
            yield -_log_size(1 + u)
        case "tan":
            yield -_log_size(cos(u))
        case "atan2":
            yield -_log_size(u**2 + expr.args[1] ** 2)
        case "div" if expr.args[1] in survey.moving and not _is_removed(expr, survey):
            yield -_log_size(expr.args[1])
        case "pow":
            power = expr.args[1]
            if power.op != "const" or not -1 <= power.data <= _STEEP_POWER:
                yield from _exponential(power * _log_size(u))
            if u in survey.moving and not (is_whole(power) and power.data > 0):
                yield -_log_size(u)


def _is_removed(quotient: Expr, survey: Survey) -> bool:
    """Whether the divisor has one zero, and that is no pole, as in sin(x)/x."""
    variables = symbols([quotient], "variable")
    parts = [part for part in factors(quotient.args[1]) if part in survey.moving]
    is_simple = len(parts) == 1 and degree(parts, variables) == 1
    return is_simple and with_series(quotient, variables).op == "where"


def _exponential(u: Expr) -> Iterator[Expr]:
    """It stands out where u is largest, and takes over from other terms where u is near 0."""
    yield minimum(maximum(u, -_UNDERFLOW), 0)
    yield _near_zero(u)


def _near_zero(u: Expr) -> Expr:
    return -minimum(abs(u), _UNDERFLOW)


def _log_size(u: Expr) -> Expr:
    return log(abs(u) + _TINY)
