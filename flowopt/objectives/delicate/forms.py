"""What the form of a scalar expression shows: its factors, its sign, and where it vanishes."""

from __future__ import annotations

import enum
import heapq
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction

from flowopt.rules.expression import ONE, Expr, is_negated, walk
from flowopt.rules.rewriting import rebuild

# Each is its argument times a positive factor, near 0.
THROUGH_ZERO = frozenset(
    ["sin", "tan", "sinh", "tanh", "asin", "atan", "asinh", "atanh", "erf", "expm1", "log1p"]
)


class Sign(enum.IntEnum):
    """In order of how much is known, so that `min` is what holds of all."""

    ANY = 0
    NOT_NEGATIVE = 1
    POSITIVE = 2


def renewed(expr: Expr, new: Mapping[Expr, Expr]) -> Expr:
    """The same operation on the new forms of its arguments."""
    args = tuple([new[arg] for arg in expr.args])
    return expr if args == expr.args else rebuild(expr, args)


def is_number(expr: Expr) -> bool:
    return expr.op == "const" and not isinstance(expr.data, float)  # a float here is infinite


def is_whole(expr: Expr) -> bool:
    return expr.op == "const" and isinstance(expr.data, int)


def linear(expr: Expr) -> dict[Expr, Fraction]:
    """As a sum of multiples of other expressions, among which 1 stands for the constant."""
    found: defaultdict[Expr, Fraction] = defaultdict(Fraction)
    pending = [(expr, Fraction(1))]
    while pending:
        term, scale = pending.pop()
        args = term.args
        if is_number(term):
            found[ONE] += scale * term.data
        elif term.op in ("add", "neg"):
            pending += [(arg, -scale if term.op == "neg" else scale) for arg in reversed(args)]
        elif term.op == "mul" and is_number(args[0]):
            pending.append((args[1], scale * args[0].data))
        elif term.op == "div" and is_number(args[1]) and args[1].data:
            pending.append((args[0], scale / args[1].data))
        else:
            found[term] += scale
    return {term: scale for term, scale in found.items() if scale}


def direction(expr: Expr) -> tuple[Hashable, bool]:
    """A key that constant multiples share, and which of two ways this multiple points."""
    terms = linear(expr)
    lead = terms[min(terms, key=id)] if terms else 1
    return frozenset((term, scale / lead) for term, scale in terms.items()), lead > 0


def factors(expr: Expr) -> list[Expr]:
    """The parts at whose zeros a product, quotient or power is zero or infinite."""
    found: dict[Expr, None] = {}
    pending = [expr]
    while pending:
        part = pending.pop()
        if part.op in ("mul", "div", "neg", "abs", "sqrt", "pow"):
            pending += reversed(part.args[:1] if part.op == "pow" else part.args)
        else:
            found[part] = None
    return list(found)


def divisor(expr: Expr) -> Expr | None:
    """What a quotient or a negative power divides by."""
    if expr.op == "div":
        return expr.args[1]
    return expr.args[0] if expr.op == "pow" and is_negated(expr.args[1]) else None


class Survey:
    """The nodes of a graph in order, with their users, their signs and whether they vary."""

    def __init__(self, roots: Sequence[Expr], variables: Iterable[Expr]) -> None:
        self.order = walk(roots)
        self.place = {expr: i for i, expr in enumerate(self.order)}
        self.moving = set(variables)
        self.users: defaultdict[Expr, list[Expr]] = defaultdict(list)
        self._signs: dict[Expr, Sign] = {}
        for expr in self.order:
            if not self.moving.isdisjoint(expr.args):
                self.moving.add(expr)
            for arg in expr.args:
                self.users[arg].append(expr)

    def sign(self, root: Expr) -> Sign:
        for expr in walk([root], self._signs.__contains__):
            if expr.op == "log":
                self._signs[expr] = self._sign_of_sum(linear(expr.args[0] - 1))
            else:
                self._signs[expr] = _sign(expr, [self._signs[arg] for arg in expr.args])
        return self._signs[root]

    def _sign_of_sum(self, terms: Mapping[Expr, Fraction]) -> Sign:
        """From the signs that have been found so far."""
        signs = []
        for term, scale in terms.items():
            sign = Sign.POSITIVE if term is ONE else self._signs.get(term, Sign.ANY)
            if scale < 0 or sign is Sign.ANY:
                return Sign.ANY
            signs.append(sign)
        return max(signs, default=Sign.ANY)

    def never_negative(self, expr: Expr) -> bool:
        return self.sign(expr) is not Sign.ANY

    def may_vanish(self, expr: Expr) -> bool:
        return expr in self.moving and self.sign(expr) != Sign.POSITIVE

    def upwards(self, starts: Collection[Expr], spreads: Callable[[Expr], bool]) -> Iterator[Expr]:
        """The starts and the users of each node that then `spreads`, arguments first."""
        seen = {expr for expr in starts if expr in self.place}
        pending = sorted(self.place[expr] for expr in seen)
        while pending:
            expr = self.order[heapq.heappop(pending)]
            yield expr
            for user in self.users[expr] if spreads(expr) else ():
                if user not in seen:
                    seen.add(user)
                    heapq.heappush(pending, self.place[user])


def _sign(expr: Expr, signs: Sequence[Sign]) -> Sign:
    match expr.op:
        case "const":
            return _sign_from(expr.data)
        case "pi" | "exp" | "cosh" | "sigmoid" | "erfc":
            return Sign.POSITIVE
        case "abs" | "sqrt":
            return max(signs[0], Sign.NOT_NEGATIVE)
        case "pow":
            power = expr.args[1]
            even = is_whole(power) and power.data % 2 == 0
            return max(signs[0], Sign.NOT_NEGATIVE if even else Sign.ANY)
        case "add" if Sign.ANY not in signs:
            return max(signs)
        case "add" if len(signs) == 2:
            return _sign_of_shifted(linear(expr))
        case "mul" if expr.args[0] is expr.args[1]:
            return max(signs[0], Sign.NOT_NEGATIVE)
        case "mul" | "div" | "min" | "log1p" | "expm1" | "tanh" | "sinh" | "atan" | "erf":
            return min(signs)
        case "max":
            return max(signs)
    return Sign.ANY


def _sign_of_shifted(terms: dict[Expr, Fraction]) -> Sign:
    """Of a number plus a multiple of a bounded function, as in 1 − cos(u)."""
    least = terms.pop(ONE, Fraction(0))
    for term, scale in terms.items():
        if term.op in ("sin", "cos"):
            least -= abs(scale)
        elif term.op == "cosh" and scale > 0:
            least += scale
        else:
            return Sign.ANY
    return _sign_from(least)


def _sign_from(least: Fraction | float) -> Sign:
    """Of whatever is at least this number."""
    if least > 0:
        return Sign.POSITIVE
    return Sign.NOT_NEGATIVE if least == 0 else Sign.ANY
