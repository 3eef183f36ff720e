"""What is printed reads back as the same system."""

import contextlib
import functools

import pytest

import flowopt as fo
from flowopt.faces import spec_of
from flowopt.rules.algebra import simplify
from flowopt.rules.expression import constant, is_zero
from flowopt.rules.rewriting import operations, without_names

INNER_LOOPS = {"repeat", "loop", "evolve"}
F = "x^2 + x y + y^4"
G = {"fista": ["l1(0.1)"], "proximal_gradient": ["l1(0.1)"]}  # without it they are generic


@functools.cache
def printed_rules():
    flows = {
        n: getattr(fo.flows, n)(F, *G.get(n, [])) for n in fo.flows.__all__ if n != "vector_field"
    }
    flows["hessian damping"] = fo.flows.inertial(F, damping="3/t", hessian_damping=2)
    flows["metric"] = fo.flows.hamiltonian(F, R=[[2, 1], [1, 3]])
    algorithms = {
        name: getattr(fo.algorithms, name)(F, *G.get(name, [])) for name in fo.algorithms.__all__
    }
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


def differences(given, read):
    """The names of the rates, next values and starts that are not the same."""
    first, second = spec_of(given), spec_of(read)
    if set(first.rule) != set(second.rule):
        return [f"states {list(second.rule)}"]
    pairs = {f"rule of {s}": (first.rule[s], second.rule[s]) for s in first.rule}
    for state in {*first.start, *second.start}:
        zero = constant(0, state.rank)
        pairs[f"start of {state}"] = first.start.get(state, zero), second.start.get(state, zero)
    unlike = [name for name, pair in pairs.items() if not is_same(*pair)]
    if unlike and end_alike(read, given):
        return []  # the same terms, grouped in another way
    return unlike


def end_alike(*pair):
    start = [1, -0.8]
    if isinstance(pair[0], fo.Flow):
        # Adam's flow of order 2 meets a pole at t = 1.3e-7, and a run that fails ends anywhere.
        for t_end in (1e-3, 1e-8):
            options = {"t_end": t_end, "rtol": 1e-12, "atol": 1e-14, "backend": "numpy"}
            runs = [fo.simulate(flow, start, **options) for flow in pair]
            if runs[0].status != "failed":
                break
    else:
        runs = [fo.iterate(each, start, step=0.1, max_steps=3, backend="numpy") for each in pair]
    return runs[0].x_final == pytest.approx(runs[1].x_final, rel=1e-9)


def is_same(*pair):
    left, right = without_names(pair)
    if left is right or str(left) == str(right):  # bound variables are equal only in print
        return True
    return is_zero(simplify([left - right])[0])


@pytest.mark.filterwarnings("ignore:the flow has no parameter")  # one that has cancelled
@pytest.mark.parametrize("form", ["text", "latex"])
def test_every_rule_without_an_inner_loop_reads_back(form):
    wrong = {}
    for name, system in printed_rules().items():
        if not operations(system.rule.values()) & INNER_LOOPS:
            kind = fo.Flow if isinstance(system, fo.Flow) else fo.Algorithm
            try:
                read = kind(
                    getattr(system, form)(),
                    system.objective,
                    parameters=system.parameters,
                    penalty=system.penalty,
                )
                found = differences(system, read)
            except fo.InputError as error:
                found = [str(error)]
            wrong |= {name: found} if found else {}
    assert not wrong
