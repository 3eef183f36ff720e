"""python -m benchmarks.nist FOLDER solves the NIST StRD nonlinear regression files in a folder.

Each has two starts and certified parameters. A run solves it if every parameter has six digits.
A reported minimum elsewhere is checked in 60 digits.
"""

import argparse
import functools
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import mpmath
import numpy as np
import sympy
from scipy import optimize

import flowopt as fo
from benchmarks import harness

DIGITS = 6


@dataclass(frozen=True)
class Problem:
    name: str
    model: sympy.Expr  # in the parameters and the columns
    parameters: list[sympy.Symbol]
    columns: dict[str, np.ndarray]
    target: np.ndarray
    starts: np.ndarray
    certified: np.ndarray

    def objective(self) -> fo.Objective:
        names = [b.name for b in self.parameters]
        return fo.Objective.least_squares(self.model, self.columns, self.target, variables=names)

    def digits(self, found: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return float(-np.log10(np.abs(found / self.certified - 1).max()))

    def function(self, expressions: object, module: str) -> Callable:
        return sympy.lambdify(
            [self.parameters, [*map(sympy.Symbol, self.columns)]], expressions, module
        )


def read(path: Path) -> Problem:
    text = path.read_text("utf-8")
    left, right = re.search(r"^\s*(y|log\[y\])\s*=(.*?)\+\s*e\s*$", text, re.M | re.S).groups()
    model = fo.Objective(" ".join(right.replace("[", "(").replace("]", ")").split())).expr
    table = np.array([row.split() for row in re.findall(r"^\s*b\d+ =(.*)$", text, re.M)], float)
    heading, *rows = text.rpartition("Data:")[2].strip().splitlines()
    columns = dict(zip(heading.split(), np.loadtxt(rows).T, strict=True))
    measured = columns.pop("y")
    model = model.xreplace({s: sympy.Symbol(s.name) for s in model.free_symbols})
    parameters = [sympy.Symbol(f"b{i + 1}") for i in range(len(table))]
    target = measured if left == "y" else np.log(measured)
    return Problem(path.stem, model, parameters, columns, target, table[:, :2].T, table[:, 2])


@mpmath.workdps(60)
def is_local_minimum(problem: Problem, found: np.ndarray) -> bool:
    """Whether Newton's method stays within a thousandth of the point, at a definite Hessian."""
    slopes = sympy.Matrix([problem.model]).jacobian(problem.parameters).T
    parts = [problem.model, slopes, slopes.jacobian(problem.parameters)]
    evaluate, at = problem.function(parts, "mpmath"), mpmath.matrix(found.tolist())
    for _ in range(4):
        gradient, hessian = mpmath.zeros(len(at), 1), mpmath.zeros(len(at))
        for target, *row in zip(problem.target, *problem.columns.values(), strict=True):
            value, slope, bend = evaluate([*at], [*map(mpmath.mpf, row)])
            gradient += (value - target) * slope
            hessian += slope * slope.T + (value - target) * bend
        try:
            at -= mpmath.cholesky_solve(hessian, gradient)
        except (ValueError, ZeroDivisionError):
            return False
    return np.allclose(np.array([*at], float), found, rtol=1e-3, atol=0)


Outcome = tuple[np.ndarray, bool, str]  # the point, whether it is called a minimum, the status


def by_flowopt(run: Callable) -> Callable[[Problem, np.ndarray], Outcome]:
    def solve(problem: Problem, start: np.ndarray) -> Outcome:
        result = run(problem.objective(), start)
        return result.x_final, result.kind == "minimum", f"{result.status} {result.kind}"

    return solve


def by_scipy(problem: Problem, start: np.ndarray, tuned: bool) -> Outcome:
    model, columns = problem.function(problem.model, "numpy"), [*problem.columns.values()]
    options = {}
    if tuned:
        slopes = problem.function([problem.model.diff(b) for b in problem.parameters], "numpy")
        options = dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15) | {"max_nfev": 10_000}
        options["jac"] = lambda b: np.column_stack(np.broadcast_arrays(*slopes(b, columns)))
    with np.errstate(all="ignore"):
        fit = optimize.least_squares(lambda b: model(b, columns) - problem.target, start, **options)
    return fit.x, fit.success, fit.message


METHODS = {
    "Gradient flow": by_flowopt(lambda f, x0: fo.simulate(fo.flows.gradient(f), x0)),
    "`newton`": by_flowopt(lambda f, x0: fo.iterate(fo.algorithms.newton(f), x0)),
    "`regularized_newton`": by_flowopt(
        lambda f, x0: fo.iterate(fo.algorithms.regularized_newton(f), x0)
    ),
    "SciPy's `least_squares`": functools.partial(by_scipy, tuned=False),
    "The same, with the Jacobian and tolerances of 1e-15": functools.partial(by_scipy, tuned=True),
}


def row(name: str, problems: list[Problem], verbose: bool) -> str:
    solved, claimed_wrongly, seconds = 0, 0, 0.0
    for problem in problems:
        for number, start in enumerate(problem.starts, 1):
            began = time.process_time()
            found, claimed, status = METHODS[name](problem, start)
            seconds += (spent := time.process_time() - began)
            digits = problem.digits(found)
            wrong = claimed and not digits >= DIGITS and not is_local_minimum(problem, found)
            solved, claimed_wrongly = solved + (digits >= DIGITS), claimed_wrongly + wrong
            if verbose:
                facts = f"{digits:.1f} digits, {spent:.2f} s, {status}{', wrongly' * wrong}"
                print(f"  {problem.name} from start {number}: {facts}", flush=True)
    return f"| {name} | {solved} of {2 * len(problems)} | {claimed_wrongly} | {seconds:.3g} s |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--verbose", action="store_true", help="show each run")
    arguments = parser.parse_args()
    if not (problems := [read(path) for path in sorted(arguments.folder.glob("*.dat"))]):
        parser.error(f"{arguments.folder} holds no .dat file")
    print(harness.hardware(), end="\n\n")
    print("| Method | Solved | Minima reported where there is none | Time |")
    print("|---|---|---|---|")
    for name in METHODS:
        print(row(name, problems, arguments.verbose), flush=True)


if __name__ == "__main__":
    main()
