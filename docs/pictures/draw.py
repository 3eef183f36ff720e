"""Redraw the pictures in this folder by running the code of the pages that show them.

Name some pages on the command line to redraw only theirs.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent
PAGES = [DOCS / "gallery.md", DOCS / "tutorial.md", *sorted(DOCS.glob("guides/*.md"))]


def redraw(page: Path) -> None:
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec("\n".join(blocks), {})  # noqa: S102
        for drawn in Path().glob("*.png"):
            with Image.open(drawn) as image:  # a palette makes the file a third of the size
                small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=4)
            small.save(HERE / drawn.name, optimize=True)


matplotlib.use("agg")
for page in [Path(name) for name in sys.argv[1:]] or PAGES:
    matplotlib.rcParams["savefig.dpi"] = 120 if page.name == "gallery.md" else 100
    redraw(page)
