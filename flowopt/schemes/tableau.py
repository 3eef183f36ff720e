"""Any Runge-Kutta scheme, from its Butcher tableau."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, finite_array
from flowopt.errors import InputError
from flowopt.rules import Expr, h, named, t
from flowopt.rules.binders import fresh
from flowopt.rules.expression import add, as_expr, constant
from flowopt.schemes.registry import Derived
from flowopt.schemes.solving import settle, substituted_in
from flowopt.systems.derivation import Step
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

_MOST_STAGES = 20  # each is a copy of the flow's rule
_HIGHEST_ORDER = 8  # that is tested for: it has 200 conditions, and order 9 has 486
_CONDITION_TOLERANCE = 1e-10  # lets pass the coefficients of a table printed to a dozen digits
_LARGEST_DENOMINATOR = 1000  # of a coefficient that reads better as a fraction

Tree = tuple["Tree", ...]  # a rooted tree, as the sorted tuple of its subtrees


class Tableau:
    """A Butcher tableau, explicit or implicit, which is itself a scheme.

    For the flow ẏ = F(t, y) it gives y⁺ = y + h Σᵢ bᵢkᵢ, where kᵢ = F(t + cᵢh, y + h Σⱼ Aᵢⱼkⱼ).

    Parameters
    ----------
    A : array_like
        The square matrix of coefficients, with at most 20 rows.
    b : array_like
        A weight for each stage. They must sum to 1.
    c : array_like, optional
        The nodes. By default, the row sums of `A`.
    name : str
        That of the algorithms which it gives.

    References
    ----------
    Butcher, "Coefficients for the study of Runge-Kutta integration processes".

    Examples
    --------
    >>> import flowopt as fo
    >>> heun = fo.schemes.Tableau([[0, 0], [1, 0]], [1 / 2, 1 / 2], name="heun")
    >>> algorithm = fo.discretize(fo.flows.gradient(), heun)
    >>> algorithm.name, algorithm.order
    ('heun', 2)
    """

    def __init__(
        self, A: ArrayLike, b: ArrayLike, c: ArrayLike | None = None, name: str = "runge_kutta"
    ) -> None:
        self.A, self.b = finite_array("A", A), finite_array("b", b)
        stages = self.b.size
        if self.b.ndim != 1 or self.A.shape != (stages, stages) or not 0 < stages <= _MOST_STAGES:
            raise InputError(
                f"a tableau has a square A with a row for each weight in b, at most {_MOST_STAGES}"
            )
        self.c = self.A.sum(axis=1) if c is None else finite_array("c", c)
        if self.c.shape != self.b.shape:
            raise InputError("a tableau has one node in c for each weight in b")
        self.__name__ = name
        if self.order == 0:
            raise InputError(f"the weights b must sum to 1, not {self.b.sum():g}")

    @functools.cached_property
    def order(self) -> int:
        """The highest order, up to 8, all of whose order conditions hold."""
        for order in range(1, _HIGHEST_ORDER + 1):
            if not all(self._meets_condition(tree) for tree in _trees(order)):
                return order - 1
        return _HIGHEST_ORDER

    def _meets_condition(self, tree: Tree) -> bool:
        wanted = 1 / _factorial(tree)
        errors = (abs(self.b @ weights - wanted) for weights in self._stage_weights(tree))
        return not any(error > _CONDITION_TOLERANCE for error in errors)

    def _stage_weights(self, tree: Tree) -> Iterator[Array]:
        """One for each way to read the leaves: as the state, or as the time, which c advances."""
        choices = []
        for child in tree:
            factors = [self.A @ weights for weights in self._stage_weights(child)]
            if not child:
                factors.append(self.c)
            choices.append(factors)
        for chosen in itertools.product(*choices):
            yield np.prod([np.ones(len(self.b)), *chosen], axis=0)

    def __call__(self, flow: Flow) -> Derived:
        """The update rule for this flow."""
        spec = system_argument(self.__name__, flow, FlowSpec)
        slopes = [_unknown_slopes(spec, stage) for stage in range(1, len(self.b) + 1)]

        def advanced(weights: Array) -> dict[Expr, Expr]:
            pairs = list(zip(map(_exact, weights.tolist()), slopes, strict=True))
            return {
                state: state + h * add(*(weight * slope[state] for weight, slope in pairs))
                for state in spec.rule
            }

        stages: dict[Expr, Expr] = {}
        for row, node, slope in zip(self.A, self.c, slopes, strict=True):
            rates = spec.rates({**advanced(row), t: t + _exact(node) * h})
            stages |= {slope[state]: rate for state, rate in rates.items()}
        found = settle({z: named(z.data[1], body) for z, body in stages.items()}, {})
        step = Step.of("Substitute the flow into each stage of the tableau", stages)
        return Derived(substituted_in(advanced(self.b), found), (step,), self.order)


def _unknown_slopes(flow: FlowSpec, stage: int) -> dict[Expr, Expr]:
    """k_1 if x is the only state, and otherwise k_x1, k_v1 and so on."""
    slopes = {}
    for state in flow.rule:
        letter = state.data[1] if len(flow.rule) > 1 else ""
        slopes[state] = fresh(f"k_{letter}{stage}", state.rank)
    return slopes


def _exact(number: float) -> Expr:
    """1/6 for 0.16666666666666666."""
    simple = Fraction(number).limit_denominator(_LARGEST_DENOMINATOR)
    return constant(simple) if float(simple) == number else as_expr(float(number))


@functools.cache
def _trees(size: int) -> frozenset[Tree]:
    """The rooted trees with this many vertices: each is a branch grafted on a smaller one."""
    if size == 1:
        return frozenset([()])
    found = set()
    for stock_size in range(1, size):
        for stock, branch in itertools.product(_trees(stock_size), _trees(size - stock_size)):
            found.add(tuple(sorted((*stock, branch))))
    return frozenset(found)


def _size(tree: Tree) -> int:
    return 1 + sum(map(_size, tree))


def _factorial(tree: Tree) -> int:
    return _size(tree) * math.prod(map(_factorial, tree))
