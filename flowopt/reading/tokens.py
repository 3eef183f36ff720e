"""The words of a formula: its tokens, however they were spelled."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flowopt.errors import InputError, brief
from flowopt.reading.builtins import BUILTINS, builtin
from flowopt.rules.expression import ZERO, Expr, constant

MAX_LENGTH = 1_000_000
MAX_DIGITS = 400
CLOSERS = {"(": ")", "[": "]", "{": "}"}
BARS = ("|", "‖")
FACTOR_STARTS = {"name", "builtin", "number", "√", r"\frac", *CLOSERS, *BARS}
_BATCH, _LOOKAHEAD = 1000, 4


class Token(NamedTuple):
    kind: str  # "number", "name", "builtin" (after np. and the like), "end", or the sign itself
    text: str
    start: int
    value: Expr = ZERO
    module: str = ""  # what stood before a builtin, such as "np."

    @property
    def end(self) -> int:
        """Exact for numbers, signs and plain names."""
        return self.start + len(self.text)


_SUPERSCRIPTS, _SUBSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁿˣʸᶻᵗᵏ", "₀₁₂₃₄₅₆₇₈₉ᵢⱼₖₙ"
_FRACTIONS = "½⅓⅔¼¾⅕⅖⅗⅘⅙⅚⅐⅛⅜⅝⅞⅑⅒"
_LOOKALIKES = dict.fromkeys("−–—‐‑‒―﹣", "-") | dict.fromkeys("×·⋅∙•∗✕⊙", "*")
_LOOKALIKES |= dict.fromkeys("÷∕⁄", "/") | {"ˆ": "^", "∣": "|", "∥": "‖", "≔": "="}
_SIGNS = {
    **{"**": "^", ".^": "^", ".*": "*", "./": "/", ":=": "=", "&&": "&", "∧": "&", "¬": "~"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=", r"\{": "{", r"\}": "}", r"\|": "‖"},
    **{r"\cdot": "*", r"\times": "*", r"\div": "/", r"\leq": "<=", r"\geq": ">="},
    **{r"\le": "<=", r"\ge": ">=", r"\lvert": "|", r"\rvert": "|", r"\vert": "|"},
    **{r"\lVert": "‖", r"\rVert": "‖", r"\Vert": "‖", r"\dfrac": r"\frac", r"\tfrac": r"\frac"},
    r"\frac": r"\frac",
}
GREEK = [
    *["alpha", "beta", "gamma", "delta", "epsilon", "varepsilon", "zeta", "eta", "theta"],
    *["vartheta", "iota", "kappa", "lambda", "mu", "nu", "xi", "pi", "rho", "sigma", "tau"],
    *["phi", "varphi", "chi", "psi", "omega", "Gamma", "Delta", "Theta", "Lambda", "Sigma"],
    *["Phi", "Psi", "Omega"],
]
_MARKS = _SUPERSCRIPTS + _SUBSCRIPTS + _FRACTIONS
_LETTER, _WORD = rf"[^\W\d_π{_MARKS}]", rf"[^\W_π{_MARKS}]"  # 2πx is a product
_INDEX = rf"_+\{{[\w ,+\-]{{1,60}}\}}|_+{_WORD}*|[{_SUBSCRIPTS}]+|\[ *[0-9]+(?: *, *[0-9]+)* *\]"
_MODULE = r"(?:np|numpy|math|sp|sym|sympy|jnp|jax|torch|tf|scipy|special|mp|mpmath|linalg|Math)\."
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\\[,;:!\s]|\\(?:left|right|[bB]igg?[lr]?|q?quad|displaystyle)(?![a-zA-Z]))
    |(?P<number>(?P<digits>[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE](?P<scale>[+-]?[0-9]+))?)
    |(?P<module>(?:{_MODULE})+)(?P<builtin>[A-Za-z][A-Za-z0-9]*)
    |(?P<gradient>(?:∇|\\nabla)\ *f(?!{_WORD}))
    |\\(?:operatorname|mathrm|text)\{{(?P<upright>{_LETTER}{_WORD}*)\}}
    |(?P<name>(?P<stem>\\[A-Za-z]+(?:(?<=\\log)1p|(?<=\\log)[0-9]+)?|π|{_LETTER}{_WORD}*)
        (?P<indices>(?:{_INDEX.replace(" *", "[ ]*")})*))
    |(?P<raised>[{_SUPERSCRIPTS}]+)
    |(?P<fraction>[{_FRACTIONS}])
    |(?P<sign>\*\*|\.[*/^]|[<>=!~:]=|&&|\\[{{}}|]|[-+*/^@()\[\]{{}}|‖,;<>=≤≥≠&~¬∧∨√])""",
    re.VERBOSE,
)


def _plain(character: str) -> str:
    if character in _MARKS or unicodedata.decomposition(character).startswith(("<su", "<fr")):
        return character
    if unicodedata.category(character) == "Cf":  # zero width, like the byte-order mark
        return "*" if character == "\u2062" else ""
    return "".join(_LOOKALIKES.get(c, c) for c in unicodedata.normalize("NFKC", character))


class Source:
    """A formula's text, cleaned of look-alike characters, which can point at a place in itself."""

    def __init__(self, text: str, what: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"{what} must be text, not {brief(text)}")
        if len(text) > MAX_LENGTH:
            raise InputError(f"{what} has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
        text = text.translate({ord(c): _plain(c) for c in set(text) if not c.isascii()})
        text = re.sub(r"(\\[dt]?frac) ?([0-9]) ?([0-9])", r"\1{\2}{\3}", text)
        self.text, self.what = text.strip().strip("$").rstrip("; \t\r\n"), what
        self.like_matlab = bool(re.search(r"[^0-9]\.[*/^]", text))

    def error(self, place: int, problem: str) -> InputError:
        start, end = max(place - 24, 0), place + 24
        excerpt = f"{'…' * (start > 0)}{self.text[start:place]}▸{self.text[place:end]}"
        shown = "".join(c if c.isprintable() else " " for c in excerpt)
        return InputError(f'in {self.what} at "{shown}{"…" * (end < len(self.text))}": {problem}')

    def tokens(self) -> Iterator[Token]:
        for mark in set(self.text).difference(_MARKS):
            if unicodedata.decomposition(mark).startswith("<su"):  # or it would join a name
                raise self.error(self.text.index(mark), f"{mark!r} is not understood; use ^ or _")
        yield from self._scan(self.text)
        yield Token("end", "", len(self.text))

    def _scan(self, text: str, offset: int = 0) -> Iterator[Token]:
        position = 0
        while position < len(text):
            found, place = _TOKEN.match(text, position), offset + position
            if found is None:
                raise self.error(place, f"{text[position]!r} has no meaning here; remove it")
            kind, typed, position = found.lastgroup, found[0], found.end()
            if kind == "number":
                yield Token(kind, typed, place, self._number(found, place))
            elif kind == "fraction":
                value = Fraction(unicodedata.numeric(typed)).limit_denominator(10)
                yield Token("number", typed, place, constant(value))
            elif kind == "raised":
                if text[position : position + 9].lstrip().startswith(("^", "**", ".^")):
                    raise self.error(place, "a power of a power is ambiguous; add brackets")
                yield from (Token("^", typed, place), Token("(", typed, place))
                yield from self._scan(_ordinary(typed), place)
                yield Token(")", typed, place)
            elif kind == "sign" or typed in _SIGNS:
                yield Token(_SIGNS.get(typed, typed), typed, place)
            elif kind == "name" and (length := _function_before_index(found)):
                position = found.start() + length
                yield Token(kind, typed[:length].removeprefix("\\"), place)
            elif kind == "name":
                yield Token(kind, self._name(found, place), place)
            elif kind == "builtin":
                yield Token(kind, found[kind], place, module=found["module"])
            elif kind != "space":
                yield Token("name", found["upright"] or "grad", place)

    def _number(self, found: re.Match[str], place: int) -> Expr:
        if len(found[0]) > MAX_DIGITS:
            raise self.error(place, f"the number is too long; the limit is {MAX_DIGITS} digits")
        digits, rounded = Fraction(found["digits"]), float(found[0])
        if digits and rounded in (0, float("inf")):
            raise self.error(place, "the number is beyond the limits of float64, 5e-324 to 1.8e308")
        return constant(digits and digits * Fraction(10) ** int(found["scale"] or 0))

    def _name(self, found: re.Match[str], place: int) -> str:
        name = found["stem"].removeprefix("\\")
        if name != found["stem"] and name not in GREEK and name not in BUILTINS:
            raise self.error(place, f"the LaTeX command {name[:30]} is not understood")
        command = name != found["stem"] and name in BUILTINS
        for index in re.findall(_INDEX, found["indices"]):
            index = _ordinary(index).replace(" ", "")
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


class Cursor:
    """A place among the tokens. They are scanned in batches, so an early fault is found early."""

    def __init__(self, source: Source) -> None:
        self.source, self.tokens, self.position = source, list[Token](), 0
        self._stream, self._keywords = source.tokens(), dict[str, str]()
        head = re.match(r"[^()=]*+\([^()=]*+\)\s*+:?=", source.text)
        self._scan_more()
        while head and self.tokens[-1].start < head.end():
            self._scan_more()

    def _scan_more(self) -> None:
        self.tokens += map(self._marked, itertools.islice(self._stream, _BATCH))

    def _marked(self, token: Token) -> Token:
        is_keyword = token.kind == "name" and token.text in self._keywords
        return token._replace(kind=self._keywords[token.text]) if is_keyword else token

    def use_keywords(self, signs: dict[str, str]) -> None:
        """From here on, these names stand for these signs."""
        self._keywords = signs
        self.tokens = [*map(self._marked, self.tokens)]
        self._scan_more()

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        token = self.next
        self.position += token.kind != "end"
        if self.position + _LOOKAHEAD > len(self.tokens):
            self._scan_more()
        return token

    def replace_next(self, pieces: Sequence[str]) -> None:
        """Put names and numbers in the place of the name that they spell."""
        tokens, start = [], self.next.start
        for piece in pieces:
            digits = piece.isdecimal()
            value = constant(int(piece)) if digits else ZERO
            tokens.append(Token("number" if digits else "name", piece, start, value))
            start += len(piece)
        self.tokens[self.position : self.position + 1] = tokens

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.next.kind in kinds else None

    def error(self, token: Token, problem: str) -> InputError:
        return self.source.error(token.start, problem)


def _ordinary(small: str) -> str:
    return unicodedata.normalize("NFKC", small).replace("−", "-")
