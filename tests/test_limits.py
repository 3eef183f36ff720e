"""Sizes that cannot be met are refused before anything large is made."""

import itertools
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import flowopt as fo
from flowopt import memory
from flowopt.arrays import entry_count
from flowopt.errors import brief

GIB = 2**30
F = fo.Objective("x^2 + y^2")
FLOW, DESCENT = fo.flows.gradient(F), fo.algorithms.gradient_descent(F)
ENDLESS, VIEW, REPEATED = range(10**12), np.broadcast_to(1.0, (10**12, 2)), [[0] * 10**5] * 10**5
WIDE, ONES = fo.Objective.from_callables(lambda x: x @ x, lambda x: 2 * x, n=10**5), np.ones(10**5)
FULL = "over half of the 2 GiB of memory in this machine"


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "tightest_limit", lambda: (2 * GIB, "of memory in this machine"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fo.problems.rosenbrock(n=10**8), "limited to 1,000,000,"),
        (lambda: fo.Objective("sum_{i=1}^n sum_{j=1}^n sin(x_i x_j)", n=10**5), "is 20,000,000;"),
        (lambda: fo.problems.quadratic(n=10**5000), "about 5000 digits"),
        (lambda: fo.Objective.from_callables(sum, n=10**9), "limited to 10,000,000,"),
        (lambda: fo.Objective("x", variables=itertools.repeat("x")), "limited to 1,000,000;"),
        (lambda: fo.Objective("x", minima=ENDLESS), FULL),
        (lambda: fo.Objective(REPEATED), r"not \[\[0, 0"),
        (lambda: fo.Objective.logistic(VIEW, ENDLESS), FULL),
        (lambda: fo.Objective.least_squares("a s", {"s": ENDLESS}, ENDLESS), FULL),
        (lambda: fo.weighted(F, samples=10**10), "limited to 16,777,216"),
        (lambda: F(range(10**7)), "10000000 values, but there are 2"),
        (lambda: F(REPEATED), FULL),
        (lambda: F([[1, 2], ENDLESS]), FULL),
        (lambda: WIDE.hessian(ONES), "sparse_hessian"),
        (lambda: fo.sweep(DESCENT, [1, 1], {"step": range(1, 10**10)}), FULL),
        (lambda: fo.sweep(DESCENT, [1, 1], {"step": range(1, 10**400)}), FULL),
        (lambda: fo.sweep(DESCENT, np.ones((99, 2)), {"step": range(1, 10**7)}), FULL),
        (lambda: fo.sweep(DESCENT, VIEW, step=0.1), FULL),
        (lambda: fo.sweep(DESCENT, [1, 1], step=0.1, workers=10**6), "limited to 1,024"),
        (lambda: fo.iterate(DESCENT, [1, 1], 0.1, max_steps=2 * 10**8), FULL),
        (lambda: fo.simulate(FLOW, [1, 1], t_eval=range(10**10)), FULL),
        (lambda: fo.simulate(FLOW, [1, 1], 1)(ENDLESS), FULL),
        (lambda: fo.simulate(fo.flows.gradient(WIDE), ONES, t_eval=range(10**5)), FULL),
        (lambda: fo.simulate(fo.flows.gradient(WIDE), ONES, 1, method="LSODA"), "dense Jacobian"),
        (lambda: fo.simulate(fo.flows.gradient(WIDE), ONES, 1, method="BDF"), "dense Jacobian"),
        (lambda: fo.sampling_matrix(fo.flows.gradient(WIDE), ONES, 0.1), FULL),
        (lambda: fo.optimal_control(F, [1, 1], t_end=1, t_eval=ENDLESS), FULL),
        (lambda: fo.optimal_control(F, [1, 1], steps=10**10), FULL),
    ],
)
def test_too_much_is_refused_by_name_of_the_limit(call, words, small_machine):
    with pytest.raises(fo.InputError, match=words):
        call()


def test_a_grid_that_would_fit_is_not_listed_for_a_result_that_would_not(small_machine):
    sweep = fo.sweep
    tracemalloc.start()
    try:
        with pytest.raises(fo.InputError, match="the result"):
            sweep(DESCENT, [[1, 1]] * 1000, {"step": range(1, 10**6)})
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_ranges_and_iterators_within_the_limits_are_read():
    assert fo.simulate(FLOW, range(1, 3), t_eval=range(3)).t.tolist() == [0, 1, 2]
    assert fo.Objective("x + y", variables=iter("yx")).names == ("y", "x")


@pytest.mark.parametrize(
    "value",
    [3, [], [[]], (1, 2), range(0), range(9, -4, -3), [range(4)] * 3, [np.ones((2, 3))] * 5],
)
def test_entries_are_counted_as_numpy_does(value):
    assert entry_count(value) == np.size(value)


def test_a_list_that_holds_itself_is_refused():
    circle = []
    circle.append(circle)
    with pytest.raises(fo.InputError, match="array of real numbers"):
        F(circle)


@pytest.mark.parametrize("value", [[], (), (1,), [1, (2, "a b"), [None]], {"a": [1]}, -5, True])
def test_a_short_value_is_shown_whole(value):
    assert brief(value) == repr(value)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/jobs/mine",
            "sys/fs/cgroup/jobs/mine/memory.max": "max",
            "sys/fs/cgroup/jobs/memory.max": "1000000",
        },
        {
            "proc/self/cgroup": "3:cpu:/\n2:memory:/docker/abc",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "1000000",
        },
    ],
)
def test_the_limit_of_a_container_is_found(files, tmp_path):
    assert "container" not in memory.tightest_limit(tmp_path)[1]
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n", encoding="utf-8")
    size, words = memory.tightest_limit(tmp_path)
    assert size == 1_000_000 and "container" in words


UNDER_ULIMIT = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
import flowopt as fo
fo.iterate(fo.algorithms.gradient_descent("x^2"), 1, 0.1, max_steps=2 * 10**8)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_the_limit_of_the_process_is_heeded():
    done = subprocess.run([sys.executable, "-c", UNDER_ULIMIT], capture_output=True)
    assert b"InputError: the samples" in done.stderr and b"ulimit -v" in done.stderr
