"""Long equations in LaTeX, broken into rows that fit a page.

A row is broken before its loosest operators. If a term is still too wide, the break goes within
its brackets, which then no longer stretch. What cannot be broken, such as a fraction, gets a
letter and an equation of its own. Every row is valid LaTeX by itself.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

from flowopt.rules.typeset import Group, Item, parsed, source, width

PAGE_WIDTH = 34.0  # ems; the text of LaTeX's article class is 34.5 wide
CONTINUED = r"\qquad "  # begins each row of an equation after its first
_FURTHER_IN = r"\quad "  # for each bracket that is open
_MOST_INDENTS = 4
_LEAST_ROOM = 10.0  # ems; with less left for its terms, a bracket is not worth breaking in
_SHORTEST_NAMED = 3.0  # ems; a letter saves nothing on less
_BREAKABLE = {r"\left(": ("(", ")"), "(": ("(", ")"), "[": ("[", "]"), r"\left[": ("[", "]")}
_CLAUSES = {rf"\mathrm{{{word}}}" for word in ("else", "then", "where", "and")}
_CONDITION = r"\mathrm{if}"
_SEPARATORS = (",", ";", "=", "<", ">", r"\leq", r"\geq")
_BINDS_A_VARIABLE = re.compile(r"\\(int|sum|prod)|\\max_")
_LETTERS = "ABCDEGJKMNPQUWYZ"  # not those that mean a Hessian, a bound or the identity


def rows(equations: Sequence[str]) -> list[str]:
    """The rows of all these equations, with those of any new letters before their use."""
    letters = _unused_letters(" ".join(equations))
    names: dict[str, str] = {}
    return [row for latex in equations for row in _Layout(letters, names).of(latex)]


def _unused_letters(latex: str) -> Iterator[str]:
    used = set(re.sub(r"\\[a-zA-Z]+", "", latex))
    free = [letter for letter in _LETTERS if letter not in used]
    yield from free
    for count in itertools.count(2):
        for letters in itertools.product(_LETTERS, repeat=count):
            if (name := rf"\mathrm{{{''.join(letters)}}}") not in latex:
                yield name


class _Layout:
    """Fills the rows of one equation from left to right."""

    def __init__(self, letters: Iterator[str], names: dict[str, str]) -> None:
        self.letters, self.names = letters, names  # shared by the equations of a block
        self.definitions: list[str] = []
        self.rows = [""]
        self.column = 0.0
        self.may_name = True

    def of(self, latex: str) -> list[str]:
        items = parsed(latex)
        if items is None or width(items) <= PAGE_WIDTH:
            return [latex]
        self.may_name = not _BINDS_A_VARIABLE.search(latex)  # a letter would leave its scope
        self.place(items, 0, 0.0)
        return self.definitions + [row.rstrip(" ").removesuffix("\\") for row in self.rows]

    def fits(self, items: Sequence[Item], reserved: float) -> bool:
        return self.column + width(items) + reserved <= PAGE_WIDTH

    def write(self, items: Sequence[Item]) -> None:
        self.rows[-1] += source(items)
        self.column += width(items)

    def new_row(self, depth: int) -> None:
        self.rows.append("")
        self.column = 0.0
        self.write(parsed(CONTINUED + _FURTHER_IN * min(depth, _MOST_INDENTS)) or [])

    def place(self, items: Sequence[Item], depth: int, reserved: float) -> None:
        """Within `depth` broken brackets, leaving `reserved` ems for what must follow."""
        if self.fits(items, reserved):
            self.write(items)
            return
        pieces = _pieces(items, in_brackets=depth > 0)
        if len(pieces) == 1:
            self.place_term(items, depth, reserved)
            return
        was_broken = False
        for number, piece in enumerate(pieces, 1):
            after = reserved if number == len(pieces) else 0.0
            stands_apart = was_broken and piece[0] not in _CLAUSES
            if number > 1 and (stands_apart or not self.fits(piece, after)):
                self.new_row(depth)
            count = len(self.rows)
            self.place(piece, depth, after)
            was_broken = len(self.rows) > count

    def place_term(self, items: Sequence[Item], depth: int, reserved: float) -> None:
        groups = [
            (item.width, at, item) for at, item in enumerate(items) if isinstance(item, Group)
        ]
        if not groups:
            self.write(items)
            return
        _, at, widest = max(groups)
        before, after = items[:at], items[at + 1 :]
        has_room = self.fits([*before, *after], reserved + _LEAST_ROOM)
        if widest.opening in _BREAKABLE and (has_room or not self.may_name):
            opening, closing = _BREAKABLE[widest.opening]
            self.write([*before, opening])
            self.place(widest.inside, depth + 1, reserved + width([closing, *after]))
            self.write([closing, *after])
        elif self.may_name and (shorter := self.with_letter(widest)) is not None:
            self.place([*before, shorter, *after], depth, reserved)
        else:
            self.write(items)

    def with_letter(self, group: Group) -> Group | None:
        """With a letter for the widest expression in it."""
        inside = group.inside
        cuts = [at for at, item in enumerate(inside) if item in _SEPARATORS]
        ends = [-1, *([] if _CONDITION in inside else cuts), len(inside)]
        spans = [(low + 1, high) for low, high in itertools.pairwise(ends)]
        low, high = max(spans, key=lambda span: width(inside[span[0] : span[1]]))
        part = inside[low:high]
        if width(part) < _SHORTEST_NAMED:
            return None
        if len(part) == 1 and isinstance(part[0], Group) and part[0].opening == r"\left(":
            part = part[0].inside
        latex = source(part).strip()
        if latex not in self.names:
            self.names[latex] = next(self.letters)
            definition = f"{self.names[latex]} = {latex}"
            self.definitions += _Layout(self.letters, self.names).of(definition)
        space = [" "] if low or group.opening[-1].isalpha() else []
        shorter = (*inside[:low], *space, self.names[latex], *inside[high:])
        return Group(group.opening, shorter, group.closing)


def _pieces(items: Sequence[Item], in_brackets: bool) -> list[Sequence[Item]]:
    """Cut at the loosest operators that there are."""
    tokens = {at: item for at, item in enumerate(items) if at and isinstance(item, str)}
    cuts = [at for at, token in tokens.items() if token in _CLAUSES]
    if not cuts and in_brackets:
        cuts = [at + 2 for at, token in tokens.items() if token == "," and items[at + 2 :]]
    if not cuts:
        cuts = [at for at, token in tokens.items() if token == _CONDITION]
    if not cuts:
        cuts = [at for at, token in tokens.items() if token in "+-" and _is_binary(items, at)]
    return [items[low:high] for low, high in itertools.pairwise([0, *cuts, len(items)])]


def _is_binary(items: Sequence[Item], at: int) -> bool:
    previous = next((items[i] for i in reversed(range(at)) if items[i] != " "), None)
    return previous not in (None, "^", "_", r"\ ", r"\approx", r"\leftarrow", *_SEPARATORS)
