"""Take explorer.webp. It needs the extra `test`, and chromium on PATH."""

import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import flowopt as fo

explorer = fo.explore("(x^2+y-11)^2 + (x+y^2-7)^2", x0=[-0.8, 0.8], step=0.03)
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.goto(explorer.url)
    page.get_by_text("saddle").wait_for()  # the equilibria are the last to be drawn
    page.wait_for_timeout(1000)
    picture = Image.open(io.BytesIO(page.screenshot()))
picture.save(Path(__file__).with_name("explorer.webp"), quality=88)
explorer.close()
