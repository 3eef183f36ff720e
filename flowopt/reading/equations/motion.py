"""One equation of a flow, with its states, its helpers and the derivative in time.

atom    += "d/dt" power
postfix += "'" | "(t)"
"""

from __future__ import annotations

from collections.abc import Callable, Collection

from flowopt.errors import InputError, warn
from flowopt.reading.equations.outline import Outline, first_value_of
from flowopt.reading.equations.settings import Settings
from flowopt.reading.equations.spelling import PRIME
from flowopt.reading.equations.timing import BY_TIME, OF_TIME, FlowText
from flowopt.reading.equations.words import EquationParser
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.reader import parsed
from flowopt.reading.tokens import Token
from flowopt.rules import expression as ex
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import MATRIX, SCALAR, VECTOR, Expr, symbol
from flowopt.rules.language import named, t, v, vector, x
from flowopt.rules.matrices import diag
from flowopt.rules.rewriting import substitute, symbols, tree_size, without_names

MAX_ORDER = 4  # papers go up to the third
MAX_SIZE = 100_000  # operations in a derivative, which nested ones multiply
ANCHOR = vector("anchor")  # a state that stays at x₀, for an equation that mentions x₀


class Names:
    """The meanings that all equations of one flow share.

    In a `trial` every state is taken for a vector, so nothing is refused for being one.
    """

    def __init__(
        self, outline: Outline, settings: Settings, scalars: Collection[str], trial: bool = False
    ) -> None:
        self.outline, self.settings, self.trial = outline, settings, trial
        self.derivatives: dict[str, list[Expr]] = {}  # of each state, from the state itself on
        for name in outline.states:
            shown = "x" if name == outline.states[0] else name
            rank = SCALAR if name in scalars else VECTOR
            rates = [symbol("rate", shown + "'" * n, rank) for n in range(1, MAX_ORDER + 1)]
            self.derivatives[name] = [symbol("state", shown, rank), *rates]
        self.helpers: dict[str, Expr] = {}
        self._open: list[str] = []

    def sides(self, text: FlowText, at_start: bool = False) -> list[Expr]:
        return parsed(FlowParser(text, self, at_start), FlowParser.sides)

    def helper(self, name: str) -> Expr:
        """Its definition is read when it is first needed, so the order of equations is free."""
        text, argument = self.outline.helpers[name]
        if name in self._open:
            circle = " → ".join([*self._open[self._open.index(name) :], name])
            raise text.error(0, f"the definition is circular: {circle}")
        if name not in self.helpers:
            self._open.append(name)
            value = parsed(FlowParser(text, self), FlowParser.defined)
            self._open.pop()
            if argument is None and (numbers := _numbers(value)) is not None:
                self.settings.state(name, numbers)
                self.helpers[name] = self.settings.symbol(name)
            elif self.settings.is_given(name):
                raise text.error(0, f"{name} is defined here, so leave it out of parameters")
            else:
                self.helpers[name] = named(name, value)
        return self.helpers[name]

    def rate(self, expr: Expr) -> Expr:
        """The derivative along the motion."""
        rows = self.derivatives.values()
        if any(row[-1] in symbols([expr]) for row in rows):
            raise InputError(f"the order of a derivative is limited to {MAX_ORDER}")
        rates = {row[n]: row[n + 1] for row in rows for n in range(MAX_ORDER)}
        [rate] = differentiate(without_names([expr]), {t: 1, **rates})
        if tree_size([rate]) > MAX_SIZE:
            raise InputError(f"this derivative is too long; the limit is {MAX_SIZE:,} operations")
        return rate


def _numbers(expr: Expr) -> object:
    """The number, or the lists of numbers, that it is; else None."""
    if expr.op == "const" and not expr.rank:
        return ex.to_float(expr.data)
    entries = [_numbers(arg) for arg in expr.args] if expr.op == "stack" else [None]
    return None if None in entries else entries


class FlowParser(EquationParser):
    """`at_start` says that the equation gives a first value, so x(0) and x_0 are x itself."""

    def __init__(self, source: FlowText, shared: Names, at_start: bool = False) -> None:
        states = {name: row[0] for name, row in shared.derivatives.items()}
        super().__init__(source, {"t": t} | states, shared.settings, shared.outline.objective, x)
        self.shared, self.at_start, self.lenient = shared, at_start, shared.trial
        self.states = shared.outline.states

    def defined(self) -> Expr:
        """The statement name = value."""
        while not self.accept("="):
            self.take()
        value = self.side()
        self.expect("end")
        return value

    def build(self, token: Token, make: Callable[..., Expr], *args: Expr, tests: int = 0) -> Expr:
        if self.lenient and make is ex.multiply:
            left, right = args
            if (left.rank, right.rank) == (VECTOR, MATRIX) and left.op != "row":
                args = diag(left), right
        return super().build(token, make, *args, tests=tests)

    def knows(self, name: str) -> bool:
        return super().knows(name) or name in self.shared.outline.helpers

    def atom(self) -> Expr:
        if self.next.text != BY_TIME:
            return super().atom()
        sign = self.take()
        bracketed = self.next.kind in CLOSERS
        value = self.nested(self.power)
        if not bracketed and self.juxtaposed():
            both = "write d/dt (a b) or (d/dt a) b"
            raise self.error(sign, f"it is unclear how far this derivative reaches; {both}")
        for _ in range(sign.value.data):
            value = self.build(sign, self.shared.rate, value)
        return value

    def meaning(self, token: Token) -> Expr:
        name = token.text
        if name in self.states:
            return self.state(token, self.names[name])
        if name in self.shared.outline.helpers:
            return self.applied(token, self.shared.helper(name))
        if name != "t" and (token.module == OF_TIME or self.time_is_next()):
            mend = f"define it, as in {name}(t) = 3/t, or write {name} t for a product"
            raise self.error(token, f"{name} is used as a function of t; {mend}")
        if not self.knows(name) and (first := self.first_value(token)) is not None:
            return first
        return super().meaning(token)

    def first_value(self, token: Token) -> Expr | None:
        """The meaning of x_0, and of v_0 in a start."""
        state = first_value_of(token.text, [*self.states, "v"])
        if self.at_start and token.text == "v":
            state = "v"
        if state is None:
            return None
        if self.at_start:
            return self.names.get(state, v)
        if state != self.states[0]:
            raise self.error(token, "only the first value of the position may stand in an equation")
        return ANCHOR

    def time_is_next(self) -> bool:
        return [self.peek(i).text for i in range(3)] == ["(", "t", ")"]

    def primed(self, value: Expr) -> Expr:
        while prime := self.accept(PRIME):
            value = self.build(prime, self.shared.rate, value)
        return value

    def state(self, token: Token, state: Expr) -> Expr:
        """With its primes, and the time at which it is taken."""
        value = self.primed(state)
        if self.next.text != "(" or self.time_is_next():
            return value
        opening = self.next
        if not self.at_start and self.source.text[opening.start - 1].isspace():
            return value
        time = self.enclosed(self.take(), ")")
        if self.at_start:
            if time is not ex.ZERO and repr(time) not in ("t₀", "t0"):
                warn(str(self.error(opening, f"a run starts at its t0, so give it t0 = {time}")))
            return value
        if time is ex.ZERO and value is x:
            return ANCHOR
        if time.rank == SCALAR and set(symbols([time])) <= {t}:
            both = f"write {token.text}(t), or put * before the bracket for a product"
            raise self.error(opening, f"a state is taken only at the time t; {both}")
        return self.build(opening, ex.multiply, value, time)

    def applied(self, token: Token, helper: Expr) -> Expr:
        """A helper with its primes, at the argument that follows if it was defined with one."""
        value = self.primed(helper)
        argument = self.shared.outline.helpers[token.text].argument
        opening = self.next
        if opening.text != "(" or self.time_is_next():
            return value
        if self.at_start and self.peek(2).kind == ")" and self.peek(3).kind == "=":
            self.enclosed(self.take(), ")")
            return value
        if argument is None or self.source.text[opening.start - 1].isspace():
            return value
        variable, given = self.names.get(argument), self.enclosed(self.take(), ")")
        if variable is None:
            raise self.error(opening, f"{token.text} must be a function of t or of a state")
        if given.rank > variable.rank:  # no argument, as in γ(x − y) for a γ(t)
            return self.build(opening, ex.multiply, value, given)
        if given is variable:
            return value
        [plain] = without_names([value])
        return self.build(opening, lambda at: substitute(plain, {variable: at}), given)

    def postfix(self, atom: Expr) -> Expr:
        while True:
            atom = super().postfix(atom)
            if self.next.kind == PRIME:
                atom = self.primed(atom)
            elif self.time_is_next() and self.tokens[self.position - 1].kind in ("name", PRIME):
                if self.tokens[self.position - 1].text == "t":
                    return atom
                for _ in range(3):
                    self.take()
            else:
                return atom
