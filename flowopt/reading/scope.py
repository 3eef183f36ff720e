"""What each name in a formula stands for: a symbol, a constant, a function or a product."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Container, Mapping

from flowopt.errors import brief, listing, suggestion
from flowopt.reading import doubts, glued
from flowopt.reading.builtins import BUILTINS, builtin
from flowopt.reading.tokens import CLOSERS, FACTOR_STARTS, Cursor, Source, Token
from flowopt.rules import expression as ex
from flowopt.rules.expression import NAN, Expr
from flowopt.rules.functions import exp, pi

_CONSTANTS = dict.fromkeys(["pi", "Pi", "PI", "π"], pi) | {"True": ex.TRUE, "False": ex.FALSE}
_TASK = re.compile(r"(arg)?(min|max)(imi[sz]e)?(_.*)?", re.IGNORECASE)  # as in "min x^2"
_NOT_FINITE = ("nan", "NaN", "inf", "Inf", "oo", "Infinity")
_NUMBERED = re.compile(r"(.{1,40}?)_?[0-9]+")


class Scope(Cursor):
    """A cursor that knows the names in force. The arguments are those of `read`."""

    def __init__(
        self,
        source: Source,
        names: Mapping[str, Expr],
        functions: Mapping[str, Callable[..., Expr]],
        unknown: Callable[[str], Expr] | None,
        closed: bool,
    ) -> None:
        super().__init__(source)
        self.names, self.functions, self.unknown = dict(names), functions, unknown
        self.uses_of_e: set[bool] = set()  # whether as a base
        self.closed = closed
        self.parameters = {name for name, meaning in names.items() if _is_parameter(meaning)}
        self.head_names: Container[str] = ()
        self.new_names: list[int] = []  # the places of the names that nothing declared
        self.doubtful_calls: list[doubts.Doubt] = []

    def remarks(self) -> list[doubts.Doubt]:
        of_names = doubts.about_names(self.tokens, self.new_names, self.names, self.parameters)
        of_signs = doubts.about_signs(self.tokens)
        return doubts.first_few(itertools.chain(of_names, self.doubtful_calls, of_signs))

    def head(self) -> tuple[str, ...] | None:
        kinds = [token.kind for token in self.tokens]
        before = kinds[: kinds.index("=")] if "=" in kinds else []
        if not re.fullmatch(r"name( \( name( [,;] name)* \))?", " ".join(before)):
            return None
        self.position = len(before) + 1
        head: dict[str, None] = {}
        for token in self.tokens[2 : len(before) : 2]:
            if token.text in head:
                raise self.error(token, f"{brief(token.text)} is named twice")
            head[token.text] = None
            if token.text not in self.names:
                self.names[token.text] = self.undeclared(token)
        return tuple(head) or None

    def is_factor(self, name: str) -> bool:
        """Whether the name has a meaning as a number. Under f(x), so have x1 and x_1."""
        if name in self.names:
            return self.names[name].rank == ex.SCALAR
        entry = _NUMBERED.fullmatch(name)
        return name == "pi" or bool(entry and entry[1] in self.head_names)

    def unglue(self) -> None:
        """If the next name can only be a product, put its factors in its place."""
        token, name = self.next, self.next.text
        if token.kind != "name" or len(name) == 1 or name in self.names or name in self.functions:
            return
        if name in _CONSTANTS or builtin(name) or self.is_factor(name):
            return
        ways = [factors] if (factors := glued.entries(name)) else []
        if self.closed and not ways and f"{name[0]}_{name[1:]}" not in self.names:  # vx for v_x
            after = self.tokens[self.position + 1].kind
            called = after in FACTOR_STARTS or after == "^"
            ways = glued.products(name, lambda p: p == "e" or self.is_factor(p), called)
            if "e" not in self.names:  # or any word with an e might pass
                ways = [w for w in ways if "e" not in w[:-1] and (w[-1] != "e" or after == "^")]
        if len(ways) > 1:
            both = " or ".join(map(glued.spelled, ways[:2]))
            raise self.error(token, f"{name} may be {both}; write the one that you mean")
        if ways:
            self.refuse_loose_product(token, ways[0])
            self.replace_next(ways[0])

    def refuse_loose_product(self, token: Token, factors: glued.Factors) -> None:
        """In 1/xy and e^-xy the sign would bind the first factor alone, as few intend."""
        earlier = (self.tokens[i].kind for i in range(self.position - 1, -1, -1))
        sign = next((kind for kind in earlier if kind not in ("+", "-")), "")
        one_call = [i for i, piece in enumerate(factors) if glued.is_function(piece)] == [0]
        if sign in ("/", "^", "√") and not one_call:
            mend = f"write {sign}({glued.spelled(factors)}), or put * after its first factor"
            raise self.error(token, f"the product {token.text} is ambiguous after {sign}; {mend}")

    def e_is_a_number(self) -> bool:
        """Where all names are declared. After a, b, c and d it is a forgotten coefficient."""
        return self.closed and not self.names.keys() >= {"c", "d"}

    def is_euler(self) -> bool:
        if self.next[:2] != ("name", "e") or "e" in self.names:
            return False
        is_base = self.tokens[self.position + 1].kind == "^"
        if self.e_is_a_number():
            return is_base
        self.uses_of_e.add(is_base)
        if len(self.uses_of_e) == 2:
            mend = "write exp(1) for the number, or declare e as a variable"
            raise self.error(self.next, f"e is both a name and the base of exp; {mend}")
        return is_base

    def is_function(self, token: Token, following: Token) -> bool:
        name, bracket = token.text, following.kind in CLOSERS
        if token.kind == "name" and (name in self.names or name in self.functions):
            return name in self.functions and (bracket or name not in self.names)
        if bracket:
            return bool(builtin(name)) or name.lower() == "piecewise"
        if name.lower() not in BUILTINS:  # log_3 is a function only before an argument
            return following.kind in FACTOR_STARTS and bool(builtin(name))
        return BUILTINS[name.lower()].least == 1

    def name(self, token: Token, in_choice: bool) -> Expr:
        name, bracket = token.text, self.next.kind in CLOSERS
        declared = token.kind == "name" and name in self.names
        if not declared and name in _NOT_FINITE:
            if name.lower() == "nan" and in_choice:
                return NAN
            raise self.error(token, f"{name} is not a finite real number")
        if not declared and name in _CONSTANTS:
            return _CONSTANTS[name]
        if token.kind == "builtin" and name in ("e", "E"):
            return exp(1)
        if name == "e" and not declared and self.e_is_a_number():
            return exp(1)
        if token.kind == "builtin" or (bracket and not declared and len(name) > 1):
            near = suggestion(name, [*self.functions, *BUILTINS, "Piecewise"])
            mend = "; for a product, put * before the bracket" if token.kind == "name" else ""
            raise self.error(token, f"unknown function {brief(name)}{near}{mend}")
        if not declared and _TASK.fullmatch(name) and self.next.kind in ("name", "number"):
            raise self.error(token, f"give only the function to be minimised, without {name}")
        after = self.tokens[self.position : self.position + 3]
        numbered = [t.kind for t in after] == ["(", "number", ")"] and after[1].text.isdigit()
        if numbered or self.next.kind == "[":
            raise self.error(token, "write an entry with its number, as x[1], or a product with *")
        if declared:
            return self.names[name]
        if not self.closed:  # or the caller refuses it
            self.new_names.append(self.position - 1)
        return self.undeclared(token)

    def undeclared(self, token: Token) -> Expr:
        if self.unknown is not None:
            return self.unknown(token.text)
        known = f"it may use {listing(self.names)}" if self.names else "it may use only numbers"
        near = suggestion(token.text, self.names)
        raise self.error(token, f"unknown name {brief(token.text)}{near}; {known}")


def _is_parameter(meaning: Expr) -> bool:
    return meaning.op == "symbol" and meaning.data[0] != "variable"
