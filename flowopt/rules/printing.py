"""Expressions as a paper would print them, in text or LaTeX, or as a formula to read back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from flowopt.rules.expression import (
    CONDITIONS,
    MATRIX,
    REDUCTIONS,
    VECTOR,
    Expr,
    is_negated,
    is_one,
    negate,
    walk,
)
from flowopt.rules.language import term_depth, term_parts
from flowopt.rules.minmax import MIN_BLOCK, SIGNS, block_term
from flowopt.rules.notation import latex_name, number, text_name

CHOICE, SUM, PRODUCT, POWER, ATOM = range(5)
Printed = tuple[str, int]  # with how tightly it binds

_INDEX_LETTERS = "ijklmpqr"
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Template(NamedTuple):
    text: str
    latex: str
    binding: int  # how tightly it binds
    needs: tuple[int, ...]  # how tightly each argument must


_TEMPLATES = {
    "pi": _Template("π", r"\pi", ATOM, ()),
    "nan": _Template("undefined", r"\mathrm{{undefined}}", ATOM, ()),
    "indices": _Template("j", "j", ATOM, ()),
    "abs": _Template("|{0}|", r"\left|{0}\right|", ATOM, (CHOICE,)),
    "sqrt": _Template("√{0}", r"\sqrt{{{0}}}", POWER, (ATOM,)),
    "norm": _Template("‖{0}‖", r"\left\Vert {0}\right\Vert", ATOM, (CHOICE,)),
    "dot": _Template("⟨{0}, {1}⟩", r"\left\langle {0}, {1}\right\rangle", ATOM, (SUM, SUM)),
    "matmul": _Template("{0} {1}", r"{0}\,{1}", PRODUCT, (PRODUCT, PRODUCT)),
    "outer": _Template("{0} {1}ᵀ", r"{0}\,{{{1}}}^{{\top}}", PRODUCT, (PRODUCT, ATOM)),
    "transpose": _Template("{0}ᵀ", r"{{{0}}}^{{\top}}", POWER, (ATOM,)),
    "factor": _Template("{0}⁻¹", r"{{{0}}}^{{-1}}", POWER, (ATOM,)),
    "solve": _Template("{0} {1}", r"{0}\,{1}", PRODUCT, (POWER, PRODUCT)),
    "component": _Template("{0}[{1}]", r"{{{0}}}_{{[{1}]}}", ATOM, (ATOM, CHOICE)),
    "lt": _Template("{0} < {1}", "{0} < {1}", CHOICE, (SUM, SUM)),
    "le": _Template("{0} ≤ {1}", r"{0} \leq {1}", CHOICE, (SUM, SUM)),
    "eq": _Template("{0} = {1}", "{0} = {1}", CHOICE, (SUM, SUM)),
    "and": _Template("{0} and {1}", r"{0} \wedge {1}", CHOICE, (SUM, SUM)),
    "or": _Template("{0} or {1}", r"{0} \vee {1}", CHOICE, (SUM, SUM)),
    "not": _Template("not {0}", r"\neg {0}", CHOICE, (SUM,)),
    "mean": _Template("∫₀¹ {1} d{0}", r"\int_0^1 {1}\,d{0}", PRODUCT, (ATOM, PRODUCT)),
    "tabulate": _Template("({1})_{0}", r"\left({1}\right)_{{{0}}}", ATOM, (ATOM, CHOICE)),
}


class Text:
    """Unicode text. `labels` gives some nodes a name to be printed in their place."""

    typeset = False  # whether this is LaTeX
    read_back = False  # whether the reader must get the same graph, so that nothing is rearranged
    minus, times, brackets = "−", " ", "({})"
    entrywise_times, times_digit, nabla = " ⊙ ", "·", "∇"
    piece = "{} if {}, else "
    sum_sign, product_sign, largest_sign = "Σ", "Π", "max"

    def __init__(self, labels: Mapping[Expr, str] | None = None) -> None:
        self.labels = labels or {}
        self.done: dict[Expr, Printed] = {}
        self.indices: dict[Expr, str] = {}

    def __call__(self, expr: Expr) -> str:
        return self.at(expr, CHOICE)

    def definition(self, expr: Expr) -> str:
        """The expression itself, even if it has a label."""
        return self.spell(expr)[0]

    def name(self, name: str) -> str:
        return text_name(name)

    def at(self, expr: Expr, tightness: int) -> str:
        """The expression, in brackets unless it binds at least so tightly."""
        if expr not in self.done:
            nodes = walk([expr], lambda e: e in self.done or e in self.labels)
            self.name_indices(nodes)
            # A chain of choices is spelled once from its head, and not again from each link.
            links = {e.args[2] for e in nodes if e.op == "where" and e.args[2].op == "where"}
            for inner in nodes:
                if inner not in links:
                    self.done[inner] = self.spell(inner)
            if expr in self.labels:
                self.done[expr] = self.name(self.labels[expr]), ATOM
        shown, binding = self.done[expr]
        return shown if binding >= tightness else self.brackets.format(shown)

    def spell(self, expr: Expr) -> Printed:
        args = expr.args
        match expr.op:
            case "symbol" | "bound":
                return self.name(self.indices.get(expr, expr.data[1])), ATOM
            case "entry" | "datum":
                return self.subscripted(expr.data, args), ATOM
            case "sum" | "product" | "largest":
                return self.reduction(expr), SUM  # so that what follows is never taken into it
            case "array":
                return self.name(expr.data[0]), ATOM
            case "named":
                return self.spell(args[0])
            case "const":
                return self.constant(expr)
            case "neg":
                return self.minus + self.at(args[0], PRODUCT), SUM
            case "add":
                return self.sum(args), SUM
            case "mul" if (found := block_term(expr)) and found[1] not in self.labels:
                return self.player(*found), ATOM
            case "mul":
                return self.product(*args)
            case "div":
                return self.quotient(*args)
            case "pow":
                return self.power(*args), POWER
            case "f":
                return self.objective(expr), ATOM
            case "prox":
                return self.proximal(expr) + self.brackets.format(self(args[0])), ATOM
            case "penalty":
                return "g" + self.brackets.format(self(args[0])), ATOM
            case "dot" if args[0] is args[1]:
                length = self.template("norm").format(self(args[0]))
                return self.raised(length, "2"), POWER
            case "dot" if args[0].op == "abs" and is_one(args[1]) and not self.read_back:
                length = self.template("norm").format(self(args[0].args[0]))
                return length + ("_1" if self.typeset else "₁"), POWER
            case "abs" if expr.rank:  # since bars around a vector mean its length
                return self.call("abs", args), ATOM
            case "lt" if args[0].op == "const" and not self.read_back:
                return f"{self.at(args[1], SUM)} > {self(args[0])}", CHOICE
            case "where":
                pieces: list[tuple[Expr, Expr]] = []
                while expr.op == "where" and not (pieces and expr in self.labels):
                    pieces.append((expr.args[0], expr.args[1]))
                    expr = expr.args[2]
                return self.choice(pieces, expr)
            case "item":
                return self(args[0].args[expr.data]), ATOM
        return self.operation(expr)

    def name_indices(self, nodes: Sequence[Expr]) -> None:
        """Give an index another letter where its own would hide something."""
        reductions = [e for e in reversed(nodes) if e.op in REDUCTIONS]
        if not reductions:
            return
        names = {e.data[1] for e in nodes if e.op == "symbol"}
        names |= {e.data for e in nodes if e.op in ("entry", "datum")}
        for reduction in reductions:
            index = reduction.args[0]
            taken = names | {self.indices.get(outer, outer.data[1]) for outer in reduction.loose}
            letters = (index.data[1], *_INDEX_LETTERS, *(f"i{n}" for n in range(len(taken) + 1)))
            self.indices.setdefault(index, next(name for name in letters if name not in taken))

    def subscripted(self, name: str, subscripts: Sequence[Expr]) -> str:
        head, shown = self.name(name), ",".join(map(self, subscripts))
        if self.typeset:
            return (f"{{{head}}}" if "_" in head else head) + f"_{{{shown}}}"
        return f"{head}_{shown}" if len(shown) == 1 and shown.isalpha() else f"{head}_{{{shown}}}"

    def reduction(self, expr: Expr) -> str:
        index, low, high, term = expr.args
        sign = {"sum": self.sum_sign, "product": self.product_sign}.get(expr.op, self.largest_sign)
        body = self.at(term, POWER)
        return f"{sign}_{{{self(index)}={self(low)}}}^{{{self(high)}}} {body}"

    def choice(self, pieces: Sequence[tuple[Expr, Expr]], otherwise: Expr) -> Printed:
        shown = (self.piece.format(self.at(value, SUM), self(test)) for test, value in pieces)
        return "".join(shown) + self(otherwise), CHOICE

    def template(self, op: str) -> str:
        return _TEMPLATES[op].latex if self.typeset else _TEMPLATES[op].text

    def operation(self, expr: Expr) -> Printed:
        if expr.op not in _TEMPLATES:
            return self.call("" if expr.op == "stack" else expr.op, expr.args), ATOM
        _, _, binding, needs = _TEMPLATES[expr.op]
        if self.typeset and expr.op == "sqrt":
            needs = (CHOICE,)
        elif expr.op in ("matmul", "solve") and self.is_entrywise(expr.args[1]):
            needs = (needs[0], POWER)
        shown = [self.at(arg, need) for arg, need in zip(expr.args, needs, strict=True)]
        return self.template(expr.op).format(*shown), binding

    def call(self, name: str, args: Sequence[Expr]) -> str:
        return self.word(name) + self.brackets.format(self.listed(args))

    def listed(self, args: Sequence[Expr]) -> str:
        """A choice has a comma of its own, so among others it is bracketed."""
        return ", ".join(self.at(arg, SUM if len(args) > 1 else CHOICE) for arg in args)

    def is_entrywise(self, expr: Expr) -> bool:
        """Whether it is a product or quotient of vectors, which a matrix must not seem to split."""
        while expr.op == "mul" and not expr.args[0].rank and expr not in self.labels:
            expr = expr.args[1]
        return expr.op in ("mul", "div") and expr.args[1].rank == VECTOR

    def factor(self, expr: Expr, entrywise: bool) -> str:
        """Beside an entrywise operator, a product with a matrix is bracketed."""
        last = expr
        while last.op == "mul" and last not in self.labels:
            last = last.args[1]
        has_matrix = last.op in ("matmul", "solve") and last not in self.labels
        return self.at(expr, POWER if entrywise and has_matrix else PRODUCT)

    def word(self, name: str) -> str:
        return name

    def constant(self, expr: Expr) -> Printed:
        if expr.data < 0:
            return self.minus + self.at(negate(expr), PRODUCT), SUM
        shown, binding = self.magnitude(number(expr.data))
        if expr.rank == MATRIX and expr.data:
            return ("I", ATOM) if expr.data == 1 else (f"{shown}{self.times}I", PRODUCT)
        return shown, binding

    def magnitude(self, digits: str) -> Printed:
        return digits, PRODUCT if "/" in digits else ATOM

    def sum(self, terms: Sequence[Expr]) -> str:
        shown = [self.at(terms[0], SUM)]
        for term in terms[1:]:
            if is_negated(term) and term not in self.labels:
                shown.append(f" {self.minus} {self.at(negate(term), PRODUCT)}")
            elif (added := self.at(term, SUM)).startswith(self.minus):
                shown.append(f" {self.minus} {added[1:]}")
            else:
                shown.append(f" + {added}")
        return "".join(shown)

    def product(self, left: Expr, right: Expr) -> Printed:
        if is_one(right) and right.rank != MATRIX:
            return self(left), self.done[left][1]
        if not self.read_back and (gathered := self.over_one_denominator(left, right)):
            return gathered
        entrywise = left.rank == right.rank == VECTOR
        first, second = self.factor(left, entrywise), self.factor(right, entrywise)
        if not (self.typeset or self.read_back) and self.ends_in_division(left):
            first = f"({first})"
        joint = self.times
        if entrywise:
            joint = self.entrywise_times
        elif second[0].isdigit():
            joint = self.times_digit
        return first + joint + second, PRODUCT

    def over_one_denominator(self, left: Expr, right: Expr) -> Printed | None:
        """h (1/2) v as (h/2) v, and (1/2) h as h/2."""
        rest = None
        if right.op == "mul" and right.rank and right not in self.labels:
            right, rest = right.args
        fraction, other = (left, right) if left.op == "const" else (right, left)
        is_fraction = fraction.op == "const" and "/" in number(fraction.data)
        if not is_fraction or left.rank or right.rank or other in self.labels:
            return None
        scale = fraction.data.numerator * other / fraction.data.denominator
        return self.spell(scale if rest is None else scale * rest)

    def ends_in_division(self, expr: Expr) -> bool:
        while expr.op == "mul" and expr not in self.labels:
            expr = expr.args[1]
        if expr.op == "const":
            return "/" in number(expr.data)
        return expr.op == "div" and expr not in self.labels

    def quotient(self, top: Expr, bottom: Expr) -> Printed:
        return f"{self.factor(top, bottom.rank == VECTOR)}/{self.at(bottom, POWER)}", PRODUCT

    def power(self, base: Expr, exponent: Expr) -> str:
        return self.raised(self.at(base, ATOM), self.at(exponent, ATOM))

    def raised(self, base: str, exponent: str) -> str:
        digits = exponent.isdigit()
        return base + (exponent.translate(_SUPERSCRIPTS) if digits else f"^{exponent}")

    def proximal(self, word: Expr) -> str:
        if word.data[0]:
            return "P_C"
        step = word.args[1]
        scale = "" if is_one(step) else self.at(step, PRODUCT)
        if scale and not self.typeset and self.ends_in_division(step):
            scale = f"({scale})"
        return f"{self.word('prox')}_{{{scale}{self.times if scale else ''}g}}"

    def objective(self, term: Expr) -> str:
        part, at, directions, fixed = term_parts(term)
        order = term_depth(part, len(directions))
        head = self.nabla if order else ""
        if order > 1:
            head = self.raised(self.nabla.strip(), str(order))
        settings = "".join(f"; {self.name(name)} = {self(e)}" for name, e in fixed.items())
        shown = f"{head}f" + self.brackets.format(self(at) + settings)
        if directions:
            shown += f"[{self.listed(directions)}]"
        return f"{self.word('diag')} {shown}" if part == "diagonal" else shown

    def player(self, block: str, term: Expr) -> str:
        """F(x) or ∇_min f(x), and their derivatives, as DF(x)[u] and ∇²_min f(x)[u]."""
        nabla, _, arguments = self.objective(term).partition("f")
        if block == SIGNS:
            return f"{'D' * len(term_parts(term)[2])}F{arguments}"
        side = "min" if block == MIN_BLOCK else "max"
        below = rf"{{\{side}}}" if self.typeset else side
        return f"{nabla.strip()}_{below} f{arguments}"


class Latex(Text):
    """LaTeX within the subset that Matplotlib can also set."""

    typeset = True
    minus, times, brackets = "-", r"\,", r"\left({}\right)"
    entrywise_times, times_digit, nabla = r" \odot ", r" \cdot ", r"\nabla "
    piece = r"{}\ \mathrm{{if}}\ {},\ \mathrm{{else}}\ "
    sum_sign, product_sign, largest_sign = r"\sum", r"\prod", r"\max"

    def name(self, name: str) -> str:
        return latex_name(name)

    def word(self, name: str) -> str:
        return rf"\operatorname{{{name}}}" if name else ""

    def magnitude(self, digits: str) -> Printed:
        if "/" in digits:
            return r"\frac{{{}}}{{{}}}".format(*digits.split("/")), POWER
        if "e" in digits:
            mantissa, exponent = digits.split("e")
            scale = f"10^{{{int(exponent)}}}"
            return (scale, POWER) if mantissa == "1" else (rf"{mantissa} \cdot {scale}", PRODUCT)
        return digits.replace("inf", r"\infty"), ATOM

    def quotient(self, top: Expr, bottom: Expr) -> Printed:
        return rf"\frac{{{self(top)}}}{{{self(bottom)}}}", POWER

    def power(self, base: Expr, exponent: Expr) -> str:
        return self.raised(self.at(base, ATOM), self(exponent))

    def raised(self, base: str, exponent: str) -> str:
        return f"{{{base}}}^{{{exponent}}}" if "^" in base else f"{base}^{{{exponent}}}"


class Formula(Text):
    """ASCII that the formula reader turns back into the same function."""

    read_back = True
    minus, times, times_digit = "-", "*", "*"
    sum_sign, product_sign = "sum", "prod"

    def __init__(self, taken: Iterable[str] = ()) -> None:
        super().__init__()
        self.taken = frozenset(taken)  # names that hide a function or a constant

    def word(self, name: str) -> str:
        return f"math.{name}" if name in self.taken else name

    def name(self, name: str) -> str:
        return name

    def raised(self, base: str, exponent: str) -> str:
        return f"{base}^{exponent}"

    def product(self, left: Expr, right: Expr) -> Printed:
        if left.op == "const" and right.op in ("mul", "div") and self(right)[0].isdigit():
            return f"{self.at(left, PRODUCT)}*({self(right)})", PRODUCT  # joined, they may overflow
        return super().product(left, right)

    def choice(self, pieces: Sequence[tuple[Expr, Expr]], otherwise: Expr) -> Printed:
        if len(pieces) == 1:
            return self.call("where", [*pieces[0], otherwise]), ATOM
        pairs = "".join(f"({self(value)}, {self(test)}), " for test, value in pieces)
        last = f"({self(otherwise)}, {self.word('True')})"
        return f"{self.word('Piecewise')}({pairs}{last})", ATOM  # flat, as nesting is limited

    def operation(self, expr: Expr) -> Printed:
        if expr.op in ("pi", "nan"):
            return self.word(expr.op), ATOM
        return self.call(expr.op.title() if expr.op in CONDITIONS else expr.op, expr.args), ATOM


def text(expr: Expr) -> str:
    """An expression as Unicode text.

    Parameters
    ----------
    expr : Expr
        What to print.

    Returns
    -------
    str
        The same as `repr(expr)`.

    Examples
    --------
    >>> from flowopt.rules import grad, norm, text, x
    >>> text(norm(grad(x)) ** 2 / 2)
    '‖∇f(x)‖²/2'
    """
    return Text()(expr)


def latex(expr: Expr) -> str:
    """An expression as LaTeX.

    Parameters
    ----------
    expr : Expr
        What to print.

    Returns
    -------
    str
        With no dollar signs around it.

    Examples
    --------
    >>> from flowopt.rules import h, latex
    >>> print(latex(h**2))
    h^{2}
    """
    return Latex()(expr)
