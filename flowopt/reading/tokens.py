"""The words of a formula: its tokens, however they were spelled."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction
from typing import ClassVar, NamedTuple

from flowopt.errors import InputError, Place, brief, placed
from flowopt.reading import typeset
from flowopt.reading.builtins import BUILTINS, builtin
from flowopt.reading.lexemes import CLOSERS, FONT, INDEX, LEXEME, MARKS, cleaned
from flowopt.rules.expression import ZERO, Expr, constant

MAX_LENGTH = 1_000_000  # characters, which take seconds to read
MAX_DIGITS = 400  # enough to write out any float64's size; exact arithmetic on more is slow
BARS = ("|", "‖")
FACTOR_STARTS = {
    *["name", "builtin", "number", "entry", "reduction", "cases", "root"],
    *["√", "⌊", "⌈", r"\frac", *CLOSERS, *BARS],
}
_EXCERPT = 24  # characters on each side of a fault, so that its message is one line
_STYLED = re.compile(rf"{FONT}(?:\{{([^{{}}]*)\}}| (.))")
_POWER_SIGN = re.compile(r"\s{0,8}(?:\^|\*\*|\.\^)")


class Token(NamedTuple):
    kind: str  # "number", "name", "builtin" (after np. and the like), "star", "end", or the sign
    text: str
    start: int
    value: Expr = ZERO
    module: str = ""  # what stood before a builtin, such as "np."
    cut_from: str = ""  # the whole name, if this is a factor of one such as xy

    @property
    def end(self) -> int:
        """Exact for numbers, signs and plain names."""
        return self.start + len(self.text)


_SIGNS = {
    **{"**": "^", ".^": "^", ".*": "*", "./": "/", ":=": "=", "&&": "&", "∧": "&", "¬": "~"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=", r"\{": "{", r"\}": "}", r"\|": "‖"},
    **{r"\cdot": "*", r"\times": "*", r"\div": "/", r"\leq": "<=", r"\geq": ">="},
    **{r"\le": "<=", r"\ge": ">=", r"\lvert": "|", r"\rvert": "|", r"\vert": "|"},
    **{r"\lVert": "‖", r"\rVert": "‖", r"\Vert": "‖", r"\dfrac": r"\frac", r"\tfrac": r"\frac"},
    **{r"\frac": r"\frac", "·": "*", r"\ne": "!=", r"\neq": "!=", r"\lt": "<", r"\gt": ">"},
    **{r"\leqslant": "<=", r"\geqslant": ">=", r"\land": "&", r"\lor": "∨", r"\ast": "*"},
    **{r"\coloneqq": "=", r"\triangleq": "=", r"\lbrace": "{", r"\rbrace": "}"},
}
_IN_CASES = {"&": "tab", ".": ","}
GREEK = [
    *["alpha", "beta", "gamma", "delta", "epsilon", "varepsilon", "zeta", "eta", "theta"],
    *["vartheta", "iota", "kappa", "lambda", "mu", "nu", "xi", "pi", "rho", "sigma", "tau"],
    *["phi", "varphi", "chi", "psi", "omega", "Gamma", "Delta", "Theta", "Lambda", "Sigma"],
    *["Phi", "Psi", "Omega"],
]


class Text:
    """A formula's text, cleaned of look-alike characters, which can point at a place in itself."""

    # A subclass may have lexemes of its own. They are tried first, and `own_tokens` reads them.
    own_lexeme: ClassVar[re.Pattern[str] | None] = None

    def __init__(self, typed: str, what: str) -> None:
        if not isinstance(typed, str):
            raise InputError(f"{what} must be text, not {brief(typed)}")
        if len(typed) > MAX_LENGTH:
            raise InputError(f"{what} has {len(typed):,} characters; the limit is {MAX_LENGTH:,}")
        self.what = what
        self.text = cleaned(typed).strip().strip("$").rstrip("; \t\r\n")
        self.like_latex = bool(re.search(r"\\[A-Za-z]{2}", self.text))
        self.like_matlab = bool(re.search(r"[^0-9]\.[*/^]", self.text))

    def error(self, place: int, problem: str) -> InputError:
        start, end = max(place - _EXCERPT, 0), place + _EXCERPT
        excerpt = f"{self.text[start:place]}▸{self.text[place:end]}"
        if start > 0:
            excerpt = f"…{excerpt}"
        if end < len(self.text):
            excerpt = f"{excerpt}…"
        shown = "".join(c if c.isprintable() else " " for c in excerpt)
        return placed(f'in {self.what} at "{shown}": {problem}', Place(self.text, place, problem))

    def tokens(self) -> Iterator[Token]:
        for mark in set(self.text).difference(MARKS):
            if unicodedata.decomposition(mark).startswith("<su"):  # or it would join a name
                raise self.error(self.text.index(mark), f"{mark!r} is not understood; use ^ or _")
        yield from self.scan(self.text)
        yield Token("end", "", len(self.text))

    def own_tokens(self, found: re.Match[str], place: int) -> Iterator[Token]:
        """Those of a match of `own_lexeme`: by default one, whose kind is the name of its group."""
        yield Token(found.lastgroup or found[0], found[0], place)

    def scan(self, text: str, offset: int = 0) -> Iterator[Token]:
        """The tokens of a part of the text, which begins at this offset."""
        position, tables = 0, list[str]()  # the cases and stacked ranges that are open
        while found := LEXEME.match(text, position):
            if self.own_lexeme and (own := self.own_lexeme.match(text, position)) and own[0]:
                yield from self.own_tokens(own, offset + position)
                position = own.end()
                continue
            if special := typeset.TYPESET.match(text, position):
                yield from self._typeset(special, offset + position, tables)
                position = special.end()
                continue
            kind, typed, place = found.lastgroup, found[0], offset + position
            position = found.end()
            if typed == "}" and tables[-1:] == ["stack"]:
                tables.pop()
            if "cases" in tables and typed in _IN_CASES:
                yield Token(_IN_CASES[typed], typed, place)
            elif typed == "&" and typeset.is_alignment(text, found.start()):
                continue
            elif kind == "sign" or typed in _SIGNS:
                yield Token(_SIGNS.get(typed, typed), typed, place)
            elif kind == "number":
                yield Token("number", typed, place, self._number(found, place))
            elif kind == "name" and (length := _function_before_index(found)):
                position = found.start() + length
                yield Token("name", typed[:length].removeprefix("\\"), place)
            elif kind == "name":
                yield Token("name", self._name(found, place), place)
            elif kind != "space":
                yield from self._rarer(found, place)

    def _typeset(self, found: re.Match[str], place: int, tables: list[str]) -> Iterator[Token]:
        kind, typed = found.lastgroup or "", found[0]
        match kind:
            case "unseen":
                pass
            case "stack":
                tables.append(kind)
            case "cases":
                tables.append(kind)
                yield Token(kind, typed, place)
            case "end_cases":
                del tables[-1:]
                yield Token(kind, typed, place)
            case "row" if not tables and typeset.CONTINUED.match(found.string, found.end()):
                pass
            case "bar":
                yield Token("‖" if typed.endswith((r"\|", "Vert")) else "|", typed, place)
            case "sign":
                yield Token(typeset.ROUNDING.get(typed, typed), typed, place)
            case "worded":
                word = found["word"]
                yield Token({"and": "&", "or": "∨"}.get(word, "word"), word, place)
            case "reduction":
                yield Token(kind, found["operator"].removeprefix("\\"), place)
                below = found["letter"] or found["lowered"]
                if below or "_" in typed:
                    yield Token("_", "_", place)
                if below:
                    yield Token("{", "{", place)
                    yield from self.scan(_ordinary(below), place + len(typed) - len(below))
                    yield Token("}", "}", place)
            case _:
                yield Token(kind, typed, place)

    def _rarer(self, found: re.Match[str], place: int) -> Iterator[Token]:
        typed = found[0]
        match found.lastgroup:
            case "builtin":
                yield Token("builtin", found["builtin"], place, module=found["module"])
            case "upright":
                yield Token("name", found["upright"], place)
            case "gradient":
                yield Token("name", "grad", place)
            case "star":
                yield Token("star", typed, place)
            case "fraction":  # ½
                value = Fraction(unicodedata.numeric(typed)).limit_denominator(10)
                yield Token("number", typed, place, constant(value))
            case "short_fraction":  # \frac12
                yield Token(r"\frac", typed, place)
                for part in ("top", "bottom"):
                    digit, start = found[part], found.start(part)
                    yield Token("{", digit, start)
                    yield from self.scan(digit, start)
                    yield Token("}", digit, start)
            case "raised":
                if _POWER_SIGN.match(found.string, found.end()):
                    raise self.error(place, "a power of a power is ambiguous; add brackets")
                yield Token("^", typed, place)
                yield Token("(", typed, place)
                yield from self.scan(_ordinary(typed), place)
                yield Token(")", typed, place)
            case _ if typed == "!":
                mend = "write n! as prod_{k=1}^{n} k"
                raise self.error(place, f"'!' has no meaning here; {mend}")
            case _:
                raise self.error(place, f"{typed!r} has no meaning here; remove it")

    def _number(self, found: re.Match[str], place: int) -> Expr:
        if len(found[0]) > MAX_DIGITS:
            raise self.error(place, f"the number is too long; the limit is {MAX_DIGITS} digits")
        digits, rounded = Fraction(found["digits"]), float(found[0])
        if digits and rounded in (0, math.inf):
            raise self.error(place, "the number is beyond the limits of float64, 5e-324 to 1.8e308")
        return constant(digits and digits * Fraction(10) ** int(found["scale"] or 0))

    def _name(self, found: re.Match[str], place: int) -> str:
        stem = _unstyled(found["stem"])
        name = stem.removeprefix("\\")
        if name != stem and name not in GREEK and name not in BUILTINS:
            raise self.error(place, f"the LaTeX command {name[:30]} is not understood")
        command = name != stem and name in BUILTINS
        for index in INDEX.findall(found["indices"]):
            lowered = index[0] not in "_["
            index = _ordinary(_unstyled(index)).replace(" ", "")
            if lowered and not index.isalnum():
                index = f"{{{index}}}"
            if index.startswith("["):
                index = index[1:-1].replace(",", "_")
            index = re.sub(r"\{([^\W_]+)\}", r"\1", index)
            name += index if index.startswith("_") else f"_{index}"
        if command and builtin(name) is None and not name.startswith(("min_", "max_")):
            mend = r"write a root as x^(1/3), and a logarithm as \log_3 x or log(x, b)"
            raise self.error(place, f"this index is not understood; {mend}")
        return name


def _function_before_index(found: re.Match[str]) -> int:
    """The length of the function in Mathematica's Sqrt[2] or LaTeX's \\log_2x; else 0."""
    stem = found["stem"]
    if found["indices"].startswith("[") and stem[0].isupper() and stem.lower() in BUILTINS:
        return len(stem)
    based = re.match(r"\\log_[0-9]+", found[0]) if stem == r"\log" else None
    return based.end() if based else 0


def _unstyled(typed: str) -> str:
    """Without a command that only chooses a font."""
    return _STYLED.sub(r"\1\2", typed) if "\\" in typed else typed


def _ordinary(small: str) -> str:
    return unicodedata.normalize("NFKC", small).replace("−", "-")
