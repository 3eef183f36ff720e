"""Finding the like terms of a formula that was written out."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.backends.sums.structure import IndexedSum, Structure
from flowopt.rules.expression import Expr, add, node, symbol, to_float, walk
from flowopt.rules.rewriting import transform

# Long sums are taken first, so that a short one within each of their terms stays a part of it.
_FEWEST_TERMS = (48, 6)
_LARGEST_TERM = 600  # operations; beyond that a term is likely to hold what all the others share
_MOST_BREAKS = 8  # in evenly spaced variables, up to which each even run gets its own loop

_Member = tuple[Expr, list[Expr]]  # a term with its leaves


class _Shape(NamedTuple):
    """A term apart from which variables and constants it has."""

    rows: tuple[Hashable, ...]  # each operation, with its arguments by row number
    leaves: list[Expr]  # what stands in each row that is left open


def structure_of(formula: Expr, variables: Sequence[Expr]) -> Structure:
    """Terms with too few of their like stay written out, so there may be no sum at all."""
    numbers = {variable: i for i, variable in enumerate(variables)}
    sums: list[IndexedSum] = []
    formula = _in_one_order(formula, numbers)
    for fewest in _FEWEST_TERMS:
        formula = _with_sums(formula, numbers, fewest, sums)
    sums = _in_order(formula, sums)
    used = walk([formula, *(each.term for each in sums)])
    named = {leaf: numbers[leaf] for leaf in used if leaf in numbers}
    return Structure(len(variables), formula, tuple(sums), named)


def _in_one_order(formula: Expr, numbers: Mapping[Expr, int]) -> Expr:
    """SymPy puts x10 before x9, which would make like terms look unlike. No rounding changes."""
    first: dict[Expr, int] = {}  # the lowest number of a variable in each node, or -1
    new: dict[Expr, Expr] = {}
    for expr in walk([formula]):
        args = tuple([new[arg] for arg in expr.args])
        lowest = [first[arg] for arg in expr.args if first[arg] >= 0]
        first[expr] = min(lowest) if lowest else numbers.get(expr, -1)
        if expr.op in ("add", "mul") and len(args) == len(lowest) == 2 and lowest[0] > lowest[1]:
            args = args[::-1]
        new[expr] = expr if args == expr.args else node(expr.op, args, expr.rank, expr.data)
    return new[formula]


def _runs(members: list[_Member], numbers: Mapping[Expr, int]) -> list[list[_Member]]:
    """Like terms in the order of their variables, cut where the even spacing of those breaks."""
    table = np.array([[numbers[z] for z in leaves if z in numbers] for _, leaves in members])
    if len(members) < min(_FEWEST_TERMS) or not table.size:
        return [members]
    order = np.lexsort(table.T[::-1])
    members, steps = [members[i] for i in order], np.diff(table[order], axis=0)
    breaks = np.flatnonzero(np.any(steps != np.median(steps, axis=0), axis=1)) + 1
    if len(breaks) > min(_MOST_BREAKS, len(members) // min(_FEWEST_TERMS)):
        return [members]
    return [members[a:b] for a, b in itertools.pairwise([0, *breaks, len(members)])]


def _with_sums(
    formula: Expr, numbers: Mapping[Expr, int], fewest: int, sums: list[IndexedSum]
) -> Expr:
    """The formula with a total in place of each group of like terms, which joins `sums`."""
    inner = _inner_sums(formula)

    def gathered(expr: Expr) -> Expr:
        if expr.op != "add" or expr in inner or len(terms := [*_terms(expr)]) < fewest:
            return expr
        groups: dict[Hashable, list[_Member]] = defaultdict(list)
        for term in terms:
            shape = _shape(term, numbers)
            groups[shape.rows if shape else term].append((term, shape.leaves if shape else []))
        if max(map(len, groups.values())) < min(_FEWEST_TERMS):
            return expr
        kept = []
        runs = [(rows, run) for rows, like in groups.items() for run in _runs(like, numbers)]
        for rows, members in runs:
            if isinstance(rows, tuple) and len(members) >= min(_FEWEST_TERMS):
                sums.append(_indexed(rows, [leaves for _, leaves in members], numbers, len(sums)))
                kept.append(sums[-1].total)
            else:
                kept += [term for term, _ in members]
        return add(*kept)

    return transform([formula], gathered)[0]


def _inner_sums(formula: Expr) -> set[Expr]:
    """Sums that are terms of others, as each partial sum of a + b + c + … is."""
    inner = set()
    for expr in walk([formula]):
        if expr.op == "add":
            inner |= {arg.args[0] if arg.op == "neg" else arg for arg in expr.args}
    return inner


def _terms(total: Expr) -> Iterator[Expr]:
    waiting = [(total, False)]
    while waiting:
        expr, negated = waiting.pop()
        if expr.op == "add":
            waiting += [(arg, negated) for arg in reversed(expr.args)]
        elif expr.op == "neg":
            waiting.append((expr.args[0], not negated))
        else:
            yield -expr if negated else expr


def _shape(term: Expr, numbers: Mapping[Expr, int]) -> _Shape | None:
    """None for a term that is too large. Exponents are part of the shape."""
    rows: list[Hashable] = []
    leaves: list[Expr] = []
    row_of: dict[Expr, int] = {}
    visited = 0

    def is_beyond_limit(_: Expr) -> bool:
        nonlocal visited
        visited += 1
        return visited > _LARGEST_TERM

    def row(arg: Expr, is_exponent: bool) -> int:
        if arg.op != "const":
            return row_of[arg]
        # Each mention gets its own row, since two constants may be equal by chance.
        rows.append(arg if is_exponent else "constant")
        leaves.extend([] if is_exponent else [arg])
        return len(rows) - 1

    order = walk([term], is_beyond_limit)
    if visited > _LARGEST_TERM or term.op == "const":
        return None
    for expr in order:
        if expr in numbers:
            rows.append("variable")
            leaves.append(expr)
        elif expr.args:
            args = tuple(row(arg, expr.op == "pow" and i == 1) for i, arg in enumerate(expr.args))
            rows.append((expr.op, args, expr.data))
        elif expr.op != "const":
            rows.append(expr)
        else:
            continue
        row_of[expr] = len(rows) - 1
    return _Shape(tuple(rows), leaves)


def _indexed(
    rows: Sequence[Hashable], members: list[list[Expr]], numbers: Mapping[Expr, int], label: int
) -> IndexedSum:
    """What is the same in every member stays as it is, and the rest goes into tables."""
    gathered: dict[Expr, Indices] = {}
    columns: dict[Expr, Array] = {}
    standing_for: dict[tuple[Expr, ...], Expr] = {}
    tables, built = iter(zip(*members, strict=True)), list[Expr]()

    def leaf(table: tuple[Expr, ...]) -> Expr:
        if len(set(table)) == 1:
            return table[0]
        if table not in standing_for:
            name = standing_for[table] = symbol("indexed", f"{label}.{len(standing_for)}")
            if table[0] in numbers:
                gathered[name] = np.array([numbers[variable] for variable in table], np.intp)
            else:
                columns[name] = np.array([to_float(number.data) for number in table])
        return standing_for[table]

    for row in rows:
        if isinstance(row, Expr):
            built.append(row)
        elif isinstance(row, tuple):
            op, args, data = row
            built.append(node(op, tuple(built[i] for i in args), 0, data))
        else:
            built.append(leaf(next(tables)))
    return IndexedSum(symbol("total", str(label)), built[-1], len(members), gathered, columns)


def _in_order(formula: Expr, sums: list[IndexedSum]) -> list[IndexedSum]:
    """Those that the formula needs. Each was found after the ones that it uses."""
    needed = set(walk([formula]))
    for each in reversed(sums):
        if each.total in needed:
            needed.update(walk([each.term]))
    return [each for each in sums if each.total in needed]
