"""The words of a penalty in flows and recurrences: prox_{s g}(·), prox(·, s), P_C(·) and g(·).

atom += "prox" ["step" "(" expression ")"] "(" expression ["," expression] ")"
      | ("project" | "penalty") "(" expression ")"
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from flowopt.errors import InputError
from flowopt.reading.tokens import Text, Token
from flowopt.rules.expression import ONE, SCALAR, Expr
from flowopt.rules.proximal import prox

KINDS = frozenset({"prox", "project", "penalty"})

_FONT = r"\\(?:math(?:rm|bf|sf|cal|bb)|operatorname\*?|text(?:rm|bf|sf)?)"
_BRACED = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_LOWERED = rf"_(?:{_BRACED}|{_FONT}\{{\w\}}|\\?[^\W_]+)"
_SET = r"(?:[BCDKQSXΩΔ]|\\(?:Omega|Delta)|\\math(?:cal|bb)(?:\{[A-Z]\}|[ ][A-Z]))"
_OPENS = r"(?=(?:\s|\\[,;!])*(?:\\(?:left|[bB]igg?l?))?(?:[(\[]|\\\{))"


def _upright(word: str) -> str:
    return rf"(?:{_FONT}\{{{word}\}}|\{{\\rm[ ]{word}\}}|\\?{word})"


_PROX = rf"{_upright('[Pp]rox')}(?P<subscript>{_LOWERED})?{_OPENS}"
_PROJECT = rf"""(?:{_upright("[Pp]roj(?:ect)?")}(?:{_LOWERED})?
    |(?:[PΠ]|\\Pi|{_FONT}\{{P\}})_(?:{_SET}|\{{[ ]*{_SET}[ ]*\}})){_OPENS}"""
# For an `own_lexeme`, in verbose mode, before its names.
LEXEMES = rf"(?P<prox>{_PROX})|(?P<project>{_PROJECT})"

_MENTION = re.compile(LEXEMES, re.VERBOSE)
_OTHER_LETTERS = r"[hrRψφΨ]|\\(?:psi|varphi|phi|Psi)"  # that papers use in place of g
_TIMES = r"(?:[\s,*·]|\\,|\\cdot)*"
_STEP_FIRST = re.compile(
    rf"(?P<step>.*?){_TIMES}g|(?P<other>.+?){_TIMES}(?<!\\[a-z]{{2}})(?:{_OTHER_LETTERS})"
)
_STEP_LAST = re.compile(r"g\s*(?:(?P<over>/.+)|,(?P<step>.+))|\\frac\{g\}(?P<under>\{.+\})")
_NOT_A_STEP = re.compile(r"(?<![\\a-z])[a-z]?f$|[‖|]|\\l?[vV]ert")


def mentions_penalty(text: str) -> bool:
    """Whether it has a proximal map or a projection, beside which g(·) is the penalty."""
    return _MENTION.search(text) is not None


def prox_tokens(source: Text, found: re.Match[str], place: int) -> Iterator[Token]:
    """The word, and in brackets the step that its subscript shows."""
    yield Token("prox", "prox", place)
    if found["subscript"] is None:
        return
    below = found["subscript"][1:]
    below = (below[1:-1] if below.startswith("{") else below).strip()
    if _NOT_A_STEP.search(below):
        raise source.error(place, "write prox_{s g}, and say with penalty= what g is")
    start = place + found.start("subscript") - found.start() + 1
    yield from (Token("step", "_", start), Token("(", "(", start))
    yield from source.scan(_step_in(below), start)
    yield Token(")", ")", start)


def _step_in(subscript: str) -> str:
    """s for s g, and 1/L for g/L. One that names no penalty, as in prox_t, is the step itself."""
    if last := _STEP_LAST.fullmatch(subscript):
        return last["step"] or f"1{last['over'] or '/' + last['under']}"
    is_one_word = re.fullmatch(r"\\[a-z]+|[a-z]{3,}(?<!g)", subscript)
    if not is_one_word and (first := _STEP_FIRST.fullmatch(subscript)):
        return first["step"] or first["other"] or "1"
    return subscript


def bare_prox(point: Expr) -> Expr:
    """With no step stated, it is that of the gradient step within."""
    steps = [_descent(term) for term in (point.args if point.op == "add" else ())]
    found = [step for step in steps if step is not None]
    if len(found) != 1:
        raise InputError("say which step this has, as in prox_{s g}(y) or prox(y, s)")
    return prox(point, found[0])


def _descent(term: Expr) -> Expr | None:
    """The s of a term −s ∇f(y)."""
    if term.op != "neg":
        return None
    step, rest = ONE, term.args[0]
    while True:
        if rest.op == "mul" and rest.args[0].rank == SCALAR:
            step, rest = step * rest.args[0], rest.args[1]
        elif rest.op == "div" and rest.args[1].rank == SCALAR:
            step, rest = step / rest.args[1], rest.args[0]
        else:
            return step if rest.op == "f" else None
