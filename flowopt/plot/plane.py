"""Two coordinates of a flow's state, with all the others held still."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from flowopt.accepts import Point
from flowopt.arrays import Array, point
from flowopt.catalogue import GROUPS, built
from flowopt.errors import InputError, brief, choose, listing, real
from flowopt.faces import face_of
from flowopt.lyapunov.candidate import change
from flowopt.objectives.objective import Objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.plot.curves import samples
from flowopt.plot.framing import REACH, SEARCH_BUDGET, landmarks, window
from flowopt.plot.limits import LARGEST, Limits, is_wild
from flowopt.plot.style import symbol
from flowopt.results.trajectory import Trajectory
from flowopt.rules.expression import Expr
from flowopt.rules.language import t, value, x
from flowopt.rules.rewriting import depends
from flowopt.stability.downhill import local_minimiser
from flowopt.stability.solutions import solution_near
from flowopt.systems.form import PLAIN, Form, form_of
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

Held: TypeAlias = "Point | Mapping[str, float]"  # a position, or coordinates by name

_MOST_ENTRIES = 4_000_000  # of one state, in one evaluation
_DECIMALS = 9  # of a minimiser that centres a slice; the rest are the search's own error
_SIDE, _DEAR_SIDE = 161, 65  # of a grid: finer than shows, or enough where each point is a call
_PULL_SAMPLES = 41  # across the picture, enough for a median
_MOST_REMARKED = 3  # held coordinates that a title has room for


@dataclass(frozen=True)
class Coordinate:
    name: str
    state: Expr
    index: int

    @property
    def is_position(self) -> bool:
        return self.state is x

    def along(self, run: Trajectory) -> Array:
        return samples(run, self.state.data[1])[1][:, self.index]


def coordinates_of(flow: FlowSpec) -> dict[str, Coordinate]:
    """By name: the variables, then v_x, v_y and so on, or plain v beside a single variable."""
    names = flow.f.names
    found: dict[str, Coordinate] = {}
    for state in flow.states:
        head = state.data[1]
        for index, variable in enumerate(names if state.rank else names[:1]):
            alone = (len(names) == 1 or not state.rank) and head not in names
            if state is x:
                name = variable
            elif alone:
                name = head
            else:
                name = f"{head}_{variable}"
            found.setdefault(name, Coordinate(name, state, index))
    return found


def centre(f: ObjectiveSpec, runs: Sequence[Trajectory] = (), form: Form = PLAIN) -> Array:
    """Where to cut a slice: where a run settled, or else at a minimiser or mid-domain."""
    if runs:
        return next((run.x_final for run in runs if not is_wild(run)), np.array(runs[0].x[0]))
    if not form.is_plain:
        middle = form.nearest(centre(f))
        solution = None if f.graph is None else solution_near(f, form, middle, SEARCH_BUDGET)
        return middle if solution is None else solution
    if f.minima is not None:
        return np.array(f.minima[0])
    if f.domain is not None:
        return f.domain.mean(axis=1)
    # Only a formula is sure to be cheap, and safe to call where nobody asked.
    found = None if f.formula is None else local_minimiser(f, np.zeros(f.n), budget=SEARCH_BUDGET)
    return np.zeros(f.n) if found is None else np.round(found, _DECIMALS) + 0.0


class Plane:
    """A slice through the states at one time. It is a line if the flow has one coordinate."""

    def __init__(
        self,
        flow: FlowSpec,
        names: Sequence[str] | None = None,
        at: Held | None = None,
        time: float = 0,
        runs: Sequence[Trajectory] = (),
    ) -> None:
        self.flow, self.time, self._known = flow, time, coordinates_of(flow)
        self.axes = self._chosen(names)
        f, self.form = flow.f, form_of(flow)
        if at is None or isinstance(at, Mapping):
            position, by_name = centre(f, runs, self.form), at or {}
        else:
            position, by_name = point("at", at, f.names), {}
        first = flow.first_states({x: position, t: time})
        self._centred = at is None and not runs
        self.held = {state: np.array(entries, float, ndmin=1) for state, entries in first.items()}
        for name, number in by_name.items():
            coordinate = self._named(name)
            self.held[coordinate.state][coordinate.index] = real(f"{name} in at", number)

    def _named(self, name: object) -> Coordinate:
        names = self.flow.f.names
        spelled_out = {f"{n}_{names[0]}": c for n, c in self._known.items() if c.state is not x}
        if len(names) == 1 and isinstance(name, str) and name in spelled_out:
            return spelled_out[name]
        return choose("coordinate", name, self._known)

    def _chosen(self, names: Sequence[str] | None) -> tuple[Coordinate, ...]:
        if names is None:
            order = sorted(
                self._known.values(),
                key=lambda c: (c.state is not x, c.state is not self.flow.momentum),
            )
            return tuple(order[:2])
        pair = tuple(map(self._named, names)) if isinstance(names, list | tuple) else ()
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f"coordinates must be two different names from {listing(self._known)}, "
                f"not {brief(names)}"
            )
        return pair

    @property
    def is_positional(self) -> bool:
        return all(c.state is x for c in self.axes)

    @property
    def shows_acceleration(self) -> bool:
        """Whether the velocity is held too, and so says nothing about the place."""
        driven = self.flow.momentum is not None and not depends([self.flow.rule[x]], [x])
        return self.is_positional and driven

    @property
    def at_rest(self) -> bool:
        return not any(entries.any() for state, entries in self.held.items() if state is not x)

    def states(self, places: Array) -> dict[Expr, Array]:
        """Every state, with a row for each point of the plane."""
        rows = {state: np.tile(entries, (len(places), 1)) for state, entries in self.held.items()}
        for coordinate, column in zip(self.axes, places.T, strict=True):
            rows[coordinate.state][:, coordinate.index] = column
        return {state: found if state.rank else found[:, 0] for state, found in rows.items()}

    def positions(self, places: Array) -> Array:
        return self.states(places)[x]

    def start(self, place: Array) -> tuple[Array, dict[str, Array]]:
        """The x0 and the `initial` of a run from a point of the plane."""
        first = {state: rows[0] for state, rows in self.states(place[None]).items()}
        return first[x], {s.data[1]: entries for s, entries in first.items() if s is not x}

    def field(self, places: Array) -> Array:
        """The rate of each coordinate at each point, or else its acceleration."""
        rule = self.flow.rule
        if self.shows_acceleration:
            rule = {x: change(self.flow, rule[x])}
        return self._entries([(rule[c.state], c.index) for c in self.axes], places)

    def heights(self, places: Array) -> Array:
        """f + g among positions, and the energy in a phase plane."""
        if self.is_positional and self.form.penalty is not None:
            with np.errstate(all="ignore"):
                return self.form.heights(self.flow.f, self.positions(places))
        height = value(x) if self.is_positional else self.flow.energy
        return self._entries([(height, 0)], places)[:, 0]

    def _entries(self, wanted: list[tuple[Expr, int]], places: Array) -> Array:
        blocks = []
        roots = list(dict.fromkeys(root for root, _ in wanted))
        for block in np.array_split(places, 1 + len(places) * self.flow.f.n // _MOST_ENTRIES):
            with np.errstate(all="ignore"):
                found = self.flow.evaluate(roots, self.states(block) | {t: self.time}, len(block))
            rows = [np.reshape(entries, (len(block), -1)) for entries in found]
            blocks.append(np.column_stack([rows[roots.index(root)][:, i] for root, i in wanted]))
        return np.vstack(blocks)

    @property
    def is_dear(self) -> bool:
        """Whether f is Python code, which is called for each point in turn."""
        return self.flow.f.formula is None and self.flow.f.graph is None

    @property
    def side(self) -> int:
        """Of the grid on which the plane is sampled."""
        return _DEAR_SIDE if self.is_dear else _SIDE

    @cached_property
    def _window(self) -> dict[int, Limits]:
        """Round the minima, for each variable that is drawn."""
        f, shown = self.flow.f, [c.index for c in self.axes if c.state is x]
        points = landmarks(f) if not self.form.maximize else np.empty((0, f.n))
        if self.form.penalty is not None:  # f's own minima show what the penalty has changed
            points = np.vstack([self.held[x], points])
            if self.form.penalty.is_set:  # and enough of the set to know it by
                reach = max(REACH, np.ptp(points, axis=0).max()) / 2
                ways = reach * (np.arange(f.n) == np.array(shown)[:, None])
                around = self.held[x] + np.vstack([ways, -ways])
                points = np.vstack([points, self.form.nearest(around)])
        if not len(points):
            points = self.held[x][None]
        return dict(zip(shown, window(f, points, shown), strict=True))

    def default_limits(self, coordinate: Coordinate) -> Limits:
        f, index = self.flow.f, coordinate.index
        if coordinate.state is x and f.domain is not None:
            return float(f.domain[index, 0]), float(f.domain[index, 1])
        middle = float(self.held[coordinate.state][index])
        reach = REACH
        if coordinate.state is x and self._centred and coordinate in self.axes:
            return self._window[index]
        if coordinate.state is self.flow.momentum and self.axes[0].state is x:
            # The speed gained by falling part of the way across, so that orbits look round.
            across = np.linspace(*self.default_limits(self.axes[0]), _PULL_SAMPLES)
            pull = abs(self.field(np.column_stack([across, np.full_like(across, middle)]))[:, 1])
            if (pull := pull[(pull > 0) & (pull < LARGEST)]).size:
                reach = max(float(np.sqrt(np.median(pull) * np.ptp(across))), abs(middle) / 10)
        return middle - reach, middle + reach

    def problem(self) -> str:
        """For a title: what is sought, unless that is a minimum of f."""
        parts = [self.form.sides(self.flow.f)] if self.form.maximize else []
        if (penalty := self.form.penalty) is not None:
            parts.append(
                f"within {penalty}" if penalty.is_set else f"$f + g$, with $g$ = {penalty}"
            )
        return ", ".join(parts)

    def remark(self) -> str:
        """What is held, for a title. The rest that goes with an acceleration is said elsewhere."""
        resting = self.shows_acceleration and self.at_rest
        others = [
            f"{symbol(c.name)} = {self.held[c.state][c.index]:.3g}"
            for c in self._known.values()
            if c not in self.axes and (c.state is x or not resting)
        ]
        if len(others) > _MOST_REMARKED:
            others = [*others[:_MOST_REMARKED], "…"]
        return ", ".join(others)


def usual_flow(f: ObjectiveSpec, form: Form) -> FlowSpec:
    """The gradient flow, or its like for a problem with a penalty or for a min-max problem."""
    name = form.usual_flow
    flow = built(name, GROUPS["flows"]()[name], face_of(f, Objective), {}, form)
    return system_argument("plot", flow, FlowSpec)


def plane_of(
    f: ObjectiveSpec, at: Held | None, runs: Sequence[Trajectory] = (), form: Form = PLAIN
) -> Plane:
    """That of an objective's first two variables, which are the states of its gradient flow."""
    return Plane(usual_flow(f, form), at=at, runs=runs)
