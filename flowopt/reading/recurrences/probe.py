"""A rule tried in one dimension on numbers of no special kind, to learn its structure.

It shows where a rule divides by zero, which states are points, and whether it has inertia. That
needs no objective, and takes far less time than algebra would.
"""

from __future__ import annotations

import operator
import zlib
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from flowopt.rules.expression import Expr, parts, to_float, walk
from flowopt.rules.language import term_depth, term_parts

Numbers = dict[Expr, float]
_ROUNDS = 3  # of substitution in an implicit equation, which is enough to show what it depends on
# Roots and logarithms take sizes, so that an arbitrary number never leaves their domain.
_OPERATIONS: Mapping[str, Callable[..., float]] = {
    **dict.fromkeys(["mul", "dot", "matmul", "outer"], operator.mul),
    **dict.fromkeys(["named", "factor", "diag", "diagonal", "transpose"], lambda same: same),
    **dict.fromkeys(["abs", "norm"], abs),
    "add": lambda *terms: sum(terms),
    "neg": operator.neg,
    "div": np.divide,
    "solve": lambda matrix, right: np.divide(right, matrix),
    "pow": lambda base, power: np.power(base if power % 1 == 0 else abs(base), power),
    "sqrt": lambda u: np.sqrt(abs(u)),
    "log": lambda u: np.log(abs(u)),
    "exp": np.exp,
    "tanh": np.tanh,
    "sign": np.sign,
    "max": np.maximum,
    "min": np.minimum,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "and": min,
    "or": max,
    "not": operator.not_,
    "where": lambda condition, yes, no: yes if condition else no,
    "prox": lambda point, *_: point,
    "penalty": lambda *_: 0,
    "component": lambda whole, _: whole,
    "mean": lambda _, body: body,
}


def arbitrary(seed: object) -> float:
    """A number between 0.3 and 0.7, the same in every process."""
    return 0.3 + 0.4 * zlib.crc32(repr(seed).encode()) / 2**32


class Probe:
    """Evaluates expressions, with an arbitrary f or, if it is `flat`, with f(x) = x."""

    def __init__(self, roots: Sequence[Expr], flat: bool = False) -> None:
        self.roots, self.flat = roots, flat
        self.order = walk(roots)
        self.rounds = _ROUNDS if any(expr.op == "root" for expr in self.order) else 1
        self.free = {e: arbitrary(e.data[1]) for e in self.order if e.op in ("symbol", "bound")}

    def __call__(self, given: Mapping[Expr, float]) -> list[float]:
        found = self.everywhere(given)
        return [found[root] for root in self.roots]

    def everywhere(self, given: Mapping[Expr, float]) -> Numbers:
        """The value of each node. A symbol that is not given has an arbitrary one."""
        found = {**self.free, **given}
        with np.errstate(all="ignore"):
            for expr in self.order * self.rounds:
                if expr not in self.free:
                    found[expr] = float(self._value(expr, found))
                if expr.op == "root":
                    unknowns, _, bodies = parts(expr)
                    found.update(zip(unknowns, [found[body] for body in bodies], strict=True))
        return found

    def _value(self, expr: Expr, found: Numbers) -> float:
        args = [found[arg] for arg in expr.args]
        if expr.op in _OPERATIONS:
            return _OPERATIONS[expr.op](*args)
        if expr.op == "const":
            return to_float(expr.data)
        if expr.op == "item":
            return found[parts(expr.args[0])[0][expr.data]]
        if expr.op != "f":
            return float(arbitrary(expr.op) + np.cos(sum(args)) ** 2)
        part, at, directions, _ = term_parts(expr)
        if self.flat:
            return {0: found[at], 1: 1.0}.get(term_depth(part, len(directions)), 0.0)
        return float(np.exp(np.tanh(found[at])) * np.prod([found[u] for u in directions]))
