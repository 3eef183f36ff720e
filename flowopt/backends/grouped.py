"""Large formulas on NumPy: like operations at the same depth of the graph are one array operation.

All values lie in one array, group after group. A group reads its arguments by slices where they
are evenly spaced, and by index arrays otherwise, so the formula needs no regular structure.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.backends.numpy import define
from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.backends.source import term_source
from flowopt.backends.templates import TEMPLATES
from flowopt.deferred import sparse
from flowopt.rules.expression import CONDITIONS, Expr, to_float, walk

_GROUP_COST = 12  # an array operation takes about as long as this many on scalars
_OVERHEAD = 4  # groups' worth of time goes to gathering the arguments and the results
_LONG_SUM = 6  # terms; sums this long share one reduction, whatever their lengths
_SMALL_POWERS = {2: "{0} ** 2", 3: "{0} ** 2 * {0}", 4: "({0} ** 2) ** 2"}  # NumPy squares fast
_NUMBERS = {"pi": np.pi, "nan": np.nan}


def term_function(
    graph: Graph, parameters: Iterable[str], part: str, order: int, as_sparse: bool
) -> Callable[..., Any]:
    """One derivative of a formula, as a function of (x, *directions, *parameter values)."""
    roots, n = graph.entries(part, order), len(graph.variables)
    numbers, groups = _grouped(roots)
    if sum(map(len, groups)) + len(roots) < _GROUP_COST * (len(groups) + _OVERHEAD):
        return define(term_source(graph, parameters, part, order, as_sparse))
    inputs = [*graph.variables, *(u for i in range(order) for u in graph.direction(i + 1))]
    entries = _compiled([*inputs, *map(objective_parameter, parameters)], numbers, groups, roots)
    rows, columns = np.array(graph.pattern if part == "hessian" else [], int).reshape(-1, 2).T
    starts = np.searchsorted(rows, np.arange(n + 1))

    def evaluate(*arguments: Any) -> float | Array | sparse.csr_array:
        found = entries(np.concatenate([*arguments[: order + 1], arguments[order + 1 :]]))
        if part != "hessian":
            return found[0] if part == "value" else found
        if as_sparse:
            return sparse.csr_array((found, columns.copy(), starts.copy()), shape=(n, n))
        matrix = np.zeros((n, n))
        matrix[rows, columns] = found
        return matrix

    return evaluate


def array_function(inputs: Sequence[Expr], roots: Sequence[Expr]) -> Callable[[Array], Array]:
    """Scalar expressions as a function of an array with a row for each input."""
    return _compiled(inputs, *_grouped(roots), roots)


def _grouped(roots: Sequence[Expr]) -> tuple[list[Expr], list[list[Expr]]]:
    """The constants, and the operations in groups, each of which needs only earlier ones."""
    depth: dict[Expr, int] = {}
    numbers, groups = [], defaultdict(list)
    for expr in walk(roots):
        level = depth[expr] = max([depth[arg] + 1 for arg in expr.args], default=0)
        if level:
            groups[level, expr.op, min(len(expr.args), _LONG_SUM), _exponent(expr)].append(expr)
        elif expr.op != "symbol":
            numbers.append(expr)
    return numbers, [groups[key] for key in sorted(groups)]


def _exponent(expr: Expr) -> int:
    """A small whole exponent, for which NumPy has faster code; otherwise 0."""
    power = expr.args[1].data if expr.op == "pow" else 0
    return power if isinstance(power, int) and power in _SMALL_POWERS else 0


def _compiled(
    inputs: Sequence[Expr],
    numbers: Sequence[Expr],
    groups: Sequence[Sequence[Expr]],
    roots: Sequence[Expr],
) -> Callable[[Array], Array]:
    order = [*inputs, *numbers, *(expr for group in groups for expr in group)]
    place = {expr: i for i, expr in enumerate(order)}
    values = [to_float(e.data) if e.op == "const" else _NUMBERS[e.op] for e in numbers]
    tables: dict[str, np.ndarray] = {"numbers": np.array(values, dtype=float)}

    def table(indices: ArrayLike) -> str:
        name = f"at{len(tables)}"
        tables[name] = np.asarray(indices, dtype=np.intp)
        return name

    def read(exprs: Sequence[Expr], whole: bool = False) -> str:
        """Code for their values. Unless `whole`, one value may stand for many that are equal."""
        at = [place[expr] for expr in exprs]
        stride = at[1] - at[0] if len(at) > 1 else 0
        if whole or stride < 0 or np.any(np.diff(at) != stride):
            return f"w[{table(at)}]"
        return f"w[{at[0]}:{at[-1] + 1}:{stride}]" if stride else f"w[{at[0]}]"

    def operation(group: Sequence[Expr]) -> str:
        first = group[0]
        if len(first.args) >= _LONG_SUM:
            starts = np.cumsum([0, *(len(expr.args) for expr in group[:-1])])
            terms = read([arg for expr in group for arg in expr.args], whole=True)
            return f"np.add.reduceat({terms}, {table(starts)})"
        args = [read(column) for column in zip(*(expr.args for expr in group), strict=True)]
        if first.op in ("add", "named"):
            return " + ".join(args)
        if power := _exponent(first):
            return _SMALL_POWERS[power].format(args[0])
        args = [
            f"({code} != 0)" if arg.op in CONDITIONS else code
            for code, arg in zip(args, first.args, strict=True)
        ]
        return TEMPLATES[first.op].code.format(*args)

    lines = [
        "def entries(given):",
        f"w = np.empty(({len(order)}, *given.shape[1:]))",
        f"w[:{len(inputs)}] = given",
        f"w.T[..., {len(inputs)}:{len(inputs) + len(numbers)}] = numbers",
        *(f"w[{place[g[0]]}:{place[g[-1]] + 1}] = {operation(g)}" for g in groups),
        f"return {read(roots, whole=True)}",
    ]
    return define("\n    ".join(lines), tables)
