"""A place among the tokens of a formula, and what encloses it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence

from flowopt.errors import InputError, brief
from flowopt.reading.tokens import Text, Token

MAX_DEPTH = 100  # a level takes up to eight of Python's 1,000 frames
CHOICE = "choice"  # encloses the arguments of where and Piecewise, which may be undefined
_BATCH = 1000  # tokens scanned at a time, so that an early fault in a long text is found early
_LOOKAHEAD = 4  # tokens that are always at hand


class Cursor:
    def __init__(self, source: Text) -> None:
        self.source = source
        self.tokens: list[Token] = []
        self.position = 0
        self.open: list[str] = []  # a bracket, a bar, CHOICE or "" for each level around the place
        self._stream = source.tokens()
        self._keywords: Mapping[str, str] = {}
        self._scan_more()

    def _scan_more(self) -> None:
        self.tokens += map(self._marked, itertools.islice(self._stream, _BATCH))

    def _marked(self, token: Token) -> Token:
        is_keyword = token.kind == "name" and token.text in self._keywords
        return token._replace(kind=self._keywords[token.text]) if is_keyword else token

    def use_keywords(self, signs: Mapping[str, str]) -> None:
        """From here on, these names stand for these signs."""
        self._keywords = signs
        self.tokens = [*map(self._marked, self.tokens)]

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def peek(self, ahead: int) -> Token:
        """The token so many places after the next one, or else the end."""
        place = self.position + ahead
        while place >= len(self.tokens) and self.tokens[-1].kind != "end":
            self._scan_more()
        return self.tokens[min(place, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.next
        if token.kind != "end":
            self.position += 1
        if self.position + _LOOKAHEAD > len(self.tokens):
            self._scan_more()
        return token

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.next.kind in kinds else None

    def expect(self, kind: str) -> None:
        """Take the closing bracket or bar of this kind, or the end."""
        if self.accept(kind):
            return
        token = self.next
        self.refuse_decimal_comma(token)
        if token.kind == "end":
            raise self.error(token, f"a closing '{kind}' is missing")
        wanted = "an operator" if kind == "end" else f"an operator or '{kind}'"
        raise self.error(token, f"expected {wanted}, not {brief(token.text)}")

    def replace_next(self, tokens: Sequence[Token], count: int = 1) -> None:
        self.peek(count + _LOOKAHEAD)
        self.tokens[self.position : self.position + count] = tokens

    def enter(self, token: Token, kind: str) -> None:
        if len(self.open) >= MAX_DEPTH:
            raise self.error(token, f"nested too deeply; the limit is {MAX_DEPTH} levels")
        self.open.append(kind)

    def leave(self) -> None:
        self.open.pop()

    @property
    def innermost(self) -> str:
        return self.open[-1] if self.open else ""

    @property
    def in_choice(self) -> bool:
        return CHOICE in self.open

    def error(self, token: Token, problem: str) -> InputError:
        return self.source.error(token.start, problem)

    def refuse_decimal_comma(self, token: Token) -> None:
        if re.match("[0-9],[0-9]", self.source.text[token.start - 1 : token.start + 2]):
            raise self.error(token, "a decimal comma is not understood; write a point, as in 0.5")
