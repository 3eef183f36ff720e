"""The function to be minimised, with its derivatives."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from flowopt.arrays import Array, drawn, finite_array, point, points
from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.errors import InputError, brief, listing, real, unknown
from flowopt.memory import check_memory
from flowopt.objectives.delicate import CarefulGraph
from flowopt.objectives.reader import read, read_name
from flowopt.objectives.sources import Sources
from flowopt.objectives.stable import Constants, stabilised
from flowopt.rules import language, printing
from flowopt.rules.expression import Expr, constant, symbol
from flowopt.rules.nesting import MAX_OPERATIONS, free_symbols, is_sympy, too_large
from flowopt.rules.rewriting import fingerprint, has_kinks, substitute, symbols, tree_size

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def variable(name: str) -> Expr:
    return symbol("variable", name)


def natural_order(name: str) -> list[Any]:
    """x2 before x10."""
    pieces = re.split(r"([0-9]+)", name)
    return [(len(piece), piece) if i % 2 else piece for i, piece in enumerate(pieces)]


class Objective(Sources):
    """A real function of n variables, from a formula in text or SymPy.

    `variables` fixes their order, which is otherwise natural (x, y, z; x2 before x10).
    `parameters` gives values to the names that are not variables. `domain` is a (low, high) pair
    for each variable, used for pictures and searches, and `minima` lists known global minimisers.
    """

    _formula: Expr | None = None
    _template: Objective | None = None  # differs only in parameter values, so its code serves
    _description = "an objective"
    _convex = False  # True only where that is known
    _exact_products = False  # whether, with no graph, Hessian-vector products need no Hessian
    _checks: Mapping[str, Callable[[str, Any], float]] = {}  # for parameters with a range

    def __init__(
        self,
        formula: Any,
        variables: Sequence[Any] | str | None = None,
        parameters: Mapping[Any, float] | None = None,
        *,
        name: str | None = None,
        domain: Any = None,
        minima: Any = None,
    ) -> None:
        spelled = {str(s) for s in free_symbols(formula)}
        values = parameter_values(parameters, spelled)
        declared = None if variables is None else variable_names(variables, spelled)
        expr, head, self._given_symbols = scalar_formula(formula, declared or (), values)
        found = [s.data[1] for s in symbols([expr], "variable")]
        if declared is None and head is not None:
            declared = _entries([name for name in head if name not in values], found)
        names = tuple(sorted(found, key=natural_order)) if declared is None else declared
        if strays := sorted(set(found).difference(names), key=natural_order):
            raise InputError(
                f"the formula uses {listing(strays)}, but its variables are {listing(names)}; "
                "list each other name as a variable, or give it a value as a parameter"
            )
        if not names:
            raise InputError("the formula has no variable to minimise over")
        if variables is not None and not isinstance(variables, str):
            listed: Any = [variables] if _is_symbol(variables) else variables
            self._given_symbols |= {s.name: s for s in listed if _is_symbol(s)}
        self._formula = expr
        self._describe(names, values, name, domain, minima)

    def _describe(
        self,
        names: Sequence[str],
        parameters: Mapping[str, float],
        name: str | None = None,
        domain: Any = None,
        minima: Any = None,
    ) -> None:
        if both := [name for name in names if name in parameters]:
            raise InputError(f"{listing(both)} cannot be both a variable and a parameter")
        self._names, self._parameters, self.name = tuple(names), dict(parameters), name
        self.domain = None if domain is None else box("domain", domain, names)
        self.minima = None if minima is None else points("minima", minima, names)

    @classmethod
    def _from_graph(
        cls, formula: Expr, names: Sequence[str], parameters: Mapping[str, float], **facts: Any
    ) -> Objective:
        made = object.__new__(cls)
        made._formula, made._given_symbols = formula, {}
        made._describe(names, parameters, **facts)
        return made

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self._names)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names, in order."""
        return self._names

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @property
    def variables(self) -> tuple[Any, ...]:
        """The variables as SymPy symbols, in order."""
        return tuple(map(self._sympy_symbol, self._names))

    @cached_property
    def _kinked(self) -> bool | None:
        """Whether f, as it was typed, has a corner or a jump. None where that cannot be seen."""
        if self._formula is None:
            return None
        return has_kinks([self._formula], [*map(variable, self._names)])

    @cached_property
    def expr(self) -> Any:
        """The formula in SymPy, with its parameters as symbols."""
        from flowopt.rules.bridge import to_sympy

        if self._formula is None:
            raise InputError(f"{self._description} has no formula")
        return to_sympy([self._formula], lambda leaf: self._sympy_symbol(leaf.data[1]))[0]

    def _sympy_symbol(self, name: str) -> Any:
        import sympy

        return getattr(self, "_given_symbols", {}).get(name, sympy.Symbol(name))

    def with_parameters(self, /, **values: float) -> Objective:
        """The same function with other values for some of its parameters."""
        for name in values.keys() - self._parameters.keys():
            raise unknown("parameter", name, self._parameters)
        for name in values.keys() & self._checks.keys():
            self._checks[name](name, values[name])
        other = object.__new__(type(self))
        other.__dict__.update(self.__getstate__(), minima=None, _template=self._template or self)
        other._parameters = self._parameters | parameter_values(values, self._parameters)
        return other

    def __call__(self, x: Any) -> float:
        return float(self._evaluate("value", x))

    def gradient(self, x: Any) -> Array:
        return np.asarray(self._evaluate("gradient", x), dtype=float)

    def hessian(self, x: Any) -> Array:
        """As a dense matrix."""
        check_memory(self.n**2, "the dense Hessian", "use sparse_hessian or hessian_vector")
        found = self._evaluate("hessian", x)
        return np.asarray(found.toarray() if hasattr(found, "toarray") else found, dtype=float)

    def sparse_hessian(self, x: Any) -> csr_array:
        from scipy.sparse import csr_array

        return csr_array(self._evaluate("hessian", x))

    def hessian_vector(self, x: Any, direction: Any) -> Array:
        """The Hessian times a vector, without forming the Hessian."""
        return np.asarray(self._evaluate("gradient", x, point("direction", direction, self._names)))

    def _evaluate(self, part: str, x: Any, *directions: Array) -> Any:
        function, at = self._numeric(part, len(directions)), point("x", x, self._names)
        with np.errstate(all="ignore"):
            return function(at, *directions, *map(np.float64, self._parameters.values()))

    def _values(self, rows: Array) -> Array:
        """f at each row, which need not be finite."""
        return self._at_rows((language.value(language.x),), rows)[0]

    def _at_rows(self, terms: tuple[Expr, ...], rows: Array) -> list[Array]:
        """Each term, such as grad(x), with each row as x."""
        from flowopt.backends import compile_function

        inputs = (language.x, *map(objective_parameter, self._parameters))
        function = compile_function(inputs, terms, self)
        return function.rows(len(rows), rows, *self._parameters.values())

    def _with_values(self) -> Expr | None:
        """The formula with numbers in place of its parameters."""
        numbers = {objective_parameter(name): constant(v) for name, v in self._parameters.items()}
        return None if self._formula is None else substitute(self._formula, numbers)

    # What the back ends ask for: see backends.oracle.Oracle.

    @cached_property
    def _graph(self) -> Graph | None:
        if self._formula is None:
            return None
        if self._template is not None:
            return self._template._graph
        return CarefulGraph(stabilised(self._formula), [variable(name) for name in self._names])

    @cached_property
    def _sparse(self) -> bool:
        return self._graph is not None and self._graph.is_sparse

    @cached_property
    def _functions(self) -> dict[tuple[str, int], Callable[..., Any]]:
        return {}

    def _offers(self, part: str, order: int) -> bool:
        return True

    def _numeric(self, part: str, order: int) -> Callable[..., Any]:
        if (part, order) not in self._functions:
            if not self._offers(part, order):
                depth = language.term_depth(part, order)
                wanted = ("value", "gradient", "Hessian")[depth] if depth < 3 else ""
                raise InputError(
                    f"this needs the {wanted or f'derivatives of order {depth}'} of the "
                    f"objective, which {self._description} does not have{self._mend(depth)}"
                )
            self._functions[part, order] = self._build(part, order)
        return self._functions[part, order]

    def _mend(self, depth: int) -> str:
        """How to supply a missing derivative of this order, as the end of a message."""
        return ""

    def _build(self, part: str, order: int) -> Callable[..., Any]:
        from flowopt.backends.grouped import term_function

        assert self._graph is not None
        sparse = part == "hessian" and self._sparse
        return term_function(self._graph, self._parameters, part, order, sparse)

    def _identity(self) -> str:
        """Equal for the same function in any process, whatever its parameters' values."""
        assert self._formula is not None
        return fingerprint([self._formula, *map(variable, self._names)])

    def __getstate__(self) -> dict[str, Any]:
        cached = ("_graph", "_functions", "_shared", "_template", "expr")
        return {key: value for key, value in self.__dict__.items() if key not in cached}

    def __str__(self) -> str:
        if self._formula is None:
            return f"f({listing(self._names)}): {self.name or self._description}"
        formula = printing.Formula([*self._names, *self._parameters])(self._formula)
        return f"f({', '.join(self._names)}) = {formula}"

    def __repr__(self) -> str:
        settings = f", parameters={self._parameters}" if self._parameters else ""
        return f"Objective({brief(str(self), 200)}{settings})"

    def latex(self) -> str:
        shown = [printing.latex_name(name) for name in self._names]
        arguments = ", ".join(shown if self.n < 7 else [shown[0], r"\ldots", shown[-1]])
        head = rf"f\left({arguments}\right)"
        return head if self._formula is None else f"{head} = {printing.latex(self._formula)}"

    def _repr_latex_(self) -> str | None:
        return None if self._formula is None else f"$${self.latex()}$$"


def as_objective(f: Any) -> Objective:
    """An Objective as it is; text or SymPy read as one."""
    return f if isinstance(f, Objective) else Objective(f)


def box(what: str, limits: Any, names: Sequence[str]) -> Array:
    """A (low, high) row for each variable. One pair stands for all."""
    pairs = finite_array(what, limits)
    if pairs.shape not in ((2,), (1, 2), (len(names), 2)) or np.any(np.diff(pairs) == 0):
        raise InputError(f"{what} must be a (low, high) pair for each of {listing(names)}")
    return np.sort(np.broadcast_to(pairs, (len(names), 2)), axis=1)


def _entries(head: Sequence[str], found: Sequence[str]) -> tuple[str, ...]:
    """The variables of a head, where the x of f(x) = x[0] + x[1] stands for its entries."""
    numbered: dict[str, list[str]] = {}
    for name in sorted(set(found).difference(head), key=natural_order):
        numbered.setdefault(name.rstrip("0123456789_"), []).append(name)
    for name in found:
        numbered.pop(name, None)
    return tuple(entry for name in head for entry in numbered.get(name, [name]))


def _is_symbol(given: Any) -> bool:
    return getattr(given, "is_symbol", False) is True


def _name_of(given: Any, spelled: Container[str]) -> str:
    """`spelled` are the names of SymPy symbols, which need not be ones that can be typed."""
    if _is_symbol(given):
        return str(given.name)
    return given if isinstance(given, str) and given in spelled else read_name(given)


def variable_names(variables: Any, spelled: Container[str] = ()) -> tuple[str, ...]:
    if isinstance(variables, str):
        variables = re.findall(r"(?:\{[^{}]*\}|\[[0-9, ]+\]|[^\s,])+", variables)
    elif _is_symbol(variables):
        variables = [variables]
    listed = hasattr(variables, "__iter__") or getattr(variables, "is_Matrix", False)
    if not listed or isinstance(variables, set | frozenset):
        raise InputError(f"variables must be a list of names in order, not {brief(variables)}")
    if isinstance(variables, Iterator):
        variables = drawn("variables", variables)
    names = tuple(_name_of(given, spelled) for given in variables)
    if len(set(names)) < len(names):
        raise InputError(f"a variable is named twice in {listing(names)}")
    return names


def parameter_values(
    parameters: Mapping[Any, float] | None, spelled: Container[str] = ()
) -> dict[str, float]:
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict such as {{'a': 100}}, not {brief(parameters)}")
    values: dict[str, float] = {}
    for given, value in (parameters or {}).items():
        if (name := _name_of(given, spelled)) in values:
            raise InputError(f"the parameter {name} is given twice, in two spellings")
        values[name] = real(f"the parameter {given}", value)
    return values


def scalar_formula(
    formula: Any, declared: Sequence[str], parameters: Mapping[str, float]
) -> tuple[Expr, tuple[str, ...] | None, dict[str, Any]]:
    """The expression, the variables in its head, and the SymPy symbols that it came with."""
    scope = {name: variable(name) for name in declared}
    scope |= {name: objective_parameter(name) for name in parameters}
    if isinstance(formula, str):
        reading = read(formula, names=scope, unknown=variable)
        if tree_size([reading.expr]) > MAX_OPERATIONS:  # cbrt and a < b < c repeat their arguments
            raise too_large()
        return reading.expr, reading.head, {}
    if getattr(formula, "is_Matrix", False) and formula.shape == (1, 1):
        formula = formula[0, 0]
    if getattr(formula, "is_Poly", False):
        formula = formula.as_expr()
    if not getattr(formula, "is_scalar", False) or not is_sympy(formula):
        hint = "; for Python functions use Objective.from_callables" if callable(formula) else ""
        raise InputError(f"an objective is a formula in text or SymPy, not {brief(formula)}{hint}")
    import sympy

    from flowopt.rules.bridge import from_sympy

    if formula.has(sympy.Sum, sympy.Product):  # their entries x[i] are symbols only once listed
        formula = formula.doit()
    given = sorted(formula.free_symbols, key=lambda s: (s.name, len(s.assumptions0)))
    counts = Counter(s.name for s in given)
    if twins := {s.name for s in given if s.is_Dummy and counts[s.name] > 1}:
        raise InputError(f"different symbols are named {listing(sorted(twins))}; rename them")
    expr = from_sympy(formula, {s: scope.get(s.name, variable(s.name)) for s in given})
    return Constants().checked(expr), None, {s.name: s for s in given}
