"""Rules as readable Python source."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.backends.templates import ATOM, CHOICE, POWER, PRODUCT, SUM, TEMPLATES, constant_code
from flowopt.rules.binders import is_linear, items
from flowopt.rules.expression import BINDERS, Expr, is_negated, negate, parts, walk
from flowopt.rules.language import term_parts
from flowopt.rules.rewriting import use_counts

_INLINE_LIMIT = 70  # characters; a longer expression gets a line of its own
_LONGEST_SUM = 50  # terms that are joined by +, on which Python's compiler recurses
_TERM_NAMES = {"value": "f", "gradient": "grad", "hessian": "hess", "diagonal": "hess_diagonal"}
_RESERVED = re.compile(
    r"np|special|sparse|Arrays|n|eye|diag|outer|LowRank|range|int|sum|step|max_steps|path|x0|v0|integrate"
    r"|(solve|evolve)(_linear|_implicit)?|(f|grad|hess|hess_diagonal)(_along\d+)?"
)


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
        self.callbacks: dict[str, Expr] = {}
        self._known: dict[Expr, tuple[str, int]] = {}
        self._taken: dict[str, int] = {}
        self._names: Mapping[Expr, str] = {}
        self._kept: set[Expr] = set()  # those that get a variable
        self._floats: set[Expr] = set()  # those that may come out as Python's own numbers
        self._indent = "    "

    def identifier(self, wish: str) -> str:
        """A Python name like the wish, which nothing else in the source has."""
        letters = (
            c if c.isascii() else unicodedata.name(c, "").split(" ")[-1].lower()
            for c in wish.replace("+", "_next").replace("∇̄", "discrete_grad_")
        )
        stem = re.sub(r"\W+", "_", "".join(letters)).strip("_") or "w"
        if stem[0].isdigit():
            stem = f"_{stem}"
        elif keyword.iskeyword(stem) or _RESERVED.fullmatch(stem):
            stem = f"{stem}_"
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
                name = self.identifier(wish or _usual_name(expr))
                self._write(f"{name} = {code}")
                self._known[expr] = name, ATOM
        return [self._known[root][0] for root in roots]

    def _write(self, line: str) -> None:
        self.lines.append(self._indent + line)

    def _at(self, expr: Expr, tightness: int = CHOICE) -> str:
        code, binding = self._known[expr] if expr in self._known else self._code(expr)
        return code if binding >= tightness else f"({code})"

    def _signed(self, term: Expr) -> str:
        if is_negated(term):
            return f" - {self._at(negate(term), PRODUCT)}"
        return f" + {self._at(term, PRODUCT)}"

    def _code(self, expr: Expr) -> tuple[str, int]:
        args, op = expr.args, expr.op
        match op:
            case "const":
                return constant_code(expr)
            case "named":
                return self._known[args[0]]
            case "array":
                name = self.identifier(f"{expr.data[0]}_values")
                self.arrays[name] = expr
                return name, ATOM
            case "callback":
                name = self.identifier("callback")
                self.callbacks[name] = expr
                return f"{name}({', '.join(map(self._at, args))})", ATOM
            case "add" if len(args) > _LONGEST_SUM:
                return f"sum([{', '.join(map(self._at, args))}])", ATOM
            case "add":
                return self._at(args[0], SUM) + "".join(map(self._signed, args[1:])), SUM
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
        """Write a binder's body as a block. `last` is its last line, with {} for the results."""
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
        if binder.op in ("mean", "tabulate"):
            self._known[binder] = self._gathered(binder, names), ATOM
            return
        listed, given = ", ".join(names), [self._at(arg) for arg in outside]
        if binder.op == "repeat":
            self._write(f"{listed} = {', '.join(given[1:])}")
            self._inner(f"for _ in range(int({given[0]})):", binder, names, listed + " = {}")
        else:
            function = self.identifier("equations" if binder.op == "root" else "field")
            self._inner(f"def {function}({listed}):", binder, names, "return [{}]")
            if binder.op == "root":
                routine = "solve_linear" if is_linear(binder) else "solve_implicit"
                arguments = f"{function}, [{', '.join(given)}]"
            else:
                routine = "evolve_linear" if is_linear(binder) else "evolve"
                arguments = f"{function}, {given[0]}, [{', '.join(given[1:])}]"
            self._write(f"[{listed}] = {routine}(Arrays, {arguments})")
        self._known[binder] = "", ATOM
        self._known.update({e: (name, ATOM) for e, name in zip(items(binder), names, strict=True)})

    def _gathered(self, binder: Expr, names: Sequence[str]) -> str:
        """Write a mean or a table, and give the name of its value."""
        function = self.identifier("integrand" if binder.op == "mean" else "entry")
        self._inner(f"def {function}({names[0]}):", binder, names, "return {}")
        if binder.op == "mean":
            name = self.identifier("integral")
            self._write(f"{name} = integrate(Arrays, {function})")
        else:
            name = self.identifier("entries")
            self._write(f"{name} = np.array([{function}(i) for i in range(n)])")
        return name


def _usual_name(expr: Expr) -> str:
    if expr.op == "f":
        return ("f", "g", "H")[expr.rank]
    return "solver" if expr.op == "factor" else "w"


def _may_be_float(expr: Expr, floats: set[Expr]) -> bool:
    if expr.op in ("add", "neg", "mul", "pow", "named"):
        return floats.issuperset(expr.args)
    return expr.op in ("const", "pi", "nan", "where")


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
