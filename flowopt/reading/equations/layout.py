"""Cutting a text into its equations, as people, LaTeX and flowopt's own printing lay them out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from flowopt.errors import InputError, brief

MAX_LENGTH = 50_000  # characters; the longest rule that flowopt prints has a tenth of that
MAX_EQUATIONS = 100  # a paper's system has a handful, and each may be read within another

_WORD = r"(?:with|where|and|for(?:[ ]all)?)"
_PIECE = re.compile(
    rf"""(?P<begin>\\begin\{{(?P<environment>[a-zA-Z]+)\*?\}}
        (?:(?<=array\}})\{{[^{{}}]*\}}|(?<=at\}})\{{[0-9]\}})?)
    |(?P<end>\\end\{{[a-zA-Z]+\*?\}})
    |(?P<line>\\\\(?:\[[0-9. ]+[a-z]{{2}}\])?)
    |(?P<blank>\$|\\[\[\]()]|\\(?:left|right)\.|\\(?:nonumber|notag)\b
        |\\(?:tag|label|[hv]?phantom)\{{[^{{}}]*\}}|\\left\\\{{(?=\s*\\begin)|\{{\}})
    |(?P<word>\\(?:text|mathrm|mbox)\{{[ ~]*{_WORD}[ ~]*\}}|(?<![\w\\]){_WORD}(?=\s)|∀|\\forall)
    |(?P<gap>\\q?quad(?![a-zA-Z]))
    |(?P<open>[(\[{{⟨]|\\\{{|\\langle)
    |(?P<close>[)\]}}⟩]|\\\}}|\\rangle)
    |(?P<space>\\[,;:! ]|~(?!=)|[^\S\n]+)
    |(?P<other>[<>=!]=|\\?[A-Za-z]+|.|\n)""",
    re.VERBOSE,
)
_ANGLED = re.compile(r"<(?!=)([^<>=;\n]{1,200})>(?!=)")
_OPERATOR = r"[-+−–=·⋅×⊙*/]|\\(?:cdot|times|odot)\b"
_GOES_ON = re.compile(rf"{_OPERATOR}|else\b|if\b|\\(?:mathrm|text)\{{ ?(?:else|if)")
_UNFINISHED = re.compile(rf"(?:{_OPERATOR}|=)$")
_RANGE = re.compile(r"[^'=]{1,24}?(?:[<>≤≥∈]|\\(?:[lg]eq?(?:slant)?|in)\b).{0,40}")
_HEADING = re.compile(r"(?=.*[A-Za-z]{2})[^\W\d][^∇\\]*")
_OBJECTIVE = re.compile(r"f ?\([^()]*\) ?=")
_CLOCK = re.compile(r"t ?= ?k\b")
_LEGEND = re.compile(r"[^=≈]{1,40}?(?:=|≈|\\approx).*_\{?k")
_RESTART = re.compile(r"(?:a )?restart when |\\mathrm\{restart when\}")
_LABEL = re.compile(
    r"""(?P<last>[A-Za-z]{2}|=[ ]?0|[\w)\]}‖|'⁺,.])(?P<gap>(?:[ \t&~]|\\q?quad){1,200}+)
    (?P<label>\((?:[1-9][0-9]{0,2}(?:\.[0-9]{1,3})*[a-f]?|[A-Z]{2,6})\)|\\text\{\([\w.-]{1,9}\)\}
        |\((?P<range>[tkn][ ]?(?:[>≥=]|\\geq?)[^()\n;]{1,24})\))
    (?=[ \t\r]*(?:\Z|[\n;]|\\\\|\\end))""",
    re.VERBOSE,
)


class Sheet(NamedTuple):
    """The parts of a text. Each equation is one line, which has an = outside all brackets."""

    equations: list[str]
    heading: str | None = None
    objective: str | None = None  # as in "f(x, y) = x^2 + y^2"
    restart: str | None = None  # the condition in "a restart when …"


class _Part(NamedTuple):
    before: str  # the sign or word that parts it from the last
    text: str
    has_sign: bool  # whether it has an = outside all brackets


def sheet(text: str, what: str) -> Sheet:
    """Messages call the text `what`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{what} has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    parts = _joined(_without_legend([*_parts(with_angles(without_labels(text, what)))]))
    if len(parts) > MAX_EQUATIONS:
        raise InputError(f"{what} has {len(parts)} equations; the limit is {MAX_EQUATIONS}")
    found = Sheet([])
    for place, part in enumerate(parts):
        line = part.text.removesuffix(".") if not part.text.endswith("..") else part.text
        if place == 0 and _is_heading(parts):
            found = found._replace(heading=line)
        elif restart := _RESTART.match(line):
            found = found._replace(restart=line[restart.end() :])
        elif _OBJECTIVE.match(line) and found.objective is None:
            found = found._replace(objective=line)
        elif place and _RANGE.fullmatch(line) and not part.has_sign:
            continue  # such as t > 0
        elif part.has_sign:
            found.equations.append(line)
        elif part.before != "with":  # where an objective with no formula is printed by its name
            raise InputError(f"in {what}, {brief(line)} is no equation; it needs an = sign")
    if not found.equations:
        raise InputError(f"{what} has no equation")
    return found


def _without_legend(parts: list[_Part]) -> list[_Part]:
    """A modified flow is printed with what it stands for, as in v ≈ z_k/√s, t = k √s."""
    if not any(_CLOCK.match(part.text) for part in parts):
        return parts
    return [part for part in parts if not (_CLOCK.match(part.text) or _LEGEND.match(part.text))]


def _is_heading(parts: list[_Part]) -> bool:
    first, *rest = parts
    on_its_own_line = bool(rest) and rest[0].before == "\n"
    return on_its_own_line and not first.has_sign and bool(_HEADING.fullmatch(first.text))


def without_labels(text: str, what: str) -> str:
    """With blanks for the number of an equation, as in x' = -∇f(x)   (1.2).

    A range in brackets, such as (t > 0), gets a line of its own.
    """

    def blanked(found: re.Match[str]) -> str:
        last, gap, label = found.group("last", "gap", "label")
        is_function = len(last) > 1 and last.isalpha() and gap == " "  # as in sqrt (2)
        if is_function:
            return found[0]
        if found["range"]:
            return f"{last.strip('.')}; {found['range']}".ljust(len(found[0]))
        if gap != " " or last[0] in "=,.":
            return last.strip(".").ljust(len(found[0]))
        if label[-2].isalpha():  # a factor, as in x (2a)
            return found[0]
        both = f"leave it out if it numbers the equation, or write * {label} for a factor"
        raise InputError(f'in {what} at "{last} ▸{label}": this has two meanings; {both}')

    return _LABEL.sub(blanked, text)


def with_angles(text: str) -> str:
    """With ⟨a, b⟩ for <a, b>, unless the signs compare."""
    return _ANGLED.sub(_inner_product, text)


def _inner_product(found: re.Match[str]) -> str:
    depth, commas = 0, 0
    for character in found[1]:
        depth += (character in "([{") - (character in ")]}")
        commas += character == "," and depth == 0
        if depth < 0:
            return found[0]
    is_pair = depth == 0 and commas == 1 and not re.search(r"\b(?:else|and)\b", found[1])
    return f"⟨{found[1]}⟩" if is_pair else found[0]


def _parts(text: str) -> Iterator[_Part]:
    """Cut at every sign that may end an equation. What only lays the text out is dropped."""
    aligned = any(sign in text for sign in ("\\\\", "\\begin", "&=", "& ="))
    before, pieces, has_sign, depth = "", [""], False, 0
    environments: list[bool] = []  # whether each is a value, like cases after an = sign
    for found in _PIECE.finditer(text + ";"):
        kind, piece = found.lastgroup, found[0]
        if kind == "begin":
            environments.append(found["environment"].endswith(("cases", "matrix")) and has_sign)
            kind = "open" if environments[-1] else "blank"
        elif kind == "end":
            kind = "close" if environments and environments.pop() else "line"
        is_last = found.end() > len(text)
        parts_here = kind in ("line", "word", "gap") or piece in (",", ";", "\n")
        if is_last or (parts_here and depth <= 0):
            if line := " ".join("".join(pieces).split()):
                yield _Part(before, line, has_sign)
                before = ""
            before = _stronger(before, piece if kind != "line" else "\\\\")
            pieces, has_sign, depth = [""], False, 0
            continue
        depth += (kind == "open") - (kind == "close")
        has_sign |= piece in ("=", "==", "≔") and depth <= 0
        lays_out = kind == "line" or (piece == "&" and aligned)
        is_blank = kind in ("blank", "space", "gap") or (lays_out and not any(environments))
        pieces.append(" " if is_blank else piece)


def _stronger(first: str, second: str) -> str:
    """Of two signs in a row, the one that says more."""
    if word := re.search(_WORD, second):
        return word[0]
    return first if first and second != ";" else second


def _joined(parts: list[_Part]) -> list[_Part]:
    """With each line that goes on, and each comma within a formula, put back."""
    joined: list[_Part] = []
    for part in parts:
        if joined and _continues(joined[-1], part):
            last = joined.pop()
            joint = {",": ", ", "and": " and "}.get(part.before, " ")
            part = _Part(last.before, last.text + joint + part.text, last.has_sign or part.has_sign)
        joined.append(part)
    return joined


def _continues(last: _Part, part: _Part) -> bool:
    if part.before == ";" or _RESTART.match(part.text):
        return False
    if _UNFINISHED.search(last.text) and not last.text.endswith("*"):
        return True
    if _GOES_ON.match(part.text):
        return not (last.has_sign and part.has_sign) or part.text[0] in "ei\\"
    if part.has_sign:
        return False
    if part.before == "and":
        return bool(re.search(r"\bif\b", last.text))
    return part.before in (",", "\\\\") and not _RANGE.fullmatch(part.text)
