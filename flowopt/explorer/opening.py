"""`explore`, and the explorer that it opens. Bokeh is imported only then."""

from __future__ import annotations

import importlib.util
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from flowopt.errors import InputError, brief, positive, real, whole
from flowopt.explorer import scene
from flowopt.explorer.scene import Mistake, Request
from flowopt.objectives.objective import Objective
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow

_LAST_PORT = 65535
_FRAME_HEIGHT = 820  # pixels, which hold the portrait and the verdict


class Explorer:
    """A running explorer, which a notebook shows in place."""

    def __init__(self, request: Request, port: int, *, in_notebook: bool) -> None:
        if importlib.util.find_spec("bokeh") is None:
            raise InputError(
                'the explorer needs Bokeh: run pip install ".[explore]" in the clone of flowopt, '
                "or pip install bokeh"
            )
        from flowopt.explorer.page.session import Session
        from flowopt.explorer.page.worker import WORKER
        from flowopt.explorer.server import Server

        port = whole("port", port, 0, _LAST_PORT)
        if isinstance(settled := WORKER.submit(scene.settle, request).result(), Mistake):
            raise InputError(settled.message)
        self._server = Server(partial(Session.open, request), port, in_notebook)

    @property
    def url(self) -> str:
        """The page's address. Whoever has it, on this machine, can use the page."""
        return self._server.url

    def close(self) -> None:
        """Stop serving the page."""
        self._server.close()

    def __repr__(self) -> str:
        return f"<explorer at {self.url}>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe src="{self.url}" title="flowopt explorer" allow="clipboard-write" '
            f'style="width: 100%; height: {_FRAME_HEIGHT}px; border: 0"></iframe>'
            f'<a href="{self.url}" target="_blank" rel="noreferrer">Open in a tab</a>'
        )


def explore(
    system: Flow | Algorithm | Objective | str | None = None,
    x0: ArrayLike | None = None,
    step: float | None = None,
    *,
    port: int = 0,
) -> Explorer:
    """Open a page on which to drag the start, the step and the parameters.

    It needs the extra `explore`. The page is served from this process, to this machine alone.

    Parameters
    ----------
    system : Flow, Algorithm, Objective or str, optional
        What to show first. An objective or a formula is shown with gradient descent.
    x0 : array_like, optional
        The first start.
    step : float, optional
        The first step.
    port : int
        Where to listen; 0 takes any free port.

    Returns
    -------
    Explorer
        A notebook shows it in place. `url` is its address, and `close()` stops it.

    Examples
    --------
    >>> import flowopt as fo
    >>> explorer = fo.explore(fo.flows.heavy_ball("x^2 + 10 y^2"), x0=[2, 1])
    >>> explorer.url.startswith("http://127.0.0.1:")
    True
    >>> explorer.close()
    """
    request = replace(
        _showing(system),
        start=None if x0 is None else _start(x0),
        step=None if step is None else positive("step", step),
    )
    return Explorer(request, port, in_notebook=True)


def _start(x0: ArrayLike) -> tuple[float, ...]:
    return tuple(real("x0", value) for value in np.array(x0, dtype=object, ndmin=1))


def _showing(system: object) -> Request:
    if system is None:
        return Request()
    if isinstance(system, str | Objective):
        return Request(objective=system)
    if not isinstance(system, Flow | Algorithm):
        raise InputError(f"explore takes a flow, an algorithm or an objective, not {brief(system)}")
    if system.objective is None:
        return Request(method=system)
    return Request(objective=system.objective, method=system)
