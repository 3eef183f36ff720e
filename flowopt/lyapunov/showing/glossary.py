"""From the prover's numbered unknowns back to the reader's symbols, by way of SymPy."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence

from flowopt.deferred import sympy
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.proving.algebra.forms import Forms
from flowopt.lyapunov.proving.algebra.gram import Gram, Vector, Word
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial, times
from flowopt.lyapunov.proving.algebra.splitting import TILT, Splitting
from flowopt.lyapunov.proving.algebra.work import LimitError
from flowopt.lyapunov.proving.setting import Setting
from flowopt.rules import Expr, dot, grad, hess, operator, penalty, solve, sqrt, value, x
from flowopt.rules.bridge import from_sympy
from flowopt.rules.expression import VECTOR, add, as_expr, constant, is_zero, symbol
from flowopt.rules.functions import FUNCTIONS, call
from flowopt.rules.rewriting import depends, substitute, symbols, tree_size, without_names


class Glossary:
    """`algebra` puts a polynomial into SymPy, and `rule` spells such a form for the reader."""

    def __init__(self, forms: Forms, setting: Setting) -> None:
        self.forms, self.setting = forms, setting
        self._written: dict[Expr, Expr] = {}  # the letter that stands for each point
        self.numbers: dict[sympy.Symbol, int] = {}  # of the unknowns
        self._atoms: dict[Expr, sympy.Symbol] = {}
        self._meanings: dict[int, sympy.Expr] = {}
        self._points: dict[Hashable, Expr] = {}

    @property
    def definitions(self) -> dict[Expr, Expr]:
        """Of the letters that stand for points, each in terms of those before it."""
        found: dict[Expr, Expr] = {}
        for written in sorted(self._written, key=lambda expr: tree_size([expr])):
            earlier = {e: letter for e, letter in self._written.items() if letter in found}
            found[self._written[written]] = substitute(written, earlier)
        return found

    def unknown(self, number: int) -> sympy.Symbol:
        found = sympy.Symbol(f"z{number}")
        self.numbers[found] = number
        return found

    def algebra(self, of: Polynomial) -> sympy.Expr:
        terms = (
            sympy.Mul(sympy.Rational(c), *(self.unknown(z) ** power for z, power in monomial))
            for monomial, c in of.terms.items()
        )
        return sympy.Add(*terms)

    def spelled(self, form: sympy.Expr) -> sympy.Expr:
        """In symbols that each stand for a rule, such as t where the unknown was t − 2."""
        return form.xreplace({z: self._meaning(self.numbers[z]) for z in _in_order(form)})

    def rule(self, spelled: sympy.Expr) -> Expr:
        leaves = {name: atom for atom, name in self._atoms.items()}

        def ordered_sum(part: sympy.Basic) -> Expr | None:
            if not part.is_Add:
                return None
            terms = sorted(part.as_ordered_terms(), key=_is_negated)
            return add(*map(self.rule, terms))

        return from_sympy(spelled, leaves, ordered_sum)

    def weight(self, factored: sympy.Expr) -> Expr:
        """A product that is ≥ 0, with its minus sign taken into a factor, as in h (2 − h)."""
        factors = list(sympy.Mul.make_args(factored))
        sums = [i for i, factor in enumerate(factors) if factor.is_Add]
        if factors[0].is_negative and sums:
            turned = max(sums, key=lambda i: sum(map(_is_negated, factors[i].args)))
            factors[0], factors[turned] = -factors[0], -factors[turned]
            factored = sympy.Mul(*factors, evaluate=False)
        return self.rule(factored)

    def plain(self, of: Polynomial) -> Expr:
        return self.rule(sympy.expand(self.spelled(self.algebra(of))))

    def atoms(self, form: sympy.Expr) -> list[Expr]:
        """The rules that a form is made of."""
        used = self.spelled(form).free_symbols
        return [atom for atom, name in self._atoms.items() if name in used]

    def is_coefficient(self, form: sympy.Expr) -> bool:
        """Whether it is made of the time and the parameters alone."""
        setting, atoms = self.setting, self.atoms(form)
        if any(leaf.rank or leaf is F_STAR for leaf in symbols(atoms)):
            return False
        if not setting.has_formula or isinstance(self.forms, Gram):
            return not depends(atoms, setting.moving_states)
        return not depends(atoms, setting.written.entries(*setting.moving_states, X_STAR))

    def is_coefficient_unknown(self, number: int) -> bool:
        key = self.key(number)
        is_of_f = isinstance(key, tuple) and key[0] in ("f", "g", "inner")
        return not is_of_f and self.is_coefficient(self.unknown(number))

    def cleared(self, of: Polynomial) -> tuple[Polynomial, sympy.Expr]:
        """As `Forms.cleared`, with the factor that it multiplies by."""
        cleared, factor = self.forms.clearing(of)
        return cleared, self.algebra(Polynomial.of(1, factor))

    def key(self, number: int) -> Hashable:
        return self.forms.glossary()[0][number]

    def atom(self, expr: Expr) -> sympy.Symbol:
        # SymPy orders factors by name, which puts parameters and the time before the rest.
        name = f"{int(bool(expr.args))} {expr} {len(self._atoms)}"
        return self._atoms.setdefault(expr, sympy.Symbol(name))

    def _meaning(self, number: int) -> sympy.Expr:
        if number not in self._meanings:
            self._meanings[number] = self._read(number)
        return self._meanings[number]

    def _read(self, number: int) -> sympy.Expr:
        key = self.key(number)
        if key is F_STAR and self.setting.kind.penalty:  # to the prover it is f(x*) alone
            return self.atom(value(X_STAR))
        if isinstance(key, Expr):
            shift = self.forms.scalar(key) - Polynomial.of(1, times((), ((number, 1),)))
            is_shifted = key.op == "symbol" and number not in shift.unknowns
            return self.atom(key) - (self.spelled(self.algebra(shift)) if is_shifted else 0)
        match key:
            case ("inner", _):
                assert isinstance(self.forms, Gram)
                return self.atom(dot(*map(self.basic, self.forms.pairs[number])))
            case ("f", frozenset() as place):
                return self.atom(self._height_of_f(self.point(dict(place))))
            case ("g", frozenset() as place):
                return self.atom(self._height_of_g(self.point(dict(place))))
            case ("sum", Polynomial() as inside):
                return self.spelled(self.algebra(inside))
            case ("abs", Polynomial() as inside):
                return self.atom(abs(self.plain(inside)))
            case ("root", int(count), Polynomial() as inside):
                if self.is_coefficient(self.algebra(inside)) and inside.number is None:
                    return sympy.root(self.spelled(self.algebra(inside)), count)
                base = self.plain(inside)
                return self.atom(sqrt(base) if count == 2 else base ** (as_expr(1) / count))
            case ("pow", Polynomial() as base, Polynomial() as exponent):
                return self.atom(self.plain(base) ** self.plain(exponent))
            case (str(name), *args) if name in FUNCTIONS:
                return self.atom(
                    call(name, *(self.plain(a) for a in args if isinstance(a, Polynomial)))
                )
        return self._by_its_rule(number)

    @property
    def _tilt(self) -> Expr:
        """∇f(x*) or F(x*), if the prover measured the answers from it; else zero."""
        if isinstance(self.forms, Splitting) and TILT in self.forms.vector_glossary()[0]:
            return self.setting.kind.slope(X_STAR)
        return constant(0, VECTOR)

    def _height_of_f(self, at: Expr) -> Expr:
        if not self.setting.kind.penalty:
            return value(at) - F_STAR
        rise = 0 if self.setting.kind.operator else dot(self._tilt, at - X_STAR)
        return value(at) - value(X_STAR) - rise

    def _height_of_g(self, at: Expr) -> Expr:
        if at is X_STAR or is_zero(self._tilt):
            return penalty(at)
        return penalty(at) - penalty(X_STAR) + dot(self._tilt, at - X_STAR)

    def subgradient(self, key: Hashable) -> Expr:
        """A letter for the subgradient that a proximal step gives, which is then defined."""
        assert isinstance(self.forms, Splitting)
        word, step = self.forms.steps[key]
        self.point(self.forms.vector(word))
        written = without_names([(word.args[0] - word) / self.plain(step)])[0]
        if written not in self._written:
            self._written[written] = self._letter([], "u")
        return self._written[written]

    def _by_its_rule(self, number: int) -> sympy.Expr:
        alone = Polynomial.of(1, ((number, 1),))
        for expr, form in self.forms.glossary()[1].items():
            if form == alone:
                return self.atom(expr)
        raise LimitError(f"the unknown {self.key(number)} has no symbol")

    def _share(self, word: Word) -> int:
        """The multiple of the tilt that a basic vector has had taken from it."""
        return self.forms.tilts.get(word[0], 0) if isinstance(self.forms, Splitting) else 0

    def basic(self, word: Word, bare: bool = False) -> Expr:
        """With `bare`, an answer keeps its tilt."""
        assert isinstance(self.forms, Gram)
        keys = self.forms.vector_glossary()[0]
        found = self._labelled(keys[word[0] - 1]) + (0 if bare else -self._share(word) * self._tilt)
        for label in word[1:]:
            matrix = self._labelled(keys[abs(label) - 1])
            found = matrix @ found if label > 0 else solve(matrix, found)
        return found

    def _labelled(self, key: Hashable) -> Expr:
        match key:
            case Expr():
                return key
            case ("gradient", frozenset() as place):
                return grad(self.point(dict(place)))
            case ("hessian", frozenset() as place):
                return hess(self.point(dict(place)))
            case ("operator", frozenset() as place):
                return operator(self.point(dict(place)))
            case ("subgradient", *_):
                return self.subgradient(key)
        return self._tilt if key == TILT else x - X_STAR

    def vector(self, spelled: Mapping[Word, sympy.Expr]) -> Expr:
        """The tilts of its answers are gathered in one term, since they often cancel."""
        shares = sympy.Add(*(-c * self._share(word) for word, c in spelled.items() if not word[1:]))
        parts: dict[Word | None, sympy.Expr] = dict(spelled.items())
        if not is_zero(self._tilt) and (shares := sympy.cancel(shares)):
            parts[None] = shares
        terms = []
        for word, c in sorted(parts.items(), key=lambda item: _is_negated(item[1])):
            sign = -1 if _is_negated(c) else 1
            basic = self._tilt if word is None else self.basic(word, bare=not word[1:])
            terms.append(sign * (self.rule(sympy.factor(sign * c)) * basic))
        return add(*terms) if terms else constant(0, VECTOR)

    def point(self, at: Vector) -> Expr:
        """A symbol: a state, x*, the next value of a state, or a letter that is then defined."""
        place = frozenset(at.items())
        if place not in self._points:
            self._points[place] = self._named_point(at)
        return self._points[place]

    def written_point(self, at: Vector) -> Expr:
        assert isinstance(self.forms, Gram)
        spellings = [e for e, vector in self.forms.vector_glossary()[1].items() if vector == at]
        if not spellings:
            return self.vector({word: self.spelled(self.algebra(c)) for word, c in at.items()})
        return min(spellings, key=lambda expr: (expr.op != "named", tree_size([expr])))

    def _named_point(self, at: Vector) -> Expr:
        assert isinstance(self.forms, Gram)
        written, system = self.written_point(at), self.setting.system
        if not written.args:
            return written
        names: list[str] = []
        known = {without_names([e])[0]: form for e, form in self.forms.vector_glossary()[1].items()}
        if self.setting.discrete:
            for state, rule in system.rule.items():
                if known.get(without_names([self.setting.stated(rule)])[0]) == at:
                    names.append(f"{state.data[1]}+")
        letter = self._letter(names, "y")
        self._written[without_names([written])[0]] = letter
        return letter

    def _letter(self, names: Sequence[str], stem: str) -> Expr:
        """The first of the names that is free, or else the stem, with a number if it needs one."""
        taken = [*self.setting.system.rule, *self._written.values(), *symbols([self.setting.rate])]
        letters = [*names, stem, *(f"{stem}_{n}" for n in range(1, len(taken) + 2))]
        name = next(name for name in letters if all(name != leaf.data[1] for leaf in taken))
        return symbol("shown", name, VECTOR)


def _is_negated(term: sympy.Expr) -> bool:
    return bool(term.could_extract_minus_sign())


def _in_order(form: sympy.Expr) -> Iterable[sympy.Symbol]:
    """So that the letters of points do not depend on the order of a set."""
    return sorted(form.free_symbols, key=lambda z: int(z.name[1:]))
