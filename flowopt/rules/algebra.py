"""A normal form for rules, so that like terms cancel without knowing f or the dimension.

A vector or matrix becomes a sum of basic ones, each with a SymPy coefficient. Scalars that SymPy
cannot hold, such as inner products of basic vectors, stand in those coefficients as symbols.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import sympy

from flowopt.errors import InputError
from flowopt.rules import bridge
from flowopt.rules.expression import (
    COMPARISONS,
    CONDITIONS,
    SCALAR,
    TUPLE,
    VECTOR,
    Expr,
    add,
    constant,
    dot,
    is_one,
    is_zero,
    walk,
)
from flowopt.rules.language import hess, norm, objective_term, term_parts
from flowopt.rules.printing import text
from flowopt.rules.rewriting import rebuild, transform, without_names

TERM_LIMIT = 3000  # an expansion grows without bound with its order, and SymPy is slow
_LONGEST_FACTORED = 300  # operations; factoring costs far more than multiplying out
# The scalar operations that SymPy is shown. Any other stands as a symbol.
_PLAIN = {"add", "neg", "mul", "div", "pow", "pi", "sqrt", "exp", "log", "sin", "cos", "abs"}

Combination: TypeAlias = "dict[Expr, sympy.Expr]"  # the coefficient of each basic vector or matrix
Form: TypeAlias = "sympy.Expr | Combination"


class DivisionByZeroError(InputError):
    """A denominator that simplifies to zero."""


def simplify(roots: Sequence[Expr]) -> list[Expr]:
    """Equal expressions with products multiplied out and like terms collected."""
    algebra = Algebra()
    return [
        algebra.expression(form, root.rank)
        for form, root in zip(algebra.forms(roots), roots, strict=True)
    ]


class Algebra:
    """Converts between expressions and normal forms, remembering what each symbol stands for."""

    def __init__(self) -> None:
        self.meaning: dict[sympy.Dummy, Expr] = {}
        self._symbols: dict[Expr, sympy.Dummy] = {}
        self._forms: dict[Expr, Any] = {}  # which kind of Form follows from the rank
        self._simplified: dict[Expr, Expr] = {}
        self._keys: dict[Expr, tuple[int, str]] = {}

    def symbol(self, scalar: Expr) -> sympy.Dummy:
        """The SymPy symbol that stands for a scalar."""
        if scalar not in self._symbols:
            is_square = scalar.op == "dot" and scalar.args[0] is scalar.args[1]
            if scalar.op == "symbol" and scalar.data[0] in ("step", "clock"):
                facts = {"positive": True}
            else:
                facts = {"nonnegative": True} if is_square else {"real": True}
            self._symbols[scalar] = sympy.Dummy(text(scalar), **facts)
            self.meaning[self._symbols[scalar]] = scalar
        return self._symbols[scalar]

    def forms(self, roots: Sequence[Expr]) -> list[Any]:
        """A SymPy expression for each scalar, a Combination for each vector or matrix."""
        roots = without_names(roots)
        for expr in walk(roots, self._forms.__contains__):
            self._forms[expr] = self._form(expr)
        return [self._forms[root] for root in roots]

    def expression(self, form: Form, rank: int) -> Expr:
        if rank == SCALAR:
            return self._scalar(form)
        order = sorted(form, key=self._key)
        return add(constant(0, rank), *(self._scalar(form[basic]) * basic for basic in order))

    def _scalar(self, form: sympy.Expr) -> Expr:
        form = sympy.factor_terms(_normal(form))
        if form.has(sympy.zoo, sympy.nan):
            raise DivisionByZeroError("the rule divides by zero")
        return transform([bridge.from_sympy(form, self.meaning)], _with_norms)[0]

    def _key(self, basic: Expr) -> tuple[int, str]:
        if basic not in self._keys:
            shown = text(basic)
            self._keys[basic] = len(shown), shown
        return self._keys[basic]

    def _simple(self, expr: Expr) -> Expr:
        """A node whose form is known, as an expression again."""
        if expr not in self._simplified:
            if _has_no_form(expr):
                self._simplified[expr] = rebuild(expr, [self._simple(arg) for arg in expr.args])
            else:
                self._simplified[expr] = self.expression(self._forms[expr], expr.rank)
        return self._simplified[expr]

    def _form(self, expr: Expr) -> Form | None:
        op, args = expr.op, [self._forms[arg] for arg in expr.args]
        if _has_no_form(expr):
            return None
        if op == "where":
            return self._choice(expr)
        if op == "norm":
            return sympy.sqrt(self.forms([dot(expr.args[0], expr.args[0])])[0])
        if op == "dot":
            pairs = self._products(args)
            return sympy.Add(*(c * self.symbol(self._inner(*basics)) for basics, c in pairs))
        if op == "mean":
            return self._integrated(expr)
        if expr.rank == SCALAR:
            if op == "const" or op in _PLAIN:
                return bridge.apply(expr, args)
            return self._opaque(expr)
        if op == "const":
            return _collect([(constant(1, expr.rank), bridge.apply(expr, []))])
        if op == "add":
            return _collect(term for arg in args for term in arg.items())
        if op == "neg":
            return {basic: -c for basic, c in args[0].items()}
        if op == "mul" and expr.args[0].rank == SCALAR:
            return _collect((basic, args[0] * c) for basic, c in args[1].items())
        if op == "div" and expr.args[1].rank == SCALAR:
            return _collect((basic, c / args[1]) for basic, c in args[0].items())
        if op in ("mul", "matmul", "outer", "diag", "diagonal", "transpose"):
            return self._multilinear(args, lambda *basics: rebuild(expr, basics))
        if op == "solve":
            factor = self._simple(expr.args[0])
            return self._multilinear(args[1:], lambda basic: rebuild(expr, [factor, basic]))
        if op == "f":
            return self._derivative(expr)
        return self._opaque(expr)

    def _opaque(self, expr: Expr) -> Form:
        return self._basic(rebuild(expr, [self._simple(arg) for arg in expr.args]), expr.op)

    def _basic(self, expr: Expr, op: str) -> Form:
        if expr.op != op:  # it folded into something that has a form of its own
            return self.forms([expr])[0]
        return self.symbol(expr) if expr.rank == SCALAR else {expr: sympy.S.One}

    def _choice(self, expr: Expr) -> Form:
        condition = expr.args[0]
        if condition.op in COMPARISONS and condition.rank == SCALAR:
            decided = bridge.apply(condition, [self._forms[arg] for arg in condition.args])
            if decided in (sympy.true, sympy.false):
                return self._forms[expr.args[1 if decided else 2]]
        return self._opaque(expr)

    def _integrated(self, expr: Expr) -> Form:
        """A mean in closed form, if its variable occurs only in polynomial coefficients."""
        variable, body = expr.args
        form, s = self._forms[body], self.symbol(variable)
        terms = {constant(1): form} if body.rank == SCALAR else form
        scalars = [self.meaning[z] for c in terms.values() for z in c.free_symbols - {s}]
        is_hidden = any(variable in part.loose for part in (*terms, *scalars))
        if is_hidden or not all(c.is_polynomial(s) for c in terms.values()):
            return self._opaque(expr)
        done = _collect((b, sympy.Poly(c, s).integrate().eval(1)) for b, c in terms.items())
        return done if body.rank else sympy.Add(*done.values())

    def _derivative(self, term: Expr) -> Combination:
        part, at, directions, fixed = term_parts(term)
        at, fixed = self._simple(at), {name: self._simple(e) for name, e in fixed.items()}

        def build(*basics: Expr) -> Expr:
            undone = len(basics) == 1 and basics[0].op == "solve" and part == "gradient"
            if undone and basics[0].args[0].args[0] is hess(at, **fixed):
                return basics[0].args[1]
            return objective_term(part, at, tuple(sorted(basics, key=self._key)), fixed)

        return self._multilinear([self._forms[u] for u in directions], build)

    def _multilinear(self, forms: Sequence[Combination], build: Callable[..., Expr]) -> Combination:
        terms = []
        for basics, coefficient in self._products(forms):
            built = build(*basics)
            if built.op == "mul" and built.args[0].rank == VECTOR:
                built = rebuild(built, sorted(built.args, key=self._key))
            if _is_basic(built):
                terms.append((built, coefficient))
            else:
                terms += [(b, coefficient * c) for b, c in self.forms([built])[0].items()]
        return _collect(terms)

    @staticmethod
    def _products(forms: Sequence[Combination]) -> Iterator[tuple[tuple[Expr, ...], sympy.Expr]]:
        for count, chosen in enumerate(itertools.product(*(form.items() for form in forms))):
            _check_size(count)
            yield tuple(basic for basic, _ in chosen), sympy.Mul(*(c for _, c in chosen))

    def _inner(self, left: Expr, right: Expr) -> Expr:
        """One spelling for all that symmetry makes equal, as ⟨a, H b⟩ and ⟨H a, b⟩."""
        spellings = {(left, right), (right, left)}
        pending = list(spellings)
        while pending:
            a, b = pending.pop()
            if b.op == "f" and b.data[0] == "gradient":
                part, at, directions, fixed = term_parts(b)
                for i, moved in enumerate(directions):
                    rest = sorted([a, *directions[:i], *directions[i + 1 :]], key=self._key)
                    other = objective_term(part, at, tuple(rest), fixed)
                    new = {(moved, other), (other, moved)} - spellings
                    spellings |= new
                    pending += new
        return dot(*min(spellings, key=lambda s: (s[0] is not s[1], *map(self._key, s))))


def _has_no_form(expr: Expr) -> bool:
    return expr.rank == TUPLE or expr.op in CONDITIONS or expr.op == "factor"


def _is_basic(expr: Expr) -> bool:
    """Whether a vector or matrix is neither a sum nor a multiple of another."""
    if expr.op == "const":
        return is_one(expr)
    if expr.op == "mul":
        return expr.args[0].rank != SCALAR
    return expr.op not in ("add", "neg", "div")


def _normal(form: sympy.Expr) -> sympy.Expr:
    """Multiplied out; or factored if sums divide it, since only then do its fractions cancel."""
    divided = any(e.exp.is_negative and e.base.is_Add for e in form.atoms(sympy.Pow))
    if divided and sympy.count_ops(form) < _LONGEST_FACTORED:
        return sympy.factor(form)
    return sympy.expand(form)


def _with_norms(expr: Expr) -> Expr:
    """A root of ‖u‖² as a power of ‖u‖, which has a derivative rule for u = 0."""
    is_root = expr.op == "sqrt" or (expr.op == "pow" and not isinstance(expr.args[1].data, int))
    if not is_root or expr.args[0].op != "dot" or len(set(expr.args[0].args)) > 1:
        return expr
    length = norm(expr.args[0].args[0])
    return length if expr.op == "sqrt" else length ** (2 * expr.args[1])


def _check_size(terms: int) -> None:
    if terms > TERM_LIMIT:
        raise InputError(f"the expansion passes the limit of {TERM_LIMIT} terms; lower the order")


def _collect(terms: Iterable[tuple[Expr, sympy.Expr]]) -> Combination:
    grouped: dict[Expr, list[sympy.Expr]] = {}
    for basic, coefficient in terms:
        grouped.setdefault(basic, []).append(coefficient)
    summed = {basic: _normal(sympy.Add(*group)) for basic, group in grouped.items()}
    _check_size(sum(len(sympy.Add.make_args(c)) for c in summed.values()))
    return {basic: c for basic, c in summed.items() if c != 0 and not is_zero(basic)}
