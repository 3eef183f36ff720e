"""One visitor's page: from what they do to a request, and from the latest request to the view."""

from __future__ import annotations

import asyncio
import logging
import re
import time
from collections.abc import Callable, Collection, Coroutine
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from bokeh.document import Document

from flowopt.errors import InputError
from flowopt.explorer import scene
from flowopt.explorer.page.fields import Entry
from flowopt.explorer.page.view import Frame, View, Words, frame_of, is_same_problem, words_of
from flowopt.explorer.page.worker import SIDE_WORKER, WORKER, Worker
from flowopt.explorer.scene import Mistake, Request, Scene, Window
from flowopt.explorer.scene.posing import FORM_FIELDS

T = TypeVar("T")
_Part = tuple[Callable[[Scene], Any], Callable[[Any], None]]  # how to compute it, and to show it

_PAINTING = 0.03  # seconds in which the browser is left to paint a frame, before its words follow
_LAG = 0.2  # seconds after which they follow even in mid-drag
_QUIET = 0.15  # seconds without a change, after which the slower parts are begun
_PATIENCE = 0.25  # seconds of computing, after which the page says that it is busy
_SLOW = ("basins", "proof")


class _Untold(NamedTuple):
    """A frame on the page whose words are still to come."""

    frame: Frame
    request: Request  # that it answers
    since: float  # when the words on the page ceased to fit


class Session:
    """Its coroutines run on the server's loop. One job at a time is with each worker.

    From 3.10 on, Bokeh calls a plain function in another thread, so those hand over to the loop.
    """

    _loop: asyncio.AbstractEventLoop

    def __init__(self, request: Request, document: Document) -> None:
        self._document, self._request = document, request
        self._scene: Scene | None = None  # the last good one
        self._is_writing = True  # Bokeh reports our own changes to a widget as it does a visitor's
        self._view = View(document, request, self)
        self._is_writing = False
        self._changed, self._rested = asyncio.Event(), asyncio.Event()
        self._untold: _Untold | None = None
        self._slow_jobs = 0
        self._tasks: set[asyncio.Task[None]] = set()
        readouts = self._view.readouts
        self._extras: dict[str, _Part] = {
            "python": (scene.python, readouts.show_python),
            "basins": (scene.basins, self._view.show_basins),
            "proof": (scene.proof, readouts.show_proof),
        }

    @classmethod
    def open(cls, request: Request, document: Document) -> None:
        document.add_next_tick_callback(cls(request, document).begin)

    async def begin(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._changed.set()
        self._spawn(self._follow())
        self._spawn(self._follow_aside())
        end = partial(self._loop.call_soon_threadsafe, self._end)
        self._document.on_session_destroyed(lambda context: end())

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
            members: dict[str, Any] = {**dict.fromkeys(entry.field.resets), entry.field.name: value}
            if isinstance(value, str):
                members["parameters"] = self._outlasting(entry.field.name, value)
            asked = scene.suited(replace(self._request, **members), entry.field.name)
            self._is_writing = True
            self._view.write_problem(asked)
            self._is_writing = False
            members |= {name: getattr(asked, name) for name in ("method", *FORM_FIELDS)}
            self._change(**members)

    def _outlasting(self, field: str, text: str) -> tuple[tuple[str, float], ...]:
        """The sliders' values, but for those of a replaced method and those that the text sets."""
        if field == "penalty":  # the text sets them, as in l1(0.1)
            return tuple(pair for pair in self._request.parameters if pair[0] not in self._of_g())
        of_f = self._scene.setting.f.parameters if self._scene else {}
        return tuple(
            (name, value)
            for name, value in self._request.parameters
            if (field != "method" or name.removeprefix("f.") in (*of_f, *self._of_g()))
            and not re.search(rf"\b{re.escape(name)}\s*=", text)
        )

    def _of_g(self) -> Collection[str]:
        penalty = self._scene.setting.form.penalty if self._scene else None
        return penalty.parameters if penalty else ()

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
            download = self._view.readouts.download
            saving = self._add(scene.picture, download, self._scene, SIDE_WORKER, False)
            self._loop.call_soon_threadsafe(self._spawn, saving)

    def _change(self, **members: Any) -> None:
        if not self._is_writing:
            self._request = replace(self._request, **members)
            self._loop.call_soon_threadsafe(self._changed.set)

    async def _follow(self) -> None:
        """Requests that were overtaken while the worker was busy are never computed."""
        while await self._changed.wait():
            self._changed.clear()
            asked = self._request
            try:
                frame = await self._compute(frame_of, asked, WORKER)
                await self._write(partial(self._present, asked, frame))
                if untold := self._untold:
                    await self._tell(untold)
            except InputError as error:
                await self._write(partial(self._view.readouts.show_refusal, str(error)))
                continue
            if isinstance(frame, Frame) and await self._is_quiet(_QUIET):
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
        self._view.show(frame, is_latest)
        for _, show in self._extras.values():
            show(None)
        if is_latest:
            filled = frame.scene.request  # whose defaults must not drift with later changes
            self._request = asked = replace(
                asked, start=filled.start, step=filled.step, window=frame.window
            )
            self._view.mark(None)
        since = self._untold.since if self._untold else time.monotonic()
        self._untold = _Untold(frame, asked, since)

    async def _tell(self, untold: _Untold) -> None:
        def show(words: Words) -> None:
            self._view.show_words(words)
            if untold.request is self._request:
                self._view.set_controls(untold.frame, words.runs)

        if await self._is_quiet(_PAINTING) or time.monotonic() - untold.since > _LAG:
            self._untold = None
            words = await self._compute(words_of, untold.frame.scene, WORKER)
            await self._write(partial(show, words))

    async def _is_quiet(self, seconds: float) -> bool:
        try:
            await asyncio.wait_for(self._changed.wait(), seconds)
        except TimeoutError:
            return True
        return False

    async def _complete(self, shown: Scene) -> None:
        parts: list[_Part] = [
            (partial(scene.runs, thorough=True), self._view.show_thorough),
            (scene.skeleton, self._view.show_skeleton),
            *(self._extras[name] for name in self._view.readouts.wanted() if name not in _SLOW),
        ]
        for part, show in parts:
            if not self._changed.is_set():
                await self._add(part, show, shown, WORKER, True)
        self._rested.set()

    async def _follow_aside(self) -> None:
        """The slow parts, which `_follow` must not wait for."""
        while await self._rested.wait():
            self._rested.clear()
            shown = self._scene
            for name in _SLOW:
                if shown and not self._is_stale(shown) and name in self._view.readouts.wanted():
                    await self._add(*self._extras[name], shown, SIDE_WORKER, True)

    def _is_stale(self, shown: Scene) -> bool:
        return shown is not self._scene or self._changed.is_set()

    async def _add(
        self,
        part: Callable[[Scene], T],
        show: Callable[[T], None],
        of: Scene,
        worker: Worker,
        goes_stale: bool,
    ) -> None:
        try:
            change = partial(show, await self._compute(part, of, worker))
        except InputError as error:
            change = partial(self._view.readouts.show_refusal, str(error))
        await self._write(lambda: None if goes_stale and self._is_stale(of) else change())

    async def _compute(self, function: Callable[..., T], argument: object, worker: Worker) -> T:
        job = asyncio.wrap_future(worker.submit(function, argument))
        await asyncio.wait([job], timeout=_PATIENCE)
        if not job.done():
            await self._count_slow_jobs(1)
            await asyncio.wait([job])
            await self._count_slow_jobs(-1)
        try:
            return job.result()
        except InputError:
            raise
        except Exception as error:  # a fault of ours must not end the visit
            logging.getLogger(__name__).exception("the explorer could not compute a view")
            raise InputError(f"flowopt failed on this view: {error!r}") from error

    async def _count_slow_jobs(self, more: int) -> None:
        self._slow_jobs += more
        await self._write(lambda: self._view.readouts.show_busy(self._slow_jobs > 0))

    async def _write(self, change: Callable[[], None]) -> None:
        """Change the page, which Bokeh allows only while it holds the document's lock."""
        done = asyncio.Event()

        async def locked() -> None:
            self._is_writing = True
            try:
                change()
            finally:
                self._is_writing = False
                done.set()

        self._document.add_next_tick_callback(locked)
        await done.wait()
