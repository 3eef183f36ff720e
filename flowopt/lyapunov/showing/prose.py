"""Sentences with formulas in them, and displayed equations, as plain text or as LaTeX."""

from __future__ import annotations

import itertools
import re
import textwrap
from collections.abc import Iterator, Sequence

from flowopt.rules.line_breaks import rows
from flowopt.rules.printing import Latex, Text

_WIDTH = 88  # characters: fits a terminal, and a page of the manual
_LONGEST_TERM = _WIDTH - 8  # what is left of an indented line
_TIE = "\u00a0"  # a space at which no line is broken
_ENGLISH = re.compile(r"a|[A-Za-zŁ][A-Za-zŁ'-]+[,;:.]?|L-smooth")
_SCRIPTS = {"^": "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "_": "₀₁₂₃₄₅₆₇₈₉₊₋"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho"
_COMMANDS = {
    **dict(zip("αβγδεζηθικλμνξοπρ", _GREEK.split(), strict=True)),
    **dict(zip("στυφχψω", ["sigma", "tau", "upsilon", "phi", "chi", "psi", "omega"], strict=True)),
    **{"≤": "leq", "≥": "geq", "≠": "neq", "∇": "nabla", "‖": "Vert", "√": "surd"},
    **{"⟨": "langle", "⟩": "rangle", "×": "times", "·": "cdot", "…": "dots"},
}
_SYMBOLS = str.maketrans(
    {letter: rf"\{name} " for letter, name in _COMMANDS.items()}
    | {"−": "-", "*": "^*", "ο": "o", "_": r"\_", "\\": "", "$": "", "%": "", "#": "", "&": ""}
)


class Page:
    """Plain text."""

    printer: type[Text] = Text

    def __init__(self) -> None:
        self.blocks: list[str] = []

    def words(self, plain: str) -> str:
        """Words that were written for a terminal, with symbols among them."""
        return re.sub(r" ([=<≤≥]) ", rf"{_TIE}\1{_TIE}", plain)

    def inline(self, formula: str) -> str:
        return formula.replace(" ", _TIE) if len(formula) <= _LONGEST_TERM else formula

    def symbols(self, plain: str) -> str:
        """A formula that was written for a terminal."""
        return plain

    def paragraph(self, words: str) -> None:
        self.blocks.append(_filled(words, "", ""))

    def display(self, equations: Sequence[str]) -> None:
        for equation in equations:
            self.blocks.append(_filled(" ".join(_tied_terms(equation)), " " * 4, " " * 8))

    def __str__(self) -> str:
        return "\n".join(self.blocks)


class LatexPage(Page):
    """For the body of a document that loads amsmath."""

    printer = Latex

    def words(self, plain: str) -> str:
        found = []
        for is_english, run in itertools.groupby(
            plain.split(), lambda w: bool(_ENGLISH.fullmatch(w))
        ):
            joined = " ".join(run)
            if is_english:
                found.append(joined.replace("Ł", r"\L{}").replace("L-smooth", "$L$-smooth"))
            else:
                formula = joined.rstrip(",;:.")
                found.append(self.inline(self.symbols(formula)) + joined[len(formula) :])
        return " ".join(found)

    def inline(self, formula: str) -> str:
        return f"${formula}$"

    def symbols(self, plain: str) -> str:
        formula = plain.translate(_SYMBOLS)
        for mark, letters in _SCRIPTS.items():
            for run in sorted(re.findall(f"[{letters}]+", formula), key=len, reverse=True):
                script = run.translate(str.maketrans(letters, "0123456789+-"))
                formula = formula.replace(run, f"{{}}{mark}{{{script}}}")
        return re.sub(r"(?<=[A-Za-z)])\{\}", "", formula)

    def display(self, equations: Sequence[str]) -> None:
        body = " \\\\\n".join("&" + row for row in rows(equations))
        self.blocks.append(f"\\[\\begin{{aligned}}\n{body}\n\\end{{aligned}}\\]")


class Typeset(str):
    """LaTeX source, which Jupyter sets."""

    def _repr_markdown_(self) -> str:
        return self.replace("\\[", "$$").replace("\\]", "$$").replace(r"\L{}", "Ł")


def _tied_terms(equation: str) -> Iterator[str]:
    """A line is broken before a sign, and within brackets only if their term is too long."""
    pieces: list[str] = []
    for piece in re.split(r" (?=[+−] )", equation):
        pieces.append(piece.replace(" ", _TIE))
        term = _TIE.join(pieces)
        is_open = sum(map(term.count, "(⟨")) > sum(map(term.count, ")⟩")) or term.count("‖") % 2
        if not is_open:
            yield from [term] if len(term) <= _LONGEST_TERM else pieces
            pieces = []
    yield from pieces


def _filled(words: str, first: str, later: str) -> str:
    filled = textwrap.fill(
        words,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return filled.replace(_TIE, " ")
