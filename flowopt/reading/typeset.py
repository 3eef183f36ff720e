"""The lexemes of typeset mathematics: decoration, large operators, delimiters and cases."""

from __future__ import annotations

import re

from flowopt.reading.lexemes import SUBSCRIPTS

OPENING_BARS = (r"\lvert", r"\lVert", r"\left")
CLOSING_BARS = (r"\rvert", r"\rVert", r"\right")
REDUCTIONS = {
    **dict.fromkeys(["sum", "Sum", "∑", "Σ"], "sum"),
    **dict.fromkeys(["prod", "Product", "product", "∏", "Π"], "product"),
    **{"max": "max", "min": "min"},
}

_DISPLAY = r"\{(?:equation|align|aligned|gather|gathered|split|multline|eqnarray|displaymath)\*?\}"
_UNSEEN = rf"""\\(?:begin|end){_DISPLAY}|\\[\[\]()]|\\(?:left|right)\.
    |\\(?:[hv]space\*?|label|tag|[hv]?phantom)\{{[^{{}}]{{0,60}}\}}
    |\\(?:nonumber|notag|textstyle|enspace|thinspace|(?:no)?limits)(?![a-zA-Z])"""
_ROW = r"\\\\(?:\[[0-9.]{1,6}(?:pt|ex|em|mm)\])?"
_TEXT = r"\\(?:text(?:rm|it|normal)?|mathrm|mbox)\s?\{\s{0,4}"
# Without a backslash, sum_sq and max_x are names. An operator has a range or a usual index.
_PLAIN_RANGE = r"""_[{(][^{}()]{0,60}[=<>≤≥≠]|_\{[ijkl](?:,\ ?[ijkl])*\}\s?[\w(\[|\\^]
    |_[ijkl](?:\ [\w\\]|\ ?[(\[|^])|[ᵢⱼₖ]"""

# These are tried before `lexemes.LEXEME`. The `lastgroup` of a match is its kind.
TYPESET = re.compile(
    rf"""(?P<unseen>{_UNSEEN}|[.,](?=(?:[\s$]|\\[,;]|{_ROW}|{_UNSEEN}){{0,20}}\Z))
    |(?P<row>{_ROW})
    |(?P<cases>\\begin\{{d?cases\*?\}}|\\left\s?\\\{{\s*\\begin\{{array\}}\{{[lcr ]{{1,9}}\}})
    |(?P<end_cases>\\end\{{(?:d?cases\*?|array)\}})
    |(?P<bar>\\(?:left|right)\s?(?:\\?\||\\[lr]?[vV]ert(?![a-zA-Z])))
    |(?P<stack>\\substack(?=\{{))
    |(?P<dots>\\[lc]?dots[cb]?(?![a-zA-Z])|\.\.\.)
    |(?P<root>\\sqrt\s?(?=\[))
    |(?P<worded>{_TEXT}(?P<word>if|for|when|otherwise|else|and|or)[\s,.]{{0,4}}\}})
    |(?P<reduction>
        (?P<operator>\\(?:sum|prod)(?![a-zA-Z])|[∑∏]|\\(?:max|min)(?=\\limits|_)
            |(?:sum|prod|max|min|Σ|Π)(?={_PLAIN_RANGE}))
        (?:\s?\\(?:no)?limits)?
        (?:\s?_(?:(?P<letter>[^\W_])|\s?(?=[{{(]))|(?P<lowered>[{SUBSCRIPTS}]+))?)
    |(?P<sign>[⌊⌋⌈⌉]|\\[lr](?:floor|ceil)(?![a-zA-Z]))""",
    re.VERBOSE,
)
ROUNDING = {r"\lfloor": "⌊", r"\rfloor": "⌋", r"\lceil": "⌈", r"\rceil": "⌉"}

# A line of an aligned formula goes on with an operator. Any other line is another formula.
CONTINUED = re.compile(r"(?:[\s&]|\\q?quad){0,80}(?:[-+=*·/]|\\(?:times|cdot|end|right)|\Z)")
_AFTER_TAB = re.compile(r"\s{0,8}:?=")
_BEFORE_TAB = re.compile(r"(?:=|\\\\|\\begin\{[a-z*]+\}|\A)\s*\Z")


def is_alignment(text: str, place: int) -> bool:
    """Whether the & at this place only lines up the rows of a display."""
    return bool(
        _AFTER_TAB.match(text, place + 1) or _BEFORE_TAB.search(text, max(place - 80, 0), place)
    )
