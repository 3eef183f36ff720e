"""A flow and its iterates, moving together."""

from __future__ import annotations

import os
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from flowopt.analysis.comparison.result import Comparison
from flowopt.arrays import Array
from flowopt.errors import InputError, brief, positive, whole
from flowopt.files import replacing
from flowopt.plot import style
from flowopt.plot.accuracy import compared_runs, comparison, require_comparison
from flowopt.plot.curves import samples
from flowopt.plot.limits import LARGEST
from flowopt.plot.thinning import thinned
from flowopt.results.trajectory import Trajectory, dense_output

_MOST_FRAMES, _LAST_PAUSE = 1000, 1500  # the pause is in milliseconds


def animate(
    c: Comparison, path: str | os.PathLike[str], *, frames: int = 80, seconds: float = 5
) -> Path:
    """Write a GIF in which the picture of `comparison` is drawn as the flow's time passes."""
    require_comparison("animate", c)
    frames, seconds = whole("frames", frames, 2), positive("seconds", seconds)
    if frames > _MOST_FRAMES or seconds / frames > 600:
        raise InputError(f"an animation has at most {_MOST_FRAMES} frames, of 600 seconds each")
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".gif":
        raise InputError(f"an animation needs a file name that ends in .gif, not {brief(path)}")
    with replacing(path, "wb") as file:
        images = _frames(c, frames)
        opening = next(images)  # its legend has every colour that will move
        palette, plain = _palette(opening), Image.Dither.NONE
        first, *rest = (i.quantize(palette=palette, dither=plain) for i in chain([opening], images))
        pauses = [max(20, round(1000 * seconds / frames))] * len(rest) + [_LAST_PAUSE]
        first.save(file, "GIF", save_all=True, append_images=rest, duration=pauses, loop=0)
    return Path(path)


def _palette(image: Image.Image) -> Image.Image:
    """The commonest colours, exactly, so that flat shades do not band; and a spread of the rest."""
    counted: Any = sorted(image.getcolors(image.width * image.height) or [], reverse=True)
    palette = Image.new("P", (1, 1))
    spread = image.quantize(191, Image.Quantize.MAXCOVERAGE).getpalette() or []
    palette.putpalette([channel for _, colour in counted[:64] for channel in colour] + spread)
    return palette


def _frames(c: Comparison, count: int) -> Iterator[Image.Image]:
    figure = Figure(figsize=(6, 4.4), dpi=100, layout="constrained", facecolor="w")
    canvas: Any = FigureCanvasAgg(figure)
    ax, runs = comparison(c, figure.add_subplot()), [run for _, run, _ in compared_runs(c)]
    style.legend_below(ax)
    trails, tracks = ax.lines[: len(runs)], [_track(run) for run in runs]
    heads = [
        ax.plot([], [], marker=trail.get_marker() if i else "o", c=trail.get_color(), mec="w")[0]
        for i, trail in enumerate(trails)
    ]
    clock = ax.text(0.02, 0.97, "", transform=ax.transAxes, va="top", color=style.INK)
    for i, (trail, head) in enumerate(zip(trails, heads, strict=True)):
        trail.set(marker="", markevery=None)
        head.set_markersize(7 if i else 13)
    for artist in (moving := [*trails, *heads, clock]):
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for now in np.linspace(c.ode.t[0], max(run.t[-1] for run in runs), count):
        for run, (times, places), trail, head in zip(runs, tracks, trails, heads, strict=True):
            here = _position(run, now)
            trail.set_data(*np.vstack([places[times <= now], here]).T)
            head.set_data(*here.T)
        clock.set_text(f"t = {now:.3g}")
        canvas.restore_region(background)
        for artist in moving:
            ax.draw_artist(artist)
        yield Image.fromarray(np.array(canvas.buffer_rgba())[..., :3])


def _places(times: Array, rows: Array) -> Array:
    shown = np.column_stack([times, rows]) if rows.shape[1] == 1 else rows[:, :2]
    return np.clip(shown, -LARGEST, LARGEST)


def _track(run: Trajectory) -> tuple[Array, Array]:
    times, rows = samples(run)
    kept = thinned(*rows.T[:2])
    return times[kept], _places(times[kept], rows[kept])


def _position(run: Trajectory, now: float) -> Array:
    """As a row: the flow at that very time, or the latest iterate."""
    if dense_output(run) is not None and run.t[0] <= now <= run.t[-1]:
        return _places(np.array([now]), run.at([now]))
    last = [max(0, int(np.searchsorted(run.t, now * (1 + 1e-12), "right")) - 1)]
    return _places(run.t[last], run.x[last])
