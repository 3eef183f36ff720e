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
from matplotlib.lines import Line2D
from PIL import Image

from flowopt.accepts import FilePath
from flowopt.analysis.comparison.result import Comparison
from flowopt.arrays import Array, Indices
from flowopt.errors import InputError, brief, positive, whole
from flowopt.files import replacing
from flowopt.plot import style
from flowopt.plot.accuracy import compared_paths, comparison
from flowopt.plot.curves import Curve, samples
from flowopt.plot.limits import LARGEST
from flowopt.plot.runs import compared_runs, require_comparison
from flowopt.results.trajectory import Trajectory, dense_output

_MOST_FRAMES = 1000  # all are held in memory until the file is written
_LONGEST_FRAME = 600  # seconds; a GIF can say 655 at most
_SHORTEST_PAUSE, _LAST_PAUSE = 20, 1500  # milliseconds; browsers slow down a shorter frame
_EXACT_COLOURS, _SPREAD_COLOURS = 64, 191  # of the 256 that a GIF has
_TIME_ROUND_OFF = 1e-12  # relative: an iterate that is due within this is shown


def animate(c: Comparison, path: FilePath, *, frames: int = 80, seconds: float = 5) -> Path:
    """Write a GIF in which the picture of `comparison` is drawn as the flow's time passes.

    Parameters
    ----------
    c : Comparison
        The result of `compare`.
    path : str or path
        The file, whose name ends in .gif.
    frames : int
        How many pictures it has, from 2 to 1000.
    seconds : float
        How long it plays.

    Returns
    -------
    Path

    Examples
    --------
    >>> import flowopt as fo
    >>> c = fo.compare(fo.flows.gradient("x^2 + 2y^2"), "explicit_euler", [1, 1], 0.1, t_end=2)
    >>> fo.plot.animate(c, "descent.gif", frames=3).name
    'descent.gif'
    """
    require_comparison("animate", c)
    frames, seconds = whole("frames", frames, 2), positive("seconds", seconds)
    if frames > _MOST_FRAMES or seconds / frames > _LONGEST_FRAME:
        raise InputError(
            f"an animation has at most {_MOST_FRAMES} frames, of {_LONGEST_FRAME} seconds each"
        )
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".gif":
        raise InputError(f"an animation needs a file name that ends in .gif, not {brief(path)}")
    with replacing(path, "wb") as file:
        images = _frames(c, frames)
        opening = next(images)  # its legend has every colour that will move
        palette, plain = _palette(opening), Image.Dither.NONE
        first, *rest = (i.quantize(palette=palette, dither=plain) for i in chain([opening], images))
        pauses = [max(_SHORTEST_PAUSE, round(1000 * seconds / frames))] * len(rest) + [_LAST_PAUSE]
        first.save(file, "GIF", save_all=True, append_images=rest, duration=pauses, loop=0)
    return Path(path)


def _palette(image: Image.Image) -> Image.Image:
    """The commonest colours, exactly, so that flat shades do not band; and a spread of the rest."""
    counted: Any = sorted(image.getcolors(image.width * image.height) or [], reverse=True)
    palette = Image.new("P", (1, 1))
    spread = image.quantize(_SPREAD_COLOURS, Image.Quantize.MAXCOVERAGE).getpalette() or []
    exact = [channel for _, colour in counted[:_EXACT_COLOURS] for channel in colour]
    palette.putpalette(exact + spread)
    return palette


def _frames(c: Comparison, count: int) -> Iterator[Image.Image]:
    figure = Figure(figsize=(6, 4.4), dpi=100, layout="constrained", facecolor="w")
    canvas: Any = FigureCanvasAgg(figure)
    ax, runs = comparison(c, figure.add_subplot()), [named.run for named in compared_runs(c)]
    style.legend_below(ax)
    trails, paths = ax.lines[: len(runs)], compared_paths(c)
    tracks = [_track(*each) for each in zip(runs, paths, trails, strict=True)]
    heads = []
    for place, trail in enumerate(trails):
        marker, size = ("o", 13) if place == 0 else (trail.get_marker(), 7)  # the flow is first
        heads += ax.plot([], [], marker=marker, markersize=size, c=trail.get_color(), mec="w")
        heads[-1].set_zorder(trail.get_zorder() + 2)
    clock = ax.text(0.02, 0.97, "", transform=ax.transAxes, va="top", color=style.INK)
    moving = sorted([*trails, *heads, clock], key=lambda artist: artist.get_zorder())
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for now in np.linspace(c.ode.t[0], max(run.t[-1] for run in runs), count):
        for run, (times, places, marks), trail, head in zip(
            runs, tracks, trails, heads, strict=True
        ):
            here, due = _position(run, now), times <= now * (1 + _TIME_ROUND_OFF)
            trail.set_data(*np.vstack([places[due], here]).T)
            trail.set_markevery(marks[due[marks]].tolist())
            head.set_data(*here.T)
        clock.set_text(f"t = {now:.3g}")
        canvas.restore_region(background)
        for artist in moving:
            ax.draw_artist(artist)
        yield Image.fromarray(np.array(canvas.buffer_rgba())[..., :3])


def _places(times: Array, rows: Array) -> Array:
    shown = np.column_stack([times, rows]) if rows.shape[1] == 1 else rows[:, :2]
    return np.clip(shown, -LARGEST, LARGEST)


def _track(run: Trajectory, path: Curve, trail: Line2D) -> tuple[Array, Array, Indices]:
    """The time and the place of each point of the still picture, and which are marked."""
    times = samples(run)[0][path.kept]
    return times, np.array(trail.get_xydata()), np.array(path.marks or [], int)


def _position(run: Trajectory, now: float) -> Array:
    """As a row: the flow at that very time, or the latest iterate."""
    if dense_output(run) is not None and run.t[0] <= now <= run.t[-1]:
        return _places(np.array([now]), run.at([now]))
    last = [max(0, int(np.searchsorted(run.t, now * (1 + _TIME_ROUND_OFF), "right")) - 1)]
    return _places(run.t[last], run.x[last])
