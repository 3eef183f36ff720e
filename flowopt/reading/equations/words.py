"""The words of vectors: ∇f(·), ∇²f(·), ⟨·, ·⟩, norms, transposes, inverses and I.

equation   = choice "=" choice {"=" choice}
atom      += derivative | "⟨" choice "," choice "⟩" | "(" choice {"," choice} ")"
derivative = ("∇" f | f {"'"}) ["(" choice {";" name "=" choice} ")"] ["[" choice {"," choice} "]"]
postfix    = {"ᵀ" | "[" number "]"}
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from flowopt.errors import InputError
from flowopt.reading import glued, players
from flowopt.reading.builtins import builtin
from flowopt.reading.equations import products
from flowopt.reading.equations.settings import Settings
from flowopt.reading.equations.spelling import NABLA, PRIME, TRANSPOSE
from flowopt.reading.equations.timing import OF_TIME
from flowopt.reading.equations.vectors import VectorParser
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.tokens import GREEK, Text, Token
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import expression as ex
from flowopt.rules.calculus import jacobian
from flowopt.rules.expression import MATRIX, SCALAR, VECTOR, Expr
from flowopt.rules.language import grad, hess, identity, objective_term, stack
from flowopt.rules.matrices import diag, outer, solve, transpose

FUNCTIONS: Mapping[str, Callable[..., Expr]] = {
    "dot": ex.dot,
    "inner": ex.dot,
    "solve": solve,
    "inv": products.inverse,
    "outer": outer,
    "transpose": transpose,
}
_ORDERS = {"grad": 1, "Grad": 1, "hess": 2, "Hess": 2}
_IDENTITY = ("I", "Id", "I_n", "I_d")
_OTHER_WORDS = ("e", "pi", "Pi", "PI", "π", "True", "False", "nan", "NaN", "inf", "Inf", "oo")


def objective_name(texts: Iterable[Text]) -> str:
    """The letter after ∇ in these equations, such as the Φ of some papers. By default it is f."""
    name = None
    for text in texts:
        for sign, token in itertools.pairwise(text.tokens()):
            if sign.text in (NABLA, *_ORDERS) and token.kind == "name" and token.text != NABLA:
                if name not in (None, token.text):
                    both = f"both {name} and {token.text} have a gradient"
                    raise text.error(token.start, f"{both}; there is one objective")
                name = token.text
    return name or "f"


class EquationParser(VectorParser):
    """Reads one equation. A name that nothing else explains is one of the `settings`.

    `position` is the point that a bare ∇f means, if any is. A subclass with names of its own
    overrides `knows` and `meaning`.
    """

    def __init__(
        self,
        source: Text,
        names: Mapping[str, Expr],
        settings: Settings,
        objective: str = "f",
        position: Expr | None = None,
    ) -> None:
        super().__init__(source, Vocabulary(names, FUNCTIONS, settings.symbol, closed=True))
        self.settings = settings
        self.objective = objective
        self.position_vector = position
        self.use_keywords({"if": "if", "else": "else", "and": "&", "or": "∨", "not": "~"})

    def sides(self) -> list[Expr]:
        """The statement a = b, or a = b = c."""
        found = [self.side()]
        while self.accept("=", "=="):
            found.append(self.side())
        self.expect("end")
        return found

    def side(self) -> Expr:
        self.bar_closed = False
        first = self.next
        value = self.quantity(first, self.choice(self.sum()))
        return self.build(first, products.with_solves, value)

    def knows(self, name: str) -> bool:
        """Whether the name has a meaning before it is used."""
        return name in self.names or name in self.settings

    def meaning(self, token: Token) -> Expr:
        """Of a name that was just taken, and is no function or constant."""
        name = token.text
        if name in self.names:
            return self.names[name]
        if name in _IDENTITY and not self.knows(name):
            return identity
        if name not in self.settings:
            self.refuse_new_name(token)
        return self.settings.symbol(name)

    def refuse_new_name(self, token: Token) -> None:
        """Before a name becomes a parameter with no value."""
        name = token.text
        if name in GREEK or len(name) == 1:
            return
        if self.next.kind in CLOSERS and self.next.start == token.end and name.isalpha():
            super().name(token)  # which knows the functions that may have been meant
        if len(name) == 2 and name.isalpha() and any(map(self.knows, name)):
            both = f"write {name[0]} {name[1]} for the product, or give {name} in parameters"
            raise self.error(token, f"{name} may be one name or two; {both}")

    def is_factor(self, name: str) -> bool:
        return self.knows(name) or name == "pi"

    def products(self, name: str) -> list[glued.Factors]:
        reserved = name in (*_ORDERS, *_IDENTITY, "diag", self.objective)
        return [] if reserved else super().products(name)

    def is_euler(self) -> bool:
        return not self.knows("e") and super().is_euler()

    def e_is_a_number(self) -> bool:
        return True

    def is_function(self, token: Token, following: Token) -> bool:
        if token.kind == "name" and self.knows(token.text) and not builtin(token.text):
            return False
        return super().is_function(token, following)

    def name(self, token: Token) -> Expr:
        if token.kind == "builtin" or (token.text in _OTHER_WORDS and not self.knows(token.text)):
            return super().name(token)
        return self.meaning(token)

    def atom(self) -> Expr:
        token = self.next
        if token.kind == "name" and token.text in (NABLA, *_ORDERS):
            return self.derivative(self.take())
        if token.kind == "name" and token.text == self.objective:
            return self.objective_part(self.take(), 0)
        if token.kind == "name" and self.peek(1).text == "(" and not self.knows(token.text):
            order = players.operator_order(token.text)
            if order is not None and token.module != OF_TIME and self.peek(2).text != "t":
                return self.operator(self.take(), order)
        if token.kind == "name" and token.text == "diag":
            self.take()
            return self.build(token, diag, self.nested(self.atom))
        if token.text == "⟨":
            pair = self.operands()
            if len(pair) != 2:
                raise self.error(token, "write an inner product as ⟨u, v⟩")
            return self.build(token, ex.dot, *pair)
        if token.kind in ("(", "["):
            entries = self.operands()
            return entries[0] if len(entries) == 1 else self.build(token, stack, *entries)
        return super().atom()

    def operator(self, token: Token, order: int) -> Expr:
        """F(z), or a derivative such as DF(z)[u]."""
        at = self.enclosed(self.take(), ")")
        directions = self.operands() if order and self.next.kind == "[" else []
        return self.build(token, partial(players.operator_term, order), at, *directions)

    def nested(self, read: Callable[[], Expr]) -> Expr:
        self.enter(self.next, self.innermost)
        value = read()
        self.leave()
        return value

    def postfix(self, atom: Expr) -> Expr:
        atom = super().postfix(atom)
        while True:
            ahead = [self.peek(i).kind for i in range(4)]
            if mark := self.accept(TRANSPOSE):
                atom = self.build(mark, products.transposed, atom)
            elif atom.rank and ahead[:3] == ["[", "number", "]"]:
                atom = self.entry(self.next, atom)
            elif ahead == ["_", "{", "[", "number"]:
                atom = self.entry(self.take(), atom)
            else:
                return atom

    def entry(self, mark: Token, whole: Expr) -> Expr:
        """x[0], counted from 0 as in the rule language."""
        index = self.atom()
        is_whole = index.op == "const" and isinstance(index.data, int) and index.data >= 0
        if not is_whole or (whole.op == "stack" and index.data >= len(whole.args)):
            raise self.error(mark, "this vector has no such entry")
        return self.build(mark, ex.component, whole, index)

    def derivative(self, sign: Token) -> Expr:
        """What follows a ∇, or a word for it."""
        order = _ORDERS.get(sign.text) or int(sign.value.data)
        if [self.peek(i).text for i in range(3)] == ["(", self.objective, ")"]:
            self.replace_next([self.peek(1)], count=3)
        if self.next.text == self.objective:
            return self.objective_part(self.take(), order, sign)
        if self.next.kind == "name" or order > 2:
            raise self.error(self.next, f"only the objective {self.objective} may stand here")
        operand = self.nested(self.power)
        if operand.rank == VECTOR and sign.text != NABLA:  # grad(x), as in the rule language
            return self.build(sign, grad if order == 1 else hess, operand)
        for _ in range(order):
            operand = self.build(sign, _gradient, operand, self.bare_point(sign))
        return operand

    def bare_point(self, token: Token) -> Expr:
        if self.position_vector is None:
            raise self.error(token, f"say at which point, as in ∇{self.objective}(x_k)")
        return self.position_vector

    def objective_part(self, token: Token, order: int, sign: Token | None = None) -> Expr:
        """What follows the name of the objective, which is differentiated `order` times."""
        while self.next.text == PRIME:
            self.take()
            order += 1
        at, fixed, has_two_blocks = self.point(token)
        by = players.subscript(self.source.text, sign.start) if sign else ""
        if not has_two_blocks and self.names.get(by, at) not in (at, self.position_vector):
            raise self.error(token, f"give both blocks, as in ∇_{by} {self.objective}(x, {by})")
        directions = self.operands() if order > 1 and self.next.kind == "[" else []
        left = order - len(directions)
        if not 0 <= left <= MATRIX:
            raise self.error(token, "give this derivative its directions, as in ∇³f(x)[u, v]")

        def term(at: Expr, *along: Expr) -> Expr:
            if left == 0 and along:
                return ex.dot(objective_term("gradient", at, along[1:], fixed), along[0])
            whole = objective_term(("value", "gradient", "hessian")[left], at, along, fixed)
            return players.partial(whole, by, has_two_blocks)

        return self.build(token, term, at, *directions)

    def point(self, function: Token) -> tuple[Expr, dict[str, Expr], bool]:
        """The (x), (x, y) or (x; a = 1/t) after the name of the objective."""
        opening = self.next
        if opening.kind not in ("(", "{") or opening.text == "⟨":
            return self.bare_point(function), {}, False
        self.enter(self.take(), opening.kind)
        at, fixed = self.expression(), {}
        if comma := self.accept(","):
            self.refuse_decimal_comma(comma)
            at = self.build(comma, players.joined, at, self.expression())
        while self.accept(";") and self.peek(1).kind == "=":
            name = self.take()
            self.take()
            fixed[self.settings.objective_name(name.text)] = self.quantity(name, self.expression())
        self.expect(CLOSERS[opening.kind])
        self.leave()
        if at.rank == SCALAR:
            raise self.error(opening, f"{self.objective} takes a point, and this is a scalar")
        return at, fixed, comma is not None


def _gradient(expr: Expr, position: Expr) -> Expr:
    if expr.rank == MATRIX:
        raise InputError("a matrix has no gradient here")
    return jacobian([expr], [position])[0][0]
