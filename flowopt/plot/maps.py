"""How a sweep's outcome depends on its settings."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize

from flowopt.arrays import Array
from flowopt.diagnosis.status import Status
from flowopt.errors import InputError, brief, choose, listing, real
from flowopt.lyapunov.optimum import minimiser
from flowopt.plot import style
from flowopt.plot.landscape import masked
from flowopt.results.sweep import Sweep, status_codes
from flowopt.stability.aims import seeks_stationary_points

_LABELS = {
    "f_best": "best $f$",
    "f_final": "final $f$",
    "nit": "steps",
    "success": "share of starts that succeeded",
    "converged": "share of starts that converged",
}
_Losses = list[tuple[Any, str, str, str]]
_DECADES = 16  # below the median, beyond which an error is round-off


def sweep_map(
    sweep: Sweep,
    ax: Axes | None = None,
    value: str = "f_best",
    *,
    axes: Any = None,
    at: Mapping[str, float] | None = None,
    f_star: float | None = None,
    log: bool | None = None,
    colorbar: bool = True,
) -> Axes:
    """The mean over the starts, against one swept setting or as a map over two.

    `value` is "f_best" or "f_final" (less f*), "nit", or the share "success" or "converged".
    Unless given, f* is that of a known minimiser, or of the one nearest the sweep's best point; if
    there is none, or the objective's parameters are swept, f itself is drawn.
    Settings at which runs diverged or failed are hatched or crossed. Such runs count towards
    "f_best" and the shares, and are left out of the other means.
    `axes` names the settings across and up, and `at` gives a value to each of the others.
    `log` says whether the value's scale is logarithmic: by default, if it spans decades.
    """
    if not isinstance(sweep, Sweep):
        raise InputError(f"plot.sweep_map needs the result of sweep, not {brief(sweep)}")
    label, (names, index, title) = choose("value", value, _LABELS), _section(sweep, axes, at)
    lost = np.isin(status_codes(sweep), [Status.diverged.code, Status.failed.code])
    found = (
        status_codes(sweep) == Status.converged.code
        if value == "converged"
        else getattr(sweep, value)
    )
    if value.startswith("f_") and (floor := _floor(sweep, f_star)) is not None:
        found, label = np.maximum(found - floor, 0), label[:-1] + " - f^*$"
    left_out = lost & (value in ("f_final", "nit"))
    means = np.ma.masked_where(left_out, masked(np.asarray(found, float))).mean(axis=-1)
    label = (
        label if value in ("success", "converged") or len(sweep.starts) == 1 else f"mean {label}"
    )

    grids = [np.unique(sweep.over[name], return_index=True) for name in names]
    order = [name for name in sweep.over if name in names]
    rising = np.ix_(*(places for _, places in grids))
    means, share = (
        cells[index].transpose([order.index(name) for name in names])[rising]
        for cells in (means, lost.mean(axis=-1))
    )
    shown = means.compressed()
    positive = shown[shown > 0]
    if log is None:
        log = bool(positive.size and shown.min() >= 0 and positive.max() > 100 * positive.min())
        log = log and value not in ("success", "converged")
    if log := bool(log and positive.size):
        means = np.ma.maximum(means, max(positive.min(), np.median(positive) / 10**_DECADES))
    ax, ticks = style.axes(ax), [values for values, _ in grids]
    for set_scale, values in zip((ax.set_xscale, ax.set_yscale), ticks, strict=False):
        set_scale("log" if _is_geometric(values) else "linear")
    losses = _losses(share, " or failed" * ("failed" in sweep.counts))
    if len(names) == 1:
        _draw_line(ax, ticks[0], means, losses, log)
        return style.finish(ax, style.plain(names[0]), label, title, grid=True)
    mesh = _draw_cells(ax, ticks, means, losses, log)
    if colorbar:
        clipped = means.count() and means.max() > mesh.norm.vmax
        ax.figure.colorbar(mesh, ax=ax, label=label, extend="max" if clipped else "neither")
    style.finish(ax, style.plain(names[0]), style.plain(names[1]), title)
    return style.legend_below(ax)


def _section(sweep: Sweep, axes: Any, at: Any) -> tuple[list[str], tuple[Any, ...], str]:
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


def held_settings(sweep: Sweep, at: Any) -> tuple[dict[str, int], str]:
    """The place of the swept value nearest to each in `at`, and words for a title."""
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must be a dict such as {{'step': 0.1}}, not {brief(at)}")
    held = {}
    for name, number in (at or {}).items():
        held[name] = int(np.argmin(abs(choose("setting", name, sweep.over) - real(name, number))))
    return held, style.plain(", ".join(f"{n} = {sweep.over[n][i]:g}" for n, i in held.items()))


def _floor(sweep: Sweep, f_star: float | None) -> float | None:
    if f_star is not None:
        return real("f_star", f_star)
    if sweep.system is None or not seeks_stationary_points(sweep.system):
        return None
    f, own = sweep.system.f, {"step", *sweep.system.parameters}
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


def _losses(share: Array, or_failed: str) -> _Losses:
    """Where runs were lost, with a label, a hatch and a marker."""
    kinds = [
        ((share > 0) & (share < 1), f"some starts diverged{or_failed}", "///", "+"),
        (share == 1, f"all diverged{or_failed}", "xxxx", "x"),
    ]
    return [kind for kind in kinds if kind[0].any()]


def _draw_line(ax: Axes, across: Array, means: Any, losses: _Losses, log: bool) -> None:
    if log:
        ax.set_yscale("log")
    ax.margins(y=0.1)
    solid: dict[str, Any] = style.series(1) | style.dots(0) | {"linestyle": "-"}
    ax.plot(across, means, **solid)
    for chosen, label, _, marker in losses:
        look: dict[str, Any] = {"color": style.COLOURS[0], "clip_on": False, "label": label}
        top = np.full(chosen.sum(), 0.97)
        ax.plot(across[chosen], top, marker, transform=ax.get_xaxis_transform(), **look)


def _draw_cells(ax: Axes, ticks: list[Array], means: Any, losses: _Losses, log: bool) -> Any:
    across, up = (edges(values, _is_geometric(values)) for values in ticks)
    shown = means.compressed() if means.count() else np.array([0.0, 1.0])
    calm = np.ma.masked_where(sum((kind[0] for kind in losses), 0 * means) > 0, means).compressed()
    if calm.size and calm.max() > calm.min():  # diverged runs would flatten the rest of the map
        shown = shown[shown <= calm.max()]
    norm = (LogNorm if log else Normalize)(shown.min(), shown.max())
    mesh = ax.pcolormesh(across, up, means.T, norm=norm, cmap="viridis", rasterized=True)
    for chosen, label, hatch, _ in losses:
        boxes = [
            [(across[i + a], up[j + b]) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
            for i, j in np.argwhere(chosen)
        ]
        look: dict[str, Any] = {"facecolor": (1, 1, 1, 0.25), "edgecolor": style.INK, "lw": 0}
        ax.add_collection(PolyCollection(boxes, hatch=hatch, label=label, **look))
    return mesh
