"""Basins of attraction."""

from __future__ import annotations

import contextlib
import time
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from flowopt.arrays import Array
from flowopt.diagnosis.status import Status
from flowopt.errors import InputError, brief, listing, whole
from flowopt.flows.first_order import gradient
from flowopt.plot import style
from flowopt.plot.landscape import grid
from flowopt.plot.limits import Limits, given_limits
from flowopt.plot.maps import edges, held_settings
from flowopt.plot.plane import Plane
from flowopt.results.sweep import Sweep, status_codes
from flowopt.rules import grad, hess, norm, x
from flowopt.sweeps.sweep import sweep
from flowopt.systems.flow import Flow
from flowopt.systems.system import System

# Paul Tol's light scheme
_TINTS = ("#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF", "#BBCC33", "#AAAA00")
_DIVERGED, _CYCLING, _UNSETTLED, _FAILED = -1, -2, -3, -4
_FATES = {
    _DIVERGED: ("diverged", "xxx"),
    _FAILED: ("failed", "|||"),
    _CYCLING: ("cycling", "oo"),
    _UNSETTLED: ("unsettled", ".."),
}
_SIDES, _PATIENCE = (4, 12, 25, 50, 100, 200), 3  # seconds for a grid, beyond which it is the last
_MOST_VARIABLES = 20  # for a Hessian at the end of every run
_APART = 0.004  # of the starts' spread: ends that are closer belong to one attractor


def basins(
    system: System | Sweep,
    xlim: Any = None,
    ylim: Any = None,
    *,
    resolution: int | None = None,
    at: Any = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Each start, tinted by the point where its run ends, or hatched if it ends at none.

    A flow or an algorithm is swept over a square grid of side `resolution`, with the `options` of
    `sweep`, such as step=; a flow has t_end=200 unless given. The plane is that of the first two
    variables, with the others at `at`, or (x, v) for an inertial flow in one variable.
    The default resolution is 200, or less where that would take long; the title then says so.
    Of an existing Sweep each place shows its nearest start, and `at` gives a value to each setting
    that was swept.
    """
    limits = [given_limits("xlim", xlim), given_limits("ylim", ylim)]
    sides, index = _SIDES if resolution is None else (whole("resolution", resolution, 2),), ()
    if (side := sides[-1]) > 2000:
        raise InputError(f"resolution is limited to 2000, not {side}")
    if isinstance(system, Sweep):
        if options:
            raise InputError(f"this sweep has been run already, so leave out {listing(options)}")
        found, (index, remark) = system, _one_setting(system, at)
        columns = np.flatnonzero(np.ptp(found.starts, axis=0))
        if len(columns) not in (1, 2):
            raise InputError(f"the starts must vary in one or two variables, not {len(columns)}")
        places, names = found.starts[:, columns], [found.names[i] for i in columns]
        window = [given or (p.min(), p.max()) for given, p in zip(limits, places.T, strict=False)]
        ends = found.x_final[index][:, columns]
    elif isinstance(system, System):
        plane = Plane(system if isinstance(system, Flow) else gradient(system.f), at=at)
        window = [g or plane.default_limits(c) for g, c in zip(limits, plane.axes, strict=False)]
        for side in sides:
            began = time.monotonic()
            found, places = _swept(system, plane, window, side, options)
            if time.monotonic() - began > _PATIENCE and side > sides[0]:  # the first compiles
                break
        names, remark = [c.name for c in plane.axes], plane.remark()
        finals = {"x_final": found.x_final, **found.extra}
        rows = [finals[f"{c.state.data[1]}_final"].reshape(len(places), -1) for c in plane.axes]
        ends = np.column_stack([r[:, c.index] for r, c in zip(rows, plane.axes, strict=True)])
    else:
        raise InputError(f"plot.basins needs a flow, an algorithm or a sweep, not {brief(system)}")

    fates, lowest = _fates(found, index)
    ax = style.axes(ax)
    if len(names) == 1:  # a strip
        window, places, ends = [window[0], (-1, 1)], *(np.c_[a, 0 * a] for a in (places, ends))
        ax.set_yticks([])
        ax.set_box_aspect(0.15)
    across, up, pixels = grid(window[0], window[1], side)
    sizes = np.ptp(window, axis=1)
    picture = fates[KDTree(places / sizes).query(pixels / sizes)[1]].reshape(len(up), -1)
    _draw_regions(ax, edges(across), edges(up), picture)
    _draw_attractors(ax, ends[lowest], found.x_final[index][lowest])
    ax.set(xlim=window[0], ylim=window[1])
    title = style.plain(found.settings.get("system", ""), 40) + " flow" * (
        "t_end" in found.settings
    )
    if isinstance(step := found.settings.get("step"), float):
        title += f", step {step:g}"
    if t0 := found.settings.get("t0"):
        title += f" from $t$ = {t0:g}"
    title += f", from only {len(places)} starts" * (side < sides[-1])
    labels = [*map(style.symbol, names), ""]
    style.finish(ax, labels[0], labels[1], title + f", with {remark}" * bool(remark))
    return style.legend_below(ax)


def _one_setting(found: Sweep, at: Any) -> tuple[Any, str]:
    held, words = held_settings(found, at)
    if loose := [
        name for name, values in found.over.items() if len(values) > 1 and name not in held
    ]:
        raise InputError(f"basins are for one setting; give {listing(loose)} a value with at=")
    return tuple(held.get(name, 0) for name in found.over), words


def _swept(
    system: System, plane: Plane, window: list[Limits], count: int, options: dict[str, Any]
) -> tuple[Sweep, Array]:
    if "over" in options:
        raise InputError("basins are for one setting; run sweep with over=, and pass it with at=")
    if len(window) == 2:
        places = grid(window[0], window[1], count)[2]
    else:
        places = np.linspace(min(window[0]), max(window[0]), count)[:, None]
    states = plane.states(places)
    if isinstance(system, Flow):
        defaults: dict[str, Any] = {"t_end": 200, "gtol": 1e-7, "rtol": 1e-7, "atol": 1e-10}
        if not plane.is_positional or not plane.at_rest:
            defaults["initial"] = {s.data[1]: r for s, r in states.items() if s is not x and s.rank}
            defaults["t0"] = float(system.singular)  # such a flow is at rest at 0
        options = defaults | options
    return sweep(system, states[x], **options), places


def _fates(found: Sweep, index: Any) -> tuple[Any, Any]:
    """Each run's attractor, numbered from 0, or its other fate; and the lowest run of each."""
    codes, ends = status_codes(found)[index], found.x_final[index]
    fates = np.full(len(codes), _UNSETTLED)
    fates[codes == Status.diverged.code] = _DIVERGED
    fates[codes == Status.failed.code] = _FAILED
    fates[codes == Status.cycling.code] = _CYCLING
    spread = np.ptp(found.starts, axis=0)
    spread = np.where(spread > 0, spread, spread.max())
    settled = (codes == Status.converged.code) | (fates == _UNSETTLED) & _is_still(found, index)
    if not settled.any():
        return fates, np.empty(0, int)
    cells, inverse = np.unique(
        np.rint(ends[settled] / spread / _APART), axis=0, return_inverse=True
    )
    pairs = KDTree(cells).query_pairs(1, np.inf, output_type="ndarray")
    touching = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(cells),) * 2)
    fates[settled] = connected_components(touching, directed=False)[1][inverse.ravel()]
    by_height = np.flatnonzero(settled)[np.argsort(found.f_final[index][settled])]
    return fates, by_height[np.unique(fates[by_height], return_index=True)[1]]


def _is_still(found: Sweep, index: Any) -> Any:
    """Whether a run that used up its time had all but stopped, at a stationary point."""
    if found.system is None:
        return False
    setting = {name: values[i] for (name, values), i in zip(found.over.items(), index, strict=True)}
    system = found.system.with_parameters(**{n: c for n, c in setting.items() if n != "step"})
    with np.errstate(all="ignore"):
        first, last = (
            system.evaluate([norm(grad(x))], {x: rows}, len(rows))[0]
            for rows in (found.starts, found.x_final[index])
        )
        typical, near = np.median(np.nan_to_num(first)), _APART * np.ptp(found.starts)
        still = last <= 1e-6 * typical
        if (slow := ~still & (last <= typical / 20)).any():
            still[slow] = _distance_to_minimum(system, found.x_final[index][slow]) <= near / 2
        if "v_final" in found.extra:
            still &= abs(found.extra["v_final"][index]).max(axis=1) <= 2 * near
    return still


def _distance_to_minimum(system: System, rows: Array) -> Array:
    """The length of Newton's step where f curves upwards, and infinity elsewhere."""
    distances = np.full(len(rows), np.inf)
    if system.f.n <= _MOST_VARIABLES:
        with contextlib.suppress(InputError):  # f may have no Hessian
            slopes, hessians = system.evaluate([grad(x), hess(x)], {x: rows}, len(rows))
            curvatures, ways = np.linalg.eigh(np.nan_to_num(hessians))
            steps = np.einsum("nij,ni->nj", ways, slopes) / curvatures
            distances = np.where(curvatures[:, 0] > 0, np.linalg.norm(steps, axis=1), np.inf)
    return distances


def _draw_regions(ax: Axes, across: Array, up: Array, picture: Any) -> None:
    tints = np.array([to_rgb(tint) for tint in _TINTS])[picture % len(_TINTS)]
    box = (across[0], across[-1], up[0], up[-1])
    image = np.where(picture[..., None] < 0, 1, tints)
    ax.imshow(image, extent=box, origin="lower", aspect="auto", interpolation="nearest")
    # Borders, so that neighbours differ by more than their tints.
    rows, columns = np.nonzero(np.diff(picture, axis=1))
    upright = [across[columns + 1], up[rows], across[columns + 1], up[rows + 1]]
    rows, columns = np.nonzero(np.diff(picture, axis=0))
    level = [across[columns], up[rows + 1], across[columns + 1], up[rows + 1]]
    borders: Any = np.hstack([upright, level]).T.reshape(-1, 2, 2)
    ax.add_collection(LineCollection(borders, colors=style.INK, linewidths=0.3, rasterized=True))
    for fate, (label, hatch) in _FATES.items():
        if (chosen := np.pad(picture == fate, 1, "edge")).any():
            middles = [np.r_[e[0], (e[1:] + e[:-1]) / 2, e[-1]] for e in (across, up)]
            region = ax.contourf(*middles, chosen, [0.5, 1.5], colors="none", hatches=[hatch])
            region.set(edgecolor=style.MUTED, linewidth=0)
            key: dict[str, Any] = {"facecolor": "w", "edgecolor": style.MUTED, "hatch": hatch}
            ax.add_collection(PolyCollection([], label=label, **key), autolim=False)


def _draw_attractors(ax: Axes, places: Array, points: Array) -> None:
    look: dict[str, Any] = {"linestyle": "", "markeredgecolor": style.INK, "zorder": 5}
    if len(places) > len(_TINTS):
        ax.plot(*places.T, ".", color=style.INK, ms=3, label=f"{len(places)} end points", **look)
        return
    for i, (place, point) in enumerate(zip(places, points, strict=True)):
        rounded = np.round(point, 4 - int(np.log10(abs(points).max() + 1e-3))) + 0
        label = "to (" + listing((f"{entry:.3g}" for entry in rounded), 4) + ")"
        marker = style.MARKERS[i % len(style.MARKERS)]
        ax.plot(*place, marker=marker, color=_TINTS[i], markersize=8, label=label, **look)
