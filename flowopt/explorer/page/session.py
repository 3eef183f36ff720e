"""One visitor's page: from what they do to a request, and from the latest request to the view."""

from __future__ import annotations

import asyncio
import logging
import re
from collections.abc import Callable, Coroutine
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from bokeh.document import Document

from flowopt.errors import InputError
from flowopt.explorer import scene
from flowopt.explorer.page.fields import Entry
from flowopt.explorer.page.view import Frame, View, frame_of, is_same_problem
from flowopt.explorer.page.worker import WORKER
from flowopt.explorer.scene import Mistake, Request, Scene, Window

T = TypeVar("T")

_QUIET = 0.15  # seconds without a change, after which the slower parts are begun
_PATIENCE = 0.25  # seconds of computing, after which the page says that it is busy


class Session:
    """Its methods run on the server's loop. One job at a time is with the worker."""

    def __init__(self, request: Request, document: Document) -> None:
        self._document, self._request = document, request
        self._scene: Scene | None = None  # the last good one
        self._is_writing = True  # Bokeh reports our own changes to a widget as it does a visitor's
        self._view = View(document, request, self)
        self._is_writing = False
        self._changed = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        readouts = self._view.readouts
        self._extras: dict[str, tuple[Callable[[Scene], Any], Callable[[Any], None]]] = {
            "python": (scene.python, readouts.show_python),
            "basins": (scene.basins, self._view.show_basins),
            "proof": (scene.proof, readouts.show_proof),
        }

    @classmethod
    def open(cls, request: Request, document: Document) -> None:
        cls(request, document).begin()

    def begin(self) -> None:
        self._changed.set()
        self._spawn(self._follow())
        self._document.on_session_destroyed(lambda context: self._end())

    def _end(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def edited(self, entry: Entry) -> None:
        if self._is_writing:
            return
        try:
            value = entry.read()
        except InputError as error:
            entry.mark(Mistake(entry.field.name, str(error)))
        else:
            members = {**dict.fromkeys(entry.field.resets), entry.field.name: value}
            if isinstance(value, str):
                members["parameters"] = self._outlasting(entry.field.name, value)
            self._change(**members)

    def _outlasting(self, field: str, text: str) -> tuple[tuple[str, float], ...]:
        """The sliders' values, but for those of a replaced method and those that the text sets."""
        of_f = self._scene.setting.f.parameters if self._scene else {}
        return tuple(
            (name, value)
            for name, value in self._request.parameters
            if (field != "method" or name.removeprefix("f.") in of_f)
            and not re.search(rf"\b{re.escape(name)}\s*=", text)
        )

    def moved(self, name: str, value: float) -> None:
        if name == "step":
            self._change(step=value)
        else:
            self._change(parameters=tuple({**dict(self._request.parameters), name: value}.items()))

    def started(self, x: float, y: float) -> None:
        if self._scene:
            self._change(start=self._scene.start_at(x, y))

    def framed(self, window: Window) -> None:
        self._change(window=window)

    def toggled(self) -> None:
        self._change()

    def saved(self) -> None:
        if self._scene:
            self._spawn(self._add(scene.picture, self._view.readouts.download, self._scene, False))

    def _change(self, **members: Any) -> None:
        if not self._is_writing:
            self._request = replace(self._request, **members)
            self._changed.set()

    async def _follow(self) -> None:
        """Requests that were overtaken while the worker was busy are never computed."""
        while await self._changed.wait():
            self._changed.clear()
            asked = self._request
            try:
                frame = await self._compute(frame_of, asked)
            except InputError as error:
                await self._write(partial(self._view.readouts.show_refusal, str(error)))
                continue
            await self._write(partial(self._present, asked, frame))
            if isinstance(frame, Frame) and await self._is_quiet():
                await self._complete(frame.scene)

    def _present(self, asked: Request, frame: Frame | Mistake) -> None:
        is_latest = asked is self._request
        if isinstance(frame, Mistake):
            if is_latest:
                self._view.mark(frame)
            return
        # In mid-drag a frame that is a moment old is better than none.
        if not is_same_problem(asked, self._request):
            return
        self._scene = frame.scene
        self._view.show(frame)
        for _, show in self._extras.values():
            show(None)
        if is_latest:
            filled = frame.scene.request  # whose defaults must not drift with later changes
            self._request = replace(
                asked, start=filled.start, step=filled.step, window=frame.window
            )
            self._view.set_controls(frame)

    async def _is_quiet(self) -> bool:
        try:
            await asyncio.wait_for(self._changed.wait(), _QUIET)
        except TimeoutError:
            return True
        return False

    async def _complete(self, shown: Scene) -> None:
        parts: list[tuple[Callable[[Scene], Any], Callable[[Any], None]]] = [
            (partial(scene.runs, thorough=True), self._view.show_thorough),
            (scene.skeleton, self._view.show_skeleton),
            *(self._extras[name] for name in self._view.readouts.wanted()),
        ]
        for part, show in parts:
            if not self._changed.is_set():
                await self._add(part, show, shown, True)

    async def _add(
        self, part: Callable[[Scene], T], show: Callable[[T], None], of: Scene, goes_stale: bool
    ) -> None:
        try:
            change = partial(show, await self._compute(part, of))
        except InputError as error:
            change = partial(self._view.readouts.show_refusal, str(error))
        if not (goes_stale and self._changed.is_set()):
            await self._write(change)

    async def _compute(self, function: Callable[..., T], argument: object) -> T:
        job = asyncio.wrap_future(WORKER.submit(function, argument))
        await asyncio.wait([job], timeout=_PATIENCE)
        if not job.done():
            await self._write(partial(self._view.readouts.show_busy, True))
            await asyncio.wait([job])
            await self._write(partial(self._view.readouts.show_busy, False))
        try:
            return job.result()
        except InputError:
            raise
        except Exception as error:  # a fault of ours must not end the visit
            logging.getLogger(__name__).exception("the explorer could not compute a view")
            raise InputError(f"flowopt failed on this view: {error!r}") from error

    async def _write(self, change: Callable[[], None]) -> None:
        """Change the page, which Bokeh allows only while it holds the document's lock."""
        done = asyncio.Event()

        def locked() -> None:
            self._is_writing = True
            try:
                change()
            finally:
                self._is_writing = False
                done.set()

        self._document.add_next_tick_callback(locked)
        await done.wait()
