"""The lexemes of equations in vectors. Each name gets one spelling: α, \\alpha and alpha are alpha.

A hat, a bar or a tilde joins the name, so \\hat{m}_k is m_hat_k. A dot or a prime becomes a token
of the kind PRIME after it.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from flowopt.reading.doubts import plain_name
from flowopt.reading.equations import proximal
from flowopt.reading.tokens import GREEK, Text, Token
from flowopt.rules.expression import constant

NABLA, PRIME, TRANSPOSE, ENTRYWISE = "∇", "'", "ᵀ", "∘"
DOT = "˙"  # the text of a PRIME that was typed over its name

_ACCENTS = {"hat": "hat", "widehat": "hat", "bar": "bar", "overline": "bar", "tilde": "tilde"}
_ACCENTS |= {"widetilde": "tilde", "\u0302": "hat", "\u0304": "bar", "\u0303": "tilde"}
_DOTS = {"dot": 1, "ddot": 2, "dddot": 3, "\u0307": 1, "\u0308": 2, "\u20db": 3}
_FONTS = ["mathbf", "boldsymbol", "bm", "mathit", "mathcal", "vec", "mathrm", "operatorname"]
_FONTS += ["text", "mathsf", "textbf"]
_COMMANDS = "|".join(word for word in (*_ACCENTS, *_DOTS, *_FONTS) if word.isascii())
_COMMAND = rf"\\(?:{_COMMANDS})(?![a-zA-Z])[ ]*"
_GREEK = rf"\\(?:{'|'.join(GREEK)}|varrho|Xi|ell)(?![a-zA-Z])|[Α-Ωα-ορ-ω]"
_MARKED = "[\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u024f\u1e00-\u1eff]"  # such as ẋ, in one character
_SMALL = "₀₁₂₃₄₅₆₇₈₉ᵢⱼₖₙₜ₊₋"
_INDEX = rf"""_\{{(?!\[)(?:[^{{}}=]|\{{[^{{}}]*\}}){{1,60}}\}}|_(?:{_COMMAND}\{{\w+\}}|{_GREEK})
    |_[0-9]+|_[A-Za-z][A-Za-z0-9]*|[{_SMALL}]+"""
_MARKS = "[\u0302\u0303\u0304\u0307\u0308\u20db]"
_STEM = rf"(?:{_GREEK}|{_MARKED})[0-9]*|[A-Za-z][A-Za-z0-9]*+(?!\.[A-Za-z])"
for _ in range(3):  # as in \dot{\hat{\mathbf{x}}}
    _STEM = rf"""{_COMMAND}(?:\{{[ ]*(?:{_STEM})(?:{_INDEX})*[ ]*\}}|{_GREEK}|[A-Za-z]
        |{_COMMAND}\{{\w\}})|(?:{_GREEK}|{_MARKED})[0-9]*|[A-Za-z][A-Za-z0-9]*+(?!\.[A-Za-z])"""
# The usual names of a position, as in ∇_θ L, and of a player's block.
_BY = r"(?:[xXwθyλφ]|\\theta|\\phi|\\lambda|\\?min|\\?max)"
_T = r"(?:T(?!\w)|⊤|\\top|\\intercal|\\math(?:sf|rm)\{T\})"

# For a subclass's `own_lexeme`, in verbose mode, after alternatives of its own.
VECTOR_LEXEMES = rf"""{proximal.LEXEMES}
    |(?P<nabla>(?:∇|\\nabla(?![a-zA-Z])|grad(?=f\b))(?:_{_BY}|_\{{{_BY}+\}})?
        (?:[ ]*\^(?P<order>[1-9]|\{{[1-9]\}})|(?P<small_order>[²³⁴⁵⁶⁷⁸⁹]))?
        (?:_{_BY}|_\{{{_BY}+\}})?)
    |(?P<transpose>\^{_T}|\^\{{[ ]*{_T}[ ]*\}}|\.T\b)
    |(?P<primes>['′’]+|\^\{{(?:\\prime[ ]*)+\}}|\^\\prime)
    |(?P<angle>⟨|\\langle)
    |(?P<closing_angle>⟩|\\rangle)
    |(?P<double_bar>\|\|)
    |(?P<entrywise>∘|\\odot|\\circ)
    |(?P<over>⊘|\\oslash)
    |(?P<entry>_(?=\{{\[))
    |(?P<which_norm>(?<=[|‖t])(?:_[12]|_\{{[12]\}}|[₁₂]))
    |(?P<word>(?!(?:sum|prod|max|min)_)(?P<letters>{_STEM})(?P<marks>{_MARKS}*)
        (?P<subscripts>(?:{_INDEX})*)(?P<late_marks>{_MARKS}*))"""
_PLAIN_SIGNS = {
    **{"transpose": (TRANSPOSE, TRANSPOSE), "angle": ("(", "⟨"), "closing_angle": (")", "⟩")},
    **{"double_bar": ("‖", "||"), "entrywise": ("*", ENTRYWISE), "over": ("/", "/")},
    "entry": ("_", "_"),
}
_VARIANTS = {"varepsilon": "epsilon", "vartheta": "theta", "varphi": "phi", "varrho": "rho"}
# What the cleaning of a text would refuse, or make into a sign with another meaning.
_KEPT = str.maketrans({"⊙": ENTRYWISE, "ᵀ": "^⊤", "ₜ": "_t", "〈": "⟨", "〉": "⟩"})
_SHIFTED = re.compile(f"[{_SMALL}]*[₊₋][{_SMALL}]*")


class EquationText(Text):
    own_lexeme = re.compile(VECTOR_LEXEMES, re.VERBOSE)

    def __init__(self, typed: str, what: str) -> None:
        spelled = _SHIFTED.sub(lambda small: f"_{{{_ordinary(small[0])}}}", typed)
        super().__init__(spelled.translate(_KEPT), what)

    def own_tokens(self, found: re.Match[str], place: int) -> Iterator[Token]:
        kind, typed = found.lastgroup, found[0]
        if kind in _PLAIN_SIGNS:
            yield Token(*_PLAIN_SIGNS[kind], place)
        elif kind == "prox":
            yield from proximal.prox_tokens(self, found, place)
        elif kind == "nabla":
            order = _ordinary(found["order"] or found["small_order"] or "1").strip("{}")
            yield Token("name", NABLA, place, constant(int(order)))
        elif kind == "primes":
            yield from [Token(PRIME, PRIME, place)] * (typed.count("prime") or len(typed))
        elif kind == "which_norm":
            yield Token("which_norm", _ordinary(typed).strip("_{}"), place)
        elif kind == "word":
            name, dots = _name_and_dots(typed)
            yield Token("name", name, place)
            yield from [Token(PRIME, DOT, place)] * dots
        else:
            yield from super().own_tokens(found, place)


def _name_and_dots(typed: str) -> tuple[str, int]:
    typed = re.sub(f"[{_SMALL}]+", lambda small: f"_{_ordinary(small[0])}", typed)
    typed = unicodedata.normalize("NFD", typed)
    decoration = rf"\\({_COMMANDS})(?![a-zA-Z])|({_MARKS})"
    marks = [command or mark for command, mark in re.findall(decoration, typed)]
    stem, *indices = (
        re.sub(r"[\\{} ]", "", piece) for piece in re.sub(decoration, "", typed).split("_")
    )
    pieces = [greek_spelled(stem), *(_ACCENTS[mark] for mark in marks if mark in _ACCENTS)]
    pieces += [greek_spelled(index) if index.isalnum() else f"{{{index}}}" for index in indices]
    return "_".join(pieces), sum(_DOTS.get(mark, 0) for mark in marks)


def greek_spelled(name: str) -> str:
    """alpha for α, and epsilon for varepsilon."""
    spelled = re.sub("[Α-Ωα-ω]", _letter_name, name)
    return _VARIANTS.get(spelled, spelled)


def _letter_name(letter: re.Match[str]) -> str:
    word = unicodedata.name(letter[0], "x").split()[-1].replace("LAMDA", "LAMBDA")
    return word.title() if letter[0].isupper() else word.lower()


def name_key(name: str) -> str:
    """Equal for all spellings of one name, such as β₁, beta_1 and beta1."""
    return plain_name("_".join(map(greek_spelled, name.split("_"))))


def _ordinary(small: str) -> str:
    return unicodedata.normalize("NFKC", small).replace("−", "-")
