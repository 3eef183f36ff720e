"""The server: on loopback, in a thread of its own, and closed to every other site."""

from __future__ import annotations

import asyncio
import os
import secrets
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.iostream import IOStream
from tornado.web import ErrorHandler, OutputTransform

from flowopt.errors import InputError

LOOPBACK = "127.0.0.1"
LARGEST_MESSAGE = 256 * 1024  # bytes; several times the longest text that a field takes

# Bokeh writes its styles inline and compiles its callbacks. Nothing may come from another host.
_SOURCES = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"
_NOTEBOOKS = (
    "http://localhost:* http://127.0.0.1:* https://localhost:* vscode-webview: vscode-file:"
)


class _Site(BokehTornado):
    """Bokeh's application under a secret path, for requests that name this machine."""

    def __init__(self, fill: Callable[[Document], None], port: int, in_notebook: bool) -> None:
        self._hosts = [f"{name}:{port}" for name in (LOOPBACK, "localhost")]
        super().__init__(
            fill,
            prefix=secrets.token_urlsafe(12),
            extra_websocket_origins=self._hosts,
            websocket_max_message_size_bytes=LARGEST_MESSAGE,
            use_index=False,
            include_cookies=[],  # those of other local programs, which would be copied to the page
            include_headers=[],
            log_function=lambda handler: None,
        )
        sockets = " ".join(f"ws://{host}" for host in self._hosts)
        framers = _NOTEBOOKS if in_notebook else "'none'"
        policy = f"{_SOURCES} {sockets}; frame-ancestors {framers}"

        class Headers(OutputTransform):
            def transform_first_chunk(
                self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
            ) -> tuple[int, HTTPHeaders, bytes]:
                headers["Content-Security-Policy"] = policy
                headers["Referrer-Policy"] = "no-referrer"
                headers["X-Content-Type-Options"] = "nosniff"
                return status_code, headers, chunk

        self.add_transform(Headers)

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> HTTPMessageDelegate:
        own = f"http://{request.host}"
        if request.host not in self._hosts or request.headers.get("Origin", own) != own:
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **kwargs)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """From Bokeh's own package, even if the user's settings name its CDN."""
        return Resources(mode="server", root_url=f"{self.prefix}/")


class _PromptServer(HTTPServer):
    """A message is many small writes, which Nagle's algorithm would hold back for 40 ms."""

    def handle_stream(self, stream: IOStream, address: tuple[str, int]) -> None:
        stream.set_nodelay(True)
        super().handle_stream(stream, address)


class Server:
    """Serves a page to each visitor, which `fill` puts into an empty document."""

    def __init__(self, fill: Callable[[Document], None], port: int, in_notebook: bool) -> None:
        try:
            listener = socket.create_server((LOOPBACK, port))
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise InputError(f"port {port} cannot be used ({cause}); 0 takes any") from None
        listener.setblocking(False)
        port = listener.getsockname()[1]
        site = _Site(fill, port, in_notebook)
        self.url = f"http://{LOOPBACK}:{port}{site.prefix}/"
        self._closing: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(site, listener)), name="explorer", daemon=True
        )
        self._thread.start()

    async def _serve(self, site: _Site, listener: socket.socket) -> None:
        http = _PromptServer(site, max_body_size=LARGEST_MESSAGE)
        http.add_socket(listener)
        server = BaseServer(IOLoop.current(), site, http)
        server.start()
        await asyncio.wrap_future(self._closing)
        server.stop()
        await http.close_all_connections()

    def close(self) -> None:
        if not self._closing.done():
            self._closing.set_result(None)
        self._thread.join()
