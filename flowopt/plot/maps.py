"""How a sweep's outcome depends on its settings."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.colors import LogNorm, Normalize

from flowopt.arrays import Array, Mask
from flowopt.diagnosis.status import Status
from flowopt.errors import InputError, brief, choose, listing, real
from flowopt.faces import spec_of
from flowopt.lyapunov.optimum import minimiser
from flowopt.plot import style
from flowopt.plot.curves import DECADES_RATIO
from flowopt.plot.landscape import Masked, masked
from flowopt.results.sweep import Sweep, status_codes
from flowopt.stability.aims import seeks_stationary_points

_LABELS = {
    "f_best": "best $f$",
    "f_final": "final $f$",
    "nit": "steps",
    "success": "share of starts that succeeded",
    "converged": "share of starts that converged",
}
_SHARES = ("success", "converged")
_DECADES = 16  # below the median, beyond which an error is round-off

Value = Literal["f_best", "f_final", "nit", "success", "converged"]


class _Loss(NamedTuple):
    """Settings at which runs were lost, and how to show them."""

    where: Mask
    label: str
    hatch: str  # on a map
    marker: str  # over a line


def sweep_map(
    sweep: Sweep,
    ax: Axes | None = None,
    value: Value = "f_best",
    *,
    axes: str | list[str] | tuple[str, ...] | None = None,
    at: Mapping[str, float] | None = None,
    f_star: float | None = None,
    log: bool | None = None,
    colorbar: bool = True,
) -> Axes:
    """The mean over the starts, against one swept setting or as a map over two.

    Settings at which runs diverged or failed are hatched or crossed. Such runs count towards
    "f_best" and the shares, and are left out of the other means.

    Parameters
    ----------
    sweep : Sweep
        One with `over`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    value : {"f_best", "f_final", "nit", "success", "converged"}
        The first two are drawn less f*, and the last two as shares of the starts.
    axes : str or (str, str), optional
        The settings across and up.
    at : dict, optional
        A value for each other setting.
    f_star : float, optional
        By default that of a known minimiser, or of the one nearest the sweep's best point. If there
        is none, or the objective's parameters are swept, f itself is drawn.
    log : bool, optional
        Whether the value's scale is logarithmic. By default, if it spans decades.
    colorbar : bool
        Whether a map has one.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2")
    >>> found = fo.sweep(descent, [1, 2], {"step": [0.1, 0.2, 0.3]})
    >>> fo.plot.sweep_map(found, value="nit").get_ylabel()
    'mean steps'
    """
    if not isinstance(sweep, Sweep):
        raise InputError(f"plot.sweep_map needs the result of sweep, not {brief(sweep)}")
    choose("value", value, _LABELS)
    names, index, title = _section(sweep, axes, at)
    lost = np.isin(status_codes(sweep), [Status.diverged.code, Status.failed.code])
    means, label = _means(sweep, value, lost, f_star)

    # The axes that are drawn, in the order asked for, each with rising values.
    grids = [np.unique(sweep.over[name], return_index=True) for name in names]
    ticks, rising = [values for values, _ in grids], np.ix_(*(places for _, places in grids))
    kept = [name for name in sweep.over if name in names]
    order = [kept.index(name) for name in names]
    means = means[index].transpose(order)[rising]
    losses = _losses(lost.mean(axis=-1)[index].transpose(order)[rising], "failed" in sweep.counts)
    means, log = _scaled(means, False if log is None and value in _SHARES else log)

    ax = style.axes(ax)
    for set_scale, values in zip((ax.set_xscale, ax.set_yscale), ticks, strict=False):
        set_scale("log" if _is_geometric(values) else "linear")
    if len(names) == 1:
        _draw_line(ax, ticks[0], means, losses, log)
        return style.finish(ax, style.quantity(names[0]), label, title, grid=True)
    mesh = _draw_cells(ax, ticks, means, losses, log)
    if colorbar:
        clipped = means.count() and means.max() > mesh.get_clim()[1]
        ax.figure.colorbar(mesh, ax=ax, label=label, extend="max" if clipped else "neither")
    style.finish(ax, style.quantity(names[0]), style.quantity(names[1]), title)
    return style.legend_below(ax)


def _means(sweep: Sweep, value: Value, lost: Mask, f_star: float | None) -> tuple[Masked, str]:
    """Over the starts, at every point of the grid; and their label."""
    label = _LABELS[value]
    if value == "converged":
        found = status_codes(sweep) == Status.converged.code
    else:
        found = getattr(sweep, value)
    if value in ("f_best", "f_final") and (floor := _floor(sweep, f_star)) is not None:
        found, label = np.maximum(found - floor, 0), label.removesuffix("$") + " - f^*$"
    if value not in _SHARES and len(sweep.starts) > 1:
        label = f"mean {label}"
    left_out = lost & (value in ("f_final", "nit"))
    return np.ma.masked_where(left_out, masked(np.asarray(found, float))).mean(axis=-1), label


def _scaled(means: Masked, log: bool | None) -> tuple[Masked, bool]:
    """The means as they are drawn, and whether on a logarithmic scale, which has no zero."""
    shown = means.compressed()
    positive = shown[shown > 0]
    if not positive.size:
        return means, False
    if log is None:
        log = bool(shown.min() >= 0 and positive.max() > DECADES_RATIO * positive.min())
    if not log:
        return means, False
    return np.ma.maximum(means, max(positive.min(), np.median(positive) / 10**_DECADES)), True


def _section(
    sweep: Sweep, axes: str | list[str] | tuple[str, ...] | None, at: object
) -> tuple[list[str], tuple[int | slice, ...], str]:
    """The settings drawn, the index that holds the others, and words for that."""
    if not sweep.over:
        raise InputError("this sweep varies only its starts; give it over=, or use plot.basins")
    held, words = held_settings(sweep, at)
    free = [name for name in sweep.over if name not in held]
    if axes is None:
        names = [name for name in free if len(sweep.over[name]) > 1] or free[:1]
    else:
        names = list(axes) if isinstance(axes, list | tuple) else [axes]
        for name in names:
            choose("setting", name, dict.fromkeys(free))
    loose = [name for name in free if name not in names and len(sweep.over[name]) > 1]
    if loose or len(names) not in (1, 2) or len(set(names)) < len(names):
        raise InputError(
            f"a map shows one or two of {listing(sweep.over)}; give each other a value with at="
        )
    index = tuple(slice(None) if name in names else held.get(name, 0) for name in sweep.over)
    return names, index, words


def held_settings(sweep: Sweep, at: object) -> tuple[dict[str, int], str]:
    """The place of the swept value nearest to each in `at`, and words for a title."""
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must be a dict such as {{'step': 0.1}}, not {brief(at)}")
    held = {}
    for name, number in (at or {}).items():
        held[name] = int(np.argmin(abs(choose("setting", name, sweep.over) - real(name, number))))
    words = [f"{style.quantity(name)} = {sweep.over[name][i]:g}" for name, i in held.items()]
    return held, ", ".join(words)


def _floor(sweep: Sweep, f_star: float | None) -> float | None:
    if f_star is not None:
        return real("f_star", f_star)
    system = None if sweep.system is None else spec_of(sweep.system)
    if system is None or not seeks_stationary_points(system):
        return None
    f, own = system.f, {"step", *system.parameters}
    if sweep.over.keys() <= own:
        best = sweep.x_best.reshape(-1, f.n)[masked(sweep.f_best).argmin()]
        with contextlib.suppress(InputError):
            return f(minimiser(f, best))
    return None


def _is_geometric(values: Array) -> bool:
    """Whether rising values are spaced more evenly in their logarithms than in themselves."""
    if len(values) < 3 or values[0] <= 0:
        return False
    plain, logged = np.diff(values), np.diff(np.log(values))
    return bool(logged.std() / logged.mean() < plain.std() / plain.mean())


def edges(values: Array, log: bool = False) -> Array:
    """The borders of cells round rising values."""
    if log:
        return np.exp(edges(np.log(values)))
    if len(values) == 1:
        return values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) or 1)
    middles = (values[1:] + values[:-1]) / 2
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])


def _losses(share: Array, some_failed: bool) -> list[_Loss]:
    """From the share of the starts that were lost at each setting."""
    fate = "diverged or failed" if some_failed else "diverged"
    kinds = [
        _Loss((share > 0) & (share < 1), f"some starts {fate}", "///", "+"),
        _Loss(share == 1, f"all {fate}", "xxxx", "x"),
    ]
    return [loss for loss in kinds if loss.where.any()]


def _draw_line(ax: Axes, across: Array, means: Masked, losses: list[_Loss], log: bool) -> None:
    if log:
        ax.set_yscale("log")
    ax.margins(y=0.1)
    solid: style.Look = style.series(1) | style.dots(0) | {"linestyle": "-"}
    ax.plot(across, means, **solid)
    for loss in losses:
        look: style.Look = {"color": style.COLOURS[0], "clip_on": False, "label": loss.label}
        top = np.full(loss.where.sum(), 0.97)
        ax.plot(across[loss.where], top, loss.marker, transform=ax.get_xaxis_transform(), **look)


def _draw_cells(
    ax: Axes, ticks: list[Array], means: Masked, losses: list[_Loss], log: bool
) -> QuadMesh:
    across, up = (edges(values, _is_geometric(values)) for values in ticks)
    shown = means.compressed() if means.count() else np.array([0.0, 1.0])
    has_losses = np.zeros(means.shape, bool)
    for loss in losses:
        has_losses |= loss.where
    calm = means[~has_losses].compressed()
    if calm.size and calm.max() > calm.min():  # diverged runs would flatten the rest of the map
        shown = shown[shown <= calm.max()]
    norm = (LogNorm if log else Normalize)(shown.min(), shown.max())
    mesh = ax.pcolormesh(across, up, means.T, norm=norm, cmap="viridis", rasterized=True)
    look: style.Look = {"facecolor": (1, 1, 1, 0.25), "edgecolor": style.INK, "lw": 0}
    for loss in losses:
        boxes = [
            [(across[i + a], up[j + b]) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
            for i, j in np.argwhere(loss.where)
        ]
        ax.add_collection(PolyCollection(boxes, hatch=loss.hatch, label=loss.label, **look))
    return mesh
