"""Redraw the pictures in this folder by running the code of gallery.md."""

import contextlib
import re
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

HERE = Path(__file__).resolve().parent

matplotlib.use("agg")
matplotlib.rcParams["savefig.dpi"] = 120
page = (HERE.parent / "gallery.md").read_text(encoding="utf-8")
with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)), {})  # noqa: S102
    for drawn in Path().glob("*.png"):
        with Image.open(drawn) as image:  # a palette makes the file a third of the size
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=4)
        small.save(HERE / drawn.name, optimize=True)
