"""Expressions as a paper would print them, in text or LaTeX, or as a formula to read back."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from flowopt.rules.expression import (
    CONDITIONS,
    MATRIX,
    Expr,
    Number,
    is_negated,
    is_one,
    negate,
    walk,
)
from flowopt.rules.language import term_depth, term_parts

CHOICE, SUM, PRODUCT, POWER, ATOM = range(5)
Printed = tuple[str, int]  # with how tightly it binds

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau "
    "phi chi psi omega Gamma Delta Theta Lambda Sigma Phi Psi Omega"
)
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξρστφχψωΓΔΘΛΣΦΨΩ", strict=True))
_GREEK_COMMANDS = {letter: f"\\{name} " for name, letter in _GREEK.items()}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

# An operation's (text, LaTeX, how tightly it binds, how tightly each argument must).
_TEMPLATES: dict[str, tuple[str, str, int, tuple[int, ...]]] = {
    "pi": ("π", r"\pi", ATOM, ()),
    "nan": ("undefined", r"\mathrm{{undefined}}", ATOM, ()),
    "indices": ("j", "j", ATOM, ()),
    "abs": ("|{0}|", r"\left|{0}\right|", ATOM, (CHOICE,)),
    "sqrt": ("√{0}", r"\sqrt{{{0}}}", POWER, (ATOM,)),
    "norm": ("‖{0}‖", r"\left\Vert {0}\right\Vert", ATOM, (CHOICE,)),
    "dot": ("⟨{0}, {1}⟩", r"\left\langle {0}, {1}\right\rangle", ATOM, (CHOICE, CHOICE)),
    "matmul": ("{0} {1}", r"{0}\,{1}", PRODUCT, (PRODUCT, PRODUCT)),
    "outer": ("{0} {1}ᵀ", r"{0}\,{{{1}}}^{{\top}}", PRODUCT, (PRODUCT, ATOM)),
    "transpose": ("{0}ᵀ", r"{{{0}}}^{{\top}}", POWER, (ATOM,)),
    "factor": ("{0}⁻¹", r"{{{0}}}^{{-1}}", POWER, (ATOM,)),
    "solve": ("{0} {1}", r"{0}\,{1}", PRODUCT, (POWER, PRODUCT)),
    "component": ("{0}[{1}]", r"{{{0}}}_{{[{1}]}}", ATOM, (ATOM, CHOICE)),
    "lt": ("{0} < {1}", "{0} < {1}", CHOICE, (SUM, SUM)),
    "le": ("{0} ≤ {1}", r"{0} \leq {1}", CHOICE, (SUM, SUM)),
    "eq": ("{0} = {1}", "{0} = {1}", CHOICE, (SUM, SUM)),
    "and": ("{0} and {1}", r"{0} \wedge {1}", CHOICE, (SUM, SUM)),
    "or": ("{0} or {1}", r"{0} \vee {1}", CHOICE, (SUM, SUM)),
    "not": ("not {0}", r"\neg {0}", CHOICE, (SUM,)),
    "mean": ("∫₀¹ {1} d{0}", r"\int_0^1 {1}\,d{0}", PRODUCT, (ATOM, PRODUCT)),
    "tabulate": ("({1})_{0}", r"\left({1}\right)_{{{0}}}", ATOM, (ATOM, CHOICE)),
}


def number(value: Number) -> str:
    """The shortest exact spelling: 3, 1/3, 0.9 or 1e-08."""
    if isinstance(value, float):
        return repr(value)
    value = Fraction(value)
    if value.denominator == 1 and abs(value) < 10**7:
        return str(value)
    if max(abs(value.numerator), value.denominator) > 10**308 > abs(value):
        return repr(float(value))  # the parts of the fraction would overflow
    fraction = str(value)
    if abs(value) < 10**308:
        decimal = repr(float(value))
        exact = Fraction(Decimal(decimal)) == value or Fraction(float(value)) == value
        typed_as_decimal = value.denominator % 5 == 0 and len(decimal) < 10
        if exact and (typed_as_decimal or len(decimal) < len(fraction)):
            return decimal
    return fraction


def latex_name(name: str) -> str:
    """x_1 → x_{1}, v_x2 → v_{x_{2}}, theta+ → \\theta^{+}: never a double subscript."""
    if name[-1:] in ("+", "*") and len(name) > 1:
        return f"{latex_name(name[:-1])}^{{{name[-1]}}}"
    if name.endswith("'"):
        head, _, index = name[:-1].partition("_")
        return rf"\dot{{{latex_name(head)}}}" + (f"_{{{latex_name(index)}}}" if index else "")
    if name.startswith("∇̄"):
        return rf"\bar{{\nabla}}{name[2:]}"
    split = re.fullmatch(r"([^_\[]+)[_\[]+(.+)", name) or re.fullmatch(r"([^\d_]+)(\d+)", name)
    if split:
        head = latex_name(split[1])
        return (f"{{{head}}}" if "_" in head else head) + f"_{{{_latex_index(split[2])}}}"
    letters = re.sub(r"[\W_]", "", _GREEK.get(name.lstrip("\\"), name)) or "?"
    spelled = "".join(_GREEK_COMMANDS.get(letter, letter) for letter in letters).strip()
    plain = len(letters) == 1 or letters.isdigit() or "\\" in spelled
    return spelled if plain else rf"\mathrm{{{spelled}}}"


def _latex_index(index: str) -> str:
    """{1,k+1} → 1,k+1 and 1_2 → 1,2."""
    pieces = re.split(r"([,+-])", re.sub(r"(?<=\d)_(?=\d)", ",", index.strip("{}[]")))
    return "".join(p if p in ",+-" else latex_name(p) for p in pieces) or "?"


def text_name(name: str) -> str:
    if name.endswith("'"):
        head, bar, index = text_name(name[:-1]).partition("_")
        dotted = {"x": "ẋ", "p": "ṗ", "y": "ẏ", "z": "ż"}.get(head, head + "\u0307")
        return dotted + bar + index if len(head) == 1 else text_name(name[:-1]) + "′"
    if name.endswith("+"):
        return text_name(name[:-1]) + "⁺"
    split = re.fullmatch(r"([A-Za-z]+)_?(\d+)", name)
    if split and ("_" in name or split[1] in _GREEK):
        return text_name(split[1]) + split[2].translate(_SUBSCRIPTS)
    head, bar, index = name.partition("_")
    return _GREEK.get(head, head) + bar + index


class Text:
    """Unicode text. `labels` gives some nodes a name to be printed in their place."""

    column = 0
    minus, times, brackets = "−", " ", "({})"

    def __init__(self, labels: Mapping[Expr, str] | None = None) -> None:
        self.labels = labels or {}
        self.done: dict[Expr, Printed] = {}

    def __call__(self, expr: Expr) -> str:
        return self.at(expr, CHOICE)

    def definition(self, expr: Expr) -> str:
        """The expression itself, even if it has a label."""
        return self.spell(expr)[0]

    def name(self, name: str) -> str:
        return text_name(name)

    def at(self, expr: Expr, tightness: int) -> str:
        if expr not in self.done:
            nodes = walk([expr], lambda e: e in self.done or e in self.labels)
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
                return self.name(expr.data[1]), ATOM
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
            case "mul":
                return self.product(*args)
            case "div":
                return self.quotient(*args)
            case "pow":
                return self.power(*args), POWER
            case "f":
                return self.objective(expr), ATOM
            case "dot" if args[0] is args[1]:
                length = _TEMPLATES["norm"][:2][self.column].format(self(args[0]))
                return self.raised(length, "2"), POWER
            case "lt" if args[0].op == "const" and self.times != "*":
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

    def choice(self, pieces: Sequence[tuple[Expr, Expr]], otherwise: Expr) -> Printed:
        piece = ("{} if {}, else ", r"{}\ \mathrm{{if}}\ {},\ \mathrm{{else}}\ ")[self.column]
        shown = (piece.format(self.at(value, SUM), self(test)) for test, value in pieces)
        return "".join(shown) + self(otherwise), CHOICE

    def operation(self, expr: Expr) -> Printed:
        if expr.op not in _TEMPLATES:
            return self.call("" if expr.op == "stack" else expr.op, expr.args), ATOM
        plain, typeset, binding, needs = _TEMPLATES[expr.op]
        if self.column and expr.op == "sqrt":
            needs = (CHOICE,)
        shown = [self.at(arg, need) for arg, need in zip(expr.args, needs, strict=True)]
        return (typeset if self.column else plain).format(*shown), binding

    def call(self, name: str, args: Sequence[Expr]) -> str:
        return self.word(name) + self.brackets.format(", ".join(map(self, args)))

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
        if self.times != "*" and (gathered := self.over_one_denominator(left, right)):
            return gathered
        first, second = self.at(left, PRODUCT), self.at(right, PRODUCT)
        if self.times == " " and self.ends_in_division(left):
            first = f"({first})"
        joint = self.times
        if left.rank == right.rank == 1:
            joint = (" ⊙ ", r" \odot ")[self.column]
        elif second[0].isdigit() and self.times != "*":
            joint = ("·", r" \cdot ")[self.column]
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
        return f"{self.at(top, PRODUCT)}/{self.at(bottom, POWER)}", PRODUCT

    def power(self, base: Expr, exponent: Expr) -> str:
        return self.raised(self.at(base, ATOM), self.at(exponent, ATOM))

    def raised(self, base: str, exponent: str) -> str:
        digits = exponent.isdigit()
        return base + (exponent.translate(_SUPERSCRIPTS) if digits else f"^{exponent}")

    def objective(self, term: Expr) -> str:
        part, at, directions, fixed = term_parts(term)
        order = term_depth(part, len(directions))
        nabla = ("∇", r"\nabla ")[self.column]
        head = ("", nabla)[order] if order < 2 else self.raised(nabla.strip(), str(order))
        settings = "".join(f"; {self.name(name)} = {self(e)}" for name, e in fixed.items())
        shown = f"{head}f" + self.brackets.format(self(at) + settings)
        if directions:
            shown += "[" + ", ".join(map(self, directions)) + "]"
        return f"{self.word('diag')} {shown}" if part == "diagonal" else shown


class Latex(Text):
    """LaTeX within the subset that Matplotlib can also set."""

    column = 1
    minus, times, brackets = "-", r"\,", r"\left({}\right)"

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

    minus, times = "-", "*"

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
    """An expression as Unicode text."""
    return Text()(expr)


def latex(expr: Expr) -> str:
    """An expression as LaTeX."""
    return Latex()(expr)
