"""A step's dense output as a Bézier curve, which lies within the box of its control points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flowopt.arrays import Array

if TYPE_CHECKING:
    from scipy.integrate import DenseOutput

PARTS = 8  # that a piece is split into
_DEGREE = 8  # enough to follow any of SciPy's interpolants to within its tolerance
_NODES = np.sin(np.linspace(0, np.pi / 2, _DEGREE + 1)) ** 2


def basis(shares: Array) -> Array:
    """The weight of each control point, with a row for each share of the way."""
    orders = np.arange(_DEGREE + 1)
    counts = np.array([math.comb(_DEGREE, order) for order in orders])
    shares = shares[:, None]
    return np.asarray(counts * shares**orders * (1 - shares) ** (_DEGREE - orders))


_FROM_SAMPLES = np.linalg.inv(basis(_NODES))
_TO_PARTS = np.array([_FROM_SAMPLES @ basis((i + _NODES) / PARTS) for i in range(PARTS)])
_PROBES = basis(np.sin(np.linspace(0, np.pi / 2, _DEGREE + 5)) ** 2)
_FIT = np.linalg.pinv(_PROBES)
_MISFIT = 4 * (np.eye(len(_PROBES)) - _PROBES @ _FIT)  # it may be larger between the probes


def control_points(steps: Sequence[DenseOutput]) -> Array:
    """For each step a row for each point: the time, then the states."""
    times = nodes(*np.array([(step.t_old, step.t) for step in steps]).T)
    states = np.array([step(at) for step, at in zip(steps, times, strict=True)])
    return through(times, states.swapaxes(1, 2))


def nodes(starts: Array, ends: Array) -> Array:
    """For each step, the times at which `through` needs its states."""
    return np.asarray(starts[:, None] + (ends - starts)[:, None] * _NODES)


def through(times: Array, states: Array) -> Array:
    """The control points of each step, from a row of states for each of its nodes."""
    samples = np.concatenate([times[..., None], states], axis=2)
    return np.asarray(samples[:, :1] + _FROM_SAMPLES @ (samples - samples[:, :1]))


def probes(pieces: Array) -> Array:
    """Points along each piece, from end to end, at which `enclosure` needs a function's values."""
    return np.asarray(pieces[:, :1] + _PROBES @ (pieces - pieces[:, :1]))


def enclosure(values: Array) -> tuple[Array, Array]:
    """The least and the most of a smooth function, whose values lie along the last axis."""
    first = values[..., 0]
    changes = values - first[..., None]
    controls, misfit = changes @ _FIT.T, np.abs(changes @ _MISFIT).max(axis=-1)
    return first + controls.min(axis=-1) - misfit, first + controls.max(axis=-1) + misfit


def split(pieces: Array) -> Array:
    """The control points of equal parts of each piece, in order."""
    starts = pieces[:, None, :1]
    parts = starts + _TO_PARTS @ (pieces[:, None] - starts)
    return np.asarray(parts.reshape(-1, *pieces.shape[1:]))
