"""An algorithm as stand-alone NumPy source: the very code that the NumPy back end runs."""

from __future__ import annotations

import functools
import inspect
import re
from dataclasses import replace
from typing import Any

from flowopt.backends import numerics
from flowopt.backends.low_rank import LowRank
from flowopt.backends.lowering import with_jacobians
from flowopt.backends.numpy import wants_sparse
from flowopt.backends.oracle import objective_terms
from flowopt.backends.runtime import Arrays
from flowopt.backends.source import Writer, function_source, term_name, term_source
from flowopt.errors import InputError
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import Expr, k, t, v, x
from flowopt.rules.expression import constant
from flowopt.rules.proximal import POINT, expanded
from flowopt.rules.rewriting import depends, operations, substitute_all
from flowopt.systems.showing import summary
from flowopt.systems.spec import AlgorithmSpec

# The line that the source needs if it holds each pattern.
_IMPORTS = {
    r"\bLowRank\b": "from __future__ import annotations\n",
    r"\b(Callable|Sequence)\b": "from collections.abc import Callable, Sequence",
    r"\bAny\b": "from typing import Any",
    r"": "import numpy as np",
    r"\blinalg\.lapack": "from scipy import linalg",
    r"\bsparse\.": "from scipy import sparse",
    r"\bspecial\.": "from scipy import special",
}
_DENSE_MAKERS = {"eye": "np.eye", "diag": "np.diag", "outer": "np.outer"}
_SPARSE_MAKERS = {"eye": "sparse.eye_array", "diag": "sparse.diags_array", "outer": "LowRank.outer"}
_SIZE_LINE = "    n = len(x)"  # with a generic objective, n is no constant


def python_source(algorithm: AlgorithmSpec) -> str:
    """A heading, imports, constants, the derivatives of f, `update`, `iterate` and helpers."""
    f = algorithm.objective
    if f is not None:
        f = f.written_out()
        algorithm = replace(algorithm, objective=f)
    if f is not None and f.graph is None:
        raise InputError(
            f"{f.source.description} has no formula to export; build the algorithm without an "
            "objective to get source in which you define the derivatives"
        )
    starts = dict(zip(algorithm.start, expanded([*algorithm.start.values()]), strict=True))
    algorithm = replace(algorithm, start=starts)
    rule = expanded(substitute_all([*algorithm.rule.values()], {t: k * algorithm.time_step}))
    if "callback" in operations([*rule, *starts.values()]):
        raise InputError("a penalty from Python functions has no formula to export")
    if f is not None:
        rule = with_jacobians(rule, f.source)
    values = _values(algorithm)
    counts = depends(rule, [k])

    writer = Writer(f.parameters if f else ())
    states = writer.declare(algorithm.states)
    timing = writer.declare([algorithm.step, k] if counts else [algorithm.step])
    constants = [] if f is None else [f"n = {f.n}"]
    for name, number in zip(writer.declare(values), values.values(), strict=True):
        constants.append(f"{name} = {number!r}")
    update = _update(algorithm, rule, writer, states, timing)
    driver = _driver(algorithm, writer, states, counts)
    constants += [f"{name} = np.array({_listed(e)})" for name, e in writer.arrays.items()]

    terms = objective_terms([*rule, *algorithm.start.values()])
    code = "\n\n\n".join([*(_term(f, *term) for term in terms), update, driver])
    code = _with_matrix_makers(code, sparse=f is not None and wants_sparse(rule, f.source))
    if f is None and not re.search(r"\bn\b", code.replace(_SIZE_LINE, "")):
        code = code.replace(_SIZE_LINE + "\n", "")
    code = "\n\n\n".join([code, *_support(code)])
    heading = "\n".join(f"# {line}" for line in summary(algorithm).splitlines())
    imports = "\n".join(line for needed, line in _IMPORTS.items() if re.search(needed, code))
    return "\n\n".join(filter(None, [heading, imports, "\n".join(constants)])) + f"\n\n\n{code}\n"


def _listed(array: Expr) -> str:
    return str(list(array.data[1])).replace("inf", "np.inf")


def _values(algorithm: AlgorithmSpec) -> dict[Expr, float]:
    """Of all parameters. Unlike `constants`, it lets the objective be generic."""
    unset = [name for name, number in algorithm.parameters.items() if number is None]
    if unset:
        raise InputError(f"{unset[0]} has no value; give it one with with_parameters")
    return algorithm.known_values()


def _with_matrix_makers(code: str, sparse: bool) -> str:
    """With the full names of eye, diag and outer, which the back end takes from its scope."""
    makers = _SPARSE_MAKERS if sparse else _DENSE_MAKERS
    return re.sub(r"(?<![\w.])(eye|diag|outer)(?=\()", lambda found: makers[found[0]], code)


def _update(
    algorithm: AlgorithmSpec, rule: list[Expr], writer: Writer, states: list[str], timing: list[str]
) -> str:
    """`update`, whose arguments are the `states` and the `timing`: the step, and k if used."""
    if algorithm.objective is None:
        writer.lines.append(_SIZE_LINE)
    branches = "where" in operations(rule)
    if branches:  # on a branch not taken, Python's own floats would raise
        scalars = [name for name, s in zip(states, algorithm.states, strict=True) if not s.rank]
        writer.lines += [f"    {name} = np.float64({name})" for name in [*scalars, *timing]]
    names = {e: f"{name}_next" for name, e in zip(states, rule, strict=True) if e.args}
    results = ", ".join(writer.compute(rule, names))
    source = function_source("update", [*states, *timing], writer, results)
    if branches:
        return f'@np.errstate(all="ignore")  # a branch not taken may be undefined\n{source}'
    return source


def _term(f: ObjectiveSpec | None, part: str, order: int) -> str:
    if f is not None and f.graph is not None:
        return term_source(f.graph, f.parameters, part, order, part == "hessian" and f.sparse)
    name = term_name(part, order)
    along = f", differentiated along {order} direction(s)" if order else ""
    return (
        f"def {name}(x, *rest):\n"
        f'    raise NotImplementedError("define {name}: the {part} of f at x{along}")'
    )


def _driver(algorithm: AlgorithmSpec, writer: Writer, states: list[str], counts: bool) -> str:
    """`iterate`, with no stopping tests: row k of its result is the iterate number k."""
    writer.rename({algorithm.step: "step", v: "v0"})
    moving = v in algorithm.rule or depends(algorithm.start.values(), [v])
    writer.lines.append("    x = np.array(x0, dtype=float).ravel()")
    if (g := algorithm.penalty) is not None and g.nearest is not None:
        if algorithm.objective is None:
            writer.lines.append(_SIZE_LINE)
        inside = substitute_all([g.nearest if g.entry is None else g.entry], {POINT: x})
        writer.lines.append(f"    x = {writer.compute(inside)[0]}")
    if moving:
        writer.lines.append("    v0 = v0 + np.zeros_like(x)")
    for name, state in zip(states[1:], algorithm.states[1:], strict=True):
        first = algorithm.start.get(state, v if state is v else constant(0, state.rank))
        code = writer.compute([first])[0].replace("np.zeros(n)", "np.zeros_like(x)")
        writer.lines.append(f"    {name} = {code}")
    listed = ", ".join(states)
    counter, timing = ("k", "step, k") if counts else ("_", "step")
    writer.lines += [
        "    path = [x]",
        f"    for {counter} in range(max_steps):",
        f"        {listed} = update({listed}, {timing})",
        "        path.append(x)",
    ]
    arguments = ["x0", "step", "max_steps"]
    if moving:
        arguments.append("v0=0.0")
    return function_source("iterate", arguments, writer, "np.array(path)")


@functools.cache
def _library() -> dict[str, str]:
    members: dict[str, Any] = {n: m for n, m in vars(numerics).items() if inspect.isfunction(m)}
    members |= {"Arrays": Arrays, "LowRank": LowRank}
    return {name: inspect.getsource(member).rstrip() for name, member in members.items()}


def _support(code: str) -> list[str]:
    """The numerical routines that the code calls, and those that they call."""
    sources = _library()
    needed: dict[str, str] = {}
    while True:
        text = "\n".join([code, *needed.values()])
        new = {
            n: s for n, s in sources.items() if n not in needed and re.search(rf"\b{n}[(.,]", text)
        }
        if not new:
            return list(needed.values())
        needed |= new
