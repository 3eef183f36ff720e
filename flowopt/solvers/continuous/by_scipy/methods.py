"""Which of SciPy's solvers takes a flow."""

from __future__ import annotations

from scipy import integrate

from flowopt.accepts import IntegrationMethod
from flowopt.backends.oracle import LARGEST_DENSE
from flowopt.errors import unknown
from flowopt.memory import check_memory
from flowopt.solvers.continuous.equations import has_sparse_jacobian
from flowopt.systems.spec import FlowSpec

METHODS = ("LSODA", "Radau", "BDF", "DOP853", "RK45", "RK23")
_QUICK_DENSE = 400  # unknowns up to which LSODA's dense algebra beats BDF's sparse


def unknowns(flow: FlowSpec) -> int:
    return flow.f.n * len(flow.rule)


def solver_class(method: IntegrationMethod | None, flow: FlowSpec) -> type[integrate.OdeSolver]:
    if isinstance(method, type) and issubclass(method, integrate.OdeSolver):
        return method
    name = _default(flow) if method is None else _spelled(method)
    if name == "LSODA" or (name in ("BDF", "Radau") and not flow.f.sparse):
        check_memory(unknowns(flow) ** 2, f"the dense Jacobian of {name}", "leave method out")
    return getattr(integrate, name)


def _default(flow: FlowSpec) -> str:
    if unknowns(flow) > _QUICK_DENSE and has_sparse_jacobian(flow):
        return "BDF"
    return "DOP853" if unknowns(flow) > LARGEST_DENSE else "LSODA"


def _spelled(method: object) -> str:
    """As SciPy spells it."""
    for name in METHODS:
        if name.lower() == str(method).lower():
            return name
    raise unknown("method", method, [*METHODS, "compiled"])
