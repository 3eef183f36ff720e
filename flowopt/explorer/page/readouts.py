"""What the page says in words and formulas, and the buttons that ask for more."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from html import escape

from bokeh.models import Button, CustomJS, Row, Toggle

from flowopt.explorer.page.markup import asset, block, mathematics, styled
from flowopt.explorer.scene import Formulas, Proof, Runs

_EXTRAS = {"basins": "Basins", "proof": "Proof", "python": "Python"}


class Readouts:
    def __init__(self, toggled: Callable[[], None], saved: Callable[[], None]) -> None:
        self._verdict, self._busy = block("verdict"), block("busy")
        self._rule = block("rule", has_math=True)
        self._proof, self._python = block("proof_text"), block("python_text")
        self._refusal = block("refusal")
        self._toggles = {
            name: Toggle(name=name, label=title, **styled()) for name, title in _EXTRAS.items()
        }
        for toggle in self._toggles.values():
            toggle.on_change("active", lambda attr, old, new: toggled())
        for name, text in (("proof", self._proof), ("python", self._python)):
            toggle = self._toggles[name]
            toggle.js_on_change("active", CustomJS(code="cb_obj.isNew = cb_obj.active"))
            text.js_on_change("text", CustomJS(args={"toggle": toggle}, code=asset("reveal.js")))
        self._save = Button(name="save", label="Save PNG", **styled())
        self._save.on_click(saved)
        self._save.js_on_change("tags", CustomJS(code=asset("download.js")))
        buttons = [*self._toggles.values(), self._save]
        self.views = [
            Row(name="buttons", children=buttons, spacing=6, sizing_mode="stretch_width"),
            *(self._verdict, self._busy, self._rule, self._refusal),
            *(self._proof, self._python),
        ]

    def wanted(self) -> list[str]:
        return [name for name, toggle in self._toggles.items() if toggle.active]

    def show_busy(self, is_busy: bool) -> None:
        self._busy.text = '<span class="busy" role="status">Computing…</span>' if is_busy else ""

    def show_runs(self, runs: Runs, notes: Sequence[str]) -> None:
        said = "".join(f"<p>{escape(paragraph)}</p>" for paragraph in runs.explanation)
        said += "".join(f'<p class="aside">{escape(note)}</p>' for note in notes)
        self._verdict.text = (
            f'<div class="verdict {runs.tone}"><h2>{escape(runs.headline)}'
            f"<small>{escape(runs.status)}</small></h2>{said}</div>"
        )

    def show_formulas(self, formulas: Formulas) -> None:
        titled = {"Update": formulas.update, "ODE": formulas.flow, "Objective": formulas.objective}
        self._rule.text = "".join(
            f"<h3>{title}</h3>{mathematics(latex)}" for title, latex in titled.items() if latex
        )

    def show_proof(self, proof: Proof | None) -> None:
        self._proof.text = (
            f'<div class="verdict {"good" if proof.proved else "warning"}">'
            f'<h2>{escape(proof.headline)}</h2><p class="lines">{escape(proof.text)}</p></div>'
            if proof
            else ""
        )

    def show_python(self, source: str | None) -> None:
        self._python.text = f"<h3>Python</h3><pre>{escape(source)}</pre>" if source else ""

    def show_refusal(self, message: str) -> None:
        """Why something that was asked for cannot be shown."""
        alert = f'<div class="mistake" role="alert">{escape(message)}</div>'
        self._refusal.text = alert if message else ""

    def download(self, png: bytes) -> None:
        self._save.tags = [base64.b64encode(png).decode()]
        self._save.tags = []
