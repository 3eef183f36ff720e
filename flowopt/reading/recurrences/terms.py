"""What recurrences are made of, between their reading and their rule."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

from flowopt.errors import InputError
from flowopt.rules.expression import Expr, add, constant, node, walk
from flowopt.rules.language import k
from flowopt.rules.rewriting import operations, substitute_all, transform

MAX_LAG = 20  # of an index from the counter; each step back is one more state
Node = TypeVar("Node")


class Term(NamedTuple):
    """x_{k+1} has the index 1. So has x_1, which is `fixed`."""

    name: str
    at: int = 0
    fixed: bool = False

    def symbol(self, rank: int) -> Expr:
        return node("symbol", (), rank, ("term", self.spelled(), self))

    def spelled(self, counter: str = "k") -> str:
        if self.fixed:
            return f"{self.name}_{self.at}" if self.at >= 0 else f"{self.name}_{{{self.at}}}"
        if not counter:
            return self.name + "⁺" * self.at
        return f"{self.name}_{{{counter}{self.at:+}}}" if self.at else f"{self.name}_{counter}"


def term_of(expr: Expr) -> Term | None:
    return expr.data[2] if expr.op == "symbol" and expr.data[0] == "term" else None


def terms_in(*roots: Expr) -> dict[Expr, Term]:
    return {expr: term for expr in walk(roots) if (term := term_of(expr))}


class Definition(NamedTuple):
    """A term, and what it equals."""

    term: Term
    body: Expr
    place: int  # in the text


@dataclass(frozen=True, kw_only=True)
class Recurrences:
    """One definition for each sequence, and the values that are stated."""

    definitions: Mapping[str, Definition]
    stated: Mapping[Term, Definition]
    given: Mapping[Expr, Expr]  # first values of states, from the caller
    position: str  # the sequence that is the rule's x
    first: int | None  # the counter in the first step, if the text gives it
    counter: str  # its letter; empty if the text has only x⁺ or ←
    error: Callable[[int, str], InputError]  # marks a place in the text

    def rank(self, name: str) -> int:
        return self.definitions[name].body.rank

    def lead(self, name: str) -> int:
        """The index of the term that its equation gives."""
        return self.definitions[name].term.at

    def stated_indices(self, name: str) -> list[int]:
        return sorted(term.at for term in self.stated if term.name == name)

    @cached_property
    def reads(self) -> dict[str, list[Term]]:
        """The terms in each definition."""
        return {name: [*terms_in(each.body).values()] for name, each in self.definitions.items()}

    def sources(self, name: str) -> set[str]:
        """The sequences that bear on this one, other than through the position."""
        edges = {
            reader: [term.name for term in terms if not term.fixed]
            for reader, terms in self.reads.items()
            if reader != self.position or reader == name
        }
        return reached(edges[name], lambda reader: edges.get(reader, ()))

    def is_schedule(self, name: str) -> bool:
        """Whether it is a scalar that owes nothing to f or to the iterates."""
        involved = {name, *self.sources(name)}
        bodies = [self.definitions[other].body for other in involved]
        return not any(body.rank for body in bodies) and "f" not in operations(bodies)

    def is_formula(self, name: str) -> bool:
        """Whether it is a function of the counter alone, which needs no memory."""
        return self.is_schedule(name) and not any(
            other in self.sources(other) or self.stated_indices(other)
            for other in {name, *self.sources(name)}
        )


def reached(first: Iterable[Node], following: Callable[[Node], Iterable[Node]]) -> set[Node]:
    """These nodes of a graph, and all that follow from them."""
    pending, found = list(first), set()
    while pending:
        if (current := pending.pop()) not in found:
            found.add(current)
            pending += following(current)
    return found


def counted_from(expr: Expr, shift: int) -> Expr:
    """With k + shift for k, and (k + 1) − 1 as k."""
    if not shift:
        return expr
    later = add(k, constant(shift))

    def gathered(total: Expr) -> Expr:
        if total.op != "add" or later not in total.args:
            return total
        numbers = [arg.data for arg in total.args if arg.op == "const"]
        others = [k if arg is later else arg for arg in total.args if arg.op != "const"]
        return add(*others, constant(sum(numbers) + shift * total.args.count(later)))

    return transform(substitute_all([expr], {k: later}), gathered)[0]
