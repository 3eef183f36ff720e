"""Lists in text, cut at their signs. Each entry keeps its text as typed, for whoever reads it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flowopt.reading.lexemes import CLOSERS, LEXEME, cleaned

SPACE = " "  # the sign of any run of white space
_DEPTHS = dict.fromkeys(CLOSERS, 1) | dict.fromkeys(CLOSERS.values(), -1)


class _Lexeme(NamedTuple):
    sign: str  # cleaned of look-alikes
    typed: str


class Phrase:
    """A run of lexemes, with no space at its ends. Any text is one, whatever its faults."""

    def __init__(self, lexemes: Sequence[_Lexeme]) -> None:
        if lexemes and lexemes[0].sign == SPACE:
            lexemes = lexemes[1:]
        if lexemes and lexemes[-1].sign == SPACE:
            lexemes = lexemes[:-1]
        self._lexemes = lexemes
        self.signs = [lexeme.sign for lexeme in lexemes]
        self.text = "".join(lexeme.typed for lexeme in lexemes)

    @classmethod
    def of(cls, text: str) -> Phrase:
        return cls([*_lexemes(text)])

    def __len__(self) -> int:
        return len(self.signs)

    def __getitem__(self, span: slice) -> Phrase:
        return Phrase(self._lexemes[span])

    def _depths(self) -> list[int]:
        """How many brackets are open after each lexeme."""
        return [*itertools.accumulate(_DEPTHS.get(sign, 0) for sign in self.signs)]

    def split(self, *separators: str, anywhere: bool = False) -> list[Phrase]:
        """At these signs: outside brackets, or `anywhere`. Empty pieces are kept."""
        pieces, start = [], 0
        for place, depth in enumerate(self._depths()):
            if self.signs[place] in separators and (anywhere or depth == 0):
                pieces.append(self[start:place])
                start = place + 1
        return [*pieces, self[start:]]

    def entries(self) -> list[Phrase]:
        """What stands between the commas, if anything does."""
        return [piece for piece in self.split(",") if piece]

    def pair(self, separator: str) -> tuple[Phrase, Phrase] | None:
        """What stands before the first such sign, and after it."""
        if separator not in self.signs:
            return None
        place = self.signs.index(separator)
        return self[:place], self[place + 1 :]

    def brackets(self) -> str:
        """Those around the whole: "()" for (1, 2), and nothing for (x + 1) max(x, y)."""
        *inside, last = self._depths() or [0]
        if inside and min(inside) > 0 and last == 0:
            return self.signs[0] + self.signs[-1]
        return ""

    def unbracketed(self) -> Phrase:
        """Without the brackets around the whole, even those that lack a partner."""
        depths = [0, *self._depths()]
        opening = _count_leading(self.signs, 1)
        closing = _count_leading(self.signs[opening:][::-1], -1)
        end = len(self) - closing
        # Brackets that pair with one in between stay, as in (1+2)/3 and 1, sqrt(2).
        lowest = min(depths[opening : end + 1])
        kept_closing = min(depths[end] - lowest, closing)
        return self[max(lowest, 0) : end + kept_closing]

    def groups(self) -> list[Phrase]:
        """The two of (1, 2), (3, 4). A phrase that is not such a list is its own only group."""
        found, start = [], 0
        for place, depth in enumerate(self._depths()):
            if depth != 0:
                continue
            if self.signs[place] in CLOSERS.values():
                found.append(self[start : place + 1])
            elif self.signs[place] not in (",", SPACE):
                return [self]
            start = place + 1
        if start < len(self):
            found.append(self[start:])
        return found or [self]


def _count_leading(signs: Sequence[str], change: int) -> int:
    """How many signs in a row, from the first, change the depth in this way."""
    return len([*itertools.takewhile(lambda sign: _DEPTHS.get(sign) == change, signs)])


def _lexemes(text: str) -> Iterator[_Lexeme]:
    plain = cleaned(text)
    origins: Sequence[int] = range(len(text) + 1)  # the place in the text of each place in plain
    if plain != text:
        origins = [place for place, letter in enumerate(text) for _ in cleaned(letter)]
        origins.append(len(text))
    for found in LEXEME.finditer(plain):
        sign = SPACE if found[0].isspace() else found[0]
        yield _Lexeme(sign, text[origins[found.start()] : origins[found.end()]])
