"""The words of recurrences: names with their subscripts, arrows, and the ends of rows."""

from __future__ import annotations

import copy
import re
import unicodedata
from collections.abc import Iterator, Sequence

from flowopt.errors import InputError
from flowopt.reading.builtins import builtin
from flowopt.reading.equations import proximal
from flowopt.reading.equations.layout import with_angles, without_labels
from flowopt.reading.tokens import GREEK, Text, Token
from flowopt.rules.expression import constant

MAX_CHARACTERS = 20_000  # the equations are read several times, to find which are vectors
COUNTERS = "kntij"
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar"}
_COMMAND = rf"\\(?:{'|'.join(name for name in GREEK if name != 'pi')}|ell)(?![a-zA-Z])"
_LETTER = rf"(?:{_COMMAND}|[α-ορ-ωΑ-Ω]|[A-Za-z])"
_FONT = r"\\(?:mathbf|boldsymbol|bm|vec|mathrm|mathit|mathcal|text)"
_STEM = rf"""(?:Δ|\\Delta\ ?)(?:[a-z]|θ|\\theta)(?![A-Za-z])|∇\u0304f|\\bar\{{\\nabla\}}f
    |[A-Za-z][A-Za-z0-9]*+(?!\.[A-Za-z])|{_COMMAND}|[α-ορ-ωΑ-Ω][0-9]*
    |{_FONT}(?:\{{\ *(?:[A-Za-z][A-Za-z0-9]*|{_LETTER})\ *\}}|\ {_LETTER})"""
_SUBSCRIPT = rf"""_\{{(?:[^{{}}]|\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}})*\}}|_\([^()]*\)
    |_[{COUNTERS}](?=[A-Za-z][_^])|_(?:-?[0-9]+|[A-Za-z][A-Za-z0-9]*|{_LETTER})|[₀-₉₊₋ₖₙₜᵢⱼ]+"""
_BY = rf"(?:_(?:min|max|{_LETTER}|\{{[^{{}}]*\}}))?"
_GRADIENT = rf"""(?:∇|\\nabla){_BY}(?:(?P<small>[²³⁴])|\^\{{?(?P<order>[2-4])\}}?)?{_BY}\ *
    (?P<function>{_LETTER}|\\mathcal\{{[A-Z]\}})"""
_AVERAGE = re.compile(
    r"(?:E|\\mathbb\{E\})\[(Δ|\\Delta ?)?\\?([A-Za-z]+|θ)(?:\^2|\^\{2\}|²)\](?=_)"
)
_SIGNS = {
    "row": r"[ \t\r]*\n\s*|\\\\(?:\[[0-9.]+[a-z]{2}\])?",
    "blank": r"(?:\\left\\\{\s*)?\\begin\{(?:array\}\{[^{}]*|[a-z]+\*?)\}|\\right\."
    r"|\\(?:end|label|tag)\{[^{}]*\}|\\[\[\]]|\\no(?:number|tag)|(?<!&)&(?!&)|\$"
    r"|(?:(?<=[‖|])|(?<=Vert))(?:_2|_\{2\}|₂)|\.\s*$",
    "which_norm": r"(?:(?<=[‖|])|(?<=Vert))(?:_1|_\{1\}|₁)",
    "double_bar": r"\|\|",
    "dots": r"\.\.\.|\\[lc]?dots",
    "arrow": r"←|<-(?=\s)|\\(?:leftarrow|gets)(?![a-z])",
    "transposed": r"ᵀ|\^(?:T(?![A-Za-z])|⊤|\\top"
    r"|\{(?:T|⊤|\\top|\\intercal|\\math(?:sf|rm)\{T\})\})",
    "langle": r"⟨|\\langle",
    "rangle": r"⟩|\\rangle",
    "times": r"\\(?:odot|circ)(?![a-z])|∘",
    "over": r"\\oslash|⊘",
    "wedge": r"\\wedge",
    "vee": r"\\vee",
    "plus": "⁺",  # alone, or x⁺² would be x to the power +2
    "integral": r"∫₀¹|\\int_0\^1",
    "star": r"\^(?:\{(?:\*|\\star|\\ast)\}|\\star|\\ast)",
}
_KINDS = {"times": "*", "over": "/", "wedge": "&", "vee": "∨", "double_bar": "‖"}
_WORDS = {"if": "if", "else": "else", "for": ";", "with": ";"}


class RecurrenceText(Text):
    """A name comes as a token with one of the kind "index" for each part of its subscripts."""

    own_lexeme = re.compile(
        "|".join(f"(?P<{kind}>{sign})" for kind, sign in _SIGNS.items())
        + rf"""|{proximal.LEXEMES}|(?P<derivative>{_GRADIENT}
            |(?P<word>grad|hess)\ *f|f(?P<primes>'{{1,2}}|′{{1,2}})(?=\(|\\left))(?![A-Za-z0-9])
        |(?P<name>
            (?:\\(?:wide)?(?P<accent>hat|tilde|bar|overline)(?!\{{\\nabla)\ *
                (?:\{{\ *(?P<under>{_STEM})\ *\}}|(?P<after>{_LETTER}))|(?P<stem>{_STEM}))
            (?P<mark>[\u0302-\u0305])?(?P<early>['′]*)(?P<lower>(?:{_SUBSCRIPT})*)(?P<late>['′]*))""",
        re.VERBOSE,
    )

    def __init__(self, typed: str, what: str) -> None:
        if isinstance(typed, str) and len(typed) > MAX_CHARACTERS:
            raise InputError(
                f"{what} has {len(typed):,} characters; the limit is {MAX_CHARACTERS:,}"
            )
        typed = without_labels(typed, what)
        super().__init__(with_angles(_AVERAGE.sub(_average_name, typed)).replace("⊙", "∘"), what)
        # ŷ is y with a hat.
        self.text = "".join(
            unicodedata.normalize("NFD", c) if c.isalpha() else c for c in self.text
        )
        self.chosen: Sequence[Token] | None = None
        self.objective = self._objective_name()

    def _objective_name(self) -> str:
        """The letter after ∇, such as the J or Φ of some papers."""
        names: list[str] = []
        for found in re.finditer(_GRADIENT, self.text, re.VERBOSE):
            names.append(_spelled_out(re.sub(r"\\mathcal|[\\{}]", "", found["function"])))
            if names[-1] != names[0]:
                both = f"both {names[0]} and {names[-1]} have a gradient"
                raise self.error(found.start(), f"{both}; there is one objective")
        return names[0] if names else "f"

    def only(self, tokens: Sequence[Token], end: int) -> RecurrenceText:
        """The same text, of which a parser sees just these tokens."""
        part = copy.copy(self)
        part.chosen = [*tokens, Token("end", "", end)]
        return part

    def tokens(self) -> Iterator[Token]:
        return self.scan(self.text) if self.chosen is None else iter(self.chosen)

    def own_tokens(self, found: re.Match[str], place: int) -> Iterator[Token]:
        kind = found.lastgroup or ""
        if kind == "name":
            yield from self._name_tokens(found, place)
        elif kind == "prox":
            yield from proximal.prox_tokens(self, found, place)
        elif kind == "derivative":
            order = unicodedata.digit(found["small"] or found["order"] or "1")
            order = 2 if found["word"] == "hess" else len(found["primes"] or "") or order
            yield Token(kind, found[0], place, constant(order))
        elif kind == "which_norm":
            yield Token(kind, "1", place)
        elif kind == "plus":
            yield from (Token("^", found[0], place), Token("+", "+", place))
        elif kind != "blank":
            yield Token(_KINDS.get(kind, kind), found[0], place)

    def _name_tokens(self, found: re.Match[str], place: int) -> Iterator[Token]:
        stem = re.sub(rf"{_FONT}|[\\{{}} ]", "", found["stem"] or found["under"] or found["after"])
        if stem in _WORDS:
            yield Token(_WORDS[stem], stem, place)
            return
        if re.fullmatch("d[a-z]", stem) and re.search(_SIGNS["integral"], self.text[:place]):
            yield from (Token("name", "d", place), Token("name", stem[1], place + 1))
            return
        if builtin(whole := stem + found["lower"]):
            yield Token("name", whole, place)
            return
        stem = stem.replace("barnabla", "∇\u0304")
        stem = re.sub("^Delta(?=.)", "Δ", stem)
        head, digits = re.split(r"(?<![0-9])(?=[0-9]*$)", stem, maxsplit=1)
        accent = found["accent"] or _ACCENTS.get(found["mark"])
        labels = [accent.replace("overline", "bar")] if accent else []
        labels += ["prime"] * len(found["early"] + found["late"])
        yield Token("name", "_".join([_spelled_out(head), *labels]), place)
        for part in [*filter(None, [digits]), *_parts(found["lower"])]:
            yield Token("index", part, place + len(found[0]) - len(part))


def _average_name(found: re.Match[str]) -> str:
    """A plain name for the running average E[g²] of RMSprop, or E[Δx²] of Adadelta."""
    return f"E{'d' if found[1] else ''}{_spelled_out(found[2])}sq"


def _spelled_out(stem: str) -> str:
    """β, \\beta and beta are one name."""
    if len(stem) == 1 and (
        letter := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(stem))
    ):
        name = letter[2].lower().replace("lamda", "lambda")
        return name.title() if letter[1] == "CAPITAL" else name
    return stem.removeprefix("var") if stem in GREEK else stem


def _parts(lower: str) -> list[str]:
    """1 and k+1 for _{1,k+1}; prev and 0 for _{\\mathrm{prev}_{0}}."""
    plain = unicodedata.normalize("NFKC", lower).replace("−", "-")
    plain = re.sub(r"\\[td]?frac\s*\{?1\}?\{?2\}?|1⁄2|0?\.5", "1/2", plain)
    plain = re.sub(rf"{_FONT}|\\,|[\s\\{{}}()]", "", plain)
    parts = re.split(r"[_,]|(?<=[A-Za-z]{2})(?=[0-9])", plain)
    return [_spelled_out(part) for part in parts if part]


def plain_name(typed: str) -> str:
    """The one spelling of a name that a caller gave: beta_1 for β₁, beta1 and \\beta_{1}."""
    try:
        tokens = [*RecurrenceText(typed, "a name").tokens()]
    except InputError:
        return typed
    is_name = tokens and tokens[0].kind == "name" and all(t.kind == "index" for t in tokens[1:])
    return "_".join(token.text for token in tokens) if is_name else typed
