"""The modified flows of methods in the forms in which their papers write them."""

import numpy as np
import pytest
from scipy.special import j1

import flowopt as fo
from flowopt.analysis.comparison.methods import own_step
from flowopt.faces import spec_of
from flowopt.rules import (
    dot,
    equal,
    grad,
    h,
    hess,
    k,
    log,
    parameter,
    scalar,
    sqrt,
    step_size,
    v,
    vector,
    where,
    x,
)

s = step_size("s")
y, z, g, m, prev, older, xi = map(vector, ["y", "z", "g", "m", "prev", "older", "xi"])
Q, theta = vector("Q"), scalar("theta")
MU = 0.25
ROOT = sqrt(MU * s)
BETA = (1 - ROOT) / (1 + ROOT)
NEXT_THETA = (1 + sqrt(1 + 4 * theta**2)) / 2


def method(rule, start=None, time_step=None):
    return lambda f=None: fo.Algorithm(rule, f, start=start, time_step=time_step)


def descended(point):
    return point - s * grad(point)


def two_sequences(beta, rest=None, start=None):
    rule = {x: descended(y), y: descended(y) + beta * (descended(y) - x), **(rest or {})}
    return method(rule, {y: x, **(start or {})}, sqrt(s))


def three_sequences(weight, stride, rest=None, start=None):
    mixed = x + weight * (z - x)
    rule = {x: descended(mixed), z: z - stride * s * grad(mixed), **(rest or {})}
    return method(rule, {z: x, **(start or {})}, sqrt(s))


def strongly_convex_three_sequences():
    mixed = x + ROOT / (1 + ROOT) * (z - x)
    rule = {x: descended(mixed), z: z + ROOT * (mixed - z) - sqrt(s / MU) * grad(mixed)}
    return method(rule, {z: x}, sqrt(s))


def all_three_stored():
    ahead = z - (k + 1) * s * grad(y) / 2
    rule = {x: descended(y), y: descended(y) + 2 * (ahead - descended(y)) / (k + 3), z: ahead}
    return method(rule, {y: x, z: x}, sqrt(s))


def falling_weights():
    after = (sqrt(theta**4 + 4 * theta**2) - theta**2) / 2
    return three_sequences(theta, 1 / theta, {theta: after}, {theta: 1})


def earlier_weight():
    old, after = scalar("old"), (sqrt(theta**4 + 4 * theta**2) - theta**2) / 2
    mixed = x + theta * (1 / old - 1) * (x - prev)
    rule = {x: descended(mixed), prev: x, old: theta, theta: after}
    return method(rule, {prev: x, theta: 1, old: 1}, sqrt(s))


def estimate_sequence():
    gap = theta**2 - MU * s
    after = (sqrt(gap**2 + 4 * theta**2) - gap) / 2
    return two_sequences(theta * (1 - theta) / (theta**2 + after), {theta: after}, {theta: sqrt(s)})


def first_step_apart():
    mean = where(equal(k, 0), grad(x), (1 - h) * m + h * grad(x))
    return method({x: x - h * m, m: mean})


def summed_weights():
    total = scalar("A")
    weight = (1 + sqrt(1 + 4 * total)) / 2
    return three_sequences(weight / (total + weight), weight, {total: total + weight})


def optimized_gradient():
    step = descended(x)
    moved = step + (theta - 1) / NEXT_THETA * (step - y) + theta / NEXT_THETA * (step - x)
    return method({x: moved, y: step, theta: NEXT_THETA}, {y: x, theta: 1}, sqrt(s))


def triple_momentum(position):
    rho = 1 - ROOT
    beta, gamma = rho**2 / (2 - rho), rho**2 / ((1 + rho) * (2 - rho))
    ahead = position + gamma * (position - prev)
    after = position + beta * (position - prev) - (1 + rho) * s * grad(ahead)
    rule = {position: after, prev: position}
    if position is not x:
        rule[x] = after + rho**2 / (1 - rho**2) * (after - position)
    return method(rule, {state: x for state in rule if state is not x}, sqrt(s))


def igahd():
    mixed = x + (1 - 3 / (k + 3)) * (x - prev) - sqrt(s) / 2 * (grad(x) - g + g / (k + 3))
    return method({x: descended(mixed), prev: x, g: grad(x)}, {prev: x, g: grad(x)}, sqrt(s))


def gradient_difference(start):
    move = (1 - h) * z - h * (grad(x) - g) - h**2 * grad(x)
    return method({x: x + move, z: move, g: grad(x)}, start)


def adagrad(start=None, shift=0):
    total = Q + grad(x) ** 2
    return method({x: x - h * grad(x) / (sqrt(total) + shift), Q: total}, start, h**2)


def adagrad_norm():
    total = theta + dot(grad(x), grad(x))
    return method({x: x - h * grad(x) / sqrt(total), theta: total}, {theta: 1 / h**2}, h**2)


def rmsprop():
    square = (1 - h) * Q + h * grad(x) ** 2
    return method({x: x - h * grad(x) / sqrt(square), Q: square}, {Q: 1})


def rmsprop_with_momentum():
    square = 0.5 * Q + 0.5 * grad(x) ** 2
    buffer = 0.5 * m + grad(x) / sqrt(square + 1)
    return method({x: x - h * buffer, m: buffer, Q: square})


def adam():
    first, second = 1 - 2 * h, 1 - h
    mean, square = first * m + 2 * h * grad(x), second * Q + h * grad(x) ** 2
    scale = sqrt(square / (1 - second ** (k + 1))) + 0.1
    return method({x: x - h * mean / (1 - first ** (k + 1)) / scale, m: mean, Q: square})


def two_earlier_iterates():
    after = x + (1.5 - h) * (x - prev) - 0.5 * (prev - older) - h**2 * grad(x)
    return method({x: after, prev: x, older: prev}, {prev: x, older: x})


def polyak(beta, time_step=None):
    return method({x: x + beta * (x - prev) - s * grad(x), prev: x}, {prev: x}, time_step)


FORMS = {
    "two sequences": two_sequences(k / (k + 3)),
    "three sequences": three_sequences(2 / (k + 2), (k + 1) / 2),
    "all three stored": all_three_stored(),
    "strongly convex": two_sequences(BETA),
    "strongly convex, three sequences": strongly_convex_three_sequences(),
    "fista": two_sequences((theta - 1) / NEXT_THETA, {theta: NEXT_THETA}, {theta: 1}),
    "falling weights": falling_weights(),
    "earlier weight": earlier_weight(),
    "estimate sequence": estimate_sequence(),
    "first step apart": first_step_apart(),
    "summed weights": summed_weights(),
    "ogm": optimized_gradient(),
    "polyak": polyak(0.5),
    "polyak, tuned": polyak(BETA, sqrt(s)),
    "polyak, slow clock": polyak(BETA, sqrt(s) / 2),
    "triple momentum": triple_momentum(x),
    "triple momentum, output": triple_momentum(xi),
    "optimistic": method({x: x - h * (2 * grad(x) - g), g: grad(x)}, {g: grad(x)}),
    "optimistic, earlier iterate": method(
        {x: x - h * (2 * grad(x) - grad(prev)), prev: x}, {prev: x}
    ),
    "igahd": igahd(),
    "gradient difference": gradient_difference({g: grad(x)}),
    "gradient difference from zero": gradient_difference(None),
    "two earlier iterates": two_earlier_iterates(),
    "adagrad": adagrad(),
    "adagrad, shifted": adagrad({Q: 1 / h**2}, 0.5),
    "adagrad norm": adagrad_norm(),
    "rmsprop": rmsprop(),
    "rmsprop with momentum": rmsprop_with_momentum(),
    "adam": adam(),
    "falling step": method({x: x - h * grad(x) / sqrt(k + 1)}, None, h**2),
    "warming step": method({x: x - h * k / (k + 1) * grad(x)}),
}


F, X0 = fo.Objective("x^4/4 + x y/2 + y^2 + cos(x - y)"), [1.0, -0.5]
NESTEROV = "ẋ = v\nv̇ = −(3/t) v − ∇f(x) if t > 0, else −∇f(x)/4"
COUPLED = "ẋ = (2/t) (z − x) if t > 0, else 0\nż = −(t/2) ∇f(x)"
CURVED = "ẋ = v\nv̇ = −v − ∇f(x) − ∇²f(x)[v]"


def limit(name, f=None):
    return fo.modified_flow(FORMS[name](f), 0)


def limit_of(rule, **options):
    return fo.modified_flow(fo.Algorithm(rule, **options), 0)


@pytest.mark.parametrize(
    ("name", "equations", "legend"),
    [
        ("two sequences", NESTEROV, "v = (y_k − x_k)/√s, t = k √s"),
        ("fista", NESTEROV, "v = (y_k − x_k)/√s, θ_k ≈ t/(2 √s), t = k √s"),
        ("three sequences", COUPLED, "t = k √s, z₀ = x"),
        ("falling weights", COUPLED, "θ_k ≈ 2 √s/t, t = k √s, z₀ = x"),
        ("gradient difference", CURVED, "v = z_k/h, t = k h"),
        ("gradient difference from zero", CURVED, "v = z_k/h, t = k h, v₀ = v − ∇f(x)"),
        ("polyak, tuned", "ẋ = v\nv̇ = −v − ∇f(x)", "v = (x_k − prev_k)/√s, t = k √s"),
        ("adagrad", "ẋ = 0 if t = 0, else −∇f(x)/√Q\nQ̇ = ∇f(x)²", "Q = h² Q_k, t = k h²"),
    ],
)
def test_the_limit_is_the_published_one_and_its_variables_are_stated(name, equations, legend):
    flow = limit(name)
    starts = [remark for remark in legend.split(", ") if "₀ = " in remark]
    assert flow.text() == "\n".join([equations, *starts])
    assert str(flow).endswith(f"with {legend}")


def test_latex_states_the_change_of_variable():
    assert r"v = \frac{x_{k} - \mathrm{prev}_{k}}{\sqrt{s}}" in limit("polyak, tuned").latex()


@pytest.mark.parametrize(("name", "speed"), [("earlier weight", 1), ("ogm", np.sqrt(2))])
def test_on_a_parabola_the_limit_is_a_bessel_function(name, speed):
    end = fo.simulate(limit(name, "x^2/2"), 1, 3, backend="numpy").x_final[0]
    assert end == pytest.approx(2 * j1(3 * speed) / (3 * speed))


def test_the_third_sequence_keeps_its_meaning():
    method = FORMS["three sequences"](F)
    run = fo.iterate(method, X0, 1e-6, 1000, gtol=0, xtol=0, backend="numpy")
    ode = fo.simulate(fo.modified_flow(method, 0), X0, 1, backend="numpy")
    assert ode.states["z"][-1] == pytest.approx(run.states["z"][-1], abs=2e-3)


def test_adagrads_flow_sets_out_from_an_empty_sum():
    # On x²/2 from 1, √Q = (1 − x²)/4, and so log x + (1 − x²)/2 = −4t.
    [end] = fo.simulate(limit("adagrad", "x^2/2"), 1, 0.25, backend="numpy").x_final
    assert np.log(end) + (1 - end**2) / 2 == pytest.approx(-1, abs=1e-7)


def test_adams_bias_correction_does_not_overflow():
    flow = limit("adam", "x^2/2")
    run = fo.simulate(flow, 1, 1001, t0=1000, initial={"m": 1, "Q": 1}, backend="numpy")
    assert run.success
    assert 0 < run.x_final[0] < 0.5


def slope(name, order):
    method, errors = FORMS[name](F), []
    flow = fo.modified_flow(method, order)
    for count in (200, 400):
        step = own_step(spec_of(method), 1 / count)
        run = fo.iterate(method, X0, step, count, gtol=0, xtol=0, backend="numpy")
        sized = flow.with_parameters(**dict.fromkeys(flow.parameters, step))
        ode = fo.simulate(sized, X0, 1.001, backend="numpy")
        errors.append(np.abs(run.x - ode(run.t)).max())
    return np.log2(errors[0] / errors[1])


# These leave at infinite speed, or have a term in the root of the time step.
HALF_ORDER = ["adagrad", "adagrad, shifted", "falling step"]
SETTLED_FROM_THE_START = [
    "three sequences",
    "strongly convex",
    "estimate sequence",
    "polyak, slow clock",
    "triple momentum, output",
    "optimistic",
    "igahd",
    "gradient difference",
    "adagrad norm",
    "rmsprop",
    "ogm",
]


@pytest.mark.parametrize("name", FORMS)
def test_the_iterates_converge_to_the_limit(name):
    # A factor log(k) in the error, as from FISTA's θ, lowers the slope a little.
    expected = 0.5 if name in HALF_ORDER else 1
    assert expected - 0.25 < slope(name, 0) < expected + 0.05


@pytest.mark.parametrize("name", SETTLED_FROM_THE_START)
def test_a_correction_gains_an_order(name):
    assert slope(name, 1) == pytest.approx(2, abs=0.1)


def test_compare_keeps_the_flows_time_and_velocity():
    undeclared = polyak(BETA)(F)
    flow = fo.modified_flow(undeclared, 0)
    found = fo.compare(flow, undeclared, X0, 0.01, 1, v0=[1, 0], backend="numpy")
    assert found.order["algorithm"] == pytest.approx(1, abs=0.05)


def test_a_move_that_is_called_v_is_told_from_the_velocity():
    assert "v = v_k/h" in str(limit_of({x: x + v, v: (1 - h) * v - h**2 * grad(x)}))


@pytest.mark.parametrize(
    "weight", [0.5 ** (1 / (k + 1)), 1 + 2**-k, k ** parameter("r") / (k + 1) ** parameter("r")]
)
def test_weights_that_tend_to_one(weight):
    assert limit_of({x: x - h * weight * grad(x)}).text() == "ẋ = −∇f(x)"


def test_settling_that_depends_on_f_is_said_to_be_assumed():
    assert "m assumed to settle" in str(limit_of({x: x + h * m, m: m - hess(x) @ m - grad(x)}))
    assert "assumed" not in str(limit("polyak"))


@pytest.mark.parametrize(
    ("rule", "start", "message"),
    [
        ({x: prev - 2 * h * grad(x), prev: x}, {prev: x}, "prev does not die out"),
        ({x: x + h * m, m: 0.9 * (m + z) - grad(x), z: 0.9 * (z - m)}, None, "by 1.27"),
        ({x: x + (1 - h) * (x - prev) - h**2 * grad(x), prev: x}, None, "start it at x"),
        ({x: x + (x - prev) / 2 - h * grad(x), prev: x}, None, "x jumps"),
        ({x: x + z, z: (1 - h) * z - h**2 * grad(x)}, {z: 1}, "start of z"),
        ({x: x - h / (k + 1) * grad(x)}, None, "no flow"),
        ({x: x - h / log(k + 2) * grad(x)}, None, "has no series"),
        ({x: x - h * (2 + (-1) ** k) * grad(x)}, None, "has no series"),
    ],
)
def test_refusals_name_their_cause(rule, start, message):
    with pytest.raises(fo.InputError, match=message):
        limit_of(rule, start=start)


def test_the_legend_shows_a_memory_as_an_earlier_iterate():
    ball = fo.Algorithm("x_{k+1} = x_k + (1 - sqrt(s)) (x_k - x_{k-1}) - s grad f(x_k)")
    flow = fo.modified_flow(ball, order=0)
    assert "v = (x_k − x_{k-1})/√s" in str(flow)
    assert r"\frac{x_{k} - x_{k-1}}{\sqrt{s}}" in flow.latex()
