"""The notation of min-max problems, which flows and recurrences share.

F(z) and ∇_min f(z) are words of the rule language. In the form with two blocks, ∇_x f(x, y), each
block is first read as a vector of all the variables, of which only its own entries count. `merged`
then makes one position of the two.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from flowopt.errors import InputError
from flowopt.reading.equations.spelling import greek_spelled
from flowopt.rules.expression import VECTOR, Expr, add, is_negated, walk
from flowopt.rules.language import objective_term, vector, x
from flowopt.rules.matrices import diag
from flowopt.rules.minmax import MAX_BLOCK, MIN_BLOCK, SIGNS, block, block_term
from flowopt.rules.rewriting import substitute_all, transform, without_names

Rule = dict[Expr, Expr]
_SUBSCRIPT = r"(?:∇|\\nabla)(?:[²³⁴]|\^\{?[2-9]\}?)?_\{?\\?([^\W_]+)"
_FIRST = ("x", "theta")  # the names that papers give to the first block
_TWO_ARGUMENTS = _SUBSCRIPT + r"[^(]*\((?:[^(),]|\([^()]*\))*,"
_STATED = re.compile(
    r"(?:^|(?<=[;\n]))[ \t&]*(?:maximi[sz]e:? +(?P<plain>[^;\n=]+)"
    r"|\\mathrm\{maximize~(?P<typeset>[^{}]+)\})"
)
_ACROSS_ENTRIES = {"dot", "norm", "matmul", "solve", "component", "outer", "stack", "prox"}


def without_maximize(text: str) -> tuple[str, str | None]:
    """The text with its line "maximize y" blanked, so that places stay, and the names in it."""
    found = _STATED.search(text)
    if found is None:
        return text, None
    names = (found["plain"] or found["typeset"]).replace("~", " ").replace("\\", "")
    return text[: found.start()] + " " * len(found[0]) + text[found.end() :], names


def operator_order(name: str) -> int | None:
    """0 for F, 1 for its derivative DF, and so on."""
    return len(name) - 1 if re.fullmatch("D*F", name) else None


def operator_term(order: int, at: Expr, *directions: Expr) -> Expr:
    if len(directions) != order:
        raise InputError("give a derivative of F its directions, as in DF(x)[u]")
    return block(SIGNS) * objective_term("gradient", at, directions)


def subscript(text: str, place: int) -> str:
    """That of the ∇ at this place, if it has one."""
    found = re.compile(_SUBSCRIPT).match(text, place)
    return greek_spelled(found[1]) if found else ""


def joined(first: Expr, second: Expr) -> Expr:
    """The point (x, y)."""
    return block(MIN_BLOCK) * first + block(MAX_BLOCK) * second


def partial(term: Expr, by: str, has_two_blocks: bool) -> Expr:
    """The part of a derivative of f that the subscript `by` of its ∇ asks for."""
    if not term.rank or not (has_two_blocks or by in ("min", "max")):
        return term
    if not by or (has_two_blocks and term.rank != VECTOR):
        raise InputError("with two blocks, write ∇_x f(x, y) and ∇_y f(x, y)")
    side = block(MIN_BLOCK if by in (*_FIRST, "min") else MAX_BLOCK)
    return side * term if term.rank == VECTOR else diag(side) @ term


def second_start(text: str) -> Rule:
    """The second block begins at x0, as the first does."""
    letters = _other_letters(text)
    has_two_blocks = len(letters) == 1 and re.search(_TWO_ARGUMENTS, text)
    return {vector(letters.pop()): x} if has_two_blocks else {}


def _other_letters(text: str) -> set[str]:
    return {greek_spelled(name) for name in re.findall(_SUBSCRIPT, text)} - {*_FIRST}


def second_block(text: str, rule: Mapping[Expr, Expr]) -> Expr | None:
    """The state y, if the rule was typed with two blocks."""
    if not any(_halves(expr) for expr in walk(without_names([*rule.values()]))):
        return None
    letters = _other_letters(text)
    found = [state for state in rule if state.data[1] in letters and state.rank == VECTOR]
    if len(found) != 1 or len(letters) != 1:
        raise InputError("two blocks are x or θ, and one other, as in ∇_x f(x, y) and ∇_y f(x, y)")
    return found[0]


def merged(rule: Rule, start: Rule, second: Expr, swapped: bool) -> tuple[Rule, Rule]:
    """With both blocks in the position. `swapped` says that x is the one which is maximised."""
    if start.get(second, x) is not x:
        raise InputError(f"the first value of {second} is part of the x0 of each run; leave it out")
    if mixing := _ACROSS_ENTRIES & {expr.op for expr in walk(rule.values())}:
        raise InputError(f"two blocks are read entry by entry; write '{min(mixing)}' with F(z)")
    rule = {state: body for state, body in rule.items() if state is not second} | {
        x: joined(rule[x], rule[second])
    }
    bodies = transform(substitute_all(without_names([*rule.values()]), {second: x}), _tidied)
    if swapped:
        other = {MIN_BLOCK: block(MAX_BLOCK), MAX_BLOCK: block(MIN_BLOCK), SIGNS: -block(SIGNS)}
        bodies = substitute_all(bodies, {block(name): new for name, new in other.items()})
    start = {state: first for state, first in start.items() if state is not second}
    firsts = transform([*start.values()], _tidied)
    return dict(zip(rule, bodies, strict=True)), dict(zip(start, firsts, strict=True))


def _halves(expr: Expr) -> tuple[Expr, Expr] | None:
    """The arguments of `joined`, if that made the expression."""
    if expr.op != "add" or len(expr.args) != 2:
        return None
    halves = []
    for term, name in zip(expr.args, (MIN_BLOCK, MAX_BLOCK), strict=True):
        sign, size = (-1, -term) if is_negated(term) else (1, term)
        if size.op != "mul" or size.args[0] is not block(name):
            return None
        if size.args[1].op == "f":  # a partial gradient
            return None
        halves.append(sign * size.args[1])
    return halves[0], halves[1]


def _tidied(expr: Expr) -> Expr:
    """A joined point with what its halves share taken once, and F in place of its two parts."""
    halves = _halves(expr)
    if halves is None:
        return expr
    first, second = (_terms(half) for half in halves)
    terms = []
    for term in first:
        mirror, whole = _mirrored(term)
        if mirror in second:
            second.remove(mirror)
            terms.append(whole)
        else:
            terms.append(_within(MIN_BLOCK, term))
    return add(*terms, *(_within(MAX_BLOCK, term) for term in second))


def _terms(expr: Expr) -> list[Expr]:
    return [term for arg in expr.args for term in _terms(arg)] if expr.op == "add" else [expr]


def _scaled_partial(term: Expr) -> tuple[Expr | int, str, Expr] | None:
    """The factor, the block and the gradient in a multiple of a partial gradient."""
    if found := block_term(term):
        return 1, *found
    if term.op == "neg" and (inner := _scaled_partial(term.args[0])):
        return -inner[0], inner[1], inner[2]
    if term.op == "mul" and not term.args[0].rank and (inner := _scaled_partial(term.args[1])):
        return term.args[0] * inner[0], inner[1], inner[2]
    return None


def _mirrored(term: Expr) -> tuple[Expr, Expr]:
    """The term of y that would match this one of x, and the two as one."""
    match _scaled_partial(term):
        case (factor, name, gradient) if name == MIN_BLOCK:
            return -factor * (block(MAX_BLOCK) * gradient), factor * (block(SIGNS) * gradient)
    return term, term


def _within(name: str, term: Expr) -> Expr:
    found = _scaled_partial(term)
    return term if found and found[1] == name else block(name) * term
