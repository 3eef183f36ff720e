"""Which way to run a rule, by an estimate of what each way costs.

Costs are counted in scalar operations. They do not depend on the processor, so neither does the
choice, nor the rounding that comes with it. `benchmarks/scan.py` shows how well they fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from flowopt.backends.oracle import Oracle, objective_terms
from flowopt.backends.rows import lane_cost
from flowopt.backends.sums.structure import Structure
from flowopt.errors import InputError, unknown
from flowopt.rules.binders import is_linear, needs_jacobian
from flowopt.rules.expression import MATRIX, VECTOR, Expr, parts, walk
from flowopt.rules.language import term_depth, term_parts
from flowopt.rules.proximal import expanded

Path = Literal["lanes", "wide", "numpy"]

MANY_RUNS = 4  # from which a run in each lane may pay
_GAIN = 5  # of a vector instruction over a scalar one, between four and eight lanes
_LOOP = 100  # a kernel's call, with the loops and the sums across lanes that follow it
_IN_A_LOOP = 0.75  # an operation in a lane's loop over rows, where no sum crosses the lanes
_PRODUCT = 2.25  # for each entry of a matrix of data: its load, its product and its sum
_DERIVATIVE = 2  # each order costs so many times the one before
_SOLVE_CALL, _SOLVE_ROW = 150, 280  # elimination by loops, beside its arithmetic
_LONG_CODE = 3000  # operations at which spills, and the wait for the compiler, double their cost
# The most that is compiled, in a few seconds unasked and in about a minute on request.
_LONGEST_CODE = {"auto": 20_000, "llvm": 200_000}
_LARGEST_TRACED = 24  # rows of a band; the time to write its elimination out is cubic all the same
_LARGEST_PRODUCT = 48  # rows of matrices that are multiplied; beyond, BLAS repays NumPy's calls
_FILLING = {"outer", "array", "stack", "symbol", "tabulate", "matmul", "solve"}  # dense matrices
_LIGHT = 1e6  # operations in f, of which some hundred evaluations still pass unnoticed


@dataclass(frozen=True)
class _Work:
    """Of one evaluation of a rule."""

    scalars: int
    entries: int  # arithmetic on vectors and matrices
    evaluations: int  # of f, with a derivative counted as several
    calls: int
    systems: list[int]  # the unknowns of each linear solve
    multiplies_matrices: bool
    has_only_hessians: bool  # and diagonals, so that its matrices have the Hessian's zeros

    @classmethod
    def of(cls, roots: Sequence[Expr], n: int) -> _Work:
        nodes = walk(roots)
        terms = [term_parts(expr) for expr in nodes if expr.op == "f"]
        depths = [term_depth(part, len(directions)) for part, _, directions, _ in terms]
        equations = [sum(n**z.rank for z in parts(e)[0]) for e in nodes if needs_jacobian(e)]
        depths += [2] * len(equations)
        tables = n if any(expr.op == "tabulate" for expr in nodes) else 1
        products = [
            expr
            for expr in nodes
            if (expr.op in ("matmul", "solve") and expr.rank == MATRIX)
            or (expr.op == "evolve" and is_linear(expr))
        ]
        entries = sum(n ** (e.rank if e.op in _FILLING else 1) for e in nodes if e.rank >= VECTOR)
        return cls(
            scalars=sum(expr.rank < VECTOR for expr in nodes),
            entries=entries + n * sum(expr.op == "dot" for expr in nodes) + len(products) * n**3,
            evaluations=sum(_DERIVATIVE**depth for depth in depths),
            calls=tables * len({at for _, at, _, _ in terms}),
            systems=equations + [n for expr in nodes if expr.op == "factor"],
            multiplies_matrices=bool(products),
            has_only_hessians=not any(e.rank == MATRIX and e.op in _FILLING for e in nodes),
        )


def paths(backend: str, roots: Sequence[Expr], objective: Oracle, many: bool = False) -> list[Path]:
    """The ways to try, best first; an InputError if the objective cannot serve the rule."""
    if backend not in ("auto", "llvm", "numpy"):
        raise unknown("backend", backend, ["auto", "llvm", "numpy"])
    roots = expanded(roots)
    for term in objective_terms(roots):
        if not objective.offers(*term):
            objective.numeric(*term)  # raises, naming what is missing
    if backend == "numpy":
        return ["numpy"]
    if any(expr.op == "callback" for expr in walk(roots)):
        if backend == "llvm":
            raise refusal("needs a penalty that is text or rules, and not Python functions")
        return ["numpy"]
    native = _native_paths(_Work.of(roots, objective.n), objective, many, backend)
    if backend == "auto":
        return [*native, "numpy"]
    if native:
        return native
    if objective.graph is None and objective.structure is None:
        raise refusal("needs an objective that is a formula or comes from data")
    raise refusal(f"takes at most {_LONGEST_CODE['llvm']} operations that are not in a long sum")


def refusal(reason: str) -> InputError:
    return InputError(f"backend='llvm' {reason}; use backend='numpy'")


def _native_paths(work: _Work, objective: Oracle, many: bool, backend: str) -> list[Path]:
    longest, costs = _LONGEST_CODE[backend], dict[Path, float]()
    if (lanes := lane_cost(objective)) is not None:
        code = work.scalars + work.entries + work.evaluations * lanes.size
        if code <= longest:
            code += _written_elimination(work, objective)
        if code <= longest:
            looped = work.evaluations * (lanes.work - lanes.size) * _IN_A_LOOP
            costs["lanes"] = (code * (1 + code / _LONG_CODE) + looped) / (_GAIN if many else 1)
    structure = objective.structure
    by_blas = work.multiplies_matrices and objective.n > _LARGEST_PRODUCT and backend == "auto"
    if structure is not None and not by_blas and work.scalars + structure.size <= longest:
        in_loops = structure.work - structure.size + _PRODUCT * _matrix_entries(structure)
        evaluation = structure.size + in_loops / _GAIN
        solves = sum(_SOLVE_CALL + _SOLVE_ROW * size for size in work.systems)
        costs["wide"] = (
            work.scalars
            + work.entries / _GAIN
            + work.evaluations * evaluation
            + _LOOP * (1 + work.calls)
            + solves
        )
    return sorted(costs, key=costs.__getitem__)


def _written_elimination(work: _Work, objective: Oracle) -> int:
    """Written out, it passes over the zeros beyond a band, which exchanges of rows widen."""
    n, graph = objective.n, objective.graph
    if graph is None or n > _LARGEST_TRACED or work.systems != [n] or not work.has_only_hessians:
        return sum(size**3 for size in work.systems)
    band = max((i - j for i, j in graph.pattern), default=0)
    return n * min(n, 2 * band + 2) ** 2 + (2 * n * n if band else 0)  # multipliers move too


def is_light(objective: Oracle) -> bool:
    """Whether a few evaluations of f are over before anyone could press Ctrl-C."""
    structure = objective.structure
    if structure is None:
        return False
    return structure.work + _matrix_entries(structure) <= _LIGHT


def _matrix_entries(structure: Structure) -> int:
    return sum(matrix.size for each in structure.sums for matrix in each.products.values())
