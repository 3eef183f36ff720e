"""A file gives the fit of a clean one, with a warning for what is left out, or is refused."""

import contextlib
import json
import random

import numpy as np
import pytest

import flowopt as fo
from flowopt.cli import main

MODEL = "level = a time + b"
CLEAN = "time,level\n0,1.5\n1,1234.5\n2.5,-3\n"
TIME, LEVEL = np.array([0, 1, 2.5]), np.array([1.5, 1234.5, -3])
EXPECTED = pytest.approx(np.sum((2 * TIME + 3 - LEVEL) ** 2), rel=1e-14)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "d.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        "Time (s);Level (°)\r0;1,5\r;\r1;1.234,5\r2,5;−3\r",
        'note,level,time,note\n"a,\nb",1.5,0\n,"1,234.5",1\nc,-3,2.5,d\n',
        "# time level\n0 1,5\n# remark\n1 1234,5\n2,5 -3\n",
        "Time (s)  Level (m)\n0  1.5\n1\t1234.5\n2.5  -3\n",
    ],
)
def test_a_file_as_it_was_saved(saved, content):
    assert fo.Objective(MODEL, data=saved(content))([2, 3]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"level,time of run 7\n\n{CLEAN}", "line 1 .* title"),
        (CLEAN.replace("level\n", "level\ns,m\n"), "line 2 .* no numbers"),
        (f"{CLEAN}Total,1233\n", "line 5 .* total"),
        (f"{CLEAN}Mean,411\nSource: a gauge\n", "line 5 .* footer, as is line 6"),
        (f"{CLEAN}# 4,5\n", "line 5 .* comment"),
        (CLEAN.replace("level", "Water level"), "'Water level'"),
    ],
)
def test_nothing_is_left_out_in_silence(saved, content, message):
    with pytest.warns(fo.InputWarning, match=message):
        assert fo.Objective(MODEL, data=saved(content))([2, 3]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{CLEAN}4,\n", "line 5 has an empty cell under 'level'"),
        (f"{CLEAN}4,1,5\n", "line 5.* has 3 cells"),
        (f'{CLEAN}4,"1,5"\n', "decimal marks differ"),
        ('time,level\n0,"1,234"\n1,7\n', "line 2 .* thousands"),
        ('time,level,note\n0,1,"\n1,2,"\n2,3,\n', "line 2 opens a quote"),
        ("time,level,level\n0,1,2\n", "column 2.* column 3"),
        ("time,levle\n0,1\n", "did you mean 'levle'"),
        ("tme,level,A\n0,1,2\n", "did you mean 'tme'"),
        ("0,1\n2,3\n", "no header"),
        (b"PK\x03\x04\x14\x00[Content_Types].xml", "xlsx"),
    ],
)
def test_a_fault_is_named(saved, content, message):
    with pytest.raises(fo.InputError, match=message):
        fo.Objective(MODEL, data=saved(content))


@pytest.mark.parametrize(
    "formula",
    [
        "Water level = a Time (s) + b",
        "water_level(time) = a time + b",
        "-water_level = -a time - b",
        "sum_{i=1}^3 (a time_i + b - water_level_i)^2",
    ],
)
def test_ways_to_name_a_column(saved, formula):
    path = saved(CLEAN.replace("time,level", "Time (s),Water level"))
    assert fo.Objective(formula, data=path)([2, 3]) == EXPECTED


@pytest.mark.filterwarnings("ignore::flowopt.InputWarning")
def test_any_text_is_a_fit_or_refused(saved):
    pieces = [*'01,,, \n\n\n;#"', "1.5", "time,level\n", "1,2\n", "total", "(m)", "\t"]
    rng = random.Random(0)
    for _ in range(600):
        with contextlib.suppress(fo.InputError):
            path = saved("".join(rng.choices(pieces, k=rng.randint(1, 12))))
            assert fo.Objective(MODEL, data=path).names == ("a", "b")


def test_the_command_names_the_fitted_values(saved, capsys):
    assert main(["simulate", MODEL, "--data", str(saved(CLEAN)), "--x0", "1,1", "--json"]) == 0
    slope, intercept = np.polyfit(TIME, LEVEL, 1)
    values = json.loads(capsys.readouterr().out)["values"]
    assert values == pytest.approx({"a": slope, "b": intercept}, rel=1e-6)


def test_an_archive_gives_matrices(tmp_path):
    np.savez(tmp_path / "d.npz", A=[[1, 2], [3, 4], [5, 6]], b=[1, 1, 1])
    assert fo.Objective("norm(A x - b)^2", data=tmp_path / "d.npz")([1, 0]) == pytest.approx(20)
