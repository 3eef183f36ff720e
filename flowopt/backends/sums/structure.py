"""A formula whose long sums are each kept as one term and the tables that it runs over."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from flowopt.arrays import Array, Indices
from flowopt.rules.expression import Expr

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "Array | csr_array"


@dataclass(frozen=True, eq=False)
class IndexedSum:
    """The sum of `term` over j < count.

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
