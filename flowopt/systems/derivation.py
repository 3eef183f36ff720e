"""The steps that lead from a flow to an update rule."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from flowopt.rules.equations import Line, aligned
from flowopt.rules.expression import Expr, symbol, walk
from flowopt.rules.printing import Latex, Text

_SPECIAL_IN_LATEX = "\\{}$&#%^~"


@dataclass(frozen=True)
class Step:
    """What is done, and the equations (left, right) that result."""

    title: str
    equations: tuple[tuple[Expr, Expr], ...]

    @classmethod
    def of(cls, title: str, equations: Mapping[Expr, Expr]) -> Step:
        return cls(title, tuple(equations.items()))

    def lines(self) -> list[Line]:
        """The equations, and then the definition of each name that they use."""
        order = walk(side for pair in self.equations for side in pair)
        labels = {expr: expr.data for expr in order if expr.op == "named"}

        def shown(show: Text | Latex) -> list[str]:
            stated = [f"{show(left)} = {show(right)}" for left, right in self.equations]
            return stated + [f"{show(expr)} = {show.definition(expr)}" for expr in labels]

        return list(map(Line, shown(Text(labels)), shown(Latex(labels))))


def marked(state: Expr, mark: str) -> Expr:
    """A symbol such as x⁺ or x_2, for showing."""
    return symbol("shown", state.data[1] + mark, state.rank)


class Derivation:
    """Titled groups of equations. Print it, or call `latex()`; it renders in Jupyter.

    Examples
    --------
    >>> import flowopt as fo
    >>> derivation = fo.algorithms.gradient_descent().derivation
    >>> [title for title, lines in derivation]
    ['The flow: gradient', 'Substitute forward differences', 'The update']
    """

    def __init__(self, sections: Sequence[tuple[str, Sequence[Line]]]) -> None:
        self._sections = list(sections)

    def __iter__(self) -> Iterator[tuple[str, Sequence[Line]]]:
        """(title, lines) for each step; a line has `text` and `latex`."""
        return iter(self._sections)

    def __len__(self) -> int:
        return len(self._sections)

    def __str__(self) -> str:
        rows = []
        for number, (title, lines) in enumerate(self, 1):
            rows.append(f"{number}. {title}")
            rows += [f"     {line.text}" for line in lines]
        return "\n".join(rows)

    __repr__ = __str__

    def latex(self) -> str:
        """The titles and the equations, as a LaTeX `aligned` block."""
        rows: list[Line] = []
        for number, (title, lines) in enumerate(self, 1):
            words = "".join(c for c in title.replace("_", " ") if c not in _SPECIAL_IN_LATEX)
            rows.append(Line("", rf"\text{{{number}. {words}}}"))
            rows += [Line("", rf"\qquad {line.latex}") for line in lines]
        return aligned(rows)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"
