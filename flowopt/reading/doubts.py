"""Text that has a reading, though its author may have meant another. Each doubt is a warning."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence, Set

from flowopt.reading import glued
from flowopt.reading.tokens import Token
from flowopt.rules.expression import Expr

Doubt = tuple[Token, str]

# Operations and constants of other notations, which would pass for variables here.
_FOREIGN_FUNCTIONS = {
    **{"lg": "log10(x)", "ld": "log2(x)", "tg": "tan(x)", "ctg": "cot(x)", "cotg": "cot(x)"},
    **{"sen": "sin(x)", "cosec": "csc(x)", "sh": "sinh(x)", "arctg": "atan(x)"},
    **{"arccot": "atan(1/x)", "arsinh": "asinh(x)", "arcosh": "acosh(x)", "artanh": "atanh(x)"},
    **{"mod": "x - y floor(x/y)", "sum": "each term", "Σ": "each term", "max": "max(x, y)"},
    "min": "min(x, y)",
}
_FOREIGN_CONSTANTS = {"Degree": "pi/180", "GoldenRatio": "(1 + sqrt(5))/2", "EulerGamma": "0.5772"}
_LIKE_LATIN = str.maketrans("асеорхуАВСЕКМОРТХΑΒΕΚΜΟΡΤΧο", "aceopxyABCEKMOPTXABEKMOPTXo")
_MOST_REMARKS = 8  # a generated formula may hold thousands
_EXPONENT_TOKENS = 5  # enough for ^(-2x, which shows whether an exponent varies
_OPENINGS = ("^", "(", "{", "+", "-")
_ONLY_IN_MATLAB = {"sinc": "sin(x)/x; for MATLAB's write sinc(pi*x)", "square": "x^2, not a wave"}


def about_names(
    tokens: Sequence[Token], new: Sequence[int], declared: Collection[str], parameters: Set[str]
) -> Iterator[Doubt]:
    """`new` are the places among the tokens at which an undeclared name became a variable."""
    typed = {token.text for token in tokens if token.kind == "name"}
    others = {*declared, *(tokens[i].text for i in new)}
    idle, seen = parameters - typed, set()
    for i in new:
        token, after = tokens[i], tokens[i + 1 : i + 1 + _EXPONENT_TOKENS]
        raised, applied = _has_varying_exponent(after), after[0].kind in ("name", "|", "(")
        if (use := (token.text, raised, applied)) in seen:
            continue
        seen.add(use)
        name, mend = token.text, None
        if applied and name in _FOREIGN_FUNCTIONS:
            mend = f"for the operation write {_FOREIGN_FUNCTIONS[name]}"
        elif name in _FOREIGN_CONSTANTS:
            mend = f"for the number write {_FOREIGN_CONSTANTS[name]}"
        elif name == "E" and raised:
            mend = "for the exponential write e^x"
        elif name == "Γ" and after[0].kind == "(":
            mend = "the gamma function is not available"
        elif i and _is_fortran(tokens[i - 1], token, after[0]):
            mend = "for a power of ten write 1.5e-3"
        elif factors := glued.likely_product(name, others, idle, raised):
            mend = f"you may mean {glued.spelled(factors)}"
            if factors[-1] == "e" and after[0].kind == "^":
                mend += "^…"
        if mend:
            yield token, f"{name} is read as one variable; {mend} (declare {name} to keep it)"
    yield from _twins([tokens[i] for i in new], others & typed)


def _has_varying_exponent(after: Sequence[Token]) -> bool:
    """As in ^x, ^(-2x) and ^-2x, but not ^2, ^(1/2) or ^2 x."""
    if after[0].kind != "^":
        return False
    lead = [*itertools.takewhile(lambda token: token.kind in _OPENINGS, after)]
    number, *rest = after[len(lead) :] or lead
    if number.kind != "number" or not rest:
        return number.kind != "number"
    if any(token.kind in ("(", "{") for token in lead):
        return rest[0].kind in ("name", "*")
    return lead[-1].kind == "-" and rest[0].kind == "name"


def _is_fortran(number: Token, name: Token, after: Token) -> bool:
    """As in 1.5d0 and 1.5D-3."""
    tight = number.kind == "number" and "." in number.text and number.end == name.start
    signed = after.kind in ("+", "-") and after.start == name.end
    return tight and bool(re.fullmatch("[dD]" if signed else "[dD][0-9]+", name.text))


def _twins(new: Sequence[Token], used: Collection[str]) -> Iterator[Doubt]:
    """Two names for what a reader takes as one: x1 and x_1, θ and theta, x in two alphabets."""
    groups: dict[str, list[str]] = {}
    for name in sorted(used):
        groups.setdefault(plain_name(name), []).append(name)
    twins = {name: group for group in groups.values() if len(group) > 1 for name in group}
    for token in new:
        if group := twins.get(token.text):
            names = " and ".join(name if name.isascii() else f"{name} ({name!a})" for name in group)
            yield token, f"{names} are different names; spell them alike, or declare each"
            twins = {name: other for name, other in twins.items() if other is not group}


def plain_name(name: str) -> str:
    """Equal for names that look or sound the same."""
    letters = name if name.isascii() else "".join(map(_in_latin, name.translate(_LIKE_LATIN)))
    return re.sub(r"(?<![0-9_])_(?=[0-9])", "", letters)


def _in_latin(letter: str) -> str:
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return letter
    return words[-1].title() if letter.isupper() else words[-1].lower()


def about_call(token: Token, args: Sequence[Expr], like_matlab: bool) -> Iterator[Doubt]:
    """Functions whose meaning depends on a language that the spelling does not settle."""
    name, numbers = token.text.lower(), [arg.op in ("const", "pi") for arg in args]
    numpy = token.module in ("np.", "numpy.", "jnp.", "jax.numpy.")
    if token.text == "LOG" and len(args) == 1:
        yield token, "LOG is read as the natural logarithm, unlike Excel's; write ln or log10"
    elif token.text == "ATAN2":
        yield token, "ATAN2 is read with y before x, unlike Excel's; write atan2(y, x)"
    elif name == "log" and (numbers == [True, False] or (numpy and len(args) == 2)):
        yield token, "the second argument is read as the base; to be sure write log(x)/log(base)"
    elif numpy and name in ("max", "min") and numbers == [False, True]:
        yield token, f"the second argument is read as a number, not an axis; write np.{name}imum"
    elif token.text in _ONLY_IN_MATLAB and not token.module and like_matlab:
        yield token, f"{name}(x) is read as {_ONLY_IN_MATLAB[name]}"


def about_signs(tokens: Sequence[Token]) -> Iterator[Doubt]:
    """Runs of signs that paper or MATLAB would group in another way."""
    for i, token in enumerate(tokens[:-3]):
        if token.kind not in ("/", "^"):
            continue
        before, operand, following = tokens[i - 1], tokens[i + 1], tokens[i + 2]
        if token.text == ".^" and following.kind == "^" and operand.kind in ("name", "number"):
            yield token, "a.^b.^c is read as a^(b^c), unlike in MATLAB; add brackets"
        tight = operand.kind == "number" and following.start == operand.end
        fraction = before.kind == "number" and (i < 2 or tokens[i - 2].kind != "^")
        if token.kind == "/" and tight and following.kind == "name" and not fraction:
            divisor, factor = operand.text, following.text
            read, other = f"(…/{divisor})*{factor}", f"…/({divisor} {factor})"
            yield token, f"this is read as {read}; write that, or {other}"


def first_few(doubts: Iterator[Doubt]) -> list[Doubt]:
    """Each remark once, at its first place."""
    distinct: dict[str, Token] = {}
    for token, remark in doubts:
        distinct.setdefault(remark, token)
        if len(distinct) == _MOST_REMARKS:
            break
    return [(token, remark) for remark, token in distinct.items()]
