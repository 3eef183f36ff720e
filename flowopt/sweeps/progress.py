"""The progress bar of a sweep."""

from __future__ import annotations

import contextlib
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 1.0  # a sweep that is over sooner needs no bar


@contextlib.contextmanager
def progress_bar(
    total: int, wanted: bool | None, unit: str = "runs"
) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the count of units done. None wants a bar only for long work."""
    began = time.monotonic()
    bar: Progress | None = None
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules

    def show(count: int) -> None:
        nonlocal bar
        overdue = wanted is None and watched and time.monotonic() - began > _QUIET_SECONDS
        if bar is None and (wanted or overdue):
            bar = _started_bar(total, count, began, unit, transient=not wanted)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=count)

    try:
        yield show
    finally:
        if bar is not None:
            bar.stop()


def _started_bar(total: int, count: int, began: float, unit: str, transient: bool) -> Progress:
    """The spinner and the clock move even while no run ends."""
    from rich import console, progress

    if "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets") is None:
        # Rich would warn and draw nothing, though a notebook can redraw a line as a terminal does.
        screen = console.Console(stderr=True, force_jupyter=False, force_terminal=True)
    else:
        screen = console.Console(stderr=True)
    bar = progress.Progress(
        progress.SpinnerColumn("line"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        unit,
        progress.TimeElapsedColumn(),
        "spent",
        progress.TimeRemainingColumn(),
        "left",
        console=screen,
        transient=transient,
        redirect_stdout=False,
    )
    bar.add_task("sweep", total=total, completed=count)
    bar.tasks[0].start_time = began
    bar.start()
    return bar
