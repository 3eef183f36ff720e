"""Random systems and candidates, against mpmath on the same text. Nothing else is shared."""

from dataclasses import dataclass, field

import mpmath
import numpy as np

from flowopt import algorithms, flows
from flowopt.lyapunov import prove

mp = mpmath.MPContext()
mp.dps = 120
MOVE, NUDGE = mp.mpf(10) ** -35, mp.mpf(10) ** -60
WORDS = {name: getattr(mp, name) for name in ("sin", "exp", "sqrt", "tanh", "cosh", "sign", "log")}
WORDS["where"] = lambda condition, yes, no: yes if condition else no

SMOOTH = ["@**2", "@**4", "(@ - 1)**2", "cosh(@)", "sqrt(1 + @**2)", "@", "-@", "log(1 + @**2)"]
KINKED = ["abs(@)", "max(@, -@)", "max(@, 0)", "where(@ > 0, @, -2*@)", "max(@, 0)**2", "-abs(@)"]
BOWLS = ["@**2", "abs(@)", "where(@ >= 0, @, -@)", "where(@ > 0, @, -2*@)"]
SWITCHES = ["sign(@)", "where(@ >= 0, 1, -1)", "where(@ > 0, 2, -1)", "@", "tanh(@)"]
CLOCKS = ["@", "-@", "1/(1 + @)", "(@ - 2)**2", "-(@ - 2)**2", "p*@", "abs(@ - 2)"]
SPANS = [(0, None), (1, None), (None, 0), (0, 2), (2, None), (-1, 1), (2, 3)]


@dataclass
class Question:
    system: object
    V: str
    move: object  # from values by name to each state's rate, or its next value
    states: tuple
    ranges: dict = field(default_factory=dict)
    step: float | None = None


def evaluator(text):
    code = compile(text, "<formula>", "eval")
    return lambda at: eval(code, WORDS, at)  # noqa: S307  (the text is this file's own)


def slope(f, name, at):
    return (f(at | {name: at[name] + NUDGE}) - f(at | {name: at[name] - NUDGE})) / (2 * NUDGE)


def random_question(random):
    def pick(options, name=""):
        return options[random.integers(len(options))].replace("@", name)

    def twist(plain, options, name=""):
        """Most parts stay plain, so that a claim is true or only just false."""
        return pick(options, name) if random.random() < 0.35 else plain

    def weight():
        return pick(["1", "1", "1", "2", "3", "(1/2)", "(1/1024)", "2**30", "2**-30"])

    def shape(name):
        return pick(SMOOTH if random.random() < 0.5 else KINKED, name)

    kind, states, step = random.integers(4), ("x", "y"), None
    first, second = shape(pick(["x", "x", "(x + y)"])), shape("y")
    text = f"{weight()}*({first}) + {weight()}*({second})"
    f = evaluator(text + " + 0*x")
    V = f"{weight()}*({first}) + {twist('', ['-'])}{weight()}*({second})"
    if kind == 0:
        system = flows.gradient(text)

        def move(at):
            return {name: -slope(f, name, at) for name in states}
    elif kind == 1:
        across = twist("y**2", [*BOWLS, "@", "-@", "0"], "y")
        V = f"{weight()}*{pick(BOWLS, 'x')} + {weight()}*{across}"
        rates = {
            "x": f"-{weight()}*{pick(SWITCHES, 'x')} + {twist('0', ['y', 'sin(t)/2'])}",
            "y": f"-{weight()}*{pick(SWITCHES, 'y')} + {twist('0', ['1', *SWITCHES], 'x')}",
        }
        system, parts = flows.vector_field(rates), {n: evaluator(e) for n, e in rates.items()}

        def move(at):
            return {name: rate(at) for name, rate in parts.items()}
    elif kind == 2:
        text, states = f"{weight()}*({shape('x')})", ("x", "v_x")
        damping = pick(["1", "0", "3/t", "t - 1", "x", "abs(v_x)", "1 + sign(x)", "2 - t", "x**2"])
        system, f, gamma = flows.inertial(text, damping), evaluator(text), evaluator(damping)
        extra = twist("0", ["x*v_x/4 + x**2/8", "5*x*abs(v_x)", "abs(v_x)", "p*x**2"])
        V = f"({text} + v_x**2/2)*{twist('1', ['exp(-t)', '1/t', 't'])} + {extra}"

        def move(at):
            return {"x": at["v_x"], "v_x": -gamma(at) * at["v_x"] - slope(f, "x", at)}
    else:
        text, states = f"{pick(['1', '2', '(1/4)'])}*({shape('x')})", ("x",)
        system, f = algorithms.gradient_descent(text), evaluator(text)
        V, step = twist(text, ["x**2", "abs(x)", "x"]), float(pick(["0.25", "0.5", "1"]))

        def move(at):
            return {"x": at["x"] - step * slope(f, "x", at)}

    clock = "t" if step is None else pick(["t", "k"])
    if random.random() < 0.4:
        V += f" + {pick(CLOCKS, clock)}"
    ranges = {"p": SPANS[random.integers(len(SPANS))]}
    for name in (clock, *states):
        span = SPANS[random.integers(len(SPANS))]
        if random.random() < 0.3 and (name != clock or span[1] != 0):
            ranges[name] = span
    return Question(system, V, move, states, ranges, step)


def random_point(question, random):
    at = {}
    for name in (*question.states, "p", "t", "k"):
        low, high = question.ranges.get(name, (None, None))
        low = max(low or 0, 0) if name in "tk" else -np.inf if low is None else low
        number = (
            random.normal() * 10 ** random.uniform(-1, 1) * 10.0 ** random.choice([0, 0, 0, 2, -9])
        )
        number = abs(number) + low if name in "tk" else number
        at[name] = mp.mpf(float(np.clip(number, low, np.inf if high is None else high)))
    if question.step is not None:
        at["k"] = mp.ceil(at["t"] / question.step) if "t" in question.ranges else mp.floor(at["k"])
        at["t"] = at["k"] * question.step
    return at


def advanced(question, at, span=None):
    moved = question.move(at)
    if question.step is not None:
        return at | moved | {"k": at["k"] + 1, "t": at["t"] + question.step}
    span = MOVE / max(1, *map(abs, moved.values())) if span is None else span
    return at | {name: at[name] + span * rate for name, rate in (moved | {"t": 1}).items()}


def is_inside(question, at):
    return all(
        (low is None or at[name] >= low) and (high is None or at[name] <= high)
        for name, (low, high) in question.ranges.items()
    )


def rises(question, at):
    """Beside the point, which keeps clear of a kink."""
    V, noise = evaluator(question.V), mp.mpf(10) ** -48
    at = at | {
        name: at[name] + (i + 1) * mp.mpf(10) ** -22 for i, name in enumerate(question.states)
    }
    after = advanced(question, at)
    ends = [at] if question.step else [at, after]  # a flow may leave the range at its edge
    inside = all(is_inside(question, end) for end in ends)
    return inside and V(after) - V(at) > noise * (1 + abs(V(at)))


def rises_while_sliding(question, at):
    """Tiny Euler steps chatter about x = 0, and on average follow Filippov's solution."""
    V, at, heights = evaluator(question.V), at | {"x": 1000 * NUDGE}, []
    span = MOVE / max(1, *map(abs, question.move(at).values()))
    for _ in range(30):
        at = advanced(question, at, span)
        heights.append(V(at))
    crossed_back = abs(at["x"]) < 4 * span * abs(question.move(at)["x"])
    gain = min(heights[-10:]) - max(heights[:10])
    return (
        crossed_back and is_inside(question, at | {"x": 0}) and gain > 1e-48 * (1 + abs(heights[0]))
    )


def verdict_of(question, random, points=40):
    proof = prove(question.system, question.V, parameters=question.ranges, step=question.step)
    story = f"{question.system}, V = {question.V}, {question.ranges}, step {question.step}"
    if proof.verdict == "proved":
        for i in range(points):
            at = random_point(question, random)
            assert not rises(question, at), f"{story} rises at {at}"
            if question.step is None and i % 10 == 0:
                assert not rises_while_sliding(question, at), f"{story} slides up at {at}"
    elif proof.verdict == "refuted":
        witness = {name: mp.mpf(str(number)) for name, number in proof.witness.items()}
        assert is_inside(question, random_point(question, random) | witness), story
    return proof.verdict


def test_no_counterexample_contradicts_a_proof():
    random = np.random.default_rng(1)
    seen = [verdict_of(random_question(random), random) for _ in range(40)]
    assert min(seen.count("proved"), seen.count("refuted")) >= 8


def test_the_search_sees_a_rise_along_a_kink():
    f = evaluator("abs(x) - y")
    question = Question(
        None, "2*abs(x) + y", lambda at: {n: -slope(f, n, at) for n in "xy"}, ("x", "y")
    )
    at = dict.fromkeys("xyt", mp.mpf(1))
    assert not rises(question, at)
    assert rises_while_sliding(question, at)
