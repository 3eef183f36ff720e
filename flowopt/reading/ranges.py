"""The range of an index, as it is written below and above an operator."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

from flowopt.reading import entries
from flowopt.reading.builtins import BUILTINS
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.tokens import Token
from flowopt.rules import expression as ex
from flowopt.rules import indexed
from flowopt.rules.expression import Expr, walk

if TYPE_CHECKING:
    from flowopt.reading.grammar import Parser

_USUAL_INDICES = ("i", "j", "k", "l")
_SEARCHED = 200  # tokens in which a range, or the index of a sum without one, is looked for
_MOST_INDICES = 8  # under one sign; with more, even n = 10 is out of reach
LINKS = {"=": "eq", "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "!=": "ne"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class Link(NamedTuple):
    left: Expr
    sign: str
    right: Expr


End = tuple[list[Token], Expr]  # the tokens of an upper end, and its index


def bind(parser: Parser, name: str) -> Expr:
    parser.indices[name] = indexed.index(name)
    return parser.indices[name]


def lower_part(parser: Parser, sign: Token) -> tuple[list[Expr], list[Link], list[End]]:
    """The indices, their range, and the ends that are still to be checked."""
    names = _new_indices(parser)
    opening = parser.take()
    if not names and parser.next.kind == "number" and parser.peek(1).kind == "}":  # \sum_1^n
        low = parser.take().value
        parser.take()
        index = bind(parser, needed_index(parser, sign))
        return [index], [Link(index, "=", low)], []
    if not 0 < len(names) <= _MOST_INDICES or opening.kind not in CLOSERS:
        raise parser.error(opening, "expected a range, as in sum_{i=1}^{n} or sum_{i<j}")
    own = [bind(parser, name) for name in names]
    stacked = parser.accept("{")
    links: list[Link] = []
    ends: list[End] = []
    waiting: list[Expr] = []  # the i of "i, j = 1"
    while True:
        left, alone = entries.whole_number(parser), True
        while link := parser.accept(*LINKS):
            if left in own and link.kind in ("<", "<="):
                right, spelling = spelled_end(parser)
                ends.append(([link, *spelling] if link.kind == "<" else spelling, left))
            else:
                right = entries.whole_number(parser)
            links += [Link(each, link.kind, right) for each in (*waiting, left)]
            left, waiting, alone = right, [], False
        if alone and left not in own:
            raise parser.error(opening, "expected a range, as in sum_{i=1}^{n} or sum_{i<j}")
        if alone and links and links[-1].sign in ("<", "<=") and links[-1].right in own:
            links.append(links[-1]._replace(right=left))
        if alone:
            waiting.append(left)
        if links and links[-1].sign == "=" and _accept_dots(parser, links[-1].right):
            top, spelling = spelled_end(parser)
            ended = {index for _, index in ends}
            listed = [link.left for link in links if link.sign == "=" and link.left not in ended]
            links += [Link(index, "<=", top) for index in listed]
            ends += [(spelling, index) for index in listed]
        if not parser.accept(",", ";", "row"):
            break
    if stacked:
        parser.expect("}")
    parser.expect(CLOSERS[opening.kind])
    if any(link.sign == "=" and link.left not in own for link in links):
        raise parser.error(opening, "the index comes first, as in sum_{i=1}^{n}")
    return own, links, ends


def spelled_end(parser: Parser) -> tuple[Expr, list[Token]]:
    start = parser.position
    return parser.side(), parser.tokens[start : parser.position]


def _accept_dots(parser: Parser, low: Expr) -> bool:
    """What lies between the ends of i = 1, ..., n or i = 1, 2, ..., n."""
    has_second = parser.peek(1).kind == "number" and parser.peek(1).value is low + 1
    kinds = [",", *(["number", ","] if has_second else []), "dots", ","]
    if any(parser.peek(ahead).kind != kind for ahead, kind in enumerate(kinds)):
        return False
    for _ in kinds:
        parser.take()
    return True


def _new_indices(parser: Parser) -> list[str]:
    """The names in the group that is next which have no meaning yet, or else its first name."""
    group = bracketed(parser, 0)
    names = [t.text for t in group if t.kind == "name" and t.text not in BUILTINS]
    started = [a.text for a, b in itertools.pairwise(group) if (a.kind, b.kind) == ("name", "=")]
    if started:
        listed = itertools.takewhile(lambda token: token.kind != "=", group)
        return [*dict.fromkeys([t.text for t in listed if t.kind == "name"] + started)]
    if len(group) > 2 and group[-2].kind in ("<", "<=") and group[0].kind == "number":
        names = [t.text for t in group[:-1] if t.text in names]  # not the m of 1 <= i <= m
    new = [name for name in names if name != "n" and name not in parser.indices]
    return [*dict.fromkeys(name for name in new if not parser.is_factor(name))] or names[:1]


def bracketed(parser: Parser, ahead: int) -> list[Token]:
    """The tokens within the bracket that is so far ahead."""
    found: list[Token] = []
    depth = 0
    for token in map(parser.peek, range(ahead, ahead + _SEARCHED)):
        depth += (token.kind in CLOSERS) - (token.kind in CLOSERS.values())
        if depth <= 0 or token.kind == "end":
            break
        found.append(token)
    return found[1:]


def implied_index(parser: Parser) -> str | None:
    """The first of i, j, k and l in a subscript ahead that nothing binds."""
    for ahead in range(_SEARCHED):
        token = parser.peek(ahead)
        subscript = entries.parts(token.text)[1] if token.kind == "name" else ""
        if token.kind == "[":
            subscript = parser.peek(ahead + 1).text
        if subscript[:1] in _USUAL_INDICES and subscript[0] not in parser.indices:
            return subscript[0]
    return None


def needed_index(parser: Parser, sign: Token) -> str:
    name = implied_index(parser)
    if name is None:
        mend = r"write sum_{i=1}^{n} x_i, or in LaTeX \sum_{i=1}^{n} x_i"
        raise parser.error(sign, f"this has no index; {mend}")
    return name


def upper_end(parser: Parser) -> tuple[Expr | None, list[Token]]:
    """With the tokens that spell it."""
    if not parser.accept("^"):
        return None, []
    token, start = parser.next, parser.position
    if token.kind == "name":
        letter, rest = token.text[0], token.text[1:]
        if rest.startswith("_") and parser.tokens[start - 2].kind == "reduction":  # ^n_{i=1}
            below = [*parser.source.scan(rest[1:], token.start + 2)]
            if below and below[0].kind != "{":
                below = [Token("{", "{", token.start), *below, Token("}", "}", token.start)]
            parser.replace_next([token._replace(text=letter), Token("_", "_", token.start), *below])
        elif "_" in rest[1:] and token.text not in parser.names:  # ^nx_i
            following = parser.source.scan(rest, token.start + 1)
            parser.replace_next([token._replace(text=letter), *following])
        token = parser.take()
        end = parser.meaning(token)
    else:
        end = parser.quantity(token, parser.atom())
    after = parser.next
    if token.kind not in CLOSERS and after.kind in ("+", "-", "/") and after.start == token.end:
        longer = f"{token.text}{after.text}{parser.peek(1).text}"
        mend = f"write ^{{{longer}}}, or ^{{{token.text}}} before the term"
        raise parser.error(after, f"the upper end is ambiguous; {mend}")
    return end, parser.tokens[start : parser.position]


def take_ends(index: Expr, links: list[Link], later: list[Expr]) -> tuple[Expr | None, Expr | None]:
    """The ends that the links give an index. What is left of them is tested term by term."""
    low = high = None
    for link in [*links]:
        left, sign, right = link
        if right is index and sign in _MIRRORED:
            left, sign, right = right, _MIRRORED[sign], left
        if left is not index or not right.loose.isdisjoint(later):
            continue
        if sign in ("=", ">=", ">") and low is None:
            low = right + int(sign == ">")
        elif sign in ("<=", "<") and high is None:
            high = right - int(sign == "<")
        else:
            continue
        links.remove(link)
    if high is None:  # in i < j <= m, the end of j is one of i too
        above = [b for a, sign, b in links if a is index and sign in ("<", "<=")]
        ends = (b for a, sign, b in links if a in above and sign in ("<", "<="))
        high = next((end for end in ends if end.loose.isdisjoint(later)), None)
    return low, high


def data_lengths(parser: Parser, index: Expr, term: Expr) -> set[int]:
    """Of the vectors, rows and columns of data that have the index as their subscript."""
    return {
        length
        for expr in walk([term])
        if expr.op == "datum"
        for at, length in zip(expr.args, parser.vocabulary.shapes[expr.data], strict=True)
        if at is index
    }


def natural_end(parser: Parser, sign: Token, index: Expr, term: Expr) -> Expr:
    """The length of the data that the index runs through, or else n."""
    size, lengths = parser.vocabulary.size, data_lengths(parser, index, term)
    if size is not None and any(e.op == "entry" and e.args[0] is index for e in walk([term])):
        lengths.add(size)
    if len(lengths) > 1:
        both = " or to ".join(map(str, sorted(lengths)))
        raise parser.error(sign, f"{index.data[1]} may run to {both}; write the upper end")
    if lengths:
        return ex.constant(lengths.pop())
    if size is None:
        raise parser.error(sign, "the size n is not given; pass it, as in n=10")
    return ex.constant(size)
