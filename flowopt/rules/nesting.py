"""The limits on a caller's SymPy expression, checked before SymPy's own recursion meets them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from flowopt.errors import InputError

if TYPE_CHECKING:
    import sympy

MAX_DEPTH = 400  # SymPy takes two of Python's 1,000 frames for each level
MAX_OPERATIONS = 1_000_000  # SymPy and the printers visit a repeated part each time


def is_sympy(given: object) -> bool:
    """Asked of the class, since the property itself walks the whole expression."""
    return hasattr(type(given), "free_symbols")


def free_symbols(given: sympy.Basic | sympy.MatrixBase) -> set[sympy.Symbol]:
    """Of a SymPy expression or matrix that is within the limits. Anything else has none."""
    if not is_sympy(given):
        return set()
    for root in [given] if hasattr(given, "args") else given:  # a mutable matrix has only entries
        sizes: dict[int, int] = {}
        for term in inside_out(root):
            sizes[id(term)] = 1 + sum(sizes.get(id(arg), 0) for arg in term.args)
            if sizes[id(term)] > MAX_OPERATIONS:
                raise too_large()
    return set(given.free_symbols)


def inside_out(root: sympy.Basic) -> Iterator[sympy.Basic]:
    """Each operation once, after those in its arguments."""
    heights: dict[int, int] = {}  # by identity, as hashing recurses too
    path = [(root, iter(root.args))]
    while path:
        term, args = path[-1]
        unseen = next((arg for arg in args if arg.args and id(arg) not in heights), None)
        if unseen is not None:
            path.append((unseen, iter(unseen.args)))
            continue
        path.pop()
        heights[id(term)] = 1 + max((heights.get(id(arg), 0) for arg in term.args), default=0)
        if heights[id(term)] + len(path) > MAX_DEPTH:
            raise too_deep()
        yield term


def too_deep() -> InputError:
    return InputError(f"the SymPy expression is nested too deeply; the limit is {MAX_DEPTH} levels")


def too_large() -> InputError:
    return InputError(f"the formula is too large; the limit is {MAX_OPERATIONS:,} operations")
