"""A formula whose long sums are each kept as one term and the tables that it runs over."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

from flowopt.arrays import Array, Indices
from flowopt.rules.expression import Expr, walk

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "Array | csr_array"

# The role of a total that is the largest of its terms, and is held constant in derivatives.
LEVEL = "level"


def is_level(total: Expr) -> bool:
    return bool(total.data[0] == LEVEL)


@dataclass(frozen=True, eq=False)
class IndexedSum:
    """The sum of `term` over j < count, or its maximum if the total `is_level`.

    The term is a scalar in the symbols of `gathered`, `columns` and `products`, which change with
    j, and in the structure's own variables, the parameters and the totals of earlier sums.
    At any one j, no two symbols of a term are the same variable.
    """

    total: Expr  # the symbol that stands for its value
    term: Expr
    count: int
    gathered: Mapping[Expr, Indices]  # a symbol is the variable with the number at j
    columns: Mapping[Expr, Array]  # a symbol is the constant at j
    products: Mapping[Expr, Matrix] = field(default_factory=dict)  # a symbol is row j times x


@dataclass(frozen=True, eq=False)
class Structure:
    """f as `value`, a scalar in the totals of the sums, the parameters and `variables`."""

    n: int
    value: Expr
    sums: tuple[IndexedSum, ...]
    variables: Mapping[Expr, int]  # the number of each one that is named outside of a table

    @cached_property
    def size(self) -> int:
        """The operations to be compiled, each of which takes a few tenths of a millisecond."""
        return len(walk([self.value, *(each.term for each in self.sums)]))

    @cached_property
    def work(self) -> int:
        """The operations in one evaluation, apart from products with matrices."""
        looped = sum(each.count * len(walk([each.term])) for each in self.sums)
        return len(walk([self.value])) + looped


def as_slice(numbers: Indices) -> slice | None:
    """The same numbers, if they rise in equal steps."""
    step = int(numbers[1] - numbers[0]) if len(numbers) > 1 else 1
    if step < 1 or (numbers[1:] - numbers[:-1] != step).any():
        return None
    return slice(int(numbers[0]), int(numbers[-1]) + 1, step)
