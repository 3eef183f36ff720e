"""`conditions`: reading the question, and what surrounds the search for its answer."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from flowopt.deferred import sympy
from flowopt.errors import InputError, brief
from flowopt.lyapunov.proving.algebra.domains import domain, nonzero_operand
from flowopt.lyapunov.proving.algebra.ranges import ABOVE_ZERO, Range
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget, LimitError
from flowopt.lyapunov.proving.arguments import Claim, Given, Step
from flowopt.lyapunov.proving.proof import checked_effort
from flowopt.lyapunov.proving.region import Where
from flowopt.lyapunov.proving.restrictions import meaning
from flowopt.lyapunov.proving.stated import Assumed, Constant, read_class
from flowopt.lyapunov.ranging.landmarks import landmarks, name_of
from flowopt.lyapunov.ranging.search import proved_set
from flowopt.lyapunov.ranging.trials import MOST_TRIALS, Question, Trials, reading
from flowopt.rules import Expr
from flowopt.rules.bridge import to_sympy
from flowopt.rules.notation import text_name
from flowopt.rules.rewriting import depends, symbols
from flowopt.sweeps.progress import progress_bar
from flowopt.systems.spec import AlgorithmSpec, SystemSpec
from flowopt.systems.system import System, system_argument

if TYPE_CHECKING:
    from flowopt.accepts import Candidate, Point

_MOST_MARKS = 16  # each costs a trial or two
_HIGHEST_DEGREE = 8  # of an exact end
# For L and mu while they are numbers. Unlike 1, they tell apart ends such as 2, 2/L and 2L.
_STAND_INS = (Fraction(7), Fraction(3), Fraction(5, 11), Fraction(2, 13))


def conditions(
    system: System,
    V: Candidate | None,
    parameter: str,
    *,
    assume: Assumed | None = None,
    mu: Constant | None = None,
    L: Constant | None = None,
    step: Step = None,
    x_star: Point | None = None,
    parameters: Mapping[str, Given] | None = None,
    where: Where | None = None,
    rate: Constant | None = None,
    factor: Constant | None = None,
    effort: float = 1,
    progress: bool | None = None,
) -> sympy.Set:
    """The values of one parameter, or of the step, for which `prove` proves its claim.

    Parameters
    ----------
    system : Flow or Algorithm
        With a generic objective, the claim is for every f of the stated class.
    V : str, SymPy expression, rule or None
        The candidate. None is the system's energy.
    parameter : str
        A name in the system, in V, in `where`, `rate` or `factor`; or "step".
    assume, mu, L, step, x_star, parameters, where, rate, factor, effort
        As for `prove`. A range for the parameter itself confines the search. If `mu` or `L` is a
        name, the ends are formulas in a positive symbol of that name.
    progress : bool, optional
        Whether to show a bar. By default a long search shows one in a terminal or notebook.

    Returns
    -------
    SymPy set
        The claim is proved at each of its points. Nothing is claimed for the others. An end is
        exact where it was recognised, and is otherwise a fraction within the proved range.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.lyapunov.conditions(fo.algorithms.gradient_descent("3 x^2"), "x^2", "step")
    Interval.Lopen(0, 1/3)
    """
    spec = system_argument("conditions", system, SystemSpec)
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict such as {{'a': 2}}, not {brief(parameters)}")
    name, given = _name(spec, parameter), dict(parameters or {})
    own = step if name is None else given.setdefault(name, None)
    if own is not None and not isinstance(own, tuple | list):
        raise InputError(f"{parameter} is sought, so it takes a range (low, high), not a value")
    usual_step = spec.defaults.get("step") if isinstance(spec, AlgorithmSpec) else None
    question = Question(
        system=spec,
        V=V,
        name=name,
        step=step,
        x_star=x_star,
        parameters=given,
        claim=Claim(
            stated=read_class(assume, mu, L),
            where=where,
            rate=rate,
            factor=factor,
            default_step=None if name is None else usual_step,
        ),
        effort=checked_effort(effort),
    )
    _refuse_a_stranger(question)
    with progress_bar(MOST_TRIALS, progress, "trials at most") as show:
        counter = itertools.count(1)

        def tick() -> bool:
            show(min(count := next(counter), MOST_TRIALS))
            return count <= MOST_TRIALS

        return _answer(question, tick)


def _name(system: SystemSpec, parameter: object) -> str | None:
    """None for the step."""
    name = str(parameter) if getattr(parameter, "is_Symbol", False) else parameter
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"the parameter must be a name, such as 'alpha', not {brief(parameter)}")
    for own in system.parameters:
        if name in (own, text_name(own)):
            return own
    if isinstance(system, AlgorithmSpec):
        word = meaning(system, name)
        if word is system.step or (word is None and name in ("step", "h", "s")):
            return None
    if name == "step":
        raise InputError("a flow has no step; discretize it, or name one of its parameters")
    if meaning(system, name) is not None:
        raise InputError(f"{name} is no parameter, since it already has a meaning in V")
    if system.objective is not None and name in system.objective.parameters:
        raise InputError(f"{name} is a parameter of the objective, and needs a number")
    return name


def _refuse_a_stranger(question: Question) -> None:
    setting, stated = question.read
    uses = [setting.excess, setting.V, *setting.region, *setting.numbers.values(), *stated.names]
    is_own = question.name is None or question.name in question.system.parameters
    if not is_own and not depends(uses, [question.leaf]) and question.leaf not in setting.ranges:
        names = ", ".join(name for name in setting.system.parameters if name != question.name)
        hint = f"; its parameters are {names}" if names else ""
        raise InputError(f"the claim does not use {question.name}{hint}")


def _answer(question: Question, tick: Callable[[], bool]) -> sympy.Set:
    (setting, stated), leaf = question.read, question.leaf
    others = [name for name in stated.names if name is not leaf]
    polynomials = landmarks(setting, stated, [leaf, *others])
    if not others:
        return _in_numbers(question, polynomials, tick)
    of_L = symbols([stated.L]) if isinstance(stated.L, Expr) else []
    others.sort(key=lambda other: other not in of_L)
    numbers = _stand_ins(question, others)
    values = {sympy.Symbol(name): sympy.Rational(number) for name, number in numbers.items()}
    found = _in_numbers(question.given(numbers), [p.subs(values) for p in polynomials], tick)
    return _in_symbols(Trials(question, tick), found, polynomials, values)


def _stand_ins(question: Question, names: Sequence[Expr]) -> dict[str, Fraction]:
    """Numbers for the names of the class, within their ranges."""
    ranges = question.read[0].ranges
    for numbers in itertools.permutations(_STAND_INS, len(names)):
        chosen = dict(zip(names, numbers, strict=True))
        named = {leaf.data[1]: number for leaf, number in chosen.items()}
        is_inside = all(leaf not in ranges or n in ranges[leaf] for leaf, n in chosen.items())
        if is_inside and reading(question.given(named)) is not None:
            return named
    raise InputError(f"give numbers for {', '.join(map(str, names))}, or leave them unbounded")


def _in_numbers(
    question: Question, polynomials: Sequence[sympy.Expr], tick: Callable[[], bool]
) -> sympy.Set:
    span, name = question.span, name_of(question.leaf)
    defined = _where_defined(question)
    ends = [sympy.Rational(end) for end in (span.low, span.high) if not isinstance(end, float)]
    if isinstance(defined.boundary, sympy.FiniteSet):
        ends += [end for end in defined.boundary if end.is_algebraic]
    roots = [
        root
        for polynomial in polynomials
        if 0 < sympy.degree(polynomial, name) <= _HIGHEST_DEGREE
        for root in sympy.real_roots(polynomial, name)
    ]
    usual = question.system.parameters.get(question.name or "")
    plain = [sympy.S.Zero, sympy.S.One] + ([] if usual is None else [sympy.Rational(str(usual))])
    within = [mark for mark in (*roots, *plain) if span.low < mark < span.high]
    marks = sorted({*ends, *list(dict.fromkeys(within))[:_MOST_MARKS]})
    return proved_set(Trials(question, tick), marks) & defined


def _span(question: Question) -> sympy.Set:
    span = question.span
    return sympy.Interval(*map(sympy.S, (span.low, span.high)), span.open, span.open_high)


def _where_defined(question: Question) -> sympy.Set:
    """A proof takes its region and its formulas for granted, but a parameter can undo both."""
    setting, leaf = question.read[0], question.leaf
    name, found = sympy.Symbol("p", real=True), _span(question)
    formulas = [setting.stated(setting.V), setting.stated(setting.excess)]
    try:
        for need in [*domain(formulas, setting.ranges, Budget(ALGEBRA)), *setting.stated_region]:
            divisor = nonzero_operand(need)
            if not depends([need], [leaf]) or (divisor is None and symbols([need]) != [leaf]):
                continue
            [form] = to_sympy(
                [need if divisor is None else divisor],
                lambda e: name if e is leaf else sympy.Dummy(),
            )
            if divisor is None:
                found &= form.as_set()
                continue
            for factor in sympy.Mul.make_args(sympy.factor(form)):
                if factor.free_symbols == {name}:
                    found -= sympy.solveset(factor, name, sympy.S.Reals)
    except (LimitError, NotImplementedError):
        raise InputError(
            f"the values of {leaf} at which the claim is defined were not found"
        ) from None
    return found


def _in_symbols(
    trials: Trials,
    found: sympy.Set,
    polynomials: Sequence[sympy.Expr],
    values: Mapping[sympy.Symbol, sympy.Rational],
) -> sympy.Set:
    """Each end that was found in numbers is matched with a formula, and proved anew with that."""
    name = name_of(trials.question.leaf)
    positives = {each: sympy.Symbol(each.name, positive=True) for each in values}
    low_degree = (p for p in polynomials if sympy.degree(p, name) <= 2)
    formulas = [root for p in low_degree for root in sympy.roots(p, name)]
    largest = next(iter(values))

    def lifted(end: sympy.Expr) -> sympy.Expr:
        if end.is_infinite or end == 0:
            return end
        matches = (each for each in formulas if sympy.simplify(each.subs(values) - end) == 0)
        # A step has the units of 1/L.
        by_units = end * values[largest] / largest if trials.question.name is None else end
        return sympy.factor(next(matches, by_units)).xreplace(positives)

    proved: list[sympy.Set] = []
    for piece in found.args if isinstance(found, sympy.Union) else [found] if found else []:
        if isinstance(piece, sympy.Interval):
            ends = (lifted(piece.start), lifted(piece.end), piece.left_open, piece.right_open)
            proved += filter(trials.holds_on, [sympy.Interval(*ends)])
        else:
            proved += map(sympy.FiniteSet, filter(trials.holds_at_formula, map(lifted, piece)))
    if found and not proved:
        names = " and ".join(map(str, values))
        raise InputError(
            f"a range was proved for one value of {names}, but not for all; give numbers"
        )
    if trials.question.span in (Range(), ABOVE_ZERO):  # SymPy cannot intersect these with formulas
        return sympy.Union(*proved)
    return sympy.Union(*proved) & _span(trials.question)
