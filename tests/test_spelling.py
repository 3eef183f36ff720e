"""Printing to a stream that lacks the signs, as redirected output on Windows does."""

import io
import os
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest

import flowopt
from flowopt.spelling import spell_on

PRINTS = """
import flowopt as fo
flow = fo.flows.gradient("θ^2/2", rho=2)
run = fo.simulate(flow, 1, 1)
method = fo.discretize(flow)
swept = fo.sweep(method, [1, 2], {"step": [0.1]})
print(flow, repr(flow), flow.text(), method, method.derivation, run, swept, sep="\\n")
assert "θ" in str(flow) and "θ" in run.settings["objective"]
"""


def written(text, encoding, errors="strict"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, errors, write_through=True)
    spell_on(stream)
    stream.write(text)
    return stream.buffer.getvalue()


def test_the_library_prints_under_a_code_page():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-c", PRINTS], capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr
    assert b"x' = -rho grad f(x)" in done.stdout
    assert b"f(theta) = theta^2/2" in done.stdout


@pytest.mark.parametrize("errors", ["strict", "surrogateescape"])
def test_only_what_the_encoding_lacks_is_spelled(errors):
    assert written("α é × 2α∇f ≤ ẋ₁", "cp1252", errors) == b"alpha \xe9 \xd7 2 alpha grad f <= x'_1"
    assert written("∇a", "ascii", errors) == b"grad a"


@pytest.mark.parametrize("text", ["中", "Жук", "Dvořák", "🙂"])
def test_text_that_is_not_mathematics_still_raises(text):
    with pytest.raises(UnicodeEncodeError):
        written(text, "cp1252")


def test_every_sign_in_the_source_can_be_written():
    sources = Path(flowopt.__file__).parent.rglob("*.py")
    for sign in {sign for path in sources for sign in path.read_text("utf-8")}:
        if not unicodedata.name(sign, "").startswith(("LATIN", "CYRILLIC")):  # names, look-alikes
            assert written(sign, "ascii")


def test_a_stream_that_has_the_signs_is_not_touched():
    spell_on(stream := io.TextIOWrapper(io.BytesIO(), "utf-8"))
    assert stream.errors == "strict"


def test_what_could_be_written_is_written_as_before():
    assert written("ẋ", "utf-8") == "ẋ".encode()
    assert written("ẋ", "cp1252", "replace") == b"?"
    assert written("\udcff", "cp1252", "surrogateescape") == b"\xff"
    with pytest.raises(UnicodeEncodeError):
        written("\udcff", "cp1252")
