"""Labelled facts as text, or as HTML for Jupyter."""

from __future__ import annotations

from collections.abc import Sequence

Facts = Sequence[tuple[str, str]]


def text_table(heading: str, facts: Facts) -> str:
    width = max(len(label) for label, _ in facts) + 2
    return "\n  ".join([heading, *(f"{label:<{width}}{fact}" for label, fact in facts)])


def html_table(heading: str, facts: Facts) -> str:
    from html import escape

    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(fact)}</td></tr>"
        for label, fact in facts
    )
    text = 'class="tex2jax_ignore mathjax_ignore"'  # or Jupyter takes $ for mathematics
    return f"<table {text}><caption {left}>{escape(heading)}</caption>{rows}</table>"
