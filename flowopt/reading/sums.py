"""The grammar of sums, products, maxima and minima over an index.

reduction = operator ["_" "{" range {"," range} "}"] ["^" end] term
          | name "(" sum ["," index "," end "," end] ")"
range     = index | end {("=" | comparison sign) end}
term      = power {["*" | "/"] power}
"""

from __future__ import annotations

import itertools
import operator
from typing import TYPE_CHECKING

from flowopt.reading import entries
from flowopt.reading.builtins import BUILTINS, paired
from flowopt.reading.cursor import MAX_DEPTH
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.ranges import (
    LINKS,
    Link,
    bind,
    bracketed,
    implied_index,
    lower_part,
    natural_end,
    needed_index,
    spelled_end,
    take_ends,
    upper_end,
)
from flowopt.reading.tokens import BARS, Token
from flowopt.reading.typeset import REDUCTIONS
from flowopt.rules import expression as ex
from flowopt.rules import indexed
from flowopt.rules.expression import Expr, walk
from flowopt.rules.rewriting import symbols

if TYPE_CHECKING:
    from flowopt.reading.grammar import Parser

_BUILDERS = {
    "sum": indexed.total,
    "product": indexed.product,
    "max": indexed.largest,
    "min": lambda i, low, high, term: -indexed.largest(i, low, high, -term),
}


def begins(parser: Parser, token: Token) -> bool:
    """Whether a name that was just taken is sum, Σ or the like, and no variable."""
    name = token.text
    if token.kind != "name" or name in parser.names or name in parser.functions:
        return False
    if REDUCTIONS.get(name) not in ("sum", "product"):
        return False
    if parser.next.kind == "(" and name.isascii():
        return True
    return parser.next.kind in parser.factor_starts and implied_index(parser) is not None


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
        low, top = take_ends(index, links, later=own[place:])
        if top is not None and high is not None:
            links.append(Link(index, "<=", top))
        top = high if high is not None else top
        if top is None:
            top = natural_end(parser, sign, index, term)
        ranges.append((index, ex.ONE if low is None else low, top))
    if links:
        if kind in ("max", "min"):
            raise parser.error(sign, f"{kind} takes only a plain range, such as 1 <= i <= n")
        holds = paired(operator.and_, *(BUILTINS[LINKS[s]].build(a, b) for a, s, b in links))
        term = ex.choose(holds, term, ex.ZERO if kind == "sum" else ex.ONE)
    for index, first, last in reversed(ranges):
        if any(end.op == "const" and not isinstance(end.data, int) for end in (first, last)):
            raise parser.error(sign, "the ends of a range must be whole numbers")
        term = parser.build(sign, _BUILDERS[kind], index, first, last, term)
    return term


_Read = tuple[list[Expr], list[Link], Expr | None, Expr]  # indices, range, upper end and term


def _typeset(parser: Parser, sign: Token) -> _Read:
    before = parser.tokens[parser.position - 2].kind if parser.position > 1 else ""
    high, spelling = upper_end(parser)  # which may come first, as in \sum^n_{i=1}
    own, links, ends = lower_part(parser, sign) if parser.accept("_") else ([], [], [])
    if not own:
        own = [bind(parser, needed_index(parser, sign))]
    if high is None:
        high, spelling = upper_end(parser)
    if high is not None and not high.loose.isdisjoint(own):
        raise parser.error(sign, "the upper end uses the index itself")
    ended = {index for _, index in ends}
    if high is None and any(link.sign == "=" and link.left not in ended for link in links):
        raise parser.error(parser.next, "the upper end is missing; write it as in sum_{i=1}^{n}")
    # A factor after the term of a plain sum has the same effect inside it and outside.
    is_linear = REDUCTIONS[sign.text] == "sum" and before not in ("/", "^", "√")
    term = _term(parser, sign, own, is_linear)
    for end, index in [*ends, *((spelling, index) for index in own)]:
        parser.check_end(end, index, term)
    is_task = sign.text in ("max", "min") and high is None and not links  # as in \min_x f(x)
    if is_task and not _is_subscript(own, term):
        raise parser.error(sign, f"give only the function to be minimised, without {sign.text}")
    return own, links, high, term


def _is_subscript(own: list[Expr], term: Expr) -> bool:
    return any(e.op in ("entry", "datum") and not e.loose.isdisjoint(own) for e in walk([term]))


def _term(parser: Parser, sign: Token, own: list[Expr], is_linear: bool) -> Expr:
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
    if loose_end and not is_linear:
        name = REDUCTIONS[sign.text].replace("product", "prod")
        mend = f"write {name}_i (a_i b), or ({name}_i a_i) b"
        raise parser.error(loose_end, f"this factor may be inside the {name} or after it; {mend}")
    return term


def _reuses(parser: Parser, ahead: int, own: list[Expr]) -> bool:
    """Whether an operator so far ahead begins one of these indices afresh."""
    if parser.peek(ahead).kind != "reduction":
        return False
    if parser.peek(ahead + 1).kind != "_":
        return True
    group = bracketed(parser, ahead + 2)
    starts = [token.kind for token in group[:2]] in (["name"], ["name", "="])
    return starts and any(group[0].text == index.data[1] for index in own)


def _called(parser: Parser, sign: Token) -> _Read:
    """sum(x_i^2, i, 1, n), SymPy's Sum(x[i]^2, (i, 1, n)), and sum(x_i^2)."""
    name = _listed_index(parser, 0)
    index = bind(parser, name or needed_index(parser, sign))
    parser.take()
    term = parser.side()
    if name is None:
        parser.expect(")")
        return [index], [], None, term
    parser.expect(",")
    bracket = parser.accept(*CLOSERS)
    parser.take()
    ends: list[Expr] = []
    while parser.accept(",", "="):
        end, spelling = spelled_end(parser)
        if ends:
            parser.check_end(spelling, index, term)
        else:
            entries.refuse_variables(parser, spelling)
        ends.append(end)
    if len(ends) != 2 or any(index in end.loose for end in ends):
        raise parser.error(sign, f"give an index and two ends, as in {sign.text}(x_i, i, 1, n)")
    if bracket:
        parser.expect(CLOSERS[bracket.kind])
    parser.expect(")")
    return [index], [Link(index, "=", ends[0])], ends[1], term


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
