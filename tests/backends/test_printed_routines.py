"""The routines that to_python() prints for users name nothing that the printed file lacks."""

import inspect
import typing

import pytest

import flowopt as fo
from flowopt.rules import evolve, grad, h, implicit, mean, x

RULES = {
    "solve_implicit": implicit(lambda z: x - h * grad(z), x),
    "solve_linear": implicit(lambda z: x - h * z, x, linear=True),
    "integrate": x - h * mean(lambda s: grad(s * x)),
    "evolve": evolve(h, x, lambda z: -grad(z)),
    "evolve_linear": evolve(h, x, lambda z: -z, linear=True),
}


@pytest.mark.parametrize("routine", RULES)
def test_a_printed_routine_runs_and_its_annotations_resolve(routine):
    algorithm, scope = fo.Algorithm({x: RULES[routine]}, "x^4 + y^2"), {"__name__": "printed"}
    exec(algorithm.to_python(), scope)  # noqa: S102
    run = fo.iterate(algorithm, [1, 2], step=0.1, max_steps=2, backend="numpy")
    assert scope["iterate"]([1, 2], 0.1, 2) == pytest.approx(run.x, rel=1e-12)

    things = [*scope.values()]
    for kind in (scope["Arrays"], scope["LowRank"]):
        things += [getattr(kind, name) for name in vars(kind)]
    functions = [f for f in things if inspect.isfunction(f) and f.__module__ == "printed"]
    hints = {function.__name__: typing.get_type_hints(function) for function in functions}
    assert hints[routine] and hints["factor"]
