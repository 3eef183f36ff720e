"""Values and derivatives at removable singularities, on switches and in the tails."""

import random

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt.backends import compile_function
from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.faces import spec_of
from flowopt.reading.builtins import BUILTINS
from flowopt.rules import grad, h, hess, value, x
from flowopt.rules.expression import walk

NAMES = {
    **{name: getattr(mp, name) for name in dir(mp)},
    **{"abs": abs, "max": max, "min": min, "pow": pow, "square": lambda u: u * u},
    "where": lambda condition, yes, no: yes if condition else no,
    "hypot": lambda *us: mp.sqrt(sum(u * u for u in us)),
    "cbrt": lambda u: mp.sign(u) * mp.cbrt(abs(u)),
    "exp2": lambda u: 2**u,
    "log2": lambda u: mp.log(u, 2),
    "sigmoid": lambda u: 1 / (1 + mp.exp(-u)),
    "relu": lambda u: max(u, mp.mpf(0)),
    "softplus": lambda u: mp.log1p(mp.exp(u)),
    "logaddexp": lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
}


def real_and_moderate(function):
    """mpmath would go on with complex numbers, and toil over sin(exp(1e6))."""

    def checked(*args):
        if any(isinstance(u, mp.mpc) or abs(u) > mp.mpf(10) ** 400 for u in args):
            raise OverflowError
        return function(*args)

    return checked


NAMES = {name: real_and_moderate(f) if name in BUILTINS else f for name, f in NAMES.items()}


def exact_jet(text, at, parameters=None, digits=360, aside=0):
    """Value, gradient and Hessian in one row, by differences in many digits.

    `aside` moves the point off a singularity, by far less than a float could.
    """
    code, n = compile(text.replace("^", "**"), "formula", "eval"), len(at)
    ways = (aside * (1 + 0.37 * np.arange(n))).tolist()
    with mp.workdps(digits):
        step = mp.mpf(10) ** (-digits // 6)
        centre = [mp.mpf(a) + mp.sqrt(step) * way for a, way in zip(at, ways, strict=True)]
        given = {name: mp.mpf(number) for name, number in (parameters or {}).items()}

        def f(*moves):
            place = [c + step * sum(s for j, s in moves if j == i) for i, c in enumerate(centre)]
            return eval(code, NAMES, given | dict(zip("xyz", place, strict=False)))  # noqa: S307

        slopes = [(f((i, 1)) - f((i, -1))) / (2 * step) for i in range(n)]
        bends = [
            sum(a * b * f((i, a), (j, b)) for a in (1, -1) for b in (1, -1)) / (4 * step**2)
            for i, j in np.ndindex(n, n)
        ]
        return np.array([float(entry) for entry in (f(), *slopes, *bends)])


def jets(text, n, parameters=None):
    """For each way of computing the formula, a function from a point to the same row."""
    f = fo.Objective(text, [*"xyz"[:n]], parameters)
    numbers = [np.float64(number) for number in f.parameters.values()]
    inputs = (x, *map(objective_parameter, f.parameters))
    exported = {}
    rule = {x: x - h * value(x) * grad(x) - hess(x)[0]}
    exec(fo.Algorithm(rule, f).to_python(), exported)  # noqa: S102

    def flat(parts):
        return np.concatenate([np.ravel(part) for part in parts])

    def compiled(backend):
        function = compile_function(
            inputs, (value(x), grad(x), hess(x)), spec_of(f).source, backend
        )
        return lambda at: flat(function(np.array(at, float), *numbers))

    @np.errstate(all="ignore")
    def from_source(at):
        return flat(exported[name](np.array(at, float), *numbers) for name in ("f", "grad", "hess"))

    return {"numpy": compiled("numpy"), "llvm": compiled("llvm"), "source": from_source}


NEAR = (0, 1e-9, -3e-5, 0.01, 0.12, 0.13, 0.7)
SPELLED = {  # these would cancel in mpmath too
    "1 - erf(x)": "erfc(x)",
    "0.5 + 0.5*erf(x)": "erfc(-x)/2",
    "log((1 + erf(x))/2)": "log(erfc(-x)/2)",
}


def agree(text, places, parameters=None, *, aside=1, upto=None, rtol=2e-9, atol=1e-13):
    places = [np.atleast_1d(place).tolist() for place in places]
    ways = jets(text, len(places[0]), parameters)
    for at in places:
        expected = exact_jet(SPELLED.get(text, text), at, parameters, 360 if aside else 120, aside)[
            :upto
        ]
        for way, jet in ways.items():
            assert_allclose(jet(at)[:upto], expected, rtol, atol, err_msg=f"{way} at {at}")


@pytest.mark.parametrize(
    "text",
    [
        "sin(x)/x",
        "sin(pi*x)/(pi*x)",
        "(1 - cos(x))/x^2",
        "(x - sin(x))/x^3",
        "x/(exp(x) - 1)",
        "log(1 + x)/x",
        "(1 + x)^(1/x)",
        "coth(x) - 1/x + x^2",
        "(sqrt(4 + x) - 2)/x",
        "(sin(x)/x - 1)/x^2",
        "tanh(3*x)/erf(x)",
        "(2^x - 1)*x^-1",
        "(sin(x) + (9*x)^30)/x",
        "sin(a*x)/x",
        "sin(1000*x)/x",
        "log(cosh(x))/x^2",
        "sin(abs(x))/abs(x)",
        "where(x == 0, 1, sin(x)/x)",
        "abs(x)^2",
        "cos(abs(x))",
        "abs(x^2)",
        "abs(1 - cos(x))",
        "relu(log(1 + x^2)/log(3 + x^2))",
        "max(x, 0) + log1p(exp(-abs(x)))",
        "relu(x) - relu(-x)",
        "max(x, 0)^2 + min(2*x, 0)^2/4",
        "abs(sin(x))*sign(x)",
        "sqrt(x^2)^3",
        "x^3*log(x^2)",
        "exp(-1/x^2)",
        "x^2*cbrt(x)^2",
    ],
)
def test_at_and_near_a_removable_point(text):
    agree(text, NEAR, {"a": 2.5})


@pytest.mark.parametrize(
    ("text", "at"),
    [
        ("sinc(x - 1)", [1]),
        ("log(x)/(x - 1)", [1]),
        ("(x - 1)/log(x)", [1]),
        ("(x - 1)/(x^2 - 1)", [1]),
        ("sin(pi*x)/(x - 2)", [2]),
        ("(exp(x) - exp(y))/(x - y)", [0.5, 0.5]),
        ("sin(x*y)/x", [0, 3]),
        ("sin(x*y)/(x*y)", [0, 0]),
        ("sin(x)*sin(y)/(x*y)", [0, 0]),
        ("hypot(x, y)^2", [0, 0]),
        ("hypot(x - 1, y, z)^3", [1, 0, 0]),
        ("(x^2 + y^2)^(3/2)", [0, 0]),
        ("(a*x^2 + y^2/4)^1.25", [0, 0]),
        ("hypot(x, y)^a", [0, 0]),
        ("sin(hypot(x, y))/hypot(x, y)", [0, 0]),
        ("sin(x^2 + y^2)/(x^2 + y^2)", [0, 0]),
        ("cos(sqrt(x^2 + y^2))", [0, 0]),
        ("log(cosh(hypot(x, y)))", [0, 0]),
        ("hypot(x, y) - log(1 + hypot(x, y))", [0, 0]),
        ("x^2*(1 + hypot(x, y))", [0, 0]),
        ("(x^2 + y^2)^2*log(x^2 + y^2)", [0, 0]),
        ("x^3*y^2/(x^2 + y^2)", [0, 0]),
        ("abs(x - y)*abs(y - x)", [2, 2]),
        ("x^y", [0, 3]),
    ],
)
def test_other_points_and_more_variables(text, at):
    moves = np.array([[0], [1e-8], [0.02], [0.3]]) * [1, 0.6, 0.8][: len(at)]
    agree(text, at + moves, {"a": 2.5}, atol=1e-12)


@pytest.mark.parametrize("text", ["relu(x)^1.5 + y", "hypot(max(x, 0), relu(y)) + min(x, 0)^2"])
def test_a_root_of_what_is_zero_on_a_region(text):
    agree(text, [[-1, -2], [1, -2], [-1, 2], [1, 2]])


@pytest.mark.parametrize("text", ["x^n", "abs(x)^(2*n)", "hypot(x, y)^(2*n)"])
@pytest.mark.parametrize("n", [0, 1, 2, 3])
def test_an_exponent_that_is_a_parameter(text, n):
    agree(text, [[0, 0]], {"n": n})


@pytest.mark.parametrize(
    ("text", "at", "exist"),
    [
        ("sign(x)*log(1 + abs(x))", [0], 2),
        ("x*log(x)", [0], 1),
        ("-x*log(x) - (1 - x)*log(1 - x)", [0], 1),
        ("x*log(x/y)", [0, 2], 1),
        ("x^2*log(x)", [0], 2),
        ("x*sqrt(x)", [0], 2),
        ("x*hypot(x, y)", [0, 0], 3),
        ("x^2*y^2/(x^2 + y^2)", [0, 0], 3),
        ("x^2*sin(1/x)", [0], 1),
    ],
)
def test_as_many_derivatives_as_exist(text, at, exist):
    agree(text, [at], upto=exist)


@pytest.mark.parametrize(
    ("text", "at", "entry"),
    [
        ("x*log(x)", [0], 1),
        ("x*log(x)", [-1], 0),
        ("x*log(x)*log(y)", [0, -1], 0),
        ("x^2*log(x)", [0], 2),
        ("sin(x)/x^2", [0], 0),
        ("(sin(x) + 1e-30)/x", [0], 0),
        ("sin(x)/abs(x)", [0], 0),
        ("x*y/(x^2 + y^2)", [0, 0], 0),
        ("x^3/(x^2 - y^2)", [0, 0], 0),
        ("x^2*y/(x^4 + y^2)", [0, 0], 0),
        ("hypot(x, y)", [0, 0], 1),
        ("hypot(x, y)^1.5", [0, 0], 3),
        ("sqrt(x)^2", [-1e-3], 0),
        ("cos(sqrt(x))", [-1e-3], 0),
        ("sqrt(abs(x))", [0], 1),
        ("1/(2*where(x < 0, 0, x))", [-1], 0),
        ("(2*where(x < 0, -1, x))^1.5", [-1], 0),
        ("sqrt(relu(x)*log(y))", [-1, -1], 0),
    ],
)
def test_what_does_not_exist_is_not_invented(text, at, entry):
    for jet in jets(text, len(at)).values():
        assert not np.isfinite(jet(at)[entry])


@pytest.mark.parametrize(
    ("text", "at", "gradient"),
    [
        ("abs(x) + x/4", [0], [0.25]),
        ("relu(x)", [0], [0]),
        ("max(x, 0)", [0], [1]),
        ("max(x, 0) + abs(x)", [0], [0.5]),
        ("sign(x)^2*y", [0, 1], [0, 0]),
        ("sign(max(x, 0))^2*y", [-1, 0], [0, 0]),
        ("where(x == 0, 5, x)", [0], [0]),
    ],
)
def test_the_convention_at_corners_and_jumps(text, at, gradient):
    assert fo.Objective(text).gradient(at).tolist() == gradient


@pytest.mark.parametrize(
    ("text", "places"),
    [
        *[
            (text, (-800, -30, -6, 0.4, 6, 30, 800))
            for text in [
                "erfc(x)",
                "1 - erf(x)",
                "0.5 + 0.5*erf(x)",
                "log(erfc(x))",
                "log((1 + erf(x))/2)",
                "tanh(x)",
                "1 - tanh(x)",
                "1 - tanh(x)^2",
                "sech(x)^2",
                "sinh(x)/cosh(x)",
                "(exp(x) - exp(-x))/(exp(x) + exp(-x))",
                "x/(exp(x) - 1)",
                "1/(x^2 + exp(x))",
                "exp(-x^2)*cosh(x)",
                "atan(exp(x))",
            ]
        ],
        *[
            (text, (1e-9, 0.4, 40, 800))
            for text in ["log(exp(x) - 1)", "log(1 - exp(-x))", "log(sinh(x))", "log(tanh(x))"]
        ],
        *[
            (text, (1e-9, 0.4))
            for text in ["1 - cos(x)", "cosh(x) - 1", "sqrt(4 + x^2) - 2", "log(cos(x))"]
        ],
        ("exp(x^2)*erfc(x)", (0.4, 14, 16, 40)),
    ],
)
def test_tails(text, places):
    agree(text, places, aside=0, upto=1, rtol=1e-12, atol=1e-300)
    agree(text, places, aside=0, rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize(("text", "height"), [("exp(-exp(x))", 0), ("tanh(2*exp(x))", 1)])
def test_an_exponential_inside_a_function_that_levels_off(text, height):
    for jet in jets(text, 1).values():
        assert jet([800]).tolist() == [height, 0, 0]


@pytest.mark.parametrize(
    "text",
    [
        "100(y - x^2)^2 + sin(x y) + exp(x) exp(y)",
        "x/(1 + y^2) + log(x) + 1/y + sqrt(1 + x^2)",
        "hypot(x, y)^-12 - hypot(x, y)^-6",
        "abs(x) + 2abs(x - y) + max(0, 1 - x y)",
    ],
)
def test_other_formulas_cost_what_the_chain_rule_does(text):
    f = fo.Objective(text)
    plain = Graph(spec_of(f).graph.value, spec_of(f).graph.variables)
    for part in ("value", "gradient", "hessian"):
        assert len(walk(spec_of(f).graph.entries(part))) <= len(walk(plain.entries(part)))


UNARY = sorted(name for name, known in BUILTINS.items() if known.most == 1 and name in NAMES)
UNARY = [*(name for name in UNARY if name not in ("norm", "ln")), "abs", "abs", "sqrt", "exp"]
FORMS = [
    *["({} + {})", "({} - {})", "({}*{})", "({}/{})"] * 2,
    *["max({}, {})", "min({}, {})", "hypot({}, {})", "atan2({}, {})", "logaddexp({}, {})"],
    *["where({0} < {1}, {0}, 2*{1})", "abs({})^{}", "log({}^2 + 1, 3 + {}^2)"],
    *["({})^2", "({})^3", "({})^-1", "({})^1.5", "({})^a", "(1 - {})", "(1 + {})"],
]


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "x", "y", "(x - y)", "(a*x)", "(x*y)", "(y + 0.75)"])
    parts = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    return rng.choice(FORMS if rng.random() < 0.55 else [f"{f}({{}})" for f in UNARY]).format(
        *parts
    )


def well_posed(text, at):
    """The exact row, and how far round-off in the point moves it. None outside the domain."""
    try:
        rows = [exact_jet(text, np.multiply(at, s), {"a": 2}, 120) for s in (1, [1 + 1e-13, 1])]
    except (TypeError, ZeroDivisionError, OverflowError, AttributeError):
        return None
    return (rows[0], abs(rows[1] - rows[0])) if np.abs(rows).max() < 1e30 else None


def test_random_formulas_agree_with_mpmath():
    rng, compared = random.Random(0), 0
    for _ in range(40):
        text = random_formula(rng, 3)
        places = [[rng.uniform(-s, s), rng.uniform(-s, s)] for s in (0.1, 1, 1, 3)]
        known = [(at, *found) for at in places if (found := well_posed(text, at))]
        for way, jet in jets(text, 2, {"a": 2}).items() if known else ():
            for at, expected, moved in known:
                allowed = 1e-9 * abs(expected).max() + 1e-11 + moved
                assert np.all(abs(jet(at) - expected) <= allowed), (text, way, at)
                compared += 1
    assert compared > 250
