"""A file of starts is read as its author meant it, or with a warning, or not at all."""

import contextlib
import random

import numpy as np
import pytest

import flowopt as fo
from flowopt.cli.starts import from_file
from flowopt.reading.tables.starts import points_in

POINTS = [[1.5, -2], [3, 4]]


@pytest.mark.parametrize(
    "content",
    [
        b"1.5,-2\n3,4e0",
        b"\xef\xbb\xbf1.5,-2\r\n3,4\r\n\r\n",
        b"x;y\r\n1,5;-2\r\n3;4\r\n;\r\n",
        b"Starts of caf\xe9\n\nid,Y,X,note\na,-2,1.5,\nb,4,3,ok\n",
        b'"first","second"\n"1.5", "-2"\n3, 4\n',
        b"# x y\n  1.5   -2\n  3      4\n",
        b"# y x\n-2 1.5\n# more, below\n4 3\n",
        b",x,y\n0,1.5,-2\n1,3,4\n",
        "x\ty\n1.5\t−2\n3\t4\n".encode("utf-16"),
        b'"","V1","V2"\n"1",1.5,-2\n"2",3,4\n',  # R's write.csv
        b'"";"y";"x"\n"1";-2;1,5\n"2";4;3\n',
        b'"V1" "V2"\n"1" 1.5 -2\n"2" 3 4\n',  # R's write.table
        b'"y" "x"\n"a" -2 1.5\n"b" 4 3\n',
        b",0,1\n7,1.5,-2\n2,3,4\n",
        b"\t0\t1\n0\t1.5\t-2\n1\t3\t4\n",
        b"index,0,1\n0,1.5,-2\n1,3,4\n",
        b"Unnamed: 0,a,b\n0,1.5,-2\n1,3,4\n",
        b"Starts for run 3\n1.5 -2\n3 4\n",
        b"n = 2\n1.5 -2\n3 4\n",
        b"Run 3\nx y\n1.5 -2\n3 4\n",
        b"2024\nseed,42\ny,x\n-2,1.5\n4,3\n",
        b"Starts, batch, 7\n1.5,-2\n3,4\n",
        b"Starts for x and y\n1.5 -2\n3 4\n",
        b"c0,c1\n1.5,-2\n3,4\n",
        b"#\n# x y\n#\n1.5 -2\n3 4\n",
        b"y_final,x_final,y_start,x_start\n0,0,-2,1.5\n0,0,4,3\n",
    ],
)
def test_files_as_people_save_them(content, tmp_path):
    (path := tmp_path / "starts").write_bytes(content)
    assert from_file(path, ["x", "y"]).tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no row"),
        (b"x,y\n", "no row"),
        (b"1.o,2\n3,4", "line 1 has '1.o'"),
        (b"1,2\n3\n5,6", "line 2 needs 2 columns and has 1"),
        (b"1,2,3", "line 1 needs 2 columns and has 3"),
        (b"x,y\n#DIV/0!,2\n3,4", "line 2 has '#DIV"),
        (b"x,y\nn/a,n/a\n3,4", "line 2 has 'n/a"),
        (b"1,2\nnan,4", "line 2 has 'nan'"),
        (b"y,z\n1,2", "header"),
        (b"1,234;2\n1.5;2", "thousands"),
        (b'"1,234",2', "thousands"),
        (b"0,1\n2,3\n4,5", "either a start or a header"),
        (b"0,1\n0.5,2.5", "either a start or a header"),
        (b",0\n0,1.5\n1,3", "needs 3 columns"),
        (b",a,b\n1,1.5,\n2,3,", "line 2 needs 3 columns"),
        (b"id,a\n7,1.5\n9,3", "needs 3 columns"),
        (b"y0,z0\n1,2", "header"),
        (b"y0,x0\nn/a,n/a\n3,4", "line 2 has 'n/a"),
        (b"a,b\noops,2\n3,4", "line 2 has 'oops'"),
        (b"about 1,2\n3,4", "line 1 has 'about 1'"),
        (b"1 2 remark\n3 4", "line 1 needs 2"),
        (b"x,y\n1,2\ny,x\n3,4", "line 3 has 'y'"),
        (b"x_a,y_a,x_b,y_b\n1,2,3,4", "x_a, x_b"),
        ("10²,1".encode(), "has '10²'"),
        (b"PK\x03\x04\x00\x00", "not text"),
        (b"\x93NUMPY\x01", "damaged"),
    ],
)
def test_a_file_is_never_misread(content, message, tmp_path):
    (path := tmp_path / "starts").write_bytes(content)
    with pytest.raises(fo.InputError, match=message):
        from_file(path, ["x", "y"])


@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
@pytest.mark.parametrize(
    "header",
    [
        *["# y,x", "% y x", "// y; x", "## columns: y, x", "# (y, x)", "# y (m) x (m)", "y,x"],
        *["y0,x0", "y_0 x_0", "y(0),x(0)", "y₀,x₀", "y_start,x_start", "initial y,initial x"],
        *["y (m),x (m)", "Y [m/s],X [m/s]", "y/m,x/s", "posY,posX", "ypos,xpos", "$y$,$x$"],
    ],
)
def test_a_header_is_matched_by_name(header, separator):
    rows = "-2,1.5\n4,3".replace(",", separator)
    assert points_in(f"{header}\n{rows}", ["x", "y"]).tolist() == POINTS


@pytest.mark.parametrize(
    ("header", "names"),
    [("x2,x1", "x_1 x_2"), ("x[1],x[0]", "x_0 x_1"), ("phi0,theta0", "θ φ"), ("A,a", "a A")],
)
def test_a_name_in_another_spelling(header, names):
    assert points_in(f"{header}\n-2,1.5\n4,3", names.split()).tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "expected", "message"),
    [
        ("0,1\n1.5,-2.0\n3.0,4.0", POINTS, "read as the header"),
        ("0,1\n1.5,-2\n3,4", [[0, 1], *POINTS], "read as a start"),
        ("0,1.5,-2\n1,3,4", POINTS, "counts the rows"),
        ("     y    x\n0   -2  1.5\n1    4    3", POINTS, "counts the rows"),
        ("Experiment 7\n1.5 -2\n3 4", POINTS, "title"),
        ("Starts,2024\n1.5,-2\n3,4", POINTS, "title"),
        ("2 random starts\n1.5 -2\n3 4", POINTS, "title"),
        ("x,f\n1.5,-2\n3,4", POINTS, "x, f of the starts are read as x, y"),
        ("V2,V1\n1.5,-2\n3,4", POINTS, "read as x, y"),
        ("# here y comes before x\n1.5,-2\n3,4", POINTS, "despite"),
        ("1,500\t-2\n3\t4", POINTS, "thousands"),
    ],
)
def test_a_guess_is_a_warning(text, expected, message):
    with pytest.warns(fo.InputWarning, match=message):
        assert points_in(text, ["x", "y"]).tolist() == expected


@pytest.mark.filterwarnings("ignore::flowopt.InputWarning")
@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("named", [True, False])
def test_what_pandas_writes(n, index, named):
    pandas = pytest.importorskip("pandas")
    points, names = np.random.default_rng(n).normal(size=(4, n)), [*"xyzuw"[:n]]
    frame = pandas.DataFrame(points, columns=names).iloc[:, ::-1] if named else points
    assert (points_in(pandas.DataFrame(frame).to_csv(index=index), names) == points).all()


@pytest.mark.parametrize("objective", ["y^2 + x^2", "x^2", "step^2 + start^2", "θ^2 + x_1^2"])
def test_a_sweeps_own_file_gives_its_starts(objective, tmp_path):
    f = fo.Objective(objective)
    starts = np.array([[1.5, -2], [3, 4], [3, 4]])[:, : f.n]
    method = fo.algorithms.heavy_ball(f)
    found = fo.sweep(method, starts, {"step": [0.1, 0.2]}, max_steps=2, backend="numpy")
    found.to_csv(tmp_path / "sweep.csv")
    assert from_file(tmp_path / "sweep.csv", f.names).tolist() == starts.tolist()


@pytest.mark.filterwarnings("ignore::flowopt.InputWarning")
def test_any_text_is_points_or_refused():
    pieces = [*'01,, \n\n\n;#xy"', "1.5", "x0", "index", "title", "(m)", "f_final", "start", "\t"]
    rng = random.Random(0)
    for _ in range(4000):
        text, names = "".join(rng.choices(pieces, k=rng.randint(1, 14))), "xy"[: rng.randint(1, 2)]
        with contextlib.suppress(fo.InputError):
            points = points_in(text, [*names])
            assert len(points) > 0
            assert points.shape[1] == len(names)
