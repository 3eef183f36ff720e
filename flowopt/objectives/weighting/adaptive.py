"""Means over a box, by cutting it where the integrand is rough or the lookout sees something."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from flowopt.arrays import Array, Indices, Mask
from flowopt.objectives.weighting.kernels import Integrand
from flowopt.objectives.weighting.lookout import Lookout
from flowopt.objectives.weighting.nodes import lobatto, product_rule

_PANEL_ORDER = 9  # nodes; few, since most panels are cut for a kink and not for their order
_FIRST_LEVELS = 2  # of cuts that are made unasked, so that no single rule judges the window
_MOST_LEVELS = 48  # by when even the longer parts are below 1e-11 of the window
_MOST_PANELS = 256  # rough ones in a level of one integral; more are noise, and not features
_MOST_POINTS = 4_000_000  # the budget of work for one mean
_TIGHTER = 10  # each inner integral is held tighter, or the outer one would chase its noise
_MOST_SEARCHED = 20_000  # further panels in a level, for loose bounds to tighten
_SHORTEST_SEARCHED = 1e-10  # of the window: a pole or a switch in such a panel has been found
_BOX_ORDERS = (7, 10)  # of two rules, whose difference is the error
_BOXES_AT_ONCE = 16  # that are cut in one batch, to spread the cost of a call
_CUTS = np.array([0, 0.4142135623730951, 1])  # off centre, where users' singularities sit
_CAUTION = 10  # at a jump, a panel's halves can agree with it better than they deserve


class _Adaptive:
    """Column 0 of the integrand is the density, whose error is judged apart from the others'.

    Places are in the unit cube, with the axes in reverse if `direction` is −1.
    """

    def __init__(
        self,
        integrand: Integrand,
        limits: Array,
        tolerance: float,
        negligible: float,
        lookout: Lookout | None,
        direction: int,
    ) -> None:
        self.integrand, self.limits, self.lookout = integrand, limits, lookout
        self.tolerance, self.negligible, self.direction = tolerance, negligible, direction
        self.points = 0
        self.gave_up = False  # with something still hidden
        self.size: Any = 0  # the mean magnitude of each column, as far as it has been seen
        self.highest: Any = -np.inf  # of each signal

    @property
    def allowed(self) -> Array:
        allowed: Array = self.tolerance * self.size
        allowed[1:] = max(allowed[1], self.negligible * self.size[0])
        return allowed

    def _note_size(self, size: Array) -> None:
        """A narrow feature that comes into view late must raise it, or its noise is chased."""
        self.size = np.maximum(self.size, np.where(np.isfinite(size), size, 0))
        self.size[1:] = self.size[1:].max()

    def _offsets(self, places: Array) -> Array:
        low, high = self.limits.T
        return np.asarray(low + (high - low) * places[:, :: self.direction])

    def _sampled(self, places: Array) -> tuple[Array, Array]:
        """The integrand and the signals."""
        self.points += len(places)
        offsets = self._offsets(places)
        signals = self.lookout.at(offsets) if self.lookout else np.empty((len(places), 0))
        self.highest = np.fmax(self.highest, np.fmax.reduce(signals, axis=0))
        return self.integrand(offsets), signals

    def _hidden(self, low: Array, high: Array, seen: Array, length: Array) -> Mask:
        """Whether each box hides something. In a tiny one, `seen` is raised to the bound."""
        if self.lookout is None:
            return np.zeros(len(low), dtype=bool)
        bound = self.lookout.over(self._offsets(low), self._offsets(high))
        np.copyto(seen, bound, where=length[:, None] < _SHORTEST_SEARCHED)
        return self.lookout.hidden(bound, seen, self.highest)


class Bisection(_Adaptive):
    """Iterated integrals, with the panels of all inner integrals in one batch."""

    def integrate(self) -> tuple[Array, Array]:
        [totals], [errors], _ = self._over(np.empty((1, 0)))
        return totals, errors

    def _over(self, outer: Array) -> tuple[Array, Array, Array]:
        """For each row of leading coordinates: the mean over the others, its error, the signals."""
        if outer.shape[1] == len(self.limits):
            values, signals = self._sampled(outer)
            if not np.ndim(self.size):
                self._note_size(abs(values).mean(axis=0))
            return values, np.zeros_like(values), signals
        owner, low, length = np.arange(len(outer)), np.zeros(len(outer)), np.ones(len(outer))
        for _ in range(_FIRST_LEVELS):
            owner, low, length = _cut(owner, low, length)
        coarse, _, seen = self._panels(outer[owner], low, length)
        totals, errors = np.zeros((2, len(outer), coarse.shape[1]))
        signals = np.full((len(outer), seen.shape[1]), -np.inf)
        for level in range(_MOST_LEVELS):
            owner, low, length = _cut(owner, low, length)
            fine, inherited, seen = self._panels(outer[owner], low, length)
            self._note_size(abs(fine).sum(axis=0) / len(np.unique(owner)))
            change = np.repeat(abs(fine[::2] + fine[1::2] - coarse), 2, axis=0)
            rough = np.any(change > self.allowed / _TIGHTER ** (1 + outer.shape[1]), axis=1)
            hidden = self._hiding(outer[owner], low, length, seen)
            finite = np.isfinite(change).all(axis=1)
            hidden &= finite
            going = self._to_cut(rough & finite, hidden, level, len(outer))
            self.gave_up |= bool(np.any(hidden & ~going))
            np.add.at(totals, owner[~going], fine[~going])
            np.add.at(errors, owner[~going], (_CAUTION * change + inherited)[~going])
            np.fmax.at(signals, owner[~going], seen[~going])
            owner, low, length, coarse = owner[going], low[going], length[going], fine[going]
            if not len(owner):
                break
        return totals, errors, signals

    def _to_cut(self, rough: Mask, hidden: Mask, level: int, integrals: int) -> Mask:
        """The panels that are rough or hide something, as far as the budgets allow."""
        going = np.zeros_like(rough)
        if self.points > _MOST_POINTS or level == _MOST_LEVELS - 1:
            return going
        most = _MOST_PANELS * integrals
        if (rough & ~hidden).sum() <= most:
            going |= rough
        if hidden.sum() <= most + _MOST_SEARCHED:
            going |= hidden
        return going

    def _hiding(self, outer: Array, low: Array, length: Array, seen: Array) -> Mask:
        """Whether each panel hides something, across any inner axis."""
        first, last = np.column_stack([outer, low]), np.column_stack([outer, low + length])
        if first.shape[1] == len(self.limits):
            return self._hidden(first, last, seen, length)
        # Bounds over a long strip stay loose however thin it is, so it is cut into squares.
        hiding, strip = np.zeros(len(low), dtype=bool), np.arange(len(low))
        start, extent = np.zeros(len(low)), np.ones(len(low))
        while 0 < len(strip) <= _MOST_SEARCHED:
            corners = np.c_[first[strip], start], np.c_[last[strip], start + extent]
            hidden = self._hidden(*corners, seen[strip], length[strip])
            hiding[strip[hidden & (extent <= length[strip])]] = True
            going = hidden & ~hiding[strip]
            strip, start, extent = _cut(strip[going], start[going], extent[going])
        hiding[strip] = True
        return hiding

    def _panels(self, outer: Array, low: Array, length: Array) -> tuple[Array, Array, Array]:
        """The integral over each panel, the error of the inner integrals, and the signals."""
        nodes, weights = lobatto(_PANEL_ORDER)
        places = low[:, None] + length[:, None] * nodes
        found = self._over(np.column_stack([np.repeat(outer, len(nodes), axis=0), places.ravel()]))
        values, errors, signals = (a.reshape(*places.shape, a.shape[1]) for a in found)
        share = length[:, None]
        errors = weights @ errors
        if length.min() < _SHORTEST_SEARCHED:  # a jump may be anywhere in such a panel
            errors += np.where(share < _SHORTEST_SEARCHED, np.ptp(values, axis=1), 0)
        return share * (weights @ values), share * errors, np.fmax.reduce(signals, 1)


def _cut(owner: Indices, low: Array, length: Array) -> tuple[Indices, Array, Array]:
    """Each panel in two. Its owner is the number of the integral to which it belongs."""
    starts = low[:, None] + length[:, None] * _CUTS[:-1]
    return np.repeat(owner, 2), starts.ravel(), np.outer(length, np.diff(_CUTS)).ravel()


class _Measured(NamedTuple):
    """A row for each box."""

    low: Array
    length: Array
    values: Array  # the integrals
    errors: Array
    hidden: Mask


class Boxes(_Adaptive):
    """Product rules on boxes, the worst cut first. In three variables, nesting costs too much."""

    def integrate(self) -> tuple[Array, Array]:
        dimension = len(self.limits)
        boxes = self._measured(np.zeros((1, dimension)), np.ones((1, dimension)))
        while True:
            low, length, values, errors, hidden = boxes
            self._note_size(abs(values).sum(axis=0))
            excess = np.nan_to_num(errors / self.allowed).max(axis=1)
            done = excess.sum() <= 1 and not hidden.any()
            if done or self.points > _MOST_POINTS or not np.isfinite(values).all():
                self.gave_up = bool(hidden.any())
                return values.sum(axis=0), errors.sum(axis=0)
            worst = np.lexsort([excess, hidden])[-_BOXES_AT_ONCE:]
            parts = self._measured(*_cut_longest(low[worst], length[worst]))
            kept = (np.delete(column, worst, axis=0) for column in boxes)
            boxes = _Measured(*(np.concatenate(pair) for pair in zip(kept, parts, strict=True)))

    def _measured(self, low: Array, length: Array) -> _Measured:
        """The boxes, with their integrals, the errors of these, and whether they hide something."""
        sums = []
        for order in _BOX_ORDERS:
            nodes, weights = product_rule(lobatto, order, len(self.limits))
            places = low[:, None] + length[:, None] * nodes
            found = self._sampled(places.reshape(-1, len(self.limits)))
            values, signals = (a.reshape(*places.shape[:2], a.shape[1]) for a in found)
            sums.append(length.prod(axis=1)[:, None] * (weights @ values))
        hidden = self._hidden(low, low + length, np.fmax.reduce(signals, 1), length.max(axis=1))
        coarse, fine = sums
        return _Measured(low, length, fine, abs(fine - coarse), hidden)


def _cut_longest(low: Array, length: Array) -> tuple[Array, Array]:
    """Each box in two, across its longest side."""
    along = np.eye(low.shape[1])[length.argmax(axis=1)] * length
    lows = np.vstack([low, low + _CUTS[1] * along])
    return lows, np.vstack([length - (1 - _CUTS[1]) * along, length - _CUTS[1] * along])
