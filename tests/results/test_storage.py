"""Results on disk. The files in format1/ are promised for ever: never write them again."""

import csv
import dataclasses
import functools
import io
import json
import os
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import flowopt as fo
from flowopt import memory
from flowopt.sweeps.plan import SweepPlan

FORMAT_1 = Path(__file__).with_name("format1")
F = fo.Objective("θ^2/2 + a t^2 + θ^4", parameters={"a": 2})
BALL, DESCENT = fo.flows.heavy_ball(F, 0.5), fo.algorithms.gradient_descent("x^2/2")
STARTS = [[1, 2], [0.5, -1], [3, 0]]
MAKERS = {
    "flow": lambda: fo.simulate(BALL, [1, 2], 2, v0=[0, 1], t_eval=[0.5, 2]),
    "events": lambda: fo.simulate(BALL, [1, 2], 9, events=[*[lambda t, y: y[0]] * 11, "f < 0.01"]),
    "restarts": lambda: fo.simulate(fo.flows.inertial(F, 0.1, restart="speed"), [1, 2], 3),
    "algorithm": lambda: fo.iterate(fo.algorithms.adam(F), [1, 2], 0.1, 20, save_every=3),
    "schedule": lambda: fo.iterate(fo.algorithms.heavy_ball(F), [1, 2], "0.01/(1+k)", 5),
    "matrix": lambda: fo.iterate(fo.algorithms.steepest_descent(F, [[2, 1], [1, 3]]), [1, 0], 0.1),
    "diverged": lambda: fo.iterate(DESCENT, 1, 1e9),
    "no steps": lambda: fo.iterate(DESCENT, 0, 1),
    "discrete path": lambda: fo.optimal_control(F, [1, 0.5], steps=4),
    "continuous path": lambda: fo.optimal_control(F, [1, 0.5], t_end=1),
    "sweep": lambda: fo.sweep(
        fo.algorithms.heavy_ball(F), STARTS, {"step": [0.001, 9], "f.a": [1, 2, 3]}, v0=STARTS
    ),
    "sweep of a flow": lambda: fo.sweep(BALL, STARTS, t_end=1),
}


@functools.cache
def made(kind):
    return MAKERS[kind]()


def assert_same(found, expected):
    assert isinstance(found, type(expected)) or isinstance(expected, np.generic)
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        found, expected = tuple(found.values()), tuple(expected.values())
    if isinstance(expected, tuple):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other)
    else:
        assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("kind", MAKERS)
def test_every_result_comes_back_whole(kind, tmp_path):
    result = made(kind)
    result.save(tmp_path / "no suffix")
    assert os.listdir(tmp_path) == ["no suffix"]
    loaded = fo.load(str(tmp_path / "no suffix"))
    assert (type(loaded), loaded.system) == (type(result), None)
    for name in {field.name for field in dataclasses.fields(result)} - {
        "system",
        "_dense",
        "_study",
        "_saved_kinds",
    } | {"kind"}:
        assert_same(getattr(loaded, name), getattr(result, name))
    for view in ("__str__", "__repr__", "_repr_html_"):
        assert getattr(loaded, view)() == getattr(result, view)()
    assert loaded.to_pandas().equals(result.to_pandas())
    assert fo.load(tmp_path / "no suffix", result.system).system is result.system


def test_the_settings_say_what_was_asked():
    assert made("flow").settings["start"] == {"x": [1, 2], "v": [0, 1]}
    assert made("events").settings["events"][-1] == "f < 0.01"
    assert made("matrix").settings["arrays"] == {"S": [[2, 1], [1, 3]]}
    assert "0.01/(1 + k)" in made("schedule").settings["rule"]
    assert_array_equal(made("sweep").initial["v"], STARTS)
    assert len(made("restarts").t_restarts) and len(made("events").t_events[10])


@pytest.mark.parametrize("kind", MAKERS)
def test_csv_keeps_every_digit(kind, tmp_path):
    result = made(kind)
    result.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        table = {name: column for name, *column in zip(*csv.reader(file), strict=True)}
    frame = result.to_pandas()
    assert list(table) == list(frame)
    for name in table.keys() - {"status"}:
        assert_array_equal([*map(float, table[name])], frame[name])
    if isinstance(result, fo.Sweep):
        assert table["status"] == result.status.ravel().tolist()
        assert_array_equal(frame["θ_final"], result.x_final[..., 1].ravel())
    else:
        assert_array_equal(frame["t"], result.t)
        assert_array_equal(frame["x" if "x" in frame else "t_"], result.x[:, 0])


def test_a_loaded_run_is_plotted_and_analysed(tmp_path):
    run = made("events")
    run.save(tmp_path / "run.npz")
    drawn = fo.plot.convergence(fo.load(tmp_path / "run.npz"), ax=Figure().subplots())
    assert drawn.lines
    loaded = fo.load(tmp_path / "run.npz", BALL)
    assert_array_equal(fo.lyapunov.check(loaded).values, fo.lyapunov.check(run).values)
    with pytest.raises(fo.InputError, match="a file keeps none"):
        loaded(0.5)
    for other, words in [
        (DESCENT, "the variables t, θ"),
        (BALL.with_parameters(gamma=1), "gamma = 0.5"),
        (BALL.with_parameters(a=1), "a = 2"),
        (fo.discretize(BALL), "run of a flow"),
    ]:
        with pytest.raises(fo.InputError, match=words):
            fo.load(tmp_path / "run.npz", other)


def test_a_cut_or_changed_file_is_refused_or_right(tmp_path):
    whole, path = (FORMAT_1 / "trajectory.npz").read_bytes(), tmp_path / "bad.npz"
    sound = fo.load(FORMAT_1 / "trajectory.npz")
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(fo.InputError, match="truncated or damaged"):
            fo.load(path)
    random, refused = np.random.default_rng(0), 0
    for place in random.integers(len(whole), size=600):
        changed = bytearray(whole)
        changed[place] ^= 1 << int(random.integers(8))
        path.write_bytes(changed)
        try:
            loaded = fo.load(path)
        except fo.InputError:
            refused += 1
        else:  # the byte was a date or the like
            assert loaded.settings == sound.settings
            assert_same(loaded._table(), sound._table())
    assert refused > 400


@pytest.mark.parametrize(
    ("name", "facts", "arrays", "words"),
    [
        ("trajectory", {"format": 2}, {}, "format 2.*upgrade"),
        ("trajectory", {"kind": "portrait"}, {}, "newer flowopt"),
        ("trajectory", {"format": "one"}, {}, "damaged"),
        ("trajectory", {"names": [7]}, {}, "damaged"),
        ("trajectory", {"status": "happy"}, {}, "damaged"),
        ("trajectory", {"arrays": ["t", "absent"]}, {}, "damaged"),
        ("trajectory", {}, {"x": np.zeros(2)}, "damaged"),
        ("trajectory", {}, {"f": np.array([print] * 4)}, "damaged"),
        ("sweep", {}, {"status": np.full((2, 2), 50)}, "damaged"),
        ("sweep", {}, {"over.step": np.ones(5)}, "damaged"),
    ],
)
def test_newer_or_inconsistent_files(name, facts, arrays, words, tmp_path):
    with np.load(FORMAT_1 / f"{name}.npz") as old:
        header = json.dumps(json.loads(old["header"].item()) | facts)
        np.savez(tmp_path / "new.npz", **{**old, **arrays, "header": header})
    with pytest.raises(fo.InputError, match=words):
        fo.load(tmp_path / "new.npz")


def with_entry(path, name, shape, length, packing, dtype="<f8"):
    """A sound file, but for one entry of this many zero bytes that claims this shape."""
    heading = io.BytesIO()
    facts = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(heading, facts)
    with (
        zipfile.ZipFile(FORMAT_1 / "trajectory.npz") as old,
        zipfile.ZipFile(path, "w", packing) as new,
    ):
        for entry in old.namelist():
            is_changed = entry == f"{name}.npy"
            new.writestr(
                entry, heading.getvalue() + bytes(length) if is_changed else old.read(entry)
            )
    return path


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (("x", (10**11, 1), 32, zipfile.ZIP_STORED), "damaged"),
        (("x", (10**7, 1), 32, zipfile.ZIP_STORED), "damaged"),
        (("t", (10**11,), 0, zipfile.ZIP_STORED, "<U0"), "damaged"),
        (("header", (10**11,), 32, zipfile.ZIP_STORED), "not a result"),
        (("x", (2**22, 1), 2**25, zipfile.ZIP_DEFLATED), "limit is 100 times its size"),
        (("x", (4, 1), 32, zipfile.ZIP_BZIP2), "not a result"),
    ],
)
def test_a_small_file_cannot_ask_for_much_memory(entry, words, tmp_path):
    path, load = with_entry(tmp_path / "small.npz", *entry), fo.load
    tracemalloc.start()
    try:
        with pytest.raises(fo.InputError, match=words):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_a_compressed_copy_loads_and_a_file_beyond_the_memory_does_not(tmp_path, monkeypatch):
    path = with_entry(tmp_path / "packed.npz", "x", (4, 1), 32, zipfile.ZIP_DEFLATED)
    assert fo.load(path).x.tolist() == [[0]] * 4
    monkeypatch.setattr(memory, "tightest_limit", lambda: (2**25, "of memory in this machine"))
    with pytest.raises(fo.InputError, match="of memory in this machine"):
        fo.load(with_entry(path, "x", (2**22, 1), 2**25, zipfile.ZIP_STORED))


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a", "\t=a", "\r=a"])
def test_a_name_is_no_formula_to_a_spreadsheet(name, tmp_path):
    descent = fo.algorithms.gradient_descent(sympy.Symbol(name) ** 2)
    for result, column in [
        (fo.iterate(descent, 1, 0.5), name),
        (fo.sweep(descent, 1, step=0.5), f"{name}_final"),
    ]:
        result.save(tmp_path / "saved")
        loaded = fo.load(tmp_path / "saved")
        assert loaded.names == (name,)
        loaded.to_csv(tmp_path / "table.csv")
        with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
            heading = next(csv.reader(file))
        assert f"'{column}" in heading
        assert not any(cell.startswith(name) for cell in heading)


def test_only_a_table_with_greek_names_is_marked_as_utf_8(tmp_path):
    pandas = pytest.importorskip("pandas")
    for kind, opening in [("flow", b"\xef\xbb\xbft,"), ("diverged", b"k,t,x,f\n")]:
        made(kind).to_csv(path := tmp_path / "table.csv")
        assert path.read_bytes().startswith(opening)
        found, expected = pandas.read_csv(path), made(kind).to_pandas()
        assert list(found) == list(expected)
        is_exact = np.lib.NumpyVersion(pandas.__version__) >= "3.1.0"
        assert_allclose(found, expected, rtol=0 if is_exact else 1e-11)


@pytest.mark.parametrize("method", ["save", "to_csv"])
def test_a_read_only_file_is_not_replaced(method, tmp_path):
    (path := tmp_path / "old").write_bytes(b"old")
    path.chmod(0o444)
    with pytest.raises(fo.InputError, match="read-only"):
        getattr(made("flow"), method)(path)
    assert (os.listdir(tmp_path), path.read_bytes()) == (["old"], b"old")


def test_foreign_files(tmp_path):
    np.savez(tmp_path / "arrays.npz", x=[1])
    np.savez(tmp_path / "header.npz", header=[1, 2])
    np.save(tmp_path / "one.npy", [1])
    (tmp_path / "table.csv").write_text("t,x\n")
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("header.npy", "text")
    for path in tmp_path.iterdir():
        with pytest.raises(fo.InputError, match="not a result saved by flowopt"):
            fo.load(path)
    for path, words in [
        (tmp_path / "absent", "cannot read"),
        (tmp_path, "cannot read"),
        (FORMAT_1 / "sweep.checkpoint", "is a checkpoint"),
        *((path, "file name") for path in (0, None, "", "a\0b")),
    ]:
        with pytest.raises(fo.InputError, match=words):
            fo.load(path)


@pytest.mark.parametrize("method", ["save", "to_csv"])
@pytest.mark.parametrize("error", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(method, error, tmp_path, monkeypatch):
    def fail(_):
        raise error

    (path := tmp_path / "old").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(fo.InputError if isinstance(error, OSError) else KeyboardInterrupt):
        getattr(made("flow"), method)(path)
    assert (os.listdir(tmp_path), path.read_text("utf-8")) == (["old"], "old")


def test_places_to_write(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "private").touch(0o600)
    (tmp_path / "link").symlink_to("private")
    made("flow").save("~/link")
    assert fo.load("~/private").nit == made("flow").nit
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600
    for path in (tmp_path, tmp_path / "absent" / "run.npz"):
        with pytest.raises(fo.InputError, match="cannot write"):
            made("flow").save(path)


def test_a_trajectory_of_format_1():
    """Three steps of z⁺ = z/2 − x/2, x⁺ = x + z⁺."""
    run = fo.load(FORMAT_1 / "trajectory.npz")
    assert run.x.T.tolist() == [[1, 0.5, 0, -0.25]]
    assert run.states["z"].T.tolist() == (run.v.T / 2).tolist() == [[0, -0.5, -0.5, -0.25]]
    assert (run.k.tolist(), run.t[-1], run.f_best, run.status) == ([0, 1, 2, 3], 1.5, 0, "finished")
    assert (run.settings["step"], run.settings["parameters"]) == (0.5, {"momentum": 0.5})


def test_a_flow_of_format_1():
    """x = exp(−t), until x = 1/2."""
    run = fo.load(FORMAT_1 / "flow.npz")
    assert_allclose(run.x[:, 0], np.exp(-run.t), rtol=1e-8)
    assert_allclose(run.t_events, [[np.log(2)]], rtol=1e-8)
    assert (run.status, run.k, run.v) == ("event", None, None)


def test_an_optimal_path_of_format_1():
    """For f = x²/2, R = 1 and N = 2 the path is made of Fibonacci numbers."""
    path = fo.load(FORMAT_1 / "optimal_path.npz")
    assert_allclose(path.x[:, 0], [13, 5, 2, 1])
    assert_allclose(path.u[:, 0], [-8, -3, -1])
    assert_allclose(path.p, -path.u)
    assert path.cost == pytest.approx(13 * 21 / 2)


def halving(**options):
    return fo.sweep(DESCENT, [1, 2], {"step": [0.5, 1]}, max_steps=3, **options)


def test_a_sweep_of_format_1():
    found = fo.load(FORMAT_1 / "sweep.npz")
    assert found.x_final[..., 0].tolist() == [[1 / 8, 2 / 8], [0, 0]]
    assert found.status.tolist() == [["finished"] * 2, ["converged"] * 2]
    assert found.to_xarray().nit.sel(step=0.5).values.tolist() == [3, 3]


def test_kinds_in_format_1():
    """Newton's method on x^2 + a y^2 from (1, 1): with a = −1, and swept over a = ±1."""
    assert fo.load(FORMAT_1 / "saddle.npz").kind == "saddle"
    assert fo.load(FORMAT_1 / "kinds.npz").kind.tolist() == [["minimum"], ["saddle"]]
    without = fo.load(FORMAT_1 / "sweep.npz")
    assert_array_equal(without.kind, np.where(without.status == "converged", "undetermined", ""))


def test_a_checkpoint_of_format_1_resumes_with_no_work(tmp_path, monkeypatch):
    def only_for_no_runs(study, runs, values=SweepPlan.values):
        assert not len(runs)
        return values(study, runs)

    copy = shutil.copy(FORMAT_1 / "sweep.checkpoint", tmp_path)
    monkeypatch.setattr(SweepPlan, "values", only_for_no_runs)
    assert halving(checkpoint=copy).x_final[..., 0].tolist() == [[1 / 8, 2 / 8], [0, 0]]
