"""What computes an objective and its derivatives: a formula, data, or a user's functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from flowopt.backends.kernel import Kernel
from flowopt.backends.oracle import SMALLEST_SPARSE, Graph
from flowopt.backends.sums.structure import Structure
from flowopt.errors import InputError, listing
from flowopt.objectives.delicate import CarefulGraph, finished
from flowopt.objectives.stable import stabilised
from flowopt.reading.vocabularies import variable as variable
from flowopt.rules import language, printing
from flowopt.rules.expression import Expr
from flowopt.rules.rewriting import fingerprint, has_kinks

if TYPE_CHECKING:
    import sympy

    from flowopt.backends.sums.derivatives import Derivatives

Check = Callable[[str, float], float]  # gives a named number back, or refuses it
# Gives a number, an array or a sparse matrix, according to the part that it computes.
Numeric: TypeAlias = Callable[..., Any]

_SMALLEST_LOOPED = 500  # operations; a smaller formula is as quick when written out
_DERIVATIVE_NAMES = {0: "value", 1: "gradient", 2: "Hessian"}


def numbered_names(n: int) -> tuple[str, ...]:
    """For variables that the caller did not name: x and y, or x1, x2, x3 and so on."""
    if n <= 2:
        return ("x", "y")[:n]
    return tuple(f"x{i + 1}" for i in range(n))


class Source:
    """One formula. A subclass computes f in another way, and overrides what that changes.

    A source knows its parameters by name alone. So objectives that differ only in their values
    share one source, and with it all that was derived and compiled. It is the `Oracle` that the
    back ends see: a `part` is value, gradient, hessian or diagonal, and `order` counts the further
    directions along which that is differentiated.
    """

    description = "an objective"  # in messages
    convex = False  # True only where that is known
    exact_products = False  # whether, with no graph, Hessian-vector products need no Hessian
    checks: Mapping[str, Check] = {}  # for parameters that have a range
    finish = staticmethod(finished)  # mends the derivatives of each term of the structure

    def __init__(
        self,
        names: Sequence[str],
        parameters: Iterable[str] = (),
        formula: Expr | None = None,
        symbols: Mapping[str, sympy.Symbol] | None = None,
    ) -> None:
        """`symbols` are the caller's own SymPy symbols, by name."""
        self.names, self.parameters = tuple(names), tuple(parameters)
        self.formula, self.symbols = formula, dict(symbols or {})
        if both := [name for name in self.names if name in self.parameters]:
            raise InputError(f"{listing(both)} cannot be both a variable and a parameter")

    @property
    def n(self) -> int:
        return len(self.names)

    @cached_property
    def graph(self) -> Graph | None:
        """The formula in the form that is computed, with its derivatives."""
        if self.formula is None:
            return None
        return CarefulGraph(stabilised(self.formula), [variable(name) for name in self.names])

    @cached_property
    def structure(self) -> Structure | None:
        """f with its long sums kept as sums, which run as loops."""
        return self.graph.as_sums() if isinstance(self.graph, CarefulGraph) else None

    @cached_property
    def _derivatives(self) -> Derivatives:
        from flowopt.backends.sums.derivatives import Derivatives

        return Derivatives(self, self.finish)

    @property
    def _is_looped(self) -> bool:
        """Whether derivatives come from the structure, and not from the graph."""
        if self.graph is not None and self.graph.size < _SMALLEST_LOOPED:
            return False
        return self.structure is not None and (self.graph is None or bool(self.structure.sums))

    @cached_property
    def sparse(self) -> bool:
        """Whether the Hessian may come as a sparse matrix."""
        if self.n < SMALLEST_SPARSE or (self.graph is not None and not self.graph.may_be_sparse):
            return False
        if self._is_looped and self._derivatives.has_few_entries():
            return True
        return self.graph is not None and self.graph.is_sparse

    @cached_property
    def kinked(self) -> bool | None:
        """Whether f, as it was typed, has a corner or a jump. None where that cannot be seen."""
        if self.formula is None:
            return None
        return has_kinks([self.formula], [*map(variable, self.names)])

    @cached_property
    def in_sympy(self) -> sympy.Expr:
        from flowopt.rules.bridge import to_sympy

        if self.formula is None:
            raise InputError(f"{self.description} has no formula")
        return to_sympy([self.formula], lambda leaf: self.sympy_symbol(leaf.data[1]))[0]

    @property
    def written_out(self) -> Source:
        """The same function with a `formula`, if that is only a matter of listing its terms."""
        return self

    def sympy_symbol(self, name: str) -> sympy.Symbol:
        import sympy

        return self.symbols.get(name, sympy.Symbol(name))

    def offers(self, part: str, order: int) -> bool:
        """Whether `numeric` can give this derivative."""
        return True

    def numeric(self, part: str, order: int) -> Numeric:
        """A function of (x, *directions, *parameter values)."""
        if (part, order) not in self._functions:
            if not self.offers(part, order):
                depth = language.term_depth(part, order)
                wanted = _DERIVATIVE_NAMES.get(depth, f"derivatives of order {depth}")
                raise InputError(
                    f"this needs the {wanted} of the objective, "
                    f"which {self.description} does not have{self.mend(depth)}"
                )
            self._functions[part, order] = self._build(part, order)
        return self._functions[part, order]

    def kernel(self, part: str, order: int) -> Kernel | None:
        """The same as machine code, for other machine code to call."""
        return None if self.structure is None else self._derivatives.kernel(part, order)

    def mend(self, depth: int) -> str:
        """How to supply a missing derivative of this order, as the end of a message."""
        return ""

    def identity(self) -> str:
        """Equal for the same function in any process, whatever its parameters' values."""
        assert self.formula is not None
        return fingerprint([self.formula, *map(variable, self.names)])

    def text(self, name: str | None) -> str:
        """In one line. The objective's `name` stands in where there is nothing to spell out."""
        if self.formula is None:
            return f"f({listing(self.names)}): {name or self.description}"
        formula = printing.Formula([*self.names, *self.parameters])(self.formula)
        return f"f({', '.join(self.names)}) = {formula}"

    def latex(self) -> str | None:
        """The right-hand side of f(x) = …, if it can be spelled out."""
        return None if self.formula is None else printing.latex(self.formula)

    @cached_property
    def _functions(self) -> dict[tuple[str, int], Numeric]:
        return {}

    def _build(self, part: str, order: int) -> Numeric:
        """What `numeric` gives, for a derivative that is offered. It is asked for once."""
        from flowopt.backends.grouped import term_function

        sparse = part == "hessian" and self.sparse
        if self._is_looped:
            return self._derivatives.numeric(part, order, sparse)
        assert self.graph is not None
        return term_function(self.graph, self.parameters, part, order, sparse)

    def __getstate__(self) -> dict[str, object]:
        return without(vars(self), "graph", "structure", "_derivatives", "in_sympy", "_functions")


def without(state: Mapping[str, object], *caches: str) -> dict[str, object]:
    """For a pickle, which cannot hold compiled code. Each cache is filled again when it is used."""
    return {name: kept for name, kept in state.items() if name not in caches}
