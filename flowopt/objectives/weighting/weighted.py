"""Weighted objectives and weighted linearisation.

After Rotondo and Jha, "A weighted linearization approach to gradient descent optimization".
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowopt.arrays import Array, finite_array, point
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError, brief, choose, listing, non_negative, positive, whole
from flowopt.faces import face_of
from flowopt.objectives.formulas import (
    natural_order,
    parameter_values,
    scalar_formula,
    variable_names,
)
from flowopt.objectives.objective import Objective, as_objective
from flowopt.objectives.source import Source, variable
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.stable import stabilised
from flowopt.objectives.weighting.kernels import Kernel, as_kernel
from flowopt.objectives.weighting.means import split_mean
from flowopt.objectives.weighting.remainders import Remainder, Window, by_variables
from flowopt.rules import printing
from flowopt.rules.expression import ZERO, Expr, add, as_expr
from flowopt.rules.rewriting import symbols

_MOST_SAMPLES = 2**24  # each value of f then takes seconds, and a gigabyte in a few variables


def weighted(
    f: Any,
    kernel: Any = "box",
    width: Any = 1.0,
    *,
    support: Any = None,
    tolerance: float = 1e-10,
    samples: int = 4096,
    seed: int = 0,
) -> Weighted:
    """The objective x ↦ ∫ρ(u) f(x + width·u) du, whose gradient is the weighted gradient of f.

    `kernel` is "box" (`width` is the half-width), "gaussian" (the standard deviation), or your own
    ρ with its `support`: a formula in u for every coordinate alike, or a formula in f's variables
    or a callable for the whole offset. It need not be normalised.
    `width` becomes a parameter of that name; a list gives the parameters width_x, width_y and so
    on. If f has such a name already, they begin with kernel_. At width 0 the result is f.
    Terms with no closed form are integrated to the relative `tolerance`, or in many variables by
    quasi-Monte Carlo with `samples` points drawn from `seed`.
    """
    given = as_objective(f)
    weighting = as_kernel(kernel, support, given.names)
    spec = weighted_spec(given, weighting, width, "width", tolerance, samples, seed)
    return face_of(spec, Weighted)


def weighted_spec(
    f: ObjectiveSpec,
    kernel: Kernel,
    width: Any,
    stem: str,
    tolerance: float = 1e-10,
    samples: int = 4096,
    seed: int = 0,
) -> WeightedSpec:
    """The widths become parameters whose names begin with `stem`."""
    options = (
        positive("tolerance", tolerance),
        whole("samples", samples, 16, _MOST_SAMPLES),
        whole("seed", seed),
    )
    widths = named_widths(stem, width, f.names, [*f.names, *f.parameters])
    source = Mean(f, kernel, [*widths], options)
    name = f.name and f"weighted {f.name}"
    return WeightedSpec(source, {**f.parameters, **widths}, name, f.domain)


class Mean(Source):
    """A closed form where there is one, and remainders that are integrated by numbers."""

    description = "a weighted objective with no closed form"

    def __init__(
        self, f: ObjectiveSpec, kernel: Kernel, widths: list[str], options: tuple[float, int, int]
    ) -> None:
        self.original, self.kernel, self.options = f, kernel, options
        self.widths = widths * (f.n // len(widths))  # the parameter of each variable
        self.checks = {**f.source.checks, **dict.fromkeys(widths, non_negative)}
        self.convex = f.source.convex
        closed, rest = ZERO, [(f, list(range(f.n)))]
        if f.formula is not None and kernel.separable:
            pairs = zip(map(variable, f.names), map(objective_parameter, self.widths), strict=True)
            closed, terms = split_mean(stabilised(f.formula), dict(pairs), kernel)
            rest = by_variables(f, terms)
        parameters = [*f.parameters, *widths]
        self.remainders = [Remainder(*term, kernel, options) for term in rest]
        self.closed = Source(f.names, parameters, closed)
        super().__init__(f.names, parameters, None if rest else closed, f.source.symbols)

    @property
    def method(self) -> str:
        if any(remainder.sampled for remainder in self.remainders):
            return "quasi-Monte Carlo"
        return "quadrature" if self.remainders else "closed form"

    def error(self, part: str, at: Array, values: Sequence[float]) -> float:
        self.numeric(part, 0)  # refuses a derivative that f does not have
        if self.formula is not None:
            return 0.0
        with np.errstate(all="ignore"):
            closed = _dense(self.closed.numeric(part, 0)(at, *values))
        return float(self.summed(closed, at, values, lambda r, w: r.error(part, w)).max())

    def offers(self, part: str, order: int) -> bool:
        return all(remainder.offers(part, order) for remainder in self.remainders)

    def mend(self, depth: int) -> str:
        return self.original.source.mend(depth)

    def _build(self, part: str, order: int) -> Callable[..., Any]:
        if self.formula is not None:
            return super()._build(part, order)
        closed, plain = self.closed.numeric(part, order), self.original.numeric(part, order)
        count = order + len(self.original.parameters)

        def mean(at: Array, *rest: Any) -> Any:
            if not any(rest[count:]):
                return _dense(plain(at, *rest[:count]))

            def of(remainder: Remainder, window: Window) -> Any:
                return remainder.mean(part, window, [u[remainder.axes] for u in rest[:order]])[0]

            exact = _dense(closed(at, *rest))
            return exact + self.summed(exact, at, rest[order:], of)

        return mean

    def summed(
        self,
        closed: Any,
        at: Array,
        values: Sequence[Any],
        of: Callable[[Remainder, Window], Array],
    ) -> Array:
        """What each remainder gives on its own axes, in the shape of the closed form's share."""
        count, rank = len(self.original.parameters), np.ndim(closed)
        widths = np.abs(np.broadcast_to(values[count:], self.n))
        total = np.zeros((self.n,) * rank)
        for remainder in self.remainders:
            axes, place = remainder.axes, np.ix_(*[remainder.axes] * rank)
            beside = np.abs(np.asarray(closed)[place]).max()
            total[place] += of(remainder, Window(at[axes], widths[axes], values[:count], beside))
        return total

    def identity(self) -> str:
        parts = self.original.source.identity(), self.kernel.identity(), self.widths, self.options
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def text(self, name: str | None) -> str:
        if self.formula is not None:
            return super().text(name)
        head = f"f({listing(self.names)}): the mean under {self.kernel.description}"
        return f"{head}, by {self.method}, of {self.original}"


@dataclass(frozen=True, eq=False, repr=False)
class WeightedSpec(ObjectiveSpec):
    source: Mean

    @property
    def original(self) -> ObjectiveSpec:
        """The function that is weighted, with the values that its parameters have here."""
        f = self.source.original
        own = {name: self.parameters[name] for name in f.parameters}
        return f if own == f.parameters else f.with_parameters(**own)


class Weighted(Objective, of=WeightedSpec):
    """The weighted mean of `original`. `method` and `error` say how it is found, and how well."""

    _spec: WeightedSpec

    @property
    def original(self) -> Objective:
        """The function that is weighted."""
        return face_of(self._spec.original, Objective)

    @property
    def method(self) -> str:
        """The least exact in use of "closed form", "quadrature" and "quasi-Monte Carlo"."""
        return self._spec.source.method

    def error(self, x: Any, part: str = "gradient") -> float:
        """An estimate of the largest error in the "value", "gradient" or "hessian" at x.

        It leaves out rounding, so it is 0 for a closed form.
        """
        choose("part", part, dict.fromkeys(["value", "gradient", "hessian"]))
        values = [*map(np.float64, self.parameters.values())]
        return self._spec.source.error(part, point("x", x, self.names), values)


def _dense(found: Any) -> Any:
    return found.toarray() if hasattr(found, "toarray") else found


def named_widths(
    stem: str, width: Any, variables: Sequence[str], taken: Sequence[str] = ()
) -> dict[str, float]:
    """One width, or one for each variable, under names that are not taken."""
    given = finite_array("width", width)
    if given.ndim and given.shape != (len(variables),):
        raise InputError(f"width must be one number, or one for each of {listing(variables)}")
    names = [f"{stem}_{name}" for name in variables] if given.ndim else [stem]
    while not set(taken).isdisjoint(names):
        names = [f"kernel_{name}" for name in names]
    return {name: non_negative("width", w) for name, w in zip(names, given.flat, strict=True)}


@dataclass(frozen=True, eq=False, repr=False)
class Linearization:
    """The affine function x ↦ value + slope (x − at). For a field, `slope` is a matrix."""

    at: Array
    value: Any
    slope: Array
    error: float  # an estimate, for the entries of the slope
    _functions: tuple[Objective, ...]

    def __call__(self, x: Any) -> Any:
        return self.value + self.slope @ (point("x", x, self._functions[0].names) - self.at)

    @property
    def intercept(self) -> Any:
        """The value at the origin."""
        return self.value - self.slope @ self.at

    @property
    def expr(self) -> Any:
        """In SymPy: an expression, or a column of them for a field."""
        import sympy

        rows = sympy.Matrix(np.atleast_2d(self.slope)) * sympy.Matrix(self._functions[0].variables)
        rows += sympy.Matrix(np.atleast_1d(self.intercept))
        return rows if self.slope.ndim == 2 else rows[0]

    def __str__(self) -> str:
        leaves: list[Expr] = [*map(variable, self._functions[0].names), as_expr(1)]
        rows = np.column_stack([np.atleast_2d(self.slope), np.atleast_1d(self.intercept)])
        sums = (add(*(float(f"{c:.6g}") * e for c, e in zip(r, leaves, strict=True))) for r in rows)
        return "\n".join(map(printing.text, sums))

    def __repr__(self) -> str:
        return f"<Linearization {'; '.join(str(self).splitlines())}>"


def weighted_linearization(
    f: Any,
    at: Any,
    kernel: Any = "box",
    width: Any = 1.0,
    *,
    variables: Sequence[Any] | str | None = None,
    parameters: Mapping[Any, float] | None = None,
    **options: Any,
) -> Linearization:
    """f(x̄) + (∫ρ ∇f)(x − x̄), with ρ centred on x̄ = `at`: equation (5) of Rotondo and Jha.

    It passes through f(x̄) with the weighted slope, and is the tangent at width 0.
    `f` is one function, a list of them, or a vector field as {variable: its rate}; `variables` and
    `parameters` serve those given as formulas. The other arguments are those of `weighted`.
    """
    if isinstance(f, Mapping):
        variables, f = list(f) if variables is None else variables, list(f.values())
    several = isinstance(f, list | tuple) or getattr(f, "is_Matrix", False)
    functions = _in_common_variables(list(f) if several else [f], variables, parameters)
    centre = point("at", at, functions[0].names)
    means = [weighted(function, kernel, width, **options) for function in functions]
    values = np.array([function(centre) for function in functions])
    slopes = np.array([mean.gradient(centre) for mean in means])
    if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
        raise InputError(
            "f has no weighted slope there, as the kernel reaches a pole or leaves the domain; "
            "use a narrower box"
        )
    error = max(mean.error(centre) for mean in means)
    if several:
        return Linearization(centre, values, slopes, error, functions)
    return Linearization(centre, float(values[0]), slopes[0], error, functions)


def _in_common_variables(
    given: Sequence[Any], variables: Any, parameters: Mapping[Any, float] | None
) -> tuple[Objective, ...]:
    if not given:
        raise InputError("there is no function to linearise")
    given = [repr(f) if isinstance(f, int | float) else f for f in given]
    ready = [f for f in given if isinstance(f, Objective)]
    if variables is None and ready:
        variables = ready[0].names
    elif variables is None and len(given) > 1:
        formulas = [scalar_formula(f, (), parameter_values(parameters))[0] for f in given]
        variables = sorted((s.data[1] for s in symbols(formulas, "variable")), key=natural_order)
    for f in ready:
        if f.names != variable_names(variables, f.names):
            raise InputError(f"{brief(f)} must have the variables {listing(variables)}, in order")
    return tuple(
        f if isinstance(f, Objective) else Objective(f, variables, parameters) for f in given
    )
