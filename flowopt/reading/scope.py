"""What each name in a formula stands for: a symbol, a constant, a function or a product."""

from __future__ import annotations

import itertools
import re
from collections.abc import Container, Iterable, Sequence

from flowopt.errors import brief, listing, suggestion
from flowopt.reading import doubts, glued, stars
from flowopt.reading.builtins import BUILTINS, builtin
from flowopt.reading.cursor import Cursor
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.tokens import FACTOR_STARTS, Text, Token
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import expression as ex
from flowopt.rules.expression import NAN, Expr
from flowopt.rules.functions import exp, pi

_CONSTANTS = dict.fromkeys(["pi", "Pi", "PI", "π"], pi) | {"True": ex.TRUE, "False": ex.FALSE}
_TASK = re.compile(r"(arg)?(min|max)(imi[sz]e)?(_.*)?", re.IGNORECASE)  # as in "min x^2"
_NOT_FINITE = ("nan", "NaN", "inf", "Inf", "oo", "Infinity")
_NUMBERED = re.compile(r"(.{1,40}?)_?[0-9]+")


class Scope(Cursor):
    """A cursor that knows the names in force."""

    factor_starts: Container[str] = FACTOR_STARTS  # the kinds of token with which an atom begins

    def __init__(self, source: Text, vocabulary: Vocabulary) -> None:
        super().__init__(source)
        self.vocabulary = vocabulary
        self.functions = vocabulary.functions
        self.names = dict(vocabulary.names)  # to which a head may add
        self.closed = vocabulary.closed  # as a head may make it
        self.parameters = {name for name, meaning in self.names.items() if _is_parameter(meaning)}
        self.uses_of_e: set[bool] = set()  # whether as a base
        self.head_names: Container[str] = ()
        self.new_names: list[int] = []  # the places of the names that nothing declared
        self.doubtful_calls: list[doubts.Doubt] = []
        self.indices: dict[str, Expr] = {}  # of the sums around the place
        self.spent_indices: set[str] = set()  # of the sums that have ended
        self.vectors: set[str] = set()  # the unknowns that had a computed subscript
        self.met: dict[str, tuple[Token, Expr]] = {}  # each variable, at its first place

    def doubt(self, found: Iterable[doubts.Doubt]) -> None:
        self.doubtful_calls += found

    def remarks(self) -> list[doubts.Doubt]:
        of_names = doubts.about_names(self.tokens, self.new_names, self.names, self.parameters)
        of_signs = doubts.about_signs(self.tokens)
        return doubts.first_few(itertools.chain(of_names, self.doubtful_calls, of_signs))

    def declare(self, head: Sequence[Token]) -> None:
        """Take in the variables of a head. They are all there are, unless others were declared."""
        if head and self.names.keys() == self.parameters:
            self.closed = True
        seen: set[str] = set()
        for token in head:
            if token.text in seen:
                raise self.error(token, f"{brief(token.text)} is named twice")
            seen.add(token.text)
            if token.text not in self.names:
                self.names[token.text] = self.undeclared(token)
        self.head_names = seen

    def is_factor(self, name: str) -> bool:
        """Whether the name has a meaning as a number. Under f(x), so have x1 and x_1."""
        if self.is_count(name):
            return True
        if name in self.names:
            return self.names[name].rank == ex.SCALAR
        entry = _NUMBERED.fullmatch(name)
        return name == "pi" or bool(entry and entry[1] in self.head_names)

    def is_count(self, name: str) -> bool:
        """Whether the name is an index, or the n of a size that was given."""
        is_size = name == "n" and self.vocabulary.size is not None and name not in self.names
        return is_size or name in self.indices

    def cut(self, factors: glued.Factors) -> None:
        """Replace the next name by these factors."""
        self.replace_next(_factor_tokens(self.next, factors))

    def settle_name(self) -> None:
        """If a name is next, give it its star, and cut it up if it can only be a product."""
        if self.next.kind != "name":
            return
        if self.vocabulary.stars and stars.is_starred(self):
            self.replace_next([self.next._replace(text=stars.starred(self.next.text))], count=2)
        token = self.next
        ways = self.products(token.text)
        if len(ways) > 1:
            both = " or ".join(map(glued.spelled, ways[:2]))
            raise self.error(token, f"{token.text} may be {both}; write the one that you mean")
        if ways:
            self.refuse_loose_product(token, ways[0])
            self.cut(ways[0])

    def products(self, name: str) -> list[glued.Factors]:
        """The ways to read the next name as a product, if it has no meaning as a whole."""
        if len(name) == 1 or name in self.names or name in self.functions:
            return []
        if name in _CONSTANTS or builtin(name) or self.is_factor(name):
            return []
        if entries := glued.entries(name):
            return [entries]
        if not self.closed or f"{name[0]}_{name[1:]}" in self.names:  # vx is a slip for v_x
            return []
        after = self.peek(1).kind
        called = after in self.factor_starts or after == "^"
        ways = glued.products(name, lambda piece: piece == "e" or self.is_factor(piece), called)
        if "e" in self.names:
            return ways
        # Euler's number counts only as the base of a power, or any word with an e might pass.
        return [way for way in ways if "e" not in way[:-1] and (way[-1] != "e" or after == "^")]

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
        if "e" in self.indices:
            return False
        if self.next.text != "e" or self.next.kind != "name" or "e" in self.names:
            return False
        is_base = self.peek(1).kind == "^"
        if self.e_is_a_number():
            return is_base
        self.uses_of_e.add(is_base)
        if len(self.uses_of_e) == 2:
            mend = "write exp(1) for the number, or declare e as a variable"
            raise self.error(self.next, f"e is both a name and the base of exp; {mend}")
        return is_base

    def is_function(self, token: Token, following: Token) -> bool:
        name, bracket = token.text, following.kind in CLOSERS
        if following.kind in ("(", "{") and name in self.vocabulary.columns and name in BUILTINS:
            return True
        if token.kind == "name" and (name in self.names or name in self.functions):
            return name in self.functions and (bracket or name not in self.names)
        if bracket:
            return bool(builtin(name)) or name.lower() == "piecewise"
        if name.lower() not in BUILTINS:  # log_3 is a function only before an argument
            return following.kind in self.factor_starts and bool(builtin(name))
        return BUILTINS[name.lower()].least == 1

    def name(self, token: Token) -> Expr:
        """The meaning of a name that was just taken, and is no function."""
        name, bracket = token.text, self.next.kind in CLOSERS
        declared = token.kind == "name" and name in self.names
        if token.kind == "name" and self.is_count(name):
            return self.meaning(token)
        if not declared and name in _NOT_FINITE:
            if name.lower() == "nan" and self.in_choice:
                return NAN
            raise self.error(token, f"{name} is not a finite real number")
        if not declared and name in _CONSTANTS:
            return _CONSTANTS[name]
        if token.kind == "builtin" and name in ("e", "E"):
            return exp(1)
        if name == "e" and not declared and self.e_is_a_number():
            return exp(1)
        if token.kind == "builtin" or (
            bracket and len(name) > 1 and not (declared or self.is_factor(name))
        ):
            near = suggestion(name, [*self.functions, *BUILTINS, "Piecewise"])
            mend = "; for a product, put * before the bracket" if token.kind == "name" else ""
            raise self.error(token, f"unknown function {brief(name)}{near}{mend}")
        if not declared and _TASK.fullmatch(name) and self.next.kind in ("name", "number"):
            raise self.error(token, f"give only the function to be minimised, without {name}")
        after = self.tokens[self.position : self.position + 3]
        numbered = [t.kind for t in after] == ["(", "number", ")"] and after[1].text.isdigit()
        # Typeset text groups with square brackets, and writes its entries with subscripts.
        groups = self.source.like_latex and (self.next.start > token.end or "_" in name)
        if numbered or (self.next.kind == "[" and not groups):
            raise self.error(token, "write an entry with its number, as x[1], or a product with *")
        if not declared and (not self.closed or self.is_factor(name)):  # or the caller refuses it
            self.new_names.append(self.position - 1)
        return self.meaning(token)

    def meaning(self, token: Token) -> Expr:
        """That of an index, the size, a declared name or a new variable."""
        name = token.text
        if name in self.indices:
            return self.indices[name]
        if self.is_count(name):
            return ex.constant(self.vocabulary.size or 0)
        found = self.names[name] if name in self.names else self.undeclared(token)
        if found.op == "symbol" and not _is_parameter(found):
            self.met.setdefault(name, (token, found))
        return found

    def undeclared(self, token: Token) -> Expr:
        if self.vocabulary.unknown is not None:
            return self.vocabulary.unknown(token.text)
        known = f"it may use {listing(self.names)}" if self.names else "it may use only numbers"
        near = suggestion(token.text, self.names)
        raise self.error(token, f"unknown name {brief(token.text)}{near}; {known}")


def _is_parameter(meaning: Expr) -> bool:
    return meaning.op == "symbol" and meaning.data[0] != "variable"


def _factor_tokens(name: Token, factors: glued.Factors) -> list[Token]:
    tokens, start = [], name.start
    for factor in factors:
        if factor.isdecimal():
            tokens.append(Token("number", factor, start, ex.constant(int(factor))))
        else:
            tokens.append(Token("name", factor, start, cut_from=name.text))
        start += len(factor)
    return tokens
