"""One long run against the script that people write: lambdify and a Python loop."""

from collections.abc import Iterator

import numpy as np
import sympy

import flowopt as fo
from benchmarks.harness import Row, timed

STEPS, STEP, START = 10**6, 1e-5, (-1.5, 2.0)


def rows() -> Iterator[Row]:
    f = fo.problems.rosenbrock()
    # The loop's best ordinary form: plain floats, the math module and common subexpressions.
    terms = [f.expr, *(f.expr.diff(variable) for variable in f.variables)]
    evaluate = sympy.lambdify(f.variables, terms, "math", cse=True)

    def script() -> np.ndarray:
        (x, y), u, w, path = START, 0.0, 0.0, []
        for k in range(STEPS + 1):
            height, gx, gy = evaluate(x, y)
            path.append((x, y, u, w, height))
            speed = u * u + w * w
            if gx * gx + gy * gy <= 1e-16 and speed <= 1e-16:
                break
            damping = 1 + k * STEP * speed
            u, w = u - STEP * (damping * u + gx), w - STEP * (damping * w + gy)
            x, y = x + STEP * u, y + STEP * w
        return np.array(path)

    algorithm = fo.discretize(fo.flows.whiplash(f), "symplectic_euler")
    ours, run = timed(lambda: fo.iterate(algorithm, START, STEP, STEPS), 15)
    theirs, path = timed(script, 3, warm=False)
    np.testing.assert_allclose(run.x, path[:, :2], atol=1e-9)
    yield Row(
        "Whiplash on Rosenbrock, 10⁶ steps, all kept", "lambdify and a loop", ours, theirs, 50
    )
