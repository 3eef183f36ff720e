"""The page in a real browser. On x² + 10 y², descent is stable for steps below 2/20."""

import contextlib
import threading

import pytest
from playwright.sync_api import expect, sync_playwright

import flowopt as fo
from flowopt.explorer import scene

PATIENCE_MS = 60_000  # a busy machine must not fail a test
MODEL = "name => Bokeh.documents[0].get_model_by_name(name)"
PIXEL = f"""([x, y]) => {{
    const view = Bokeh.index.find_one(({MODEL})("portrait"))
    const corner = view.canvas_view.el.getBoundingClientRect()
    return [corner.x + view.frame.x_scale.compute(x), corner.y + view.frame.y_scale.compute(y)]
}}"""


@pytest.fixture(scope="module")
def visit(chromium):
    """One page for all tests, since loading it is most of their cost."""
    expect.set_options(timeout=PATIENCE_MS)
    with contextlib.closing(fo.explore("x^2 + y^2")) as explorer, sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(PATIENCE_MS)
        faults, local = [], (explorer.url, "data:", "blob:")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda sent: sent.url.startswith(local) or faults.append(sent.url))
        page.goto(explorer.url)
        expect(page.locator("#verdict h2")).to_be_visible()
        yield page, faults


@pytest.fixture
def page(visit):
    page, faults = visit
    enter(page, "Algorithm or flow", "gradient_descent")
    enter(page, "Objective", "x^2 + 10 y^2")
    enter(page, "Start", "1, 0.5")
    enter(page, "Step", "0.04")
    until(page, "near(iterate(1), [0.92, 0.1])")
    yield page
    assert not faults


def field(page, title):
    return page.get_by_label(title, exact=True)


def enter(page, title, text):
    field(page, title).fill(text)
    field(page, title).press("Enter")


def until(page, condition):
    page.wait_for_function(f"""() => {{
        const model = {MODEL}
        const iterate = k => ["x", "y"].map(axis => model("runs").data["iterates_path_" + axis][k])
        const near = (a, b, gap = 1e-9) => Math.hypot(a[0] - b[0], a[1] - b[1]) < gap
        return {condition}
    }}""")


def drag(page, origin, target):
    page.mouse.move(*origin)
    page.mouse.down()
    page.mouse.move(*target, steps=4)
    page.mouse.up()


def test_dragging_the_step_past_its_mark_says_that_it_is_too_long(page):
    expect(page.locator("#verdict .good")).to_be_visible()
    expect(page.locator("#rule .math svg").first).to_be_visible()
    track = page.locator(".bounded .noUi-base")
    box = track.bounding_box()
    mark = track.evaluate("track => parseFloat(getComputedStyle(track, '::before').left)")
    low, high = page.evaluate(f"['start', 'end'].map(end => ({MODEL})('step_slider')[end])")
    assert 10 ** (low + (high - low) * mark / box["width"]) == pytest.approx(0.1, rel=0.03)
    page.mouse.click(box["x"] + mark + 12, box["y"] + box["height"] / 2)
    expect(page.locator("#verdict .bad")).to_contain_text("too long")
    assert float(field(page, "Step").input_value()) > 0.1


def test_a_click_or_a_drag_moves_the_start_and_any_other_drag_pans(page):
    left = page.evaluate(f"({MODEL})('portrait').x_range.start")
    page.mouse.click(*page.evaluate(PIXEL, [-0.5, 0.5]))
    until(page, "near(iterate(0), [-0.5, 0.5], 0.05)")
    drag(page, page.evaluate(PIXEL, [-0.5, 0.5]), page.evaluate(PIXEL, [0.5, -0.5]))
    until(page, "near(iterate(0), [0.5, -0.5], 0.05)")
    assert page.evaluate(f"({MODEL})('portrait').x_range.start") == left
    x, y = page.evaluate(PIXEL, [0, 0.5])
    drag(page, (x, y), (x + 150, y))
    until(page, f"model('streams').data.x.some(x => x < {left} - 0.2)")
    until(page, "near(iterate(0), [0.5, -0.5], 0.05)")


def test_a_mistake_is_marked_as_text_and_the_picture_stays(page):
    enter(page, "Objective", "x^2 + ? <b>$$y$$</b>")
    expect(page.locator(".mistake mark")).to_have_text("?")
    expect(page.locator(".mistake code")).to_contain_text("<b>$$y$$</b>")
    expect(page.locator(".mistake b, .mistake svg")).to_have_count(0)
    until(page, "near(iterate(1), [0.92, 0.1])")
    field(page, "Objective").fill("x^2 + y^2")  # a pause stands for Enter
    expect(page.locator(".mistake")).to_have_count(0)


def test_a_letter_gets_a_slider(page):
    enter(page, "Objective", "x^2 + a y^2")
    enter(page, "Parameters", "a=5")
    enter(page, "Start", "1, 1")
    enter(page, "Step", "0.01")
    until(page, "near(iterate(1), [0.98, 0.9]) && model('a_slider')")
    page.locator(".noUi-handle").last.press("ArrowLeft")
    expect(field(page, "Parameters")).not_to_have_value("a=5")
    a = float(field(page, "Parameters").input_value().removeprefix("a="))
    until(page, f"near(iterate(1), [0.98, {1 - 0.02 * a}])")


def test_a_flow_from_the_menu_gets_a_scheme(page):
    expect(field(page, "Scheme")).to_be_hidden()
    page.locator('select[name="method_menu"]').select_option("gradient flow")
    enter(page, "Scheme", "rk4")
    enter(page, "Step", "0.05")
    until(page, "near(iterate(1), [0.9048375, 0.1875])")  # Taylor's polynomial of degree 4


def test_the_buttons_give_basins_a_proof_the_code_and_the_picture(page):
    for name, result in {"Basins": ".key >> text=■", "Proof": "#plane h2", "Python": "pre"}.items():
        page.get_by_role("button", name=name).click()
        expect(page.locator(result).first).to_be_visible()
        expect(page.locator("#plane .math")).to_have_count(0)  # a proof is prose, and no formula
        page.get_by_role("button", name=name).click()
        expect(page.locator(result)).to_have_count(0)
    with page.expect_download() as download:
        page.get_by_role("button", name="Save PNG").click()
    assert download.value.path().read_bytes().startswith(b"\x89PNG")


def test_a_slow_run_leaves_the_page_alive_and_overtaken_work_is_dropped(page, monkeypatch):
    steps, released, settle = [], threading.Event(), scene.settle

    def slowly(request):
        steps.append(request.step)
        released.wait(PATIENCE_MS / 1000)
        return settle(request)

    monkeypatch.setattr(scene, "settle", slowly)
    enter(page, "Step", "0.01")
    while not steps:
        page.wait_for_timeout(20)
    expect(page.get_by_role("status")).to_be_visible()
    for step in ("0.02", "0.03", "0.05"):
        enter(page, "Step", step)
    enter(page, "Start", "1, ?")
    expect(page.locator(".mistake")).to_be_visible()  # so the server still answers
    released.set()
    until(page, "near(iterate(1), [0.9, 0])")
    assert steps[1:] == [0.05]


def test_nothing_overflows_a_phone(page):
    page.set_viewport_size({"width": 375, "height": 700})
    until(page, "document.documentElement.scrollWidth <= 375")
    assert page.locator("#portrait").bounding_box()["width"] > 320
    page.set_viewport_size({"width": 1366, "height": 768})


def test_a_slow_proof_holds_up_no_move_and_is_not_shown_for_another_step(page, monkeypatch):
    steps, released = [], threading.Event()

    def slowly(setting, step):
        steps.append(step)
        released.wait(PATIENCE_MS / 1000)
        return scene.Proof(True, f"Proved at {step}", "")

    monkeypatch.setattr("flowopt.explorer.scene.extras._proof", slowly)
    page.get_by_role("button", name="Proof").click()
    expect(page.get_by_role("status")).to_be_visible()
    enter(page, "Step", "0.05")
    until(page, "near(iterate(1), [0.9, 0])")
    assert steps == [0.04]  # and it has not ended
    heading = page.locator("#plane h2")
    released.set()
    assert heading.inner_text() == "Proved at 0.05"
    page.get_by_role("button", name="Proof").click()
    expect(heading).to_have_count(0)


def test_what_is_being_typed_outlasts_a_value_from_the_server(page):
    field(page, "Step").fill("0.02")
    page.evaluate(f"({MODEL})('step_slider').value = -1.5")
    until(page, "model('step').value == '0.0316'")
    assert field(page, "Step").input_value() == "0.02"
    field(page, "Step").press("Enter")
    until(page, "near(iterate(1), [0.96, 0.3])")


def test_the_axes_of_the_charts_hold_their_curves(page):
    enter(page, "Start", "100, 0")  # where f is 10,000
    until(page, "10000 < model('energy').y_range.end && model('energy').y_range.end < 17000")
