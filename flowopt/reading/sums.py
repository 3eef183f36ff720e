"""The grammar of sums, products, maxima and minima over an index.

reduction = operator ["_" "{" range {"," range} "}"] ["^" end] term
          | name "(" sum ["," index "," end "," end] ")"
range     = index | end {("=" | comparison sign) end}
term      = power {["*" | "/"] power}
"""

from __future__ import annotations

import itertools
import operator
from typing import TYPE_CHECKING, NamedTuple

from flowopt.reading import entries
from flowopt.reading.builtins import BUILTINS, paired
from flowopt.reading.cursor import MAX_DEPTH
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.tokens import BARS, Token
from flowopt.reading.typeset import REDUCTIONS
from flowopt.rules import expression as ex
from flowopt.rules import indexed
from flowopt.rules.expression import Expr, walk
from flowopt.rules.rewriting import symbols

if TYPE_CHECKING:
    from flowopt.reading.grammar import Parser

_USUAL_INDICES = ("i", "j", "k", "l")
_SEARCHED = 200  # tokens in which a range, or the index of a sum without one, is looked for
_MOST_INDICES = 8  # under one sign; with more, even n = 10 is out of reach
_LINKS = {"=": "eq", "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "!=": "ne"}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_BUILDERS = {
    "sum": indexed.total,
    "product": indexed.product,
    "max": indexed.largest,
    "min": lambda i, low, high, term: -indexed.largest(i, low, high, -term),
}


class _Link(NamedTuple):
    left: Expr
    sign: str
    right: Expr


def begins(parser: Parser, token: Token) -> bool:
    """Whether a name that was just taken is sum, Σ or the like, and no variable."""
    name = token.text
    if token.kind != "name" or name in parser.names or name in parser.functions:
        return False
    if REDUCTIONS.get(name) not in ("sum", "product"):
        return False
    if parser.next.kind == "(" and name.isascii():
        return True
    return parser.next.kind in parser.factor_starts and _implied_index(parser) is not None


def reduction(parser: Parser, sign: Token) -> Expr:
    """What follows the operator, which was just taken."""
    outer = dict(parser.indices)
    is_call = sign.kind == "name" and sign.text.isascii() and parser.next.kind == "("
    parser.enter(sign, "(" if is_call else parser.innermost)
    own, links, high, term = _called(parser, sign) if is_call else _typeset(parser, sign)
    parser.leave()
    parser.spent_indices.update(index.data[1] for index in own)
    parser.indices = outer

    kind = REDUCTIONS[sign.text]
    if term.loose.isdisjoint(own) and symbols([term], "variable"):
        i = own[0].data[1]
        raise parser.error(sign, f"the term does not use the index {i}; write its entries as x_{i}")
    ranges = []
    for place, index in enumerate(own):
        low, top = _take_ends(index, links, later=own[place:])
        if top is not None and high is not None:
            links.append(_Link(index, "<=", top))
        top = high if high is not None else top
        if top is None:
            top = _natural_end(parser, sign, index, term)
        ranges.append((index, ex.ONE if low is None else low, top))
    if links:
        if kind in ("max", "min"):
            raise parser.error(sign, f"{kind} takes only a plain range, such as 1 <= i <= n")
        holds = paired(operator.and_, *(BUILTINS[_LINKS[s]].build(a, b) for a, s, b in links))
        term = ex.choose(holds, term, ex.ZERO if kind == "sum" else ex.ONE)
    for index, first, last in reversed(ranges):
        if any(end.op == "const" and not isinstance(end.data, int) for end in (first, last)):
            raise parser.error(sign, "the ends of a range must be whole numbers")
        term = parser.build(sign, _BUILDERS[kind], index, first, last, term)
    return term


_Read = tuple[list[Expr], list[_Link], Expr | None, Expr]  # indices, range, upper end and term


def _bind(parser: Parser, name: str) -> Expr:
    parser.indices[name] = indexed.index(name)
    return parser.indices[name]


def _typeset(parser: Parser, sign: Token) -> _Read:
    high = _upper_end(parser)  # which may come first, as in \sum^n_{i=1}
    own, links = _lower_part(parser, sign) if parser.accept("_") else ([], [])
    if not own:
        own = [_bind(parser, _needed_index(parser, sign))]
    if high is None:
        high = _upper_end(parser)
    if high is not None and not high.loose.isdisjoint(own):
        raise parser.error(sign, "the upper end uses the index itself")
    if high is None and any(link.sign == "=" for link in links):
        raise parser.error(parser.next, "the upper end is missing; write it as in sum_{i=1}^{n}")
    term = _term(parser, sign, own)
    is_task = sign.text in ("max", "min") and high is None and not links  # as in \min_x f(x)
    if is_task and not _is_subscript(own, term):
        raise parser.error(sign, f"give only the function to be minimised, without {sign.text}")
    return own, links, high, term


def _is_subscript(own: list[Expr], term: Expr) -> bool:
    return any(e.op in ("entry", "datum") and not e.loose.isdisjoint(own) for e in walk([term]))


def _lower_part(parser: Parser, sign: Token) -> tuple[list[Expr], list[_Link]]:
    names = _new_indices(parser)
    opening = parser.take()
    if not names and parser.next.kind == "number" and parser.peek(1).kind == "}":  # \sum_1^n
        low = parser.take().value
        parser.take()
        index = _bind(parser, _needed_index(parser, sign))
        return [index], [_Link(index, "=", low)]
    if not 0 < len(names) <= _MOST_INDICES or opening.kind not in CLOSERS:
        raise parser.error(opening, "expected a range, as in sum_{i=1}^{n} or sum_{i<j}")
    own = [_bind(parser, name) for name in names]
    stacked = parser.accept("{")
    links: list[_Link] = []
    waiting: list[Expr] = []  # the i of "i, j = 1"
    while True:
        left, alone = entries.whole_number(parser), True
        while link := parser.accept(*_LINKS):
            right = entries.whole_number(parser)
            links += [_Link(each, link.kind, right) for each in (*waiting, left)]
            left, waiting, alone = right, [], False
        if alone and left not in own:
            raise parser.error(opening, "expected a range, as in sum_{i=1}^{n} or sum_{i<j}")
        if alone and links and links[-1].sign in ("<", "<=") and links[-1].right in own:
            links.append(links[-1]._replace(right=left))
        if alone:
            waiting.append(left)
        if not parser.accept(",", ";", "row"):
            break
    if stacked:
        parser.expect("}")
    parser.expect(CLOSERS[opening.kind])
    if any(link.sign == "=" and link.left not in own for link in links):
        raise parser.error(opening, "the index comes first, as in sum_{i=1}^{n}")
    return own, links


def _new_indices(parser: Parser) -> list[str]:
    """The names in the group that is next which have no meaning yet, or else its first name."""
    group = _group(parser, 0)
    names = [t.text for t in group if t.kind == "name" and t.text not in BUILTINS]
    started = [a.text for a, b in itertools.pairwise(group) if (a.kind, b.kind) == ("name", "=")]
    if started:
        listed = itertools.takewhile(lambda token: token.kind != "=", group)
        return [*dict.fromkeys([t.text for t in listed if t.kind == "name"] + started)]
    if len(group) > 2 and group[-2].kind in ("<", "<=") and group[0].kind == "number":
        names = [t.text for t in group[:-1] if t.text in names]  # not the m of 1 <= i <= m
    new = [name for name in names if name != "n" and name not in parser.indices]
    return [*dict.fromkeys(name for name in new if not parser.is_factor(name))] or names[:1]


def _group(parser: Parser, ahead: int) -> list[Token]:
    """The tokens within the bracket that is so far ahead."""
    found: list[Token] = []
    depth = 0
    for token in map(parser.peek, range(ahead, ahead + _SEARCHED)):
        depth += (token.kind in CLOSERS) - (token.kind in CLOSERS.values())
        if depth <= 0 or token.kind == "end":
            break
        found.append(token)
    return found[1:]


def _implied_index(parser: Parser) -> str | None:
    """The first of i, j, k and l in a subscript ahead that nothing binds."""
    for ahead in range(_SEARCHED):
        token = parser.peek(ahead)
        subscript = entries.parts(token.text)[1] if token.kind == "name" else ""
        if token.kind == "[":
            subscript = parser.peek(ahead + 1).text
        if subscript[:1] in _USUAL_INDICES and subscript[0] not in parser.indices:
            return subscript[0]
    return None


def _needed_index(parser: Parser, sign: Token) -> str:
    name = _implied_index(parser)
    if name is None:
        mend = r"write sum_{i=1}^{n} x_i, or in LaTeX \sum_{i=1}^{n} x_i"
        raise parser.error(sign, f"this has no index; {mend}")
    return name


def _upper_end(parser: Parser) -> Expr | None:
    if not parser.accept("^"):
        return None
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
    entries.refuse_variables(parser, start)
    after = parser.next
    if token.kind not in CLOSERS and after.kind in ("+", "-", "/") and after.start == token.end:
        longer = f"{token.text}{after.text}{parser.peek(1).text}"
        mend = f"write ^{{{longer}}}, or ^{{{token.text}}} before the term"
        raise parser.error(after, f"the upper end is ambiguous; {mend}")
    return end


def _term(parser: Parser, sign: Token, own: list[Expr]) -> Expr:
    """It ends at + or -, and before another operator over the same index."""
    first = parser.next
    parser.bar_closed, after_bars = False, first.kind in BARS
    term = parser.quantity(first, parser.power())
    loose_end = None  # the first of the last factors, if they are without the index
    for _ in range(MAX_DEPTH):
        token = parser.next
        signed = token.kind in ("*", "/")
        if _reuses(parser, int(signed), own) or not (signed or parser.juxtaposed(after_bars)):
            break
        if signed:
            parser.take()
        after_bars |= parser.next.kind in BARS
        factor = parser.power()
        loose_end = (loose_end or token) if factor.loose.isdisjoint(own) else None
        term = parser.build(token, ex.divide if token.kind == "/" else ex.multiply, term, factor)
    else:
        raise parser.error(first, f"a term has too many factors; the limit is {MAX_DEPTH}")
    if loose_end and REDUCTIONS[sign.text] != "sum":  # for a sum, both readings are equal
        name = "prod" if REDUCTIONS[sign.text] == "product" else sign.text
        mend = f"write {name}_i (a_i b), or ({name}_i a_i) b"
        raise parser.error(loose_end, f"this factor may be inside the {name} or after it; {mend}")
    return term


def _reuses(parser: Parser, ahead: int, own: list[Expr]) -> bool:
    """Whether an operator so far ahead begins one of these indices afresh."""
    if parser.peek(ahead).kind != "reduction":
        return False
    if parser.peek(ahead + 1).kind != "_":
        return True
    group = _group(parser, ahead + 2)
    starts = [token.kind for token in group[:2]] in (["name"], ["name", "="])
    return starts and any(group[0].text == index.data[1] for index in own)


def _called(parser: Parser, sign: Token) -> _Read:
    """sum(x_i^2, i, 1, n), SymPy's Sum(x[i]^2, (i, 1, n)), and sum(x_i^2)."""
    name = _listed_index(parser, 0)
    index = _bind(parser, name or _needed_index(parser, sign))
    parser.take()
    term = parser.side()
    if name is None:
        parser.expect(")")
        return [index], [], None, term
    parser.expect(",")
    bracket = parser.accept(*CLOSERS)
    parser.take()
    ends = []
    while parser.accept(",", "="):
        ends.append(entries.whole_number(parser))
    if len(ends) != 2 or any(index in end.loose for end in ends):
        raise parser.error(sign, f"give an index and two ends, as in {sign.text}(x_i, i, 1, n)")
    if bracket:
        parser.expect(CLOSERS[bracket.kind])
    parser.expect(")")
    return [index], [_Link(index, "=", ends[0])], ends[1], term


def has_listed_range(parser: Parser) -> bool:
    """Whether a call such as sum(x_i, i, 1, n) is next."""
    is_call = REDUCTIONS.get(parser.next.text) in ("sum", "product") and parser.peek(1).kind == "("
    return is_call and _listed_index(parser, 1) is not None


def _listed_index(parser: Parser, opening: int) -> str | None:
    """The name after the first comma within the bracket that is so far ahead."""
    depth = 0
    for ahead in itertools.count(opening):
        kind = parser.peek(ahead).kind
        depth += (kind in CLOSERS) - (kind in CLOSERS.values())
        if depth > MAX_DEPTH or depth == 0 or kind == "end":
            break
        if depth == 1 and kind == ",":
            token = parser.peek(ahead + 1 + (parser.peek(ahead + 1).kind in CLOSERS))
            return token.text if token.kind == "name" and token.text != "axis" else None
    return None


def _take_ends(
    index: Expr, links: list[_Link], later: list[Expr]
) -> tuple[Expr | None, Expr | None]:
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


def _natural_end(parser: Parser, sign: Token, index: Expr, term: Expr) -> Expr:
    """The length of the data that the index runs through, or else n."""
    shapes, size = parser.vocabulary.shapes, parser.vocabulary.size
    lengths = set()
    for expr in walk([term]):
        if expr.op == "datum":
            lengths |= {
                n for at, n in zip(expr.args, shapes[expr.data], strict=True) if at is index
            }
        elif expr.op == "entry" and expr.args[0] is index and size is not None:
            lengths.add(size)
    if len(lengths) > 1:
        both = " or to ".join(map(str, sorted(lengths)))
        raise parser.error(sign, f"{index.data[1]} may run to {both}; write the upper end")
    if lengths:
        return ex.constant(lengths.pop())
    if size is None:
        raise parser.error(sign, "the size n is not given; pass it, as in n=10")
    return ex.constant(size)
