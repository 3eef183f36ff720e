"""The exact linear coefficients of a rule, or the reason why it has none."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from flowopt.elimination import echelon, solved
from flowopt.errors import InputError, brief, listing
from flowopt.lyapunov.oracles import Kind, Oracle, is_projection, kind_of
from flowopt.rules import Expr, grad, k, t, x
from flowopt.rules.binders import items
from flowopt.rules.expression import CONDITIONS, MATRIX, SCALAR, VECTOR, constant, parts, walk
from flowopt.rules.functions import FUNCTIONS
from flowopt.rules.language import term_parts
from flowopt.rules.minmax import uses_blocks
from flowopt.rules.proximal import defined
from flowopt.rules.rewriting import (
    depends,
    rebuild,
    substitute_all,
    symbols,
    transform,
    without_names,
)
from flowopt.systems.spec import FlowSpec, SystemSpec

MOST_STATES = MOST_CALLS = 8
Exact: TypeAlias = Any  # a NumPy array of Fractions
Form: TypeAlias = dict[Expr, Fraction]


@dataclass(frozen=True)
class Linear:
    """A rule as rows over (states − their rest values, calls).

    A call is the answer of an oracle less that at x*, whose argument is its point less x*; or a
    product with the Hessian, whose argument is the vector that it multiplies. Those come last.
    """

    is_flow: bool
    rule: dict[Expr, Expr]  # of the states that bear on x, with numbers for parameters
    kind: Kind
    points: list[Expr]  # where the answers are given
    oracles: list[Oracle]  # which gives each
    sites: list[int]  # the point at which each product takes the Hessian
    update: Exact  # a row for each state: its next value, or its rate
    arguments: Exact  # a row for each call
    rest: Exact  # the states at rest are these multiples of x*
    tilt: Exact  # plus these multiples of ∇f(x*) or F(x*), which vanish unless there is a penalty
    drift: float  # how far round-off in the coefficients moves the states from rest, over x*
    rounded: bool  # whether a coefficient had to be taken to round-off


def zeros(*shape: int) -> Exact:
    return np.full(shape, Fraction(0), dtype=object)


def eye(size: int) -> Exact:
    return zeros(size, size) + np.eye(size, dtype=int).astype(object)


def linear(system: SystemSpec, values: Mapping[Expr, float]) -> Linear:
    """The coefficients of the system's rule, with these values for its parameters and step."""
    reader = _Reader(system, values)
    states, calls = list(reader.rule), list(reader.calls)
    if len(states) > MOST_STATES:
        raise reader.refusal(f"has more than {MOST_STATES} states")
    # Points that the states alone decide come first, since a flow's V may hold only those.
    calls.sort(key=lambda c: (c not in reader.oracles, not reader.calls[c].keys() <= {*states}))
    basis, unknowns = [*states, *calls], list(reader.unknowns)

    def rows(forms: Iterable[Form], over: list[Expr]) -> Exact:
        table = [[form.get(key, Fraction(0)) for key in over] for form in forms]
        return np.array(table, dtype=object).reshape(len(table), len(over))

    forms = [*(reader.form(e) for e in reader.rule.values()), *(reader.calls[c] for c in calls)]
    table = rows(forms, basis)
    if unknowns:
        bodies = reader.unknowns.values()
        found = solved(eye(len(unknowns)) - rows(bodies, unknowns), rows(bodies, basis))
        if found is None:
            raise reader.refusal("has an implicit equation that leaves its unknown to the gradient")
        table = table + rows(forms, unknowns) @ found
    n, is_flow = len(states), isinstance(system, FlowSpec)
    kind, oracles = reader.kind, [reader.oracles[c] for c in calls if c in reader.oracles]
    points = [call if call.op == "prox" else reader.point(call) for call in calls[: len(oracles)]]
    wanted = zeros(len(table) + 1)
    wanted[n : n + len(points)] = wanted[-1] = Fraction(1)
    rest, exactly = _rest(np.vstack([table[:, :n], eye(n)[:1]]), wanted, is_flow)
    tilt = zeros(n)
    if kind.penalty:
        projections = [i for i, c in enumerate(calls) if c.op == "prox" and is_projection(c)]
        tilt, steps = _tilt(table, oracles, projections, is_flow)
        for i, step in zip(projections, steps, strict=False):
            table[:, n + i] *= step
            points[i] = rebuild(points[i], [points[i].args[0], constant(step)])
    if rest is None or tilt is None:
        raise reader.refusal(f"does not stay at rest at the {kind.solution}")
    drift = float(abs(table[:n, :n] @ rest - (0 if is_flow else rest)).max())
    rounded = reader.rounded or not exactly
    sites = [calls.index(next(iter(reader.form(grad(c.args[0]))))) for c in calls[len(points) :]]
    return Linear(
        is_flow=is_flow,
        rule=reader.rule,
        kind=kind,
        points=points,
        oracles=oracles,
        sites=sites,
        update=table[:n],
        arguments=table[n:],
        rest=rest,
        tilt=tilt,
        drift=drift,
        rounded=rounded,
    )


def _tilt(
    table: Exact, oracles: list[Oracle], projections: list[int], is_flow: bool
) -> tuple[Exact | None, list[Fraction]]:
    """The tilts of the states that leave none in x or in a point, and each projection's step."""
    n = len(table) - len(oracles)
    rows = np.vstack([table, eye(len(table))[:1]])
    if not is_flow:
        rows[:n, :n] -= eye(n)
    known = [0 if i in projections else oracle.tilt for i, oracle in enumerate(oracles)]
    free = np.hstack([rows[:, :n], -rows[:, n:][:, projections]])
    reduced, pivots = echelon(np.column_stack([free, -rows[:, n:] @ np.array(known, dtype=object)]))
    found = zeros(free.shape[1])
    if len(found) in pivots:
        return None, []
    found[pivots] = reduced[:, -1]
    return (found[:n], list(found[n:])) if all(found[n:] > 0) else (None, [])


def _rest(rows: Exact, wanted: Exact, is_flow: bool) -> tuple[Exact | None, bool]:
    """The states that stay put with x and every point at x* = 1, and whether exactly so."""
    n, sizes = rows.shape[1], abs(rows)
    if not is_flow:
        rows = rows - eye(len(rows))[:, :n]
    reduced, pivots = echelon(np.column_stack([rows, wanted]))
    rest = zeros(n)
    if n not in pivots:
        rest[pivots] = reduced[:, -1]
        return rest, True
    # Coefficients computed in floating point, as 1 + β and −β, sum to one only to round-off.
    fitted = solved(rows.T @ rows, (rows.T @ wanted)[:, None])
    if fitted is None:
        return None, False
    for candidate in (
        np.array([entry.limit_denominator(1000) for entry in fitted[:, 0]]),
        np.array([Fraction(float(entry / (fitted[0, 0] or 1))) for entry in fitted[:, 0]]),
    ):
        allowed = 4 * sys.float_info.epsilon * (sizes @ abs(candidate))
        if candidate[0] == 1 and np.all(abs(rows @ candidate - wanted) <= allowed):
            return candidate, False
    return None, False


class _Reader:
    """Writes vectors as combinations of states, calls and the unknowns of implicit equations."""

    def __init__(self, system: SystemSpec, values: Mapping[Expr, float]) -> None:
        self.system, self.kind, self.rounded = system, kind_of(system), False
        self.oracles: dict[Expr, Oracle] = {}  # of the calls that are no products
        self.calls: dict[Expr, Form] = {}
        self.unknowns: dict[Expr, Form] = {}
        self._forms: dict[Expr, Form] = {}
        if isinstance(system, FlowSpec) and system.restart is not None:
            raise self.refusal("restarts")
        given = substitute_all(defined(without_names([*system.rule.values()]), None), values)
        whole = dict(zip(system.rule, transform(given, self._folded), strict=True))
        needed = [x]
        for state in needed:
            needed += [s for s in symbols([whole[state]], "state") if s not in needed]
        self.rule = {state: e for state, e in whole.items() if state in needed}
        if unset := symbols(self.rule.values(), "setting"):
            raise InputError(f"{listing(unset)} has no value; give it one with with_parameters")
        if depends(self.rule.values(), [t, k]):
            raise self.refusal("changes with the time t or the step number k")
        if isinstance(system, FlowSpec) and self.kind.is_plain:
            self.form(grad(x))  # a flow's rate is about f(x), wherever it takes its gradients
        for expr in self.rule.values():
            self.form(expr)

    def refusal(self, why: str) -> InputError:
        return InputError(
            f"certify needs a first-order rule with fixed coefficients, but {self.system.name} "
            f"{why}; try lyapunov.prove or lyapunov.check"
        )

    def _folded(self, expr: Expr) -> Expr:
        """With a function of numbers, as √s, as a number."""
        is_function = expr.op in FUNCTIONS or expr.op in ("pow", "pi")
        if not is_function or expr.rank != SCALAR or any(a.op != "const" for a in expr.args):
            return expr
        import sympy

        from flowopt.rules import bridge

        number = bridge.apply(expr, [bridge.apply(arg, []) for arg in expr.args])
        if not number.is_real:
            raise self.refusal(f"has the coefficient {brief(expr)}, which is no real number")
        if isinstance(number, sympy.Rational):
            return constant(Fraction(number.p, number.q))
        self.rounded = True
        return constant(float(number))

    def form(self, expr: Expr) -> Form:
        for part in walk([expr], lambda e: e in self._forms or e.op not in _ARITHMETIC):
            if part.rank == VECTOR:
                self._forms[part] = self._form(part)
        if expr not in self._forms:
            self._forms[expr] = self._form(expr)
        return self._forms[expr]

    def _form(self, expr: Expr) -> Form:
        op, args = expr.op, expr.args
        if expr.rank != VECTOR:
            raise self.refusal(obstacle(expr))
        if op == "symbol" and expr in self.rule:
            return {expr: Fraction(1)}
        if op == "const" and expr.data == 0:
            return {}
        if op in ("add", "neg"):
            return self._sum((-1 if op == "neg" else 1, arg) for arg in args)
        if op == "mul" and _is_number(args[0]):
            return self._sum([(args[0].data, args[1])])
        if op == "div" and _is_number(args[1]) and args[1].data:
            return self._sum([(1 / Fraction(args[1].data), args[0])])
        if op == "f" and expr.data == ("gradient", ()) and expr.args[1:] and self.kind.is_plain:
            return self._product(expr)
        if self.kind.point_of(expr) is not None:
            return self._answer(expr, self.kind.forward, self.form(self.point(expr)))
        if op == "prox" and _is_number(args[1]) and args[1].data > 0:
            return self._proximal(expr)
        if op == "item" and args[0].op == "root":
            return self._unknown(expr)
        if op == "item" and args[0].op == "repeat":
            return self._repeated(expr)
        raise self.refusal(obstacle(expr))

    def _sum(self, terms: Iterable[tuple[Any, Expr]]) -> Form:
        total: Form = {}
        for weight, term in terms:
            for key, coefficient in self.form(term).items():
                total[key] = total.get(key, Fraction(0)) + weight * coefficient
        return {key: coefficient for key, coefficient in total.items() if coefficient}

    def point(self, slope: Expr) -> Expr:
        at = self.kind.point_of(slope)
        assert at is not None
        return at

    def _answer(self, expr: Expr, oracle: Oracle, argument: Form) -> Form:
        for call, other in self.oracles.items():
            if other is oracle and self.calls[call] == argument:
                return {call: Fraction(1)}
        self.oracles[expr] = oracle
        return self._new_call(expr, argument)

    def _proximal(self, word: Expr) -> Form:
        """z − h s. As a call, the word stands for the subgradient s."""
        before, step = self.form(word.args[0]), word.args[1]
        for call in [call for call in self.calls if call.op == "prox"]:
            if (self.form(call.args[0]), call.args[1], call.data) == (before, step, word.data):
                return self.calls[call]
        after = {**before, word: -Fraction(step.data)}
        self._answer(word, Oracle.SUBGRADIENT, after)
        return after

    def _product(self, expr: Expr) -> Form:
        _, at, directions, _ = term_parts(expr)
        if len(directions) > 1 or not isinstance(self.system, FlowSpec):
            raise self.refusal(obstacle(expr))
        self.form(grad(at))
        argument = self.form(directions[0])
        for call in [call for call in self.calls if call not in self.oracles]:
            if self.calls[call] == argument and self.form(call.args[0]) == self.form(at):
                return {call: Fraction(1)}
        return self._new_call(expr, argument)

    def _new_call(self, expr: Expr, argument: Form) -> Form:
        self.calls[expr] = argument
        if len(self.calls) > MOST_CALLS:
            raise self.refusal(f"takes more than {MOST_CALLS} gradients in a step")
        return {expr: Fraction(1)}

    def _unknown(self, item: Expr) -> Form:
        variables, _, bodies = parts(item.args[0])
        found = items(item.args[0])
        self._forms |= {unknown: {unknown: Fraction(1)} for unknown in found}
        closed = substitute_all(bodies, dict(zip(variables, found, strict=True)))
        for unknown, body in zip(found, closed, strict=True):
            self.unknowns[unknown] = self.form(body)
        return self._forms[item]

    def _repeated(self, item: Expr) -> Form:
        variables, (count, *current), bodies = parts(item.args[0])
        if not _is_number(count) or count.data not in range(101):
            raise self.refusal("has a loop that does not run a fixed 100 times or fewer")
        for _ in range(count.data):
            current = substitute_all(bodies, dict(zip(variables, current, strict=True)))
            current = transform(current, self._folded)
        return self.form(current[item.data])


def obstacle(expr: Expr) -> str:
    """Why a node is no combination of states and gradients, as the end of a sentence."""
    inside = walk([expr])
    terms = [term_parts(e) for e in inside if e.op == "f"]
    found = {e.op for e in inside}
    reasons = {
        "uses the Hessian": any(p[0] in ("hessian", "diagonal") or p[2] for p in terms),
        "uses the value of f": any(p[0] == "value" for p in terms),
        "changes the parameters of f": any(p[3] for p in terms),
        "integrates within a step": found & {"mean", "evolve"},
        "chooses between cases": found & CONDITIONS,
        "has a matrix as a coefficient": any(e.rank == MATRIX for e in inside),
        "treats the two players apart, which F alone does not describe": uses_blocks([expr])
        and expr.op == "mul"
        and expr.args[0].rank == VECTOR,
        "uses ∇f as well as the operator F": expr.op == "f",
        "uses the value of g": "penalty" in found,
        "has a proximal step that is no positive number": expr.op == "prox",
        "treats the variables one by one": found & {"stack", "array", "component", "tabulate"},
        "adds a constant, so that it does not rest at the minimiser": expr.op == "const",
        "divides by zero": any(e.op == "div" and e.args[1] is constant(0) for e in inside),
    }
    otherwise = f"is not linear in its states and gradients, in {brief(expr)}"
    return next((why for why, applies in reasons.items() if applies), otherwise)


_ARITHMETIC = ("add", "neg")  # read without recursion, since long sums nest deeply


def _is_number(expr: Expr) -> bool:
    return expr.op == "const" and not isinstance(expr.data, float)
