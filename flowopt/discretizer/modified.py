"""Backward error analysis: the flow that an algorithm follows, as a series in its step.

With ε the time that a step covers and k = t/ε, each state is scaled by a power of ε until the
update is regular at ε = 0. A state that then barely moves in a step is slow, and gets a
differential equation. One that jumps is fast, and settles on a function of the slow ones.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from flowopt.discretizer.algorithm import Algorithm
from flowopt.discretizer.sampling import limited
from flowopt.discretizer.solving import settle
from flowopt.errors import InputError, positive
from flowopt.flows.flow import AFTER_START, Flow
from flowopt.flows.second_order import residue_at_start
from flowopt.flows.system import system_argument
from flowopt.rules import Expr, k, parameter, sqrt, step_size, t, v, where, x
from flowopt.rules.algebra import Algebra, simplify
from flowopt.rules.binders import fresh
from flowopt.rules.bridge import SCALAR_OPERATIONS, from_sympy, to_sympy
from flowopt.rules.calculus import NoMatrixFormError, differentiate, jacobian
from flowopt.rules.expression import ONE, SCALAR, TUPLE, add, constant, is_zero, node, parts, walk
from flowopt.rules.language import multiple_of_identity
from flowopt.rules.rewriting import (
    depends,
    has_kinks,
    operations,
    substitute,
    substitute_all,
    transform,
    without_names,
)
from flowopt.rules.series import Series, summed, taylor

HIGHEST_ORDER, MOST_STATES, LONGEST_REPEAT = 4, 5, 20
EPSILON = step_size("epsilon")
Table = dict[Expr, Expr]


class _NoLimit(Exception):
    """This scaling of the states gives no flow."""


def modified_flow(algorithm: Algorithm, order: int = 1, step: float | None = None) -> Flow:
    """The flow that an algorithm's iterates follow, with `order` corrections in the step.

    Order 0 is the limit as the step goes to 0. Each further order follows the iterates more
    closely by one power of the time step. The step becomes a parameter of the flow, with the
    value `step`, which a run needs and a derivation does not.
    """
    system_argument("modified_flow", algorithm, Algorithm)
    order = limited("modified_flow", order, 0, HIGHEST_ORDER)
    rule = _smooth_rule(algorithm)
    for power in _time_scales(algorithm):
        timed = _in_flow_time(algorithm, rule, power, order + 4)
        for scales in itertools.product((0, 1, 2), repeat=len(rule) - 1):
            scaling = _Scaling(algorithm, dict(zip(rule, (0, *scales), strict=True)))
            try:
                _check_settling(first := scaling.update(timed, 1), list(rule), algorithm)
                _fields(first, list(rule), 0)
            except _NoLimit:
                continue
            slow, series = _fields(scaling.update(timed, order + 1), list(rule), order)
            return _flow(algorithm, scaling, slow, series, power, step)
    raise InputError(
        f"{algorithm.name} tends to no flow as its step goes to 0: under no scaling of its states "
        "by powers of the step do the iterates move smoothly"
    )


def _smooth_rule(algorithm: Algorithm) -> Table:
    def unrolled(expr: Expr) -> Expr:
        if expr.op != "repeat":
            return expr
        variables, (count, *state), body = parts(expr)
        if count.op != "const" or count.data > LONGEST_REPEAT:
            raise InputError(
                f"{algorithm.name} has an inner loop, which modified_flow takes only if it is "
                f"repeated a fixed number of times, at most {LONGEST_REPEAT}"
            )
        for _ in range(int(count.data)):
            state = substitute_all(body, dict(zip(variables, state, strict=True)))
        return node("tuple", tuple(state), TUPLE)

    roots = transform(without_names([*algorithm.rule.values()]), unrolled)
    unknowns = [z for e in walk(roots) if e.op in ("root", "evolve") for z in parts(e)[0] if z.rank]
    if has_kinks(roots, [*algorithm.rule, *unknowns]):
        raise InputError(
            f"{algorithm.name} makes a choice that depends on its state, "
            "so it has no series in the step"
        )
    if len(roots) > MOST_STATES:
        raise InputError(f"modified_flow takes at most {MOST_STATES} states")
    return dict(zip(algorithm.rule, substitute_all(roots, {AFTER_START: ONE > 0}), strict=True))


def _time_scales(algorithm: Algorithm) -> list[int]:
    """The powers of ε that the step may be: the declared one first."""
    own = algorithm._step
    if not depends(algorithm.rule.values(), [own]):
        raise InputError(f"{algorithm.name} has no step that could go to 0")
    return [1, 2] if algorithm._time_step is own else [2, 1]


def _in_flow_time(algorithm: Algorithm, rule: Table, power: int, terms: int) -> Table:
    """The rule in ε and t, each coefficient that depends on k as a Laurent series in ε."""
    own, algebra = algorithm._step, Algebra()
    roots = substitute_all([*rule.values()], {t: k * algorithm._time_step})
    plain: set[Expr] = set()
    for expr in walk(roots):
        is_leaf = expr.op == "symbol" and expr.data[0] != "state"
        if expr.rank == SCALAR and (
            is_leaf or (expr.op in SCALAR_OPERATIONS and plain.issuperset(expr.args))
        ):
            plain.add(expr)
    outermost = {arg for e in walk(roots, plain.__contains__) for arg in e.args} | set(roots)
    small, time = algebra.symbol(EPSILON), algebra.symbol(t)
    values = {algebra.symbol(s): number for s, number in algorithm._known_values().items()}

    def expanded(expr: Expr) -> Expr:
        [form] = to_sympy([expr], algebra.symbol)
        count = algebra.symbol(k)
        # βᵏ with |β| < 1 is smaller than every power of ε.
        form = form.replace(
            lambda e: (
                e.is_Pow and e.exp.has(count) and (abs(e.base.subs(values)) < 1) is sympy.true
            ),
            lambda _: sympy.S.Zero,
        )
        counts = form.has(count)
        form = form.subs(
            {count: time / small, algebra.symbol(own): small**power}, simultaneous=True
        )
        if counts and not form.is_polynomial(small):
            try:
                form = sympy.series(form, small, 0, terms).removeO()
            except (sympy.PoleError, NotImplementedError):
                raise InputError(f"the coefficient {expr} has no series in the step") from None
        return from_sympy(form, algebra.meaning)

    change = {
        e: expanded(e)
        for e in outermost & plain
        if depends([e], [k, own]) and e.op not in ("lt", "le", "eq")
    }
    return dict(
        zip(
            rule, substitute_all(roots, {k: t / EPSILON, own: EPSILON**power} | change), strict=True
        )
    )


class _Scaling:
    """Each state as εᵃ w, or as x − εᵃ w if it is a remembered position."""

    def __init__(self, algorithm: Algorithm, powers: Mapping[Expr, int]) -> None:
        self.powers = powers
        self.positions = {s for s, first in algorithm._start.items() if first is x}

    def unscaled(self, state: Expr, own: Expr, position: Expr) -> Expr:
        """εᵃ w, from the state and the position."""
        return position - own if state in self.positions else own

    def update(self, rule: Table, highest: int) -> Series:
        """The Taylor series of the next w."""
        old = {s: self.unscaled(s, EPSILON**a * s, x) for s, a in self.powers.items()}
        new = substitute_all([self.unscaled(s, e, rule[x]) for s, e in rule.items()], old)
        try:
            poles = any(e.op == "div" and depends(e.args[1:], [EPSILON]) for e in walk(new))
            lengths = [e.args[0] for e in walk(new) if e.op == "norm"]
            tips = not poles and any(map(is_zero, substitute_all(lengths, {EPSILON: 0})))
            regular = simplify(new) if poles or tips else new
            series = taylor(regular, EPSILON, highest + max(self.powers.values()))
        except InputError as error:
            if "divides by zero" not in str(error):
                raise
            raise _NoLimit from None
        shifts = list(enumerate(self.powers.values()))
        if not all(is_zero(series[j][i]) for i, a in shifts for j in range(a)):
            raise _NoLimit
        return [[series[j + a][i] for i, a in shifts] for j in range(highest + 1)]


def _check_settling(update: Series, states: list[Expr], algorithm: Algorithm) -> None:
    """x must be slow, and the fast states must obey a linear recursion that contracts."""
    jumps = {s: jump for s, jump in zip(states, update[0], strict=True) if jump is not s}
    pulls = differentiate([*jumps.values()], {s: fresh("u", s.rank) for s in jumps})
    if x in jumps or depends(pulls, jumps):
        raise _NoLimit
    for state, jump in jumps.items():
        [pull] = simplify(
            substitute_all(differentiate([jump], {state: 1}), algorithm._known_values())
        )
        if pull.op == "const" and abs(pull.data) >= 1:
            raise _NoLimit


def _fields(update: Series, states: list[Expr], order: int) -> tuple[list[Expr], Series]:
    """The slow states, and the series of their rates, by correcting one power at a time."""
    whole = dict(zip(states, summed(update, EPSILON), strict=True))
    fast = {s: jump for s, jump in zip(states, update[0], strict=True) if jump is not s}
    slow, unknowns = [s for s in states if s not in fast], {s: fresh("u", s.rank) for s in fast}
    pulls = differentiate([*fast.values()], unknowns)
    rates: Series = []
    manifold: Series = [[constant(0, s.rank) for s in fast]]
    for j in range(order + 1):
        known = dict(zip(slow, summed(rates, EPSILON), strict=True)) if rates else {}
        if fast:
            settled = summed(manifold, EPSILON)
            stepped = substitute_all(
                [whole[s] for s in fast], dict(zip(fast, settled, strict=True))
            )
            defects = _defects(stepped, settled, known, j)
            found = settle(
                {u: a + b for u, a, b in zip(unknowns.values(), pulls, defects, strict=True)}, {}
            )
            manifold[j:] = [without_names([found[u] for u in unknowns.values()])]
            manifold.append([constant(0, s.rank) for s in fast])
        on_manifold = dict(zip(fast, summed(manifold, EPSILON), strict=True))
        stepped = substitute_all([whole[s] for s in slow], on_manifold)
        rates.append(_defects(stepped, slow, known, j + 1))
    if is_zero(rates[0][0]) or (
        "f" in operations(whole.values()) and "f" not in operations(rates[0])
    ):
        raise _NoLimit
    return slow, rates


def _defects(stepped: list[Expr], start: list[Expr], rates: Table, power: int) -> list[Expr]:
    """The coefficient of εᵖ in what a step gives, less what the flow so far gives."""
    term, gaps = start, [a - b for a, b in zip(stepped, start, strict=True)]
    for j in range(1, power + 1):
        term = [EPSILON / j * e for e in differentiate(term, {**rates, t: ONE})]
        gaps = [gap - e for gap, e in zip(gaps, term, strict=True)]
    return taylor(gaps, EPSILON, power)[power]


def _flow(
    algorithm: Algorithm, scaling: _Scaling, slow: list[Expr], series: Series, power: int, step: Any
) -> Flow:
    name = algorithm._step.data[1]
    while name in algorithm.parameters:
        name += "_0"
    own = parameter(name)
    sizes = [own ** (j // power) * sqrt(own) ** (j % power) for j in range(len(series) + 1)]
    names = {s: s for s in slow}
    signs = dict.fromkeys(slow, 1)
    for state, sign in itertools.product(slow[1:], (1, -1)):
        if series[0][0] is sign * state and (v not in slow or state is v):
            names[state], signs[state] = v, sign
    renaming = {s: signs[s] * names[s] for s in slow}
    series = [
        simplify([signs[s] * e for s, e in zip(slow, substitute_all(terms, renaming), strict=True)])
        for terms in series
    ]
    rule = dict(
        zip(
            names.values(), _summed_from_the_start(series, list(names.values()), sizes), strict=True
        )
    )
    if len(series) > 1:
        parameters = {
            **algorithm.parameters,
            name: None if step is None else positive("step", step),
        }
    else:
        parameters = dict(algorithm.parameters)
    kept = [s for s in slow if names[s] is s and not scaling.powers[s]]
    return Flow(
        rule,
        algorithm.objective,
        name=f"modified flow of {algorithm.name}, order {len(series) - 1}",
        parameters=parameters,
        start={
            s: e for s, e in algorithm._start.items() if s in kept and s not in scaling.positions
        },
        energy=algorithm.flow.energy if algorithm.flow else None,
        residual=algorithm._residual,
    )


def _summed_from_the_start(series: Series, states: list[Expr], sizes: list[Expr]) -> Iterator[Expr]:
    """The rates, made regular at t = 0 if the limit has a damping such as 3/t."""
    limit = dict(zip(states, series[0], strict=True))
    whole = [add(*map(operator.mul, sizes, terms)) for terms in zip(*series, strict=True)]
    residue = None
    if v in limit and depends([limit[v]], [t]):
        try:
            damping = multiple_of_identity(substitute(-jacobian([limit[v]], [v])[0][0], {v: 0}))
        except NoMatrixFormError:
            damping = None
        residue = None if damping is None else residue_at_start(simplify([damping])[0])
    for state, rate in zip(states, whole, strict=True):
        if residue is None:
            yield rate
            continue
        first = limit[state]
        if state is v:
            first = where(
                AFTER_START, first, substitute(first, {v: 0}) / simplify([1 + residue])[0]
            )
        # The corrections are series in ε/t, which mean nothing during the first few steps.
        yield first if rate is limit[state] else where(t > 4 * sizes[1], rate, first)
