"""`find`: the forms of V that are tried, in order, and what is said of the outcome."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction

from flowopt.errors import InputError
from flowopt.faces import face_of
from flowopt.lyapunov.certifying.certificate import certify
from flowopt.lyapunov.finding.cone import Cone
from flowopt.lyapunov.finding.numerics import simplest
from flowopt.lyapunov.finding.powers import MOST_POWER, RESOLUTION, best_decay, best_power
from flowopt.lyapunov.finding.question import Question, read_question
from flowopt.lyapunov.finding.result import Finding
from flowopt.lyapunov.finding.template import Template
from flowopt.lyapunov.finding.terms import Terms, term_sets
from flowopt.lyapunov.finding.tidying import has_margin
from flowopt.lyapunov.finding.verification import Theorem, theorems, verified
from flowopt.lyapunov.proving.algebra.work import Budget, LimitError, with_effort
from flowopt.lyapunov.proving.proof import Proof, checked_effort
from flowopt.lyapunov.proving.region import Where
from flowopt.lyapunov.proving.stated import Assumed, read_class
from flowopt.rules import text
from flowopt.rules.expression import constant
from flowopt.sweeps.progress import progress_bar
from flowopt.systems.spec import SystemSpec
from flowopt.systems.system import System, system_argument

_EXPLORING, _IN_ALL = 2_000_000, 10_000_000  # work for the powers, and with the proofs too
_STAGES = 6  # a linear rate, at most four forms of V, and the proof
_DEPTH = 2  # powers of the clock between f and ‖x − x*‖² in V, where x′ is about x/t
_MOST_SPREAD = 12  # of the rule's coefficients, in ticks; the unknowns grow with it
# Shares of the decay that `certify` proves, between which the simplest fraction is tried. It stops
# just short of the true end, so the first pair reaches past it.
_DECAY_SHARES = ((0.99999, 1.00003), (0.998, 0.9995), (0.98, 0.99))
_LATE_SHARES = (0.7, 0.9)  # the same for changing coefficients, where the prover needs more margin


def find(
    system: System,
    assume: Assumed | None = "convex",
    *,
    mu: float | None = None,
    L: float | None = None,
    step: float | None = None,
    where: Where | None = None,
    effort: float = 1,
    progress: bool | None = None,
) -> Finding:
    """Search for a Lyapunov function, and the best power or linear rate that it proves.

    V is a sum of values of f and of inner products of states and gradients, with coefficients
    in t or k. The system's own objective, if it has one, plays no part.

    Parameters
    ----------
    system : Flow or Algorithm
        The method.
    assume : str, list of str or dict, optional
        The class of f, as for `prove`. It must be convex.
    mu : float, optional
        States that f is strongly convex with this constant.
    L : float, optional
        States that the gradient of f has this Lipschitz constant. An explicit step needs it.
    step : float, optional
        The step of an algorithm.
    where : str or list of str, optional
        Inequalities such as "norm(x - x*) <= 2". The claim is for runs that keep to them.
    effort : float, optional
        Multiplies the work that the search and the proofs may do.
    progress : bool, optional
        Whether to show a bar. By default a long search shows one in a terminal or a notebook.

    Returns
    -------
    Finding
        V with its power or rate, if `prove` has verified it; and otherwise the reason.

    Examples
    --------
    >>> import flowopt as fo
    >>> found = fo.lyapunov.find(fo.Flow("x'' + (2/t) x' + ∇f(x) = 0"))
    >>> found.reason
    'f − f* = O(1/t^(4/3)) for every convex f'
    >>> fo.lyapunov.find(fo.algorithms.gradient_descent(), mu=1, L=10, step=0.1).rate
    0.81
    """
    spec = system_argument("find", system, SystemSpec)
    effort = checked_effort(effort)
    question = read_question(spec, read_class(assume, mu, L), step, where)
    with with_effort(effort), progress_bar(_STAGES, progress, "stages") as show:
        search = _Search(question, effort, show)
        found = search.outcome()
        show(_STAGES)
    if found is None:
        return Finding(system, search.why_none())
    theorem, proof = found
    return Finding(
        system,
        reason=f"{_order(question, theorem)} for {_functions(question)}{search.caveat(theorem)}",
        V=theorem.V,
        power=float(theorem.power) if theorem.rate is None else None,
        rate=None if theorem.rate is None else float(theorem.rate),
        start=float(theorem.start),
        floor=theorem.floor(question.clock),
        decay=theorem.decay,
        proof=proof,
    )


class _Search:
    def __init__(self, question: Question, effort: float, show: Callable[[int], None]) -> None:
        self._question, self._effort, self._show = question, effort, show
        self._term_sets = list(term_sets(question, Budget(_IN_ALL)))
        self._budget = self._term_sets[0].budget
        self._hoped = ""  # the best that the search reached, proved or not
        self._best_power = Fraction(0)
        self._limit = ""  # why it was cut short

    def outcome(self) -> tuple[Theorem, Proof] | None:
        tried = set()
        try:
            for theorem in self._theorems():
                if theorem in tried:
                    continue
                tried.add(theorem)
                self._budget.spend()
                if found := verified(self._question, theorem, self._effort):
                    return found
        except LimitError as error:
            self._limit = f"{error}; a larger effort may find more"
        return None

    def _theorems(self) -> Iterator[Theorem]:
        self._show(0)
        if self._question.mu and not self._question.timed:
            yield from self._linear()
        self._show(1)
        if self._term_sets[0].spread > _MOST_SPREAD:
            raise self._question.refusal("has coefficients of too high a degree")
        for template, cone in self._by_power():
            self._show(_STAGES - 1)
            yield from theorems(template, cone)

    def _linear(self) -> Iterator[Theorem]:
        """`certify` gives the rate. Its V has long coefficients, so a tidier one is sought."""
        question = self._question
        L = None if question.L is None else float(question.L)
        step = None if question.step is None else float(question.step)
        try:
            found = certify(face_of(question.system, System), float(question.mu), L, step)
        except InputError:  # as for a nonlinear rule, which may still have a power
            return
        if found.rate is None or found.V is None:
            return
        decay = Fraction(1 - found.rate if question.discrete else found.rate)
        self._hoped = f"the linear rate {found.rate:.6g}"
        for low, high in _DECAY_SHARES:
            share = simplest(decay * Fraction(low), decay * Fraction(high))
            rate = max(1 - share, Fraction(0)) if question.discrete else share
            with contextlib.suppress(InputError):  # `certify` also takes irrational numbers
                if reached := _first(Template(terms, [0], rate=rate) for terms in self._term_sets):
                    yield from theorems(*reached)
        for size in (Fraction(1, 10**n) for n in (1, 3, 6)):
            yield Theorem(found.V, size, rate=rate, start=question.earliest)

    def _by_power(self) -> Iterator[tuple[Template, Cone]]:
        """The best power first; then some with more margin, for the prover's sake."""
        exploring, reached = Budget(_EXPLORING), list[tuple[Template, Cone]]()

        def attempt(terms: Terms, shifts: Sequence[int], power: Fraction) -> bool:
            exploring.spend()
            template = Template(terms, shifts, power)
            if (cone := template.cone()) is None or not has_margin(cone):
                return False
            reached.append((template, cone))
            self._best_power = max(self._best_power, power)
            return True

        try:
            for stage, (terms, shifts) in enumerate(self._forms(), 2):
                best_power(functools.partial(attempt, terms, shifts), self._best_power)
                self._show(stage)
        except LimitError as error:
            self._limit = f"{error}; a larger effort may find more"
        if not reached:
            return
        template, cone = reached[-1]
        best = template.power
        self._hoped = self._hoped or f"the power {float(best):.4g}"
        if best >= MOST_POWER and self._question.mu:
            yield from self._late_linear(template.terms)
        yield template, cone
        just_below = simplest(best - 3 * RESOLUTION / 2, best - RESOLUTION / 2)
        lower = {just_below, Fraction(math.ceil(best) - 1)}
        for power in sorted((power for power in lower if power > 0), reverse=True):
            if easier := _first(Template(terms, shifts, power) for terms, shifts in self._forms()):
                yield easier

    def _late_linear(self, terms: Terms) -> Iterator[tuple[Template, Cone]]:
        """A rule that has every power may have a linear rate, though its coefficients change."""
        discrete = self._question.discrete

        def at(decay: Fraction) -> Template:
            return Template(terms, [0], rate=1 - decay if discrete else decay)

        most = Fraction(1) if discrete else MOST_POWER
        if decay := best_decay(lambda decay: at(decay).cone() is not None, most):
            easier = simplest(*(decay * Fraction(share) for share in _LATE_SHARES))
            if reached := _first([at(easier)]):
                yield reached

    def _forms(self) -> Iterator[tuple[Terms, range]]:
        """Ever richer: more powers of the clock, and then more terms."""
        depth, spread = _DEPTH * self._question.roots, self._term_sets[0].spread
        for terms in self._term_sets:
            yield terms, range(-depth, 1)
            if spread and (terms is self._term_sets[0] or not self._question.discrete):
                yield terms, range(-depth - spread, spread + 1)

    def why_none(self) -> str:
        why = "no Lyapunov function of the forms searched was found"
        if self._hoped:
            why = f"the search reached {self._hoped}, but no V was verified"
        parts = [f"{why} for {_functions(self._question)}", self._limit, "nothing is claimed"]
        return "; ".join(filter(None, parts))

    def caveat(self, theorem: Theorem) -> str:
        if theorem.rate is None and theorem.power >= MOST_POWER:
            return "; no higher power is tried"
        if theorem.rate is None and theorem.power < self._best_power - 2 * RESOLUTION:
            return f"; the search reached {self._hoped}, but that was not verified"
        return f"; {self._limit}" if self._limit else ""


def _first(templates: Iterable[Template]) -> tuple[Template, Cone] | None:
    """That has a solution."""
    return next(((one, cone) for one in templates if (cone := one.cone())), None)


def _order(question: Question, theorem: Theorem) -> str:
    if theorem.rate is None:
        return f"f − f* = O(1/{text(question.clock ** constant(theorem.power))})"
    rate = text(constant(theorem.rate))
    rate = f"({rate})" if "/" in rate else rate
    return f"f − f* = O({rate}^k)" if question.discrete else f"f − f* = O(exp(−{rate} t))"


def _functions(question: Question) -> str:
    convex = f"{float(question.mu):g}-strongly convex" if question.mu else "convex"
    smooth = "" if question.L is None else f", {float(question.L):g}-smooth"
    step = "" if question.step is None else f" at the step {float(question.step):g}"
    region = f", on runs that keep to {', '.join(question.where)}" if question.where else ""
    return f"every {convex}{smooth} f{step}{region}"
