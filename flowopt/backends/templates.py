"""How each operation is spelled in NumPy."""

from __future__ import annotations

from typing import NamedTuple

from flowopt.rules.expression import MATRIX, Expr, to_float
from flowopt.rules.function_table import FUNCTIONS

CHOICE, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(7)  # as Python binds, loosest first


class Template(NamedTuple):
    code: str
    binding: int  # how tightly it binds
    needs: tuple[int, ...]  # how tightly each argument must


TEMPLATES = {
    "pi": Template("np.pi", ATOM, ()),
    "nan": Template("np.nan", ATOM, ()),
    "indices": Template("np.arange(n)", ATOM, ()),
    "neg": Template("-{0}", PRODUCT, (PRODUCT,)),
    "mul": Template("{0} * {1}", PRODUCT, (PRODUCT, SIGN)),
    "div": Template("{0} / {1}", PRODUCT, (PRODUCT, SIGN)),
    "pow": Template("{0} ** {1}", POWER, (ATOM, ATOM)),
    "dot": Template("{0} @ {1}", PRODUCT, (SIGN, SIGN)),
    "matmul": Template("{0} @ {1}", PRODUCT, (SIGN, SIGN)),
    "norm": Template("np.linalg.norm({0})", ATOM, (CHOICE,)),
    "outer": Template("outer({0}, {1})", ATOM, (CHOICE, CHOICE)),
    "diag": Template("diag({0})", ATOM, (CHOICE,)),
    "diagonal": Template("{0}.diagonal()", ATOM, (ATOM,)),
    "transpose": Template("{0}.T", ATOM, (ATOM,)),
    "factor": Template("Arrays.factor({0})", ATOM, (CHOICE,)),
    "solve": Template("{0}({1})", ATOM, (ATOM, CHOICE)),
    "lt": Template("{0} < {1}", COMPARISON, (SUM, SUM)),
    "le": Template("{0} <= {1}", COMPARISON, (SUM, SUM)),
    "eq": Template("{0} == {1}", COMPARISON, (SUM, SUM)),
    "and": Template("{0} & {1}", COMPARISON, (ATOM, ATOM)),
    "or": Template("{0} | {1}", COMPARISON, (ATOM, ATOM)),
    "not": Template("np.logical_not({0})", ATOM, (CHOICE,)),
    "where": Template("np.where({0}, {1}, {2})", ATOM, (CHOICE,) * 3),
    "choose": Template("{1} if {0} else {2}", CHOICE, (COMPARISON,) * 3),
    **{
        name: Template(known.numpy, ATOM, (CHOICE,) * known.arity)
        for name, known in FUNCTIONS.items()
    },
}


def constant_code(expr: Expr) -> tuple[str, int]:
    """With how tightly it binds."""
    value = to_float(expr.data)
    code = repr(value).replace("inf", "np.inf")
    if expr.rank == MATRIX:
        return ("eye(n)", ATOM) if value == 1 else (f"{code} * eye(n)", PRODUCT)
    if expr.rank:
        return ("np.zeros(n)" if value == 0 else f"np.full(n, {code})"), ATOM
    return code, SIGN if value < 0 else ATOM
