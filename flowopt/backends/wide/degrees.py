"""The degree of an integrand, which says whether a short Gauss rule is exact for it."""

from __future__ import annotations

import functools
import math

from flowopt.backends.oracle import Graph, Oracle
from flowopt.rules.expression import Expr, parts, walk
from flowopt.rules.language import term_depth, term_parts
from flowopt.rules.rewriting import degree

_LINEAR = {"add", "neg", "named", "stack", "diag", "diagonal", "transpose", "tabulate"}
_PRODUCTS = {"mul", "dot", "matmul", "outer"}


def degree_in(mean: Expr, objective: Oracle) -> float:
    """An upper bound on the degree of a mean's body; infinite unless that is a polynomial."""
    [variable], _, [body] = parts(mean)
    bound: dict[Expr, float] = {variable: 1}
    for expr in walk([body], bound.__contains__):
        args = [bound[arg] for arg in expr.args]
        if not any(args):
            bound[expr] = 0
        elif expr.op in _LINEAR or (expr.op == "where" and not args[0]):
            bound[expr] = max(args)
        elif expr.op in _PRODUCTS or (expr.op in ("div", "component") and not args[1]):
            bound[expr] = sum(args)
        elif expr.op == "f" and objective.graph is not None:
            part, at, directions, fixed = term_parts(expr)
            left = max(_own_degree(objective.graph) - term_depth(part, len(directions)), 0)
            total = (left * bound[at] if bound[at] else 0) + sum(bound[u] for u in directions)
            varies = any(bound[value] for value in fixed.values()) or math.isnan(total)
            bound[expr] = math.inf if varies else total
        else:
            bound[expr] = math.inf
    return bound[body]


@functools.lru_cache(maxsize=1)
def _own_degree(graph: Graph) -> float:
    return degree([graph.value], graph.variables)
