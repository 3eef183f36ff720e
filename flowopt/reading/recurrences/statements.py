"""The text cut into equations, with each term of a sequence as one token."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from flowopt.errors import InputError
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.recurrences.lexemes import COUNTERS, RecurrenceText
from flowopt.reading.recurrences.terms import MAX_LAG, Term, term_of
from flowopt.reading.tokens import Token
from flowopt.rules.expression import SCALAR

MAX_EQUATIONS = 60  # finding the vectors may read each of them once for every other
_OPENING, _CLOSING = {*CLOSERS, "langle"}, {*CLOSERS.values(), "rangle"}
_CONTINUING = ("+", "*", "/", "=", "if", "else")
_INDEX = re.compile(rf"([{COUNTERS}])(?:([+-])([0-9]{{1,9}})(/2)?)?")
_NUMBER = re.compile(r"-?[0-9]{1,9}")
_RANGE = re.compile(rf"(?:all)?([{COUNTERS}])(?:(?:>=|=(?=.*dots))([0-9]{{1,3}}))(?:,.*)?")


class Statement(NamedTuple):
    sides: list[list[Token]]
    signs: list[Token]  # between the sides
    end: int

    def lone(self, side: int = 0) -> Token | None:
        return self.sides[side][0] if len(self.sides[side]) == 1 else None


class Statements:
    """The equations of a text, its counter, and where it says that the counter starts."""

    def __init__(self, source: RecurrenceText, constants: Collection[str]) -> None:
        self.source, self.constants = source, constants
        self.counter = ""
        self.first: int | None = None
        rows = [row for row in _rows([*source.tokens()]) if not self._is_range(row)]
        if not rows:
            raise InputError(f"{source.what} is empty; write one such as x⁺ = x - h ∇f(x)")
        if len(rows) > MAX_EQUATIONS:
            raise InputError(
                f"{source.what} has {len(rows)} equations; the limit is {MAX_EQUATIONS}"
            )
        typed = [self._statement(row) for row in rows]
        self.raised = self._raised(typed)
        self.indexed: set[str] = set(self.raised)  # the sequences that have an index
        self.plain: set[str] = set()  # those that have none
        for side in (side for each in typed for side in each.sides):
            self._find_indexed(side)
        for each in typed:
            self._find_plain(each)
        self.plain -= self.indexed
        marked = [each._replace(sides=[*map(self._marked, each.sides)]) for each in typed]
        self.equations = self._in_order(_with_assignments(marked))

    def _is_range(self, row: list[Token]) -> bool:
        """Such as k ≥ 1 or k = 0, 1, …"""
        found = _RANGE.fullmatch(
            "".join(t.kind if t.kind in (">=", "dots") else t.text for t in row)
        )
        if found:
            self.first = int(found[2])
        return bool(found)

    def _statement(self, row: list[Token]) -> Statement:
        statement = Statement([[]], [], min(row[-1].end, len(self.source.text)))
        depth, in_condition = 0, False
        for token in row:
            depth += (token.kind in _OPENING) - (token.kind in _CLOSING)
            in_condition = token.kind == "if" or (in_condition and token.kind != "else")
            if token.kind == "=" and in_condition:
                statement.sides[-1].append(token._replace(kind="=="))
            elif token.kind in ("=", "arrow") and depth <= 0:
                statement.sides.append([])
                statement.signs.append(token)
            else:
                statement.sides[-1].append(token)
        if not statement.signs:
            problem = "this is no equation; write one such as x_{k+1} = x_k - s ∇f(x_k)"
            raise self.source.error(row[0].start, problem)
        for side, sign in zip(statement.sides, [statement.signs[0], *statement.signs], strict=True):
            if not side:
                raise self.source.error(sign.start, "one side of this equation is empty")
        return statement

    def _raised(self, typed: list[Statement]) -> set[str]:
        """The sequences that a left side writes as x^{k+1}, x[k+1] or x(k+1), and not as powers."""
        names = set()
        for left in (each.sides[0] for each in typed):
            if any(token.kind == "index" and _INDEX.fullmatch(token.text) for token in left):
                continue
            for at, token in enumerate(left):
                if token.kind == "name":
                    parts, after = _subscripts(left, at)
                    if _INDEX.fullmatch(_suffix(left, after)[0]):
                        names.add("_".join(parts))
        return names.difference(self.constants)

    def _find_indexed(self, side: list[Token]) -> None:
        for at, token in enumerate(side):
            if token.kind == "name":
                parts, _ = _subscripts(side, at)
                if (
                    parts[1:]
                    and _INDEX.fullmatch(parts[-1])
                    and "_".join(parts) not in self.constants
                ):
                    self.indexed.add("_".join(parts[:-1]))

    def _find_plain(self, statement: Statement) -> None:
        """Those with x⁺ on the left, and a name that is all of a left side."""
        left = statement.sides[0]
        for at, token in enumerate(left):
            if token.kind == "name":
                parts, after = _subscripts(left, at)
                is_whole = at == 0 and after == len(left)
                has_index = parts[1:] and (parts[-1] == "0" or "_".join(parts[:-1]) in self.indexed)
                if _suffix(left, after)[0] == "+" or (is_whole and not has_index):
                    self.plain.add("_".join(parts))

    def _marked(self, side: list[Token]) -> list[Token]:
        tokens, at = [], 0
        while at < len(side):
            token = side[at]
            if token.kind != "name":
                tokens.append(token)
                at += 1
                continue
            parts, at = _subscripts(side, at)
            name, stem = "_".join(parts), "_".join(parts[:-1])
            suffix, after = _suffix(side, at)
            term = None
            if suffix == "+":
                term, at = Term(name, 1), after
            elif name in self.raised and (term := self._term(token, name, suffix)):
                if term.fixed and term.at > 1 and side[at].kind == "^":
                    mend = f"write ({name}^k)^{term.at} for a power; only starts have numbers"
                    raise self.source.error(token.start, f"this may be a power or an index; {mend}")
                at = after
            elif name in self.constants or name in self.plain:
                pass
            elif stem in self.indexed or (stem in self.plain and parts[-1] in ("0", "-1")):
                term = self._term(token, stem, parts[-1])
            if term is None and re.search(rf"[+\-*/]|_[0-9]+[{COUNTERS}]$", name):
                problem = "this index is not understood; write k plus or minus a whole number"
                raise self.source.error(token.start, problem)
            tokens.append(token._replace(text=name) if term is None else _token(token, term))
        return tokens

    def _term(self, token: Token, name: str, index: str) -> Term | None:
        if _NUMBER.fullmatch(index):
            term = Term(name, int(index), fixed=True)
        elif found := _INDEX.fullmatch(index):
            letter, sign, digits, halved = found.groups()
            if self.counter not in ("", letter):
                problem = f"the counter is {self.counter} elsewhere, but {letter} here; use one"
                raise self.source.error(token.start, problem)
            self.counter = letter
            at, odd = divmod(int(f"{sign or ''}{digits or 0}"), 2 if halved else 1)
            term = Term(f"{name}_half" if odd else name, at)
        else:
            return None
        if abs(term.at) > MAX_LAG:
            raise self.source.error(
                token.start, f"the index is out of range; the limit is ±{MAX_LAG}"
            )
        return term

    def _in_order(self, statements: list[Statement]) -> list[Statement]:
        """With v ← … as v⁺ = …, and with v as v⁺ from there on."""

        def assigned(statement: Statement) -> str | None:
            token = statement.lone()
            is_assignment = token and token.kind == "name" and statement.signs[0].kind == "arrow"
            return token.text if token and is_assignment else None

        remaining = Counter(map(assigned, statements))
        current: dict[str, Term] = {}
        ordered: list[Statement] = []
        for statement in statements:
            sides = [
                [
                    _token(t, current[t.text]) if t.kind == "name" and t.text in current else t
                    for t in side
                ]
                for side in statement.sides
            ]
            if name := assigned(statement):
                remaining[name] -= 1
                passing = Term(f"{name}_pass_{len(ordered) + 1}")
                current[name] = passing if remaining[name] else Term(name, 1)
                sides[0] = [_token(statement.sides[0][0], current[name])]
            is_start = (term := term_in(statement.lone())) and term.fixed
            ordered.append(statement if is_start else statement._replace(sides=sides))
        return ordered


def _with_assignments(statements: list[Statement]) -> list[Statement]:
    """As an equation, x = x - … says nothing of x. There, and in v = b v + … too, = assigns."""

    def uses_itself(statement: Statement) -> bool:
        own = statement.lone()
        names = [token.text for token in statement.sides[1] if token.kind == "name"]
        return own is not None and own.kind == "name" and own.text in names

    def adds_to_itself(statement: Statement) -> bool:
        left, right = statement.sides[:2]
        is_sum = uses_itself(statement) and len(right) > 2 and right[1].kind in ("+", "-")
        return is_sum and right[0].text == left[0].text and statement.signs[0].kind == "="

    if not any(map(adds_to_itself, statements)):
        return statements
    return [
        each._replace(signs=[sign._replace(kind="arrow") for sign in each.signs])
        if uses_itself(each)
        else each
        for each in statements
    ]


def term_in(token: Token | None) -> Term | None:
    return term_of(token.value) if token else None


def _token(name: Token, term: Term) -> Token:
    return Token("term", term.name, name.start, term.symbol(SCALAR))


def _subscripts(side: Sequence[Token], at: int) -> tuple[list[str], int]:
    """A name with the parts of its subscripts, and the place after them."""
    indices = [*itertools.takewhile(lambda token: token.kind == "index", side[at + 1 : at + 9])]
    return [token.text for token in (side[at], *indices)], at + 1 + len(indices)


def _suffix(side: Sequence[Token], at: int) -> tuple[str, int]:
    """What a superscript or a short bracket holds here, and the place after it."""
    raised = at < len(side) and side[at].kind == "^"
    at += raised
    if at >= len(side) or side[at].kind not in CLOSERS:
        return (side[at].text, at + 1) if raised and at < len(side) else ("", at)
    depth, inside = 0, ""
    for after, token in enumerate(side[at : at + 16], at + 1):
        depth += (token.kind in CLOSERS) - (token.kind in _CLOSING)
        if token.kind not in (*CLOSERS, *_CLOSING):
            inside += token.text
        if not depth:
            return (inside if raised or inside != "+" else ""), after
    return "", at


def _rows(tokens: list[Token]) -> list[list[Token]]:
    """Cut at semicolons, and at commas, "and" and ends of lines that an equation follows."""
    pieces: list[tuple[Token | None, list[Token]]] = [(None, [])]
    depth = 0
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        depth += (token.kind in _OPENING) - (token.kind in _CLOSING)
        is_word = token.kind == "name" and token.text in ("and", "where")
        is_word &= following is not None and following.kind == "name"
        if depth <= 0 and (is_word or token.kind in (";", ",", "row")):
            pieces.append((token, []))
        elif token.kind != "row":
            pieces[-1][1].append(token)
    rows: list[list[Token]] = [[]]
    between: list[Token] = []
    for cut, piece in pieces:
        between += [cut] if cut and cut.kind != "row" else []
        if not piece:
            continue
        choices = [token.kind for token in rows[-1] if token.kind in ("if", "else")]
        head = itertools.takewhile(lambda token: token.kind != "if", piece)
        is_new = any(token.kind in ("=", "arrow", ">=") for token in head)
        is_new &= piece[0].kind not in _CONTINUING and choices[-1:] != ["if"]
        if is_new or any(token.kind == ";" for token in between):
            rows.append(piece)
        else:
            rows[-1] += [*between, *piece]
        between = []
    return [row for row in rows if row]
