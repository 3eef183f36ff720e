"""A rule laid out as lines of equations, and the object that shows such lines."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from flowopt.rules.binders import items
from flowopt.rules.expression import Expr, parts, walk
from flowopt.rules.line_breaks import rows
from flowopt.rules.printing import Latex, Text


@dataclass(frozen=True)
class Line:
    """One equation, in both notations."""

    text: str
    latex: str


def aligned(lines: Iterable[Line]) -> str:
    """As a LaTeX block that fits a page."""
    body = " \\\\\n".join("&" + row for row in rows([line.latex for line in lines]))
    return f"\\begin{{aligned}}\n{body}\n\\end{{aligned}}"


def equations(definitions: Mapping[str, Expr], share: bool = True) -> list[Line]:
    """`name = expression` for each, in the order of computing, with what they use before them.

    With `share`, one definition that occurs inside another is printed there by its name.
    """
    order = walk(definitions.values())
    labels: dict[Expr, str] = {}
    for name, expr in definitions.items():
        if expr.args and (share or expr.op == "item"):
            labels.setdefault(expr, name)
    for expr in order:
        if expr.op == "named" and expr not in labels:
            namesakes = list(labels.values()).count(expr.data)
            labels[expr] = expr.data + "′" * namesakes
        elif expr.op in ("root", "repeat", "evolve"):
            for variable, result in zip(parts(expr)[0], items(expr), strict=True):
                labels.setdefault(result, variable.data[1])
                if expr.op == "root":
                    labels[variable] = labels[result]
    both = [_lines(printer(labels), definitions, order) for printer in (Text, Latex)]
    return [Line(*pair) for pair in zip(*both, strict=True)]


def _lines(show: Text, definitions: Mapping[str, Expr], order: list[Expr]) -> list[str]:
    lines = []
    for expr in order:
        if expr.op in ("root", "repeat", "evolve"):
            lines += _binder_lines(show, expr)
        elif expr in show.labels and expr.op not in ("item", "bound"):
            lines.append(f"{show(expr)} = {show.definition(expr)}")
    for name, expr in definitions.items():
        if show.labels.get(expr) != name:
            lines.append(f"{show.name(name)} = {show(expr)}")
    return lines


def _binder_lines(show: Text, binder: Expr) -> list[str]:
    variables, outside, inside = parts(binder)

    def words(phrase: str) -> str:
        return rf"\ \mathrm{{{phrase.replace(' ', '~')}}}\ " if show.typeset else f" {phrase} "

    if binder.op == "root":
        return [f"{show(z)} = {show(body)}" for z, body in zip(variables, inside, strict=True)]
    lines = []
    for z, start, body, end in zip(variables, outside[1:], inside, items(binder), strict=True):
        if binder.op == "repeat":
            gets = r"\leftarrow" if show.typeset else "←"
            times = f"{words('then')}{show(outside[0])}{words('times')}"
            lines.append(f"{show(z)} {gets} {show(start)},{times}{show(z)} {gets} {show(body)}")
            if show(end) != show(z):
                lines.append(f"{show(end)} = {show(z)}")
        else:
            rate = show.name(z.data[1] + "'")
            lines.append(
                f"{show(end)} = {show(z)}({show(outside[0])}),{words('where')}{rate} = "
                f"{show(body)}{words('and')}{show(z)}(0) = {show(start)}"
            )
    return lines
