"""Sweeps that are interrupted, killed, resumed, or sent to other processes."""

import multiprocessing
import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent import futures

import numpy as np
import pytest

import flowopt as fo
from flowopt.results.sweep import study_of
from flowopt.sweeps import checkpoint, parts, workers
from flowopt.sweeps.plan import SweepPlan

posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")
F = fo.Objective("(1-x)^2 + a(y-x^2)^2", parameters={"a": 3})
STARTS = np.random.default_rng(0).uniform(-2, 2, (200, 2))
SWEEP = {
    "system": fo.algorithms.heavy_ball(F),
    "starts": STARTS,
    "over": {"step": [0.01, 0.02]},
    "max_steps": 50,
}


def same(a, b):
    for name in ("x_final", "f_final", "x_best", "f_best", "nit", "status"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))


@pytest.fixture
def computed(monkeypatch):
    """The number of each run that this process computes."""
    runs, compute = [], SweepPlan.__call__
    monkeypatch.setattr(
        SweepPlan, "__call__", lambda *a: runs.extend(range(*a[1:3])) or compute(*a)
    )
    return runs


# Each job would take hours. The child says when it is inside one, and when its threads have ended.
ENDLESS = """
import signal, threading, time
import numpy as np
import flowopt as fo
from flowopt.cli import main
from flowopt.rules import grad, h, repeat, x

signal.signal(signal.SIGINT, signal.default_int_handler)
descent, swing = fo.algorithms.gradient_descent("x^2"), fo.flows.heavy_ball("x^2/2", 0)

def inner(count):
    return fo.Algorithm({x: repeat(count, x, lambda y: y - h * grad(y))}, "x^2")

jobs = [
    lambda n: fo.sweep(descent, np.ones(99), step=1e-14, max_steps=n, workers=2),
    lambda n: fo.iterate(descent, 1, 1e-14, n, save_every=n),
    lambda n: fo.simulate(swing, 1, n / 1e4, method="compiled", max_steps=10**9),
    lambda n: fo.sweep(swing, [1, 2], t_end=n / 1e4, method="RK23", max_steps=10**9),
    lambda n: fo.sweep(descent, [1, 2], step=1e-14, max_steps=n, backend="numpy"),
    lambda n: fo.sweep(inner(n), [1, 2], step=1e-14, max_steps=1),
    lambda n: fo.sweep(inner(n), [1, 2], step=1e-14, max_steps=1, backend="numpy"),
    lambda n: fo.iterate(inner(n), 1, 1e-14, 1),
]
for job in jobs:
    job(2)
    try:
        print("started", flush=True)
        job(10**12)
    except KeyboardInterrupt:
        while threading.active_count() > 1:
            time.sleep(0.01)
        print("stopped", flush=True)
print("started", flush=True)
words = "sweep x^2 --domain 1,2 --step 1e-14 --max-steps 1e12 --checkpoint kept"
raise SystemExit(main(words.split()))
"""


@posix
def test_ctrl_c_stops_every_kind_of_work(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], cwd=tmp_path, **pipes) as child:
        watchdog, lines = threading.Timer(90, child.kill), []
        watchdog.start()
        for line in child.stdout:
            lines.append(line.strip())
            if lines[-1] == "started":
                time.sleep(0.3)
                child.send_signal(signal.SIGINT)
        watchdog.cancel()
        complaint = child.stderr.read()
    assert lines == ["started", "stopped"] * 8 + ["started"], complaint
    assert child.returncode == 130
    assert re.fullmatch(
        r"flowopt: interrupted; .* kept; run the same command to resume\n", complaint
    )


KILLED = """
import os, signal
import numpy as np
import flowopt as fo
from flowopt.sweeps.checkpoint import Checkpoint

def add(self, part, found, add=Checkpoint.add):
    add(self, part, found)
    if part[1] >= 160:
        print(part[1], flush=True)
        os.kill(os.getpid(), signal.SIGKILL)

Checkpoint.add = add
f = fo.Objective("(1-x)^2 + a(y-x^2)^2", parameters={"a": 3})
starts = np.random.default_rng(0).uniform(-2, 2, (200, 2))
over = {"step": [0.01, 0.02]}
fo.sweep(fo.algorithms.heavy_ball(f), starts, over, max_steps=50, workers=1, checkpoint="kept")
"""


@posix
def test_a_killed_sweep_computes_only_what_is_missing(tmp_path, computed):
    child = subprocess.run([sys.executable, "-c", KILLED], cwd=tmp_path, capture_output=True)
    assert child.returncode == -signal.SIGKILL, child.stderr
    found = fo.sweep(**SWEEP, checkpoint=tmp_path / "kept", workers=2)
    assert sorted(computed) == list(range(int(child.stdout), 400))
    same(found, fo.sweep(**SWEEP))
    computed.clear()
    same(found, fo.sweep(**SWEEP, checkpoint=tmp_path / "kept"))
    assert not computed


def test_a_torn_or_damaged_checkpoint_is_survived(tmp_path, computed):
    path = tmp_path / "kept"
    found, whole = fo.sweep(**SWEEP, checkpoint=path, workers=1), path.read_bytes()
    for damaged, lost in [
        (whole[:-1], 16),
        (whole[:-50] + bytes(50), 16),
        (whole + b"\xff" * 30, 0),
        (whole[:30], 400),
    ]:
        path.write_bytes(damaged)
        for expected in (lost, 0):
            computed.clear()
            same(found, fo.sweep(**SWEEP, checkpoint=path))
            assert len(computed) == expected


def fit(target):
    f = fo.Objective.least_squares("a + b s", data={"s": [0, 1, 2]}, target=target)
    return {"system": fo.algorithms.heavy_ball(f), "starts": STARTS[:2]}


def flow(**options):
    return {"system": fo.flows.nesterov(F, **options), "over": None, "t_end": 1, "max_steps": 999}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {"system": fo.algorithms.heavy_ball(fo.Objective("x^2 + a y^2", None, {"a": 3}))}),
        ({}, {"system": fo.algorithms.heavy_ball(F.with_parameters(a=4))}),
        ({}, {"system": fo.algorithms.heavy_ball(F, 0.123)}),
        ({}, {"system": fo.algorithms.nesterov(F, 0.9)}),
        ({}, {"starts": STARTS[::-1]}),
        ({}, {"v0": [1, 0]}),
        ({}, {"over": {"step": [0.01, 0.03]}}),
        ({}, {"max_steps": 51}),
        ({}, {"gtol": 1e-3}),
        ({"over": {"step": [0.1, 1], "a": [1, 2]}}, {"over": {"a": [1, 2], "step": [0.1, 1]}}),
        ({"over": None, "step": "0.1/(1+k)"}, {"over": None, "step": "0.1/(2+k)"}),
        (fit([1, 2, 3]), fit([1, 2, 4])),
        (flow(restart="speed"), flow(restart="gradient")),
    ],
)
def test_the_checkpoint_of_another_sweep_is_refused(first, second, tmp_path):
    path = tmp_path / "kept"
    fo.sweep(**SWEEP | first, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(fo.InputError, match="different sweep"):
        fo.sweep(**SWEEP | second, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("content", "message"), [(b"notes", "not a flowopt"), (b"flowopt checkpoint 2 ab\n", "newer")]
)
def test_another_file_is_left_alone(content, message, tmp_path):
    (path := tmp_path / "file").write_bytes(content)
    with pytest.raises(fo.InputError, match=message):
        fo.sweep(**SWEEP, checkpoint=path)
    assert path.read_bytes() == content


def test_the_identity_stays_from_version_to_version():
    """If this changes, users' checkpoints are refused."""
    study = study_of(fo.sweep(**SWEEP))
    assert (
        checkpoint.identity(study, study.runner.settings | {"gtol": 1e-8})[:16]
        == b"c3f9fd4b70c31244"
    )


def test_the_bar_moves_with_one_worker_and_stays_off_stdout(capsys, monkeypatch):
    from rich.progress import Progress

    seen, update = [], Progress.update
    monkeypatch.setattr(
        Progress, "update", lambda *a, **k: seen.append(k["completed"]) or update(*a, **k)
    )
    monkeypatch.setattr(parts, "_PART_SECONDS", 1e-4)  # by which this is long work
    descent = fo.algorithms.gradient_descent(F)
    fo.sweep(descent, STARTS[:64], step=1e-9, max_steps=10**7, workers=1, progress=True)
    assert {16, 32, 48, 64} <= set(seen)
    out, err = capsys.readouterr()
    assert not out and "64/64" in err
    fo.sweep(**SWEEP)
    assert capsys.readouterr() == ("", "")


def test_a_thread_pool_serves_and_stays_open():
    with futures.ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            same(fo.sweep(**SWEEP, executor=pool), fo.sweep(**SWEEP))


def fatal(marker):
    """Descent on x², which kills the first worker that reaches the start 30."""

    def slope(x):
        if x[0] == 30 and not os.path.exists(marker):
            open(marker, "wb").close()
            os._exit(1)
        return 2 * x

    f = fo.Objective.from_callables(lambda x: x @ x, slope, n=1)
    options = {"starts": np.arange(40), "step": 0.25, "max_steps": 3, "gtol": 0}
    return {"system": fo.algorithms.gradient_descent(f), **options}


def test_a_process_pool_and_the_death_of_its_worker(tmp_path, computed):
    job, path = fatal(str(tmp_path / "died")), tmp_path / "kept"
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        same(fo.sweep(**SWEEP, executor=pool), fo.sweep(**SWEEP))
        with pytest.raises(futures.BrokenExecutor, match=r"died with \d+ of 40 .* resume") as error:
            fo.sweep(**job, executor=pool, checkpoint=path)
    kept = int(re.search(r"\d+", str(error.value))[0])
    computed.clear()
    found = fo.sweep(**job, checkpoint=path)
    assert len(computed) == 40 - kept < 20
    np.testing.assert_array_equal(found.x_final[:, 0], np.arange(40) / 8)


def after_the_first_part(monkeypatch, action):
    add, actions = checkpoint.Checkpoint.add, [action]

    def add_and_act(*args):
        add(*args)
        while actions:
            actions.pop()()

    monkeypatch.setattr(checkpoint.Checkpoint, "add", add_and_act)


@pytest.mark.parametrize("cancel", [False, True])
def test_a_pool_that_is_shut_down_meanwhile(cancel, tmp_path, monkeypatch):
    pool = futures.ThreadPoolExecutor(1)
    after_the_first_part(monkeypatch, lambda: pool.shutdown(cancel_futures=cancel))
    with pytest.raises(futures.BrokenExecutor, match=r"was closed with [1-9]\d* of 400.*resume"):
        fo.sweep(**SWEEP, executor=pool, workers=4, checkpoint=tmp_path / "kept")
    same(fo.sweep(**SWEEP, checkpoint=tmp_path / "kept"), fo.sweep(**SWEEP))


def test_work_that_is_cancelled_without_notice_is_not_awaited():
    class Cancelling(futures.Executor):
        def submit(self, *_):
            future = futures.Future()
            future.cancel()
            return future

    with pytest.raises(futures.BrokenExecutor, match="was closed with 0 of 400"):
        fo.sweep(**SWEEP, executor=Cancelling())


@posix
@pytest.mark.parametrize("room", [10, 5000])
def test_a_checkpoint_that_runs_out_of_room(room, tmp_path):
    import resource

    expected, limits = fo.sweep(**SWEEP), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(fo.InputError, match=r"cannot write the checkpoint .*kept"):
            fo.sweep(**SWEEP, checkpoint=tmp_path / "kept")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    same(fo.sweep(**SWEEP, checkpoint=tmp_path / "kept"), expected)


def test_places_that_take_no_checkpoint(tmp_path):
    (tmp_path / "locked").touch(0o444)
    for path, words in [
        (tmp_path / "locked", "read-only"),
        (tmp_path, "not an ordinary file"),
        (tmp_path / "absent" / "kept", "cannot write the checkpoint"),
        ("a\0b", "file name"),
    ]:
        with pytest.raises(fo.InputError, match=words):
            fo.sweep(**SWEEP, checkpoint=path)


def test_dask_outlives_a_worker_and_says_when_it_is_closed(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        same(fo.sweep(**SWEEP, executor=client), fo.sweep(**SWEEP))
        found = fo.sweep(**fatal(str(tmp_path / "died")), executor=client)
        with pytest.MonkeyPatch.context() as patch:
            after_the_first_part(patch, client.close)
            with pytest.raises(futures.BrokenExecutor, match=r"was closed with \d+ of 400 runs"):
                fo.sweep(**SWEEP, executor=client, checkpoint=tmp_path / "kept")
        with pytest.raises(fo.InputError, match="Dask client is closed"):
            fo.sweep(**SWEEP, executor=client)
    same(fo.sweep(**SWEEP, checkpoint=tmp_path / "kept"), fo.sweep(**SWEEP))
    assert (tmp_path / "died").exists()
    np.testing.assert_array_equal(found.x_final[:, 0], np.arange(40) / 8)


class Forgetful(futures.Executor):
    """One worker that is replaced by a fresh one at its tenth task."""

    def __init__(self):
        self.parcels = []

    def submit(self, function, key, parcel, part):
        self.parcels.append(parcel is not None)
        if len(self.parcels) == 10:
            workers._plans.clear()
        future = futures.Future()
        future.set_result(function(key, parcel, part))
        return future


def test_large_data_is_sent_only_to_workers_that_lack_it():
    s = np.linspace(0, 1, 10_000)
    f = fo.Objective.least_squares("a + b s", data={"s": s}, target=s**2)
    job = {"system": fo.algorithms.gradient_descent(f), "starts": STARTS[:40], "step": 1e-5}
    job["backend"] = "numpy"  # which is sent a run at a time
    found = fo.sweep(**job, max_steps=2, executor=(pool := Forgetful()), workers=1)
    same(found, fo.sweep(**job, max_steps=2))
    assert len(pool.parcels) > 40 and 2 <= sum(pool.parcels) <= 3


def test_what_cannot_be_sent_is_refused():
    lock = threading.Lock()
    f = fo.Objective.from_callables(lambda x: x @ x + lock.locked(), lambda x: 2 * x)
    with pytest.raises(fo.InputError, match=r"cannot be pickled.*lock.*workers="):
        fo.sweep(fo.algorithms.gradient_descent(f), STARTS, step=0.1, executor=Forgetful())
    with pytest.raises(fo.InputError, match=r"no concurrent\.futures executor"):
        fo.sweep(**SWEEP, executor="dask")
