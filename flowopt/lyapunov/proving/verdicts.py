"""Deciding one inequality: a proof, a witness against it, or why neither was found."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, ParamSpec, Self, TypeVar

from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.prover import Method
from flowopt.lyapunov.proving.algebra.record import Case, recording
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, SEARCH, Budget, LimitError
from flowopt.lyapunov.proving.assumptions import Premises, own_cases, premises, toward_star
from flowopt.lyapunov.proving.inequalities import explicit, nonnegative
from flowopt.lyapunov.proving.members import members
from flowopt.lyapunov.proving.region import gap
from flowopt.lyapunov.proving.setting import STAR_ERROR, Setting, worded_point
from flowopt.lyapunov.proving.witness import Witness, positive_at
from flowopt.rules import Expr, value, x
from flowopt.rules.functions import minimum
from flowopt.rules.rewriting import depends

Outcome = Literal["proved", "refuted", "undecided"]
Evidence = Literal[Method, "witness", "none"]
Arguments = ParamSpec("Arguments")
Found = TypeVar("Found")

_EVERY_F = FunctionClass()


class Verdict(str):
    """The word "proved", "refuted" or "undecided", with its grounds. True only if proved."""

    reason: str
    evidence: Evidence
    assumptions: tuple[str, ...]
    witness: Witness | None
    cases: tuple[Case, ...]  # the certificates of a proof

    def __new__(
        cls,
        word: Outcome,
        reason: str = "",
        evidence: Evidence = "none",
        assumptions: Sequence[str] = (),
        witness: Witness | None = None,
        cases: Sequence[Case] = (),
    ) -> Self:
        made = super().__new__(cls, word)
        made.reason, made.evidence, made.witness = reason, evidence, witness
        made.assumptions = tuple(dict.fromkeys(assumptions))
        made.cases = tuple(cases)
        return made

    def __bool__(self) -> bool:
        return self == "proved"


class Judge:
    """Tries the methods of proof and of refutation, and remembers the limits that they met."""

    def __init__(self, setting: Setting, stated: FunctionClass, needs_star: bool = False) -> None:
        self.setting, self.stated, self._needs_star = setting, stated, needs_star
        self._limits: list[str] = []
        self._premises: Premises | None = None  # found only if a proof needs the class of f

    def within_limits(
        self,
        attempt: Callable[Arguments, Found],
        *args: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Found | None:
        """None if the attempt gave up, and `undecided` will then say why."""
        try:
            return attempt(*args, **options)
        except LimitError as error:
            self._limits.append(str(error))
        except RecursionError:
            self._limits.append("the formula is nested too deeply")
        return None

    def proof(
        self,
        claim: Expr,
        *,
        squares: bool,
        budget: Budget | None = None,
        given: Sequence[Expr] = (),
        for_this_f: bool = True,
    ) -> Verdict | None:
        """That claim ≥ 0 where each of `given` vanishes: for any f, this f, or else its class."""
        claim, limit = self.setting.claimed(claim), SEARCH if squares else ALGEBRA
        cases: list[Case] = []

        @recording(cases)
        def method(
            known: FunctionClass | None, lemmas: Sequence[tuple[str, Expr]] = ()
        ) -> Method | None:
            return self.within_limits(
                nonnegative,
                self.setting,
                claim,
                known,
                budget or Budget(limit),
                squares,
                given,
                lemmas,
            )

        if found := method(_EVERY_F):
            return Verdict("proved", "for every f", found, cases=cases)
        by_entries = for_this_f and self.setting.has_formula
        # Written out, a proximal map has so many cases that squares for the class come first.
        is_put_off = squares and self.setting.kind.penalty
        if by_entries and not is_put_off and (found := method(None)):
            return Verdict("proved", "for this f", found, cases=cases)
        if not squares:
            return None
        if self._premises is None:
            self._premises = premises(self.setting, self.stated, self._needs_star)
        if self._premises.known != _EVERY_F and (found := method(self._premises.known)):
            return _by_class(self._premises, found, cases)
        if by_entries and is_put_off and (found := method(None)):
            return Verdict("proved", "for this f", found, cases=cases)
        if by_entries and self._premises.known.is_convex:
            at_star = self._premises_at_star
            if self.setting.exact_star and (lemmas := toward_star(at_star.known)):
                found = method(None, lemmas)
                return _by_class(at_star, found, cases) if found else None
        return None

    @functools.cached_property
    def _premises_at_star(self) -> Premises:
        return premises(self.setting, self.stated, needs_star=True)

    def easiest_proof(self, claim: Expr, for_this_f: bool = True) -> Verdict | None:
        """By signs if they will do, and else by squares."""
        by_signs = self.proof(claim, squares=False, for_this_f=for_this_f)
        return by_signs or self.proof(claim, squares=True, for_this_f=for_this_f)

    def refutation(
        self, claim: Expr, guide: Expr | None = None, climb: bool = True
    ) -> Verdict | None:
        """By a point at which claim < 0. `guide` is the claim in a simpler form.

        Without `climb` only samples are tried, which costs far less where there is no such point.
        """
        setting, budget = self.setting, Budget(SEARCH)
        _, implicit_equations = explicit(claim)
        if implicit_equations:
            self._limits.append("no witness is sought for an implicit step")
            return None
        if setting.system.objective is not None and not setting.has_formula:
            self._limits.append("no witness can be verified for an objective without a formula")
            return None
        cases: Iterable[tuple[Witness, Setting]]
        cases = (
            own_cases(setting, self.stated)
            if setting.has_formula
            else members(setting, self.stated)
        )
        for about, case in cases:
            rise, simpler = case.inside(-claim), _toward(case, guide)
            defined = [case.stated(case.V), value(x)]
            found = self.within_limits(positive_at, case, rise, budget, simpler, defined, climb)
            if found is not None:
                witness = about | found
                assumed = _about_a_rounded_star(case) if depends([rise], [X_STAR]) else []
                return Verdict("refuted", f"at {listed(witness)}", "witness", assumed, witness)
        return None

    def undecided(self, reason: str) -> Verdict:
        dropped = () if self._premises is None else self._premises.dropped
        false = [f"it was assumed that {fact}, but that is false" for fact in dropped]
        return Verdict("undecided", "; ".join([reason, *false, *dict.fromkeys(self._limits)]))


def _by_class(used: Premises, method: Method, cases: Sequence[Case]) -> Verdict:
    shown = "".join(f"; that {fact} is proved" for fact in used.shown)
    kind = used.known.kind
    names = ("F" if kind.operator else "f") + (" and g" if kind.penalty else "")
    reason = f"with the inequalities of the class of {names}{shown}"
    return Verdict("proved", reason, method, used.assumed, cases=cases)


def _toward(setting: Setting, guide: Expr | None) -> Expr | None:
    """Positive where guide < 0 in the region. Outside that, it rises toward the region."""
    if guide is None:
        return None
    gaps = [setting.stated(gap(inequality)) for inequality in setting.region]
    return functools.reduce(minimum, gaps, setting.claimed(-guide))


def _about_a_rounded_star(setting: Setting) -> list[str]:
    if setting.star is None or setting.exact_star is not None:
        return []
    return [f"x* is {worded_point(setting.star)} to within {STAR_ERROR:g} × (1 + its size)"]


def listed(witness: Witness) -> str:
    return ", ".join(f"{name} = {str(at).removesuffix('.0')}" for name, at in witness.items())
