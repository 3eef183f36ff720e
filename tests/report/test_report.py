"""What the page holds, and how it reaches the disk."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import flowopt as fo
from flowopt.faces import spec_of
from flowopt.report import write_report
from flowopt.report.page import save
from flowopt.report.typesetting import Typesetter
from flowopt.rules.equations import Line
from flowopt.systems.showing import lines

MARKUP = '<script>alert("$x$")</script>'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)

    def values(self, attribute):
        return [value for name, value in self.attributes if name == attribute]


@pytest.fixture(scope="module")
def comparison():
    return fo.compare(fo.flows.gradient("x^2/2 - 5"), {MARKUP: "explicit_euler"}, [1], 0.1, 2)


@pytest.fixture(scope="module")
def written(comparison, tmp_path_factory):
    return write_report(comparison, tmp_path_factory.mktemp("report") / "page.html", MARKUP)


def test_the_page_has_results_equations_and_pictures(written):
    page = Page(written.read_text("utf-8"))
    assert f"{np.exp(-1) - 0.9**10:.3g}" in page.texts
    assert {"finished", "does not increase", "(observed)", "observed order"} <= set(page.texts)
    assert "f(x) = x^2/2 - 5" in page.values("aria-label")
    assert any(label.startswith("x⁺ = x − ") for label in page.values("aria-label"))
    assert page.values("class").count("plot") == 4
    assert "code" not in page.tags
    assert list(written.parent.iterdir()) == [written]


def test_user_text_stays_text(written):
    page = Page(written.read_text("utf-8"))
    assert "script" not in page.tags
    assert page.texts.count(MARKUP) == 4  # the title, the heading, the row and the rule


def test_every_reference_is_to_one_place_in_the_page(written):
    source = written.read_text("utf-8")
    page = Page(source)
    ids = page.values("id")
    assert len(ids) == len(set(ids))
    assert {*page.values("href"), *re.findall(r"url\((.*?)\)", source)} <= {f"#{i}" for i in ids}
    assert "://" not in source
    assert not page.values("src")
    assert "@import" not in source
    assert any("default-src 'none'" in policy for policy in page.values("content"))
    assert len(source) < 300_000


def test_a_diverged_run_in_fifty_variables(tmp_path):
    flow = fo.flows.gradient(fo.problems.styblinski_tang(50))
    c = fo.compare(flow, ["explicit_euler"], np.linspace(-4, 4, 50), 0.5, 10)
    page = Page(c.report(tmp_path / "wide.html").read_text("utf-8"))
    assert {"diverged", "inf", "not measurable", "(the run diverged)"} <= set(page.texts)


@pytest.mark.parametrize("latex", [r"\unknown", "x+" * 5000 + "x", "{" * 40 + "x" + "}" * 40])
def test_what_cannot_be_set_falls_back_to_text(latex):
    assert Typesetter()(Line("a < b", latex)) == "<code>a &lt; b</code>"


@pytest.mark.parametrize("scheme", ["verlet", "rk4", "midpoint", "truncated_discrete_gradient"])
def test_derived_rules_are_typeset(scheme):
    typeset = Typesetter()
    for line in lines(spec_of(fo.discretize(fo.flows.whiplash(), scheme))):
        assert typeset(line).startswith("<svg"), line.latex


def test_bad_destinations_are_refused(comparison, tmp_path):
    cases = {tmp_path / "no" / "a.html": "no folder", tmp_path: "not a file", 3: "needs a path"}
    for path, message in cases.items():
        with pytest.raises(fo.InputError, match=message):
            write_report(comparison, path)
    with pytest.raises(fo.InputError, match="result of compare"):
        write_report(comparison.ode, tmp_path / "a.html")


def test_a_failed_write_keeps_the_old_page(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    target = tmp_path / "a.html"
    target.write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(fo.InputError, match="Permission denied"):
        save("new", target)
    assert [file.read_text("utf-8") for file in tmp_path.iterdir()] == ["old"]


def test_chromium_draws_the_page(written, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    from matplotlib.image import imread

    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --window-size=1100,1600"
    )
    shot = tmp_path / "page.png"
    command = [
        browser,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'new'}",
        f"--screenshot={shot}",
    ]
    command += ["--no-sandbox"] * (os.name == "posix" and os.geteuid() == 0)
    subprocess.run([*command, written.as_uri()], check=True, capture_output=True, timeout=120)
    vermilion = abs(imread(shot)[..., :3] * 255 - (0xD5, 0x5E, 0)).max(axis=-1) < 12
    assert vermilion.sum() > 300  # only the method's curves have this colour
