"""Every built-in flow and algorithm, each flow under each scheme, and the modified flows."""

import contextlib
import functools

import flowopt as fo

F = "x^2 + x y + y^4"


@functools.cache
def printed_rules():
    flows = {n: getattr(fo.flows, n)(F) for n in fo.flows.__all__ if n != "vector_field"}
    flows["hessian damping"] = fo.flows.inertial(F, damping="3/t", hessian_damping=2)
    flows["metric"] = fo.flows.hamiltonian(F, R=[[2, 1], [1, 3]])
    algorithms = {name: getattr(fo.algorithms, name)(F) for name in fo.algorithms.__all__}
    found = {f"flow {name}": flow for name, flow in flows.items()} | algorithms
    found["flow with restart"] = fo.flows.nesterov(F, restart="gradient")
    for name, flow in flows.items():
        for scheme in fo.schemes.__all__:
            with contextlib.suppress(fo.InputError):  # not a scheme, or not for this flow
                found[f"{name} by {scheme}"] = fo.discretize(flow, scheme)
    for name, algorithm in algorithms.items():
        for order in (0, 1, 2):
            with contextlib.suppress(fo.InputError):
                found[f"{name} to order {order}"] = fo.modified_flow(algorithm, order, 0.1)
    return found
