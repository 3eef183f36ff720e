"""Members of a class of f. A claim for the whole class is refuted if it fails on one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from flowopt.faces import spec_of
from flowopt.lyapunov.oracles import projects
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.ranges import Range
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.witness import Witness
from flowopt.objectives.objective import Objective
from flowopt.penalties import box, l1
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules import Expr
from flowopt.rules.expression import FALSE, constant, walk
from flowopt.rules.rewriting import substitute

_SPREAD = 100  # between the curvatures that are tried, on a side where the class has no bound
_GRID = 1000  # of L: a coupling is rounded down to a multiple of L over this
_USUAL_VALUES = (Fraction(1), Fraction(1, 4), Fraction(4), Fraction(1, 100), Fraction(100))
_MOST_TRIALS, _MOST_INSTANCES = 500, 3  # each instance costs a search on every member


def members(setting: Setting, known: FunctionClass) -> Iterator[tuple[Witness, Setting]]:
    """Each as its formula and the values of the class's names, and the setting for it.

    Each has its solution at the origin.
    """
    n, is_operator = _dimension(setting), setting.kind.operator
    names = ["x"] if n == 1 else [f"x{i + 1}" for i in range(n)]
    if is_operator and n > 2:
        return
    names, maximize = (["x", "y"], ("y",)) if is_operator else (names, ())
    for values, case, numeric in instances(setting, known):
        formulas = [" + ".join(s.replace("@", name) for name in names) for s in _shapes(numeric)]
        formulas = _saddles(numeric) if is_operator else formulas
        if setting.decay is not None:  # V may have f where it should have f − f*
            formulas.append(f"{formulas[0]} + 1")
        for g, formula in itertools.product(_penalties(setting, len(names)), formulas):
            member = case.with_problem(spec_of(Objective(formula, names)), g, maximize)
            about: Witness = {"f": formula}
            about |= {} if g is None else {"g": str(g)}
            about |= {"maximize": "y"} if is_operator else {}
            if g is None or member.is_stationary((Fraction(0),) * len(names)):
                yield about | values, member


def _penalties(setting: Setting, n: int) -> list[PenaltySpec | None]:
    """The system's own if it suits n variables; or for a generic one, none at all and a kink."""
    g = setting.system.penalty
    if g is None:
        return [None]
    if g.definition is not None:
        sizes = {len(given) for given in g.fixed.values() if isinstance(given, tuple)}
        return [g] if sizes <= {n} else []
    kinked = spec_of(l1())
    is_free = (
        not projects(setting.system) and not kinked.parameters.keys() & setting.system.parameters
    )
    return [spec_of(box()), *([kinked] if is_free else [])]


def _saddles(known: FunctionClass) -> list[str]:
    """a(x² − y²)/2 + b x y, whose operator is a-strongly monotone and √(a² + b²)-Lipschitz."""
    assert not isinstance(known.L, Expr)
    low = max(Fraction(0), known.mu) if isinstance(known.mu, Fraction) else Fraction(0)
    high = max(Fraction(1), _SPREAD * low) if known.L is None else known.L
    coupling = high * Fraction(math.isqrt(math.floor(_GRID**2 * (1 - (low / high) ** 2))), _GRID)
    formulas = []
    for a, b in dict.fromkeys([(low, coupling), (high, Fraction(0)), (low, Fraction(0))]):
        terms = [f"{_times(a)}(x^2 - y^2)/2" if a else "", f"{_times(b)}x*y" if b else ""]
        formulas.append(" + ".join(filter(None, terms)))
    return list(filter(None, formulas))


def instances(
    setting: Setting, known: FunctionClass
) -> Iterator[tuple[Witness, Setting, FunctionClass]]:
    """With a few numbers for the names in the class, within their ranges and the region."""
    names = known.names
    trials = [_trial_values(setting.ranges.get(name, Range())) for name in names]
    count = 0
    for values in itertools.islice(itertools.product(*trials), _MOST_TRIALS):
        numbers = dict(zip(names, map(constant, values), strict=True))
        case = setting.with_numbers(numbers) if numbers else setting
        numeric = _with_numbers(known, numbers)
        if numeric is None or FALSE in case.stated_region:
            continue
        yield (
            {name.data[1]: float(at) for name, at in zip(names, values, strict=True)},
            case,
            numeric,
        )
        if (count := count + 1) == _MOST_INSTANCES:
            return


def _trial_values(span: Range) -> list[Fraction]:
    ends = [Fraction(end) for end in (span.low, span.high) if not isinstance(end, float)]
    middle = [sum(ends, Fraction(0)) / 2] if len(ends) == 2 else [2 * end for end in ends]
    return [at for at in dict.fromkeys([*_USUAL_VALUES, *middle, *ends]) if at in span]


def _with_numbers(known: FunctionClass, numbers: Mapping[Expr, Expr]) -> FunctionClass | None:
    """None if a bound is then no rational number."""
    bounds: list[Fraction | None] = []
    for bound in (known.mu, known.L, known.pl):
        if not isinstance(bound, Expr):
            bounds.append(bound)
        elif (found := substitute(bound, numbers)).op == "const":
            bounds.append(Fraction(found.data))
        else:
            return None
    return replace(known, mu=bounds[0], L=bounds[1], pl=bounds[2])


def _dimension(setting: Setting) -> int:
    """One, unless the rule or V holds a vector or a matrix of some size."""
    sized = [
        expr
        for expr in walk([setting.excess, setting.V, *setting.region])
        if expr.op in ("array", "stack")
    ]
    return max((len(expr.args) or len(expr.data[1]) for expr in sized), default=1)


def _shapes(known: FunctionClass) -> list[str]:
    """Functions of one variable, for which @ stands."""
    assert not isinstance(known.L, Expr)
    lows = [bound for bound in (known.mu, known.pl) if isinstance(bound, Fraction)]
    low = max([Fraction(0), *lows])  # strong convexity implies Polyak and Łojasiewicz's bound
    high = max(Fraction(1), _SPREAD * low) if known.L is None else known.L
    curvatures = [high, low or high / _SPREAD]
    if known.L is None:
        curvatures.append(_SPREAD * high)
    shapes = [_parabola(curvature) for curvature in dict.fromkeys(curvatures)]
    if low < high:  # the curvature falls from high at the origin to low far away
        flattening = f"{_times(high - low)}(sqrt(1 + @^2) - 1)"
        shapes.append(f"{_parabola(low)} + {flattening}" if low else flattening)
    if known.L is None and not low:
        shapes.append("@^4")
    if not known.is_convex and not low:
        shapes.append(f"{_times(high / 2)}@^2/(1 + @^2)")
    return shapes


def _parabola(curvature: Fraction) -> str:
    return f"{_times(curvature)}@^2/2"


def _times(factor: Fraction) -> str:
    return "" if factor == 1 else f"{factor}*"
