"""Who may reach the explorer, and the ways to open it."""

import asyncio
import contextlib
import http.client
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

import flowopt as fo
from flowopt.cli import main
from flowopt.explorer.server import LARGEST_MESSAGE

MANUAL = Path(__file__).parents[2] / "docs" / "explorer.md"


@pytest.fixture(scope="module")
def url():
    with contextlib.closing(fo.explore()) as explorer:
        yield explorer.url


def get(url, path=None, **headers):
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request("GET", path or parts.path, headers=headers)
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()


def test_the_page_needs_its_secret(url):
    assert urlsplit(url).hostname == "127.0.0.1"
    assert get(url)[0] == 200
    for path in ("/", "/ws", "/autoload.js", "/guess/"):
        status, headers, body = get(url, path)
        assert status == 404
        assert urlsplit(url).path.strip("/") not in f"{headers}{body}"


@pytest.mark.parametrize(
    "headers", [{"Host": "other.test"}, {"Origin": "http://other.test"}, {"Origin": "null"}]
)
def test_another_site_is_refused_even_with_the_secret(url, headers):
    assert get(url, **headers)[0] == 403


def test_another_site_gets_no_socket_whatever_bokeh_is_set_to_allow(url, monkeypatch):
    monkeypatch.setenv("BOKEH_ALLOW_WS_ORIGIN", "*")

    async def connect():
        address = url.replace("http", "ws", 1) + "ws"
        await websocket_connect(HTTPRequest(address, headers={"Origin": "http://other.test"}))

    with pytest.raises(HTTPClientError, match="403"):
        asyncio.run(connect())


def test_a_message_past_the_limit_closes_the_socket(url):
    token = re.search(r'"token":"([^"]+)"', get(url)[2])[1]

    async def send():
        address = url.replace("http", "ws", 1) + "ws"
        connection = await websocket_connect(address, subprotocols=["bokeh", token])
        assert "ACK" in await connection.read_message()
        await connection.write_message("x" * (LARGEST_MESSAGE + 1))
        while await connection.read_message() is not None:
            pass
        connection.close()
        return connection.close_code

    assert asyncio.run(asyncio.wait_for(send(), 30)) in (1009, None)  # too big, or cut off


def test_scripts_are_local_whatever_bokeh_is_set_to_use(url, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    scripts = re.findall(r'<script[^>]* src="([^"]+)"', get(url)[2])
    assert any("mathjax" in script for script in scripts)
    assert all(script.startswith(urlsplit(url).path) for script in scripts)


def test_a_port_is_taken_until_the_explorer_is_closed():
    explorer = fo.explore("x^2")
    port = urlsplit(explorer.url).port
    with pytest.raises(fo.InputError, match=f"port {port} cannot be used"):
        fo.explore(port=port)
    explorer.close()
    explorer.close()
    socket.create_server(("127.0.0.1", port)).close()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"system": 3}, "takes a flow"),
        ({"system": "x^2 + )"}, r"\)"),
        ({"step": -1}, "positive"),
        ({"x0": [[1, 2]]}, "x0"),
        ({"port": 70000}, "65,535"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(fo.InputError, match=cause):
        fo.explore(**arguments)


def test_without_bokeh_the_command_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert main(["explore", "--no-browser"]) == 2
    assert ".[explore]" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl-C as a signal")
def test_the_command_of_the_manual_serves_until_ctrl_c():
    words = shlex.split(re.search(r"^flowopt explore .*", MANUAL.read_text("utf-8"), re.M)[0])
    with subprocess.Popen(
        [sys.executable, "-m", *words, "--port", "0", "--no-browser"],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job ignores it
    ) as process:
        try:
            status, headers, _ = get(process.stdout.readline().split()[-1])
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert status == 200
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


def test_a_jupyter_kernel_serves_the_page_that_its_cell_shows():
    import nbclient
    from nbformat import v4

    fetch = (
        "import urllib.request as web\nweb.build_opener(web.ProxyHandler({})).open(_.url).read()"
    )
    cells = ["import flowopt as fo\nfo.explore(fo.flows.heavy_ball('x^2 + 3 y^2'))", fetch]
    notebook = v4.new_notebook(cells=[v4.new_code_cell(cell) for cell in cells])
    nbclient.execute(notebook, timeout=120)
    shown, fetched = (cell.outputs[-1].data for cell in notebook.cells)
    assert shown["text/html"].startswith('<iframe src="http://127.0.0.1:')
    assert "<title>flowopt explorer</title>" in fetched["text/plain"]


def test_the_process_does_not_end_within_a_job():
    script = """
import threading, time
from flowopt.explorer.page.worker import WORKER
began = threading.Event()
WORKER.submit(lambda: (began.set(), time.sleep(0.5), print("finished", flush=True)))
began.wait()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (0, "finished\n")
