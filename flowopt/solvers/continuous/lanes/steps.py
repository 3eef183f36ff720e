"""The recorded steps of one run, and its states between them."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from flowopt.accepts import Backend
from flowopt.arrays import Array, Indices
from flowopt.backends import compile_function
from flowopt.backends.machine import Layout
from flowopt.rules.expression import Expr
from flowopt.rules.language import t
from flowopt.solvers.continuous.lanes.machine import (
    FIRST_STATE_COLUMN,
    ORIGIN_COLUMN,
    STIFF_COLUMN,
    TIME_COLUMN,
)
from flowopt.solvers.continuous.lanes.method import Field, LaneMethod, bundle
from flowopt.solvers.continuous.lanes.slots import ORIGIN, STEP
from flowopt.systems.spec import FlowSpec


@functools.lru_cache(maxsize=32)
def _part_step(method: LaneMethod, field: Field) -> tuple[Expr, ...]:
    return tuple(method.advanced(field, bundle(field.states), STEP))


@dataclass(frozen=True, eq=False)
class Steps:
    """Step i goes from sample i to the next, whose states are those after a restart there."""

    flow: FlowSpec
    methods: tuple[LaneMethod, LaneMethod]  # the explicit one and the stiff one
    backend: Backend
    samples: Array

    def __len__(self) -> int:
        return len(self.samples) - 1

    @property
    def times(self) -> Array:
        return self.samples[:, TIME_COLUMN]

    @property
    def origins(self) -> Array:
        return self.samples[:, ORIGIN_COLUMN]

    @property
    def rows(self) -> Array:
        return self.samples[:, FIRST_STATE_COLUMN:]

    def __call__(self, times: Array) -> Array:
        """A column of states for each time."""
        return self.within(np.searchsorted(self.times, times, "right") - 1, times).T

    def ends(self) -> Array:
        """The states with which each step ends, before any restart."""
        rows = self.rows[1:].copy()
        if len(restarts := np.flatnonzero(np.diff(self.origins))):
            rows[restarts] = self.within(restarts, self.times[restarts + 1])
        return rows

    def within(self, steps: Indices, times: Array) -> Array:
        """A row of states for each time, by the method that took the step given for it."""
        before = self.samples[steps]
        is_stiff = before[:, STIFF_COLUMN] > 0
        if not is_stiff.any():
            return self._advanced(self.methods[0], before, times)
        rows = np.empty((len(times), self.rows.shape[1]))
        for method, own in zip(self.methods, (~is_stiff, is_stiff), strict=True):
            if own.any():
                rows[own] = self._advanced(method, before[own], times[own])
        return rows

    def _advanced(self, method: LaneMethod, before: Array, times: Array) -> Array:
        flow = self.flow
        states = Layout(flow.states, flow.f.n).split(before[:, FIRST_STATE_COLUMN:])
        given = {
            **flow.constants(),
            **dict(zip(flow.states, states, strict=True)),
            t: before[:, TIME_COLUMN],
            ORIGIN: before[:, ORIGIN_COLUMN],
            STEP: times - before[:, TIME_COLUMN],
        }
        later = _part_step(method, Field.of(flow))
        function = compile_function(tuple(given), later, flow.f.source, self.backend)
        return np.column_stack(function.rows(len(times), *given.values()))
