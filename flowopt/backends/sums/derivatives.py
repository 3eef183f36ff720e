"""Every derivative of a structure, as a function on arrays or as a kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.kernel import HessianForm, Kernel
from flowopt.backends.oracle import Oracle, is_sparse, objective_parameter
from flowopt.backends.sums import hessians, plans

# Rows of data, or terms, from which compiling is repaid within the first few evaluations.
_WORTH_COMPILING = 20_000
_LEAST_REUSE = 1000  # runs of each compiled operation, which rules out a long irregular part

_PLANNERS = {
    "value": plans.value_plan,
    "gradient": plans.gradient_plan,
    "diagonal": hessians.diagonal_plan,
}


class Derivatives:
    """Each plan and each kernel is made once, when it is first asked for."""

    def __init__(self, objective: Oracle, finish: plans.Finish) -> None:
        assert objective.structure is not None
        self._objective, self._structure, self._finish = objective, objective.structure, finish
        self._plans: dict[tuple[str, int], tuple[plans.Plan, HessianForm | None]] = {}
        self._kernels: dict[tuple[str, int], Kernel] = {}

    def _plan(self, part: str, order: int) -> tuple[plans.Plan, HessianForm | None]:
        if (part, order) not in self._plans:
            given = self._structure, order, self._finish
            if part == "hessian":
                self._plans[part, order] = hessians.hessian_plan(*given)
            else:
                self._plans[part, order] = _PLANNERS[part](*given), None
        return self._plans[part, order]

    def has_few_entries(self) -> bool:
        """Whether the Hessian is surely sparse. A part of low rank may fill it."""
        _, form = self._plan("hessian", 0)
        assert form is not None
        return not form.rank and self._is_sparse(form)

    def _is_sparse(self, form: HessianForm) -> bool:
        entries = len(form.rows) + int(np.count_nonzero(form.rows != form.columns))
        return is_sparse(entries, self._structure.n)

    def kernel(self, part: str, order: int) -> Kernel:
        from flowopt.backends.sums.native import compile_plan

        if (part, order) not in self._kernels:
            plan, form = self._plan(part, order)
            # Of two threads that compile at once, both must get the kernel that stays alive.
            self._kernels.setdefault((part, order), compile_plan(plan, form, self._objective))
        return self._kernels[part, order]

    def numeric(self, part: str, order: int, may_be_sparse: bool) -> Callable[..., Any]:
        """A function of (x, *directions, *parameter values)."""
        from flowopt.backends.sums import arrays

        (plan, form), structure = self._plan(part, order), self._structure
        longest = max((each.count for each in structure.sums), default=0)
        if longest >= _WORTH_COMPILING and structure.work >= _LEAST_REUSE * structure.size:
            from flowopt.backends.sums.native import caller

            run = caller(self.kernel(part, order), structure.n)
        else:
            run = arrays.runner(plan, [*map(objective_parameter, self._objective.parameters)])
        assemble: Callable[[Array], Any] = np.asarray
        if form is not None:
            assemble = arrays.assembler(form, structure.n, may_be_sparse and self._is_sparse(form))

        def evaluate(*arguments: Any) -> Any:
            value, output = run(arguments[: order + 1], arguments[order + 1 :])
            return value if part == "value" else assemble(output)

        return evaluate
