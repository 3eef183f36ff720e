"""Rules as readable Python source."""

from __future__ import annotations

import keyword
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.rules.binders import items
from flowopt.rules.expression import (
    BINDERS,
    MATRIX,
    Expr,
    is_negated,
    negate,
    parts,
    to_float,
    walk,
)
from flowopt.rules.functions import FUNCTIONS
from flowopt.rules.language import term_parts
from flowopt.rules.rewriting import use_counts

CHOICE, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(7)
_INLINE_LIMIT = 70  # characters
_TERM_NAMES = {"value": "f", "gradient": "grad", "hessian": "hess", "diagonal": "hess_diagonal"}
_RESERVED = re.compile(
    r"np|special|sparse|Arrays|n|eye|diag|outer|LowRank|range|int|sum|step|max_steps|path|x0|v0|integrate"
    r"|(solve|evolve)(_linear|_implicit)?|(f|grad|hess|hess_diagonal)(_along\d+)?"
)

# An operation's (template, how tightly it binds, how tightly each argument must).
TEMPLATES: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "pi": ("np.pi", ATOM, ()),
    "nan": ("np.nan", ATOM, ()),
    "indices": ("np.arange(n)", ATOM, ()),
    "neg": ("-{0}", PRODUCT, (PRODUCT,)),
    "mul": ("{0} * {1}", PRODUCT, (PRODUCT, SIGN)),
    "div": ("{0} / {1}", PRODUCT, (PRODUCT, SIGN)),
    "pow": ("{0} ** {1}", POWER, (ATOM, ATOM)),
    "dot": ("{0} @ {1}", PRODUCT, (SIGN, SIGN)),
    "matmul": ("{0} @ {1}", PRODUCT, (SIGN, SIGN)),
    "norm": ("np.linalg.norm({0})", ATOM, (CHOICE,)),
    "outer": ("outer({0}, {1})", ATOM, (CHOICE, CHOICE)),
    "diag": ("diag({0})", ATOM, (CHOICE,)),
    "diagonal": ("{0}.diagonal()", ATOM, (ATOM,)),
    "transpose": ("{0}.T", ATOM, (ATOM,)),
    "factor": ("Arrays.factor({0})", ATOM, (CHOICE,)),
    "solve": ("{0}({1})", ATOM, (ATOM, CHOICE)),
    "lt": ("{0} < {1}", COMPARISON, (SUM, SUM)),
    "le": ("{0} <= {1}", COMPARISON, (SUM, SUM)),
    "eq": ("{0} == {1}", COMPARISON, (SUM, SUM)),
    "and": ("{0} & {1}", COMPARISON, (ATOM, ATOM)),
    "or": ("{0} | {1}", COMPARISON, (ATOM, ATOM)),
    "not": ("np.logical_not({0})", ATOM, (CHOICE,)),
    "where": ("np.where({0}, {1}, {2})", ATOM, (CHOICE,) * 3),
    "choose": ("{1} if {0} else {2}", CHOICE, (COMPARISON,) * 3),
    **{name: (known.numpy, ATOM, (CHOICE,) * known.arity) for name, known in FUNCTIONS.items()},
}


def term_name(part: str, order: int) -> str:
    return _TERM_NAMES[part] + (f"_along{order}" if order else "")


class Writer:
    """Writes the statements that compute some expressions.

    Users' names reach the source only as identifiers made here, so no text of theirs is run.
    With `over_rows`, scalars may be arrays over rows of data.
    """

    def __init__(self, parameters: Iterable[str] = (), over_rows: bool = False) -> None:
        self.parameters = [objective_parameter(name) for name in parameters]
        self.over_rows = over_rows
        self.lines: list[str] = []
        self.arrays: dict[str, Expr] = {}
        self._known: dict[Expr, tuple[str, int]] = {}
        self._taken: dict[str, int] = {}
        self._kept: set[Expr] = set()
        self._floats: set[Expr] = set()  # those that may come out as Python's own numbers
        self._indent = "    "

    def identifier(self, wish: str) -> str:
        letters = (
            c if c.isascii() else unicodedata.name(c, "").split(" ")[-1].lower()
            for c in wish.replace("+", "_next").replace("∇̄", "discrete_grad_")
        )
        stem = re.sub(r"\W+", "_", "".join(letters)).strip("_") or "w"
        if keyword.iskeyword(stem) or _RESERVED.fullmatch(stem) or stem[0].isdigit():
            stem = f"_{stem}" if stem[0].isdigit() else f"{stem}_"
        name = stem
        while name in self._taken:
            self._taken[stem] += 1
            name = f"{stem}{self._taken[stem]}"
        self._taken[name] = 0
        return name

    def declare(self, symbols: Iterable[Expr]) -> list[str]:
        names = []
        for symbol in symbols:
            names.append(self.identifier(symbol.data[1]))
            self._known[symbol] = names[-1], ATOM
        return names

    def unpacked(self, vectors: Sequence[Sequence[Expr]]) -> list[str]:
        """Names for a point and its directions, whose entries are these symbols."""
        names = [self.identifier("direction" if i else "point") for i in range(len(vectors))]
        for name, symbols in zip(names, vectors, strict=True):
            self._write(f"[{', '.join(self.declare(symbols))}] = {name}")
        return names

    def rename(self, names: Mapping[Expr, str]) -> None:
        """Begin another function, in which only symbols are known, some under new names."""
        symbols = {e: code for e, code in self._known.items() if e.op in ("symbol", "array")}
        self.lines, self._known = [], symbols | {e: (name, ATOM) for e, name in names.items()}

    def compute(self, roots: Sequence[Expr], names: Mapping[Expr, str] | None = None) -> list[str]:
        """Write what the roots need; return a Python expression for each."""
        self._names = names or {}
        self._kept = {expr for expr, count in use_counts(roots).items() if count > 1}
        for expr in walk(roots):  # what a loop's body does not change is computed before it
            if _may_be_float(expr, self._floats):
                self._floats.add(expr)
            inside = parts(expr)[2] if expr.op in BINDERS else ()
            self._kept.update(a for a in expr.args if a.loose < expr.loose or a in inside)
        return self._scope(roots)

    def _scope(self, roots: Sequence[Expr]) -> list[str]:
        for expr in walk(roots, self._known.__contains__):
            if expr in self._known or any(z not in self._known for z in expr.loose):
                continue
            if expr.op in BINDERS:
                self._binder(expr)
                continue
            code, _ = self._known[expr] = self._code(expr)
            wish = self._names.get(expr) or (expr.data if expr.op == "named" else "")
            if wish or (expr.args and (expr in self._kept or len(code) > _INLINE_LIMIT)):
                hint = {"f": expr.op == "f" and "fgH"[expr.rank], "factor": "solver"}.get(expr.op)
                name = self.identifier(wish or hint or "w")
                self._write(f"{name} = {code}")
                self._known[expr] = name, ATOM
        return [self._known[root][0] for root in roots]

    def _write(self, line: str) -> None:
        self.lines.append(self._indent + line)

    def _at(self, expr: Expr, tightness: int = CHOICE) -> str:
        code, binding = self._known[expr] if expr in self._known else self._code(expr)
        return code if binding >= tightness else f"({code})"

    def _code(self, expr: Expr) -> tuple[str, int]:
        args, op = expr.args, expr.op
        match op:
            case "const":
                return _constant(expr)
            case "named":
                return self._known[args[0]]
            case "array":
                name = self.identifier(f"{expr.data[0]}_values")
                self.arrays[name] = expr
                return name, ATOM
            case "add" if len(args) > 50:  # Python's compiler recurses on a long sum
                return f"sum([{', '.join(map(self._at, args))}])", ATOM
            case "add":
                rest = (
                    f" - {self._at(negate(a), PRODUCT)}"
                    if is_negated(a)
                    else f" + {self._at(a, PRODUCT)}"
                    for a in args[1:]
                )
                return self._at(args[0], SUM) + "".join(rest), SUM
            case "stack":
                return f"np.array([{', '.join(map(self._at, args))}])", ATOM
            case "component":
                index = args[1].data if args[1].op == "const" else self._at(args[1])
                return f"{self._at(args[0], ATOM)}[{index}]", ATOM
            case "f":
                part, at, directions, fixed = term_parts(expr)
                values = [fixed.get(p.data[1], p) for p in self.parameters]
                operands = ", ".join(map(self._at, [at, *directions, *values]))
                return f"{term_name(part, len(directions))}({operands})", ATOM
            case "where" if not args[0].rank and not self.over_rows:
                op = "choose"
            case "pow" if isinstance(args[1].data, int) and args[1].data > 0:
                return f"{self._at(args[0], ATOM)} ** {args[1].data}", POWER
            case "pow" | "div" if self._floats.issuperset(args):
                # Python's own floats raise where NumPy's give infinity or NaN.
                function = "power" if op == "pow" else "divide"
                return f"np.{function}({self._at(args[0])}, {self._at(args[1])})", ATOM
        template, binding, needs = TEMPLATES[op]
        return template.format(*map(self._at, args, needs)), binding

    def _inner(self, header: str, binder: Expr, names: Sequence[str], last: str) -> None:
        variables, _, inside = parts(binder)
        self._write(header)
        outer = self._known, self._indent
        self._known = self._known | {
            z: (name, ATOM) for z, name in zip(variables, names, strict=True)
        }
        self._indent += "    "
        self._write(last.format(", ".join(self._scope(inside))))
        self._known, self._indent = outer

    def _binder(self, binder: Expr) -> None:
        variables, outside, _ = parts(binder)
        names = [self.identifier(z.data[1]) for z in variables]
        listed, given = ", ".join(names), [self._at(arg) for arg in outside]
        if binder.op == "repeat":
            self._write(f"{listed} = {', '.join(given[1:])}")
            self._inner(f"for _ in range(int({given[0]})):", binder, names, listed + " = {}")
        else:
            roles = {"root": "equations", "evolve": "field", "mean": "integrand"}
            function = self.identifier(roles.get(binder.op, "entry"))
            single = binder.op in ("mean", "tabulate")
            last = "return {}" if single else "return [{}]"
            self._inner(f"def {function}({listed}):", binder, names, last)
            if single:
                name = self.identifier("integral" if binder.op == "mean" else "entries")
                calls = {
                    "mean": f"integrate(Arrays, {function})",
                    "tabulate": f"np.array([{function}(i) for i in range(n)])",
                }
                self._write(f"{name} = {calls[binder.op]}")
                self._known[binder] = name, ATOM
                return
            if binder.op == "root":
                routine = "solve_linear" if binder.data[2] else "solve_implicit"
            else:
                routine = "evolve_linear" if binder.data[2] else "evolve"
                function += f", {given.pop(0)}"
            self._write(f"[{listed}] = {routine}(Arrays, {function}, [{', '.join(given)}])")
        self._known[binder] = "", ATOM
        self._known.update({e: (name, ATOM) for e, name in zip(items(binder), names, strict=True)})


def _may_be_float(expr: Expr, floats: set[Expr]) -> bool:
    if expr.op in ("add", "neg", "mul", "pow", "named"):
        return floats.issuperset(expr.args)
    return expr.op in ("const", "pi", "nan", "where")


def _constant(expr: Expr) -> tuple[str, int]:
    value = to_float(expr.data)
    code = repr(value).replace("inf", "np.inf") if math.isinf(value) else repr(value)
    if expr.rank == MATRIX:
        return ("eye(n)", ATOM) if value == 1 else (f"{code} * eye(n)", PRODUCT)
    if expr.rank:
        return ("np.zeros(n)" if value == 0 else f"np.full(n, {code})"), ATOM
    return code, SIGN if value < 0 else ATOM


def function_source(name: str, arguments: Sequence[str], writer: Writer, result: str) -> str:
    return "\n".join(
        [f"def {name}({', '.join(arguments)}):", *writer.lines, f"    return {result}"]
    )


def term_source(
    graph: Graph, parameters: Iterable[str], part: str, order: int, sparse: bool
) -> str:
    """The function that computes one derivative of a formula."""
    writer = Writer(parameters)
    vectors = writer.unpacked([graph.variables, *map(graph.direction, range(1, order + 1))])
    arguments = [*vectors, *writer.declare(writer.parameters)]
    found, n = writer.compute(graph.entries(part, order)), len(graph.variables)
    if part == "value":
        result = f"np.float64({found[0]})"
    elif part != "hessian":
        result = f"np.array([{', '.join(found)}])"
    elif sparse:
        rows, columns = (tuple(place[axis] for place in graph.pattern) for axis in (0, 1))
        result = f"sparse.csr_array(([{', '.join(found)}], ({rows}, {columns})), shape=({n}, {n}))"
    else:
        placed = dict(zip(graph.pattern, found, strict=True))
        lines = (", ".join(placed.get((i, j), "0.0") for j in range(n)) for i in range(n))
        result = f"np.array([{', '.join(f'[{line}]' for line in lines)}])"
    return function_source(term_name(part, order), arguments, writer, result)
