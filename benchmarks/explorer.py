"""The explorer's delay in a browser: from an input until its result has been painted."""

import contextlib
import shutil
import statistics
import sys
from collections.abc import Iterator

from playwright.sync_api import Page, sync_playwright

import flowopt as fo
from benchmarks.harness import Row, all_cores

SLIDER_SECONDS, FORMULA_SECONDS = 0.05, 0.5
FORMULAS = [  # none is compiled before it is typed
    "(x^2 + y - 11)^2 + (x + y^2 - 7)^2",
    "x^4 - 2x^2 + y^2 + x y/2",
    "log(1 + exp(x - y)) + x^2/4 + y^2",
    "sin(x) cos(y) + (x^2 + y^2)/10",
    "(1-x)^2 + 30(y-x^2)^2",
    "sqrt(1 + x^2 + 5y^2)",
    "cosh(x) + (y - x)^2",
]
IS_DRAWN = "window.Bokeh?.documents[0]?.get_model_by_name('runs')?.get_length() > 0"
# Bokeh paints in the animation frame after new data, and a task queued there runs after that frame.
DELAY = """([name, value]) => new Promise(resolve => {
    const model = name => Bokeh.documents[0].get_model_by_name(name)
    const signal = model("runs").properties.data.change
    const arrived = () => {
        signal.disconnect(arrived)
        requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - began)))
    }
    signal.connect(arrived)
    const input = model(name), began = performance.now()
    input.value = typeof value == "string" ? value : input.value + value * input.step
})"""


def median_delay(page: Page, name: str, values: list[str] | list[int], rest_ms: int) -> float:
    """A number moves a slider by so many notches. Between inputs the page is left to rest."""
    delays = []
    for value in values:
        delays.append(page.evaluate(DELAY, [name, value]) / 1000)
        page.wait_for_timeout(rest_ms)
    return statistics.median(delays)


def rows() -> Iterator[Row]:
    if not (chromium := shutil.which("chromium")):
        print("The explorer is not measured: there is no chromium on PATH.", file=sys.stderr)
        return
    system = fo.algorithms.heavy_ball("(1-x)^2 + 10(y-x^2)^2", momentum=0.5)
    with (
        all_cores(),
        contextlib.closing(fo.explore(system, [-1.5, 2], 0.005)) as explorer,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(explorer.url)
        page.wait_for_function(IS_DRAWN)
        page.wait_for_timeout(3000)
        for work, name, values, rest_ms, budget in (
            ("a move of the step", "step_slider", [-2] * 21, 50, SLIDER_SECONDS),
            ("a move of the momentum", "momentum_slider", [-2] * 21, 50, SLIDER_SECONDS),
            ("a new formula", "objective", FORMULAS, 1500, FORMULA_SECONDS),
        ):
            delay = median_delay(page, name, values, rest_ms)
            yield Row(f"Explorer: {work}", "its budget", delay, budget, 1)
