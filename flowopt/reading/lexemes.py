"""The smallest pieces of any text. The command line imports this, so it needs nothing heavy."""

from __future__ import annotations

import re
import unicodedata

CLOSERS = {"(": ")", "[": "]", "{": "}"}

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁿˣʸᶻᵗᵏⁱʲᵐ"
SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ᵢⱼₖₙₘₗ₊₋₌"
_FRACTIONS = "½⅓⅔¼¾⅕⅖⅗⅘⅙⅚⅐⅛⅜⅝⅞⅑⅒"
MARKS = _SUPERSCRIPTS + SUBSCRIPTS + _FRACTIONS

_INVISIBLE_TIMES = "\u2062"
_LOOKALIKES = {
    **dict.fromkeys("−–—‐‑‒―﹣", "-"),
    **dict.fromkeys("×⋅∙•✕⊙", "·"),  # which always multiplies, while * may be the star of x*
    **dict.fromkeys("÷∕⁄", "/"),
    **{"∗": "*", "ˆ": "^", "∣": "|", "∥": "‖", "≔": "="},
}

_LETTER = rf"[^\W\d_π{MARKS}]"  # without π, since 2πx is a product
_WORD = rf"[^\W_π{MARKS}]"
_MODULE = r"(?:np|numpy|math|sp|sym|sympy|jnp|jax|torch|tf|scipy|special|mp|mpmath|linalg|Math)\."
FONT = r"\\(?:mathbf|boldsymbol|bm|vec|mathit|mathrm|text(?:rm|bf|it)?|operatorname)"
INDEX = re.compile(
    rf"""_+\{{[\w ,+\-]{{1,60}}\}}
    |_\{{{FONT}\{{[\w \-]{{1,60}}\}}\}}|_{FONT}\{{[\w \-]{{1,60}}\}}
    |_+{_WORD}*
    |[{SUBSCRIPTS}]+
    |\[[ ]*[0-9]+(?:[ ]*,[ ]*[0-9]+)*[ ]*\]""",
    re.VERBOSE,
)
# It matches at every place of a cleaned text. The `lastgroup` of a match is its kind.
LEXEME = re.compile(
    rf"""(?P<space>\s+|\\[,;:!\s]|\\(?:left|right|[bB]igg?[lr]?|q?quad|displaystyle|smash)(?![a-zA-Z]))
    |(?P<number>(?P<digits>[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE](?P<scale>[+-]?[0-9]+))?)
    |(?P<module>(?:{_MODULE})+)(?P<builtin>[A-Za-z][A-Za-z0-9]*)
    |(?P<gradient>(?:∇|\\nabla)\ *f(?!{_WORD}))
    |\\(?:operatorname|mathrm|text|textrm)\{{(?P<upright>{_LETTER}{_WORD}*)\}}(?!_)
    |(?P<short_fraction>\\[dt]?frac\ ?(?P<top>[0-9])\ ?(?P<bottom>[0-9a-zA-Z]))
    |(?P<name>(?P<stem>{FONT}\{{\\?{_LETTER}{_WORD}*\}}|{FONT}\ {_LETTER}
        |\\[A-Za-z]+(?:(?<=\\log)1p|(?<=\\log)[0-9]+)?|π|{_LETTER}{_WORD}*)
        (?P<indices>(?:{INDEX.pattern})*))
    |(?P<raised>[{_SUPERSCRIPTS}]+)
    |(?P<fraction>[{_FRACTIONS}])
    |(?P<star>\^[*⋆]|⋆)
    |(?P<sign>\*\*|\.[*/^]|[<>=!~:]=|&&|\\[{{}}|]|[-+*·/^@()\[\]{{}}|‖,;<>=≤≥≠&~¬∧∨√])
    |(?P<stray>.)""",
    re.VERBOSE,
)


def cleaned(text: str) -> str:
    """With one character for all that look like it, and none for those that cannot be seen."""
    if text.isascii():
        return text
    return text.translate({ord(c): _plain(c) for c in set(text) if not c.isascii()})


def _plain(character: str) -> str:
    if character in MARKS or unicodedata.decomposition(character).startswith(("<su", "<fr")):
        return character  # or x² would become x2
    if character == _INVISIBLE_TIMES:
        return "·"
    if unicodedata.category(character) == "Cf":  # zero width, like the byte-order mark
        return ""
    return "".join(_LOOKALIKES.get(c, c) for c in unicodedata.normalize("NFKC", character))
