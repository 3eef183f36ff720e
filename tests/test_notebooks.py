"""The notebooks in examples/ run in a real kernel, and show what their text says."""

import re
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from nbformat import v4
from scipy.optimize import curve_fit

EXAMPLES = Path(__file__).parent.parent / "examples"


class Shown:
    """What a notebook shows when it runs in a folder."""

    def __init__(self, notebook, folder):
        nbclient.execute(notebook, cwd=str(folder), timeout=300)
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        displays = [output.data for output in outputs if "data" in output]
        self.text = "".join(each.get("text") or each.data["text/plain"] + "\n" for each in outputs)
        self.latex = [each["text/latex"] for each in displays if "text/latex" in each]
        self.pictures = sum("image/png" in each for each in displays)
        assert "Warning" not in self.text

    def numbers(self, pattern):
        """A row for each match, in which # stands for a number."""
        rows = re.findall(pattern.replace("#", r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)"), self.text)
        assert rows, pattern
        return np.array(rows, dtype=float).squeeze()


def read(name):
    return nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)


@pytest.fixture(autouse=True)
def inline_pictures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel chooses its own


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_is_valid_and_stored_without_outputs(path):
    notebook = read(path.stem)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


def test_the_lecture_on_momentum(tmp_path):
    shown = Shown(read("momentum"), tmp_path)
    assert shown.numbers("below # are stable") == 2 / 100
    best = shown.numbers("best step is #, with the factor #")
    assert best == pytest.approx([2 / 101, 99 / 101], abs=5e-5)
    descent, ball = shown.numbers("converged after # steps")
    assert descent == np.ceil(np.log(1e-6 / np.hypot(10, 100)) / np.log(99 / 101))
    assert ball < descent / 5
    assert "ẍ + γ ẋ + ∇f(x) = 0" in shown.text
    dampings, rates = shown.numbers("damping #: rate #").T
    assert rates == pytest.approx([-np.roots([1, g, 1]).real.max() for g in dampings], abs=5e-4)
    assert dampings[rates.argmax()] == 2
    assert "does not increase: proved" in shown.text
    assert shown.pictures == 2


def test_the_paper_is_checked_from_its_equation_to_its_rate(tmp_path):
    shown = Shown(read("checking_a_paper"), tmp_path)
    typed, limit, update = shown.latex
    assert r"\frac{r}{t}" in typed
    assert limit == typed.replace("{r}", "{3}")
    assert "v^{+}" in update
    assert "does not increase: proved" in shown.text
    assert "Interval(3, oo)" in shown.text
    assert "f − f* = O(1/t^(4/3)) for every convex f" in shown.text
    steps, classical, nesterov, descent = shown.numbers(r"(?m)^ ?# +# +# +#$").T
    assert descent == pytest.approx(1 / (4 * steps + 2), abs=1e-5)  # Drori and Teboulle's bound
    assert (nesterov < classical).all()
    assert nesterov[0] == descent[0]
    assert (nesterov[1:] < descent[1:]).all()
    assert shown.pictures == 1


def test_the_fit_agrees_with_scipy_and_with_the_model_of_its_data(tmp_path):
    shown = Shown(read("fitting_data"), tmp_path)
    truth = [21, 64, 0.08]
    columns = np.loadtxt(tmp_path / "cooling.csv", delimiter=",", skiprows=1).T
    fit, covariance = curve_fit(lambda t, a, b, c: a + b * np.exp(-c * t), *columns, truth)
    values, errors = shown.numbers("= # ± #").T
    assert "converged to a minimum" in shown.text
    assert values == pytest.approx(fit, abs=1e-4)
    # SciPy leaves the residuals' share out of the Hessian, and the notebook prints four decimals.
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.01, abs=5e-5)
    assert (abs(values - truth) < 2 * errors).all()
    slow, least = shown.numbers("finished with f = #; the fit has f = #")
    assert slow > 10 * least
    assert shown.pictures == 1


def test_a_progress_bar_needs_no_widgets(tmp_path):
    cell = """
import sys
import flowopt as fo

sys.modules["ipywidgets"] = None  # as if it were not installed
fo.sweep(fo.algorithms.gradient_descent("x^2"), [1, 2, 3], step=0.1, progress=True)
"""
    assert "3/3" in Shown(v4.new_notebook(cells=[v4.new_code_cell(cell)]), tmp_path).text
