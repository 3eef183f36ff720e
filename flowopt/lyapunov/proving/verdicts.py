"""Deciding one inequality: a proof, a witness against it, or why neither was found."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.assumptions import Premises, examples, place, premises
from flowopt.lyapunov.proving.gram import FunctionClass
from flowopt.lyapunov.proving.inequalities import explicit, nonnegative
from flowopt.lyapunov.proving.setting import STAR_ERROR, Setting
from flowopt.lyapunov.proving.witness import Witness, positive_at
from flowopt.lyapunov.proving.work import ALGEBRA, SEARCH, Budget, LimitError
from flowopt.rules import Expr, value, x
from flowopt.rules.rewriting import depends


class Verdict(str):
    """The word "proved", "refuted" or "undecided", with its grounds. True only if proved."""

    reason: str
    evidence: str
    assumptions: tuple[str, ...]
    witness: Witness | None

    def __new__(
        cls,
        word: str,
        reason: str = "",
        evidence: str = "none",
        assumptions: Sequence[str] = (),
        witness: Witness | None = None,
    ) -> Self:
        made = super().__new__(cls, word)
        made.reason, made.evidence, made.witness = reason, evidence, witness
        made.assumptions = tuple(dict.fromkeys(assumptions))
        return made

    def __bool__(self) -> bool:
        return self == "proved"


class Judge:
    """Tries the methods of proof and of refutation, and remembers the limits that they met."""

    def __init__(self, setting: Setting, stated: FunctionClass, needs_star: bool = False) -> None:
        self.setting, self.stated, self._needs_star = setting, stated, needs_star
        self.limits: list[str] = []

    @cached_property
    def premises(self) -> Premises:
        return premises(self.setting, self.stated, self._needs_star)

    def within_limits(self, attempt: Callable[..., Any], *args: Any) -> Any:
        try:
            return attempt(*args)
        except LimitError as error:
            self.limits.append(str(error))
        except RecursionError:
            self.limits.append("the formula is nested too deeply")
        return None

    def proof(
        self,
        claim: Expr,
        squares: bool,
        budget: Budget | None = None,
        given: Sequence[Expr] = (),
        for_this_f: bool = True,
    ) -> Verdict | None:
        """That claim ≥ 0 where each of `given` vanishes: for any f, this f, or else its class."""
        claim, limit = self.setting.claimed(claim), SEARCH if squares else ALGEBRA

        def method(known: FunctionClass | None) -> Any:
            return self.within_limits(
                nonnegative, self.setting, claim, known, budget or Budget(limit), squares, given
            )

        if found := method(FunctionClass()):
            return Verdict("proved", "for every f", found)
        if for_this_f and self.setting.has_formula and (found := method(None)):
            return Verdict("proved", "for this f", found)
        if (
            squares
            and self.premises.known != FunctionClass()
            and (found := method(self.premises.known))
        ):
            shown = "".join(f"; that {fact} is proved" for fact in self.premises.shown)
            return Verdict(
                "proved",
                f"with the inequalities of the class of f{shown}",
                found,
                self.premises.assumed,
            )
        return None

    def refutation(self, claim: Expr, guide: Expr | None = None) -> Verdict | None:
        """By a point at which claim < 0."""
        setting, budget = self.setting, Budget(SEARCH)
        if explicit(claim)[1]:
            self.limits.append("no witness is sought for an implicit step")
            return None
        if setting.system.objective is not None and not setting.has_formula:
            self.limits.append("no witness can be verified for an objective without a formula")
            return None
        rise, simpler = setting.claimed(-claim), None if guide is None else setting.claimed(-guide)
        defined = [setting.stated(setting.V), value(x)]
        for formula, case in (
            [("", setting)] if setting.has_formula else examples(setting, self.stated)
        ):
            found = self.within_limits(positive_at, case, rise, budget, simpler, defined)
            if found is not None:
                assumed = []
                if depends([rise], [X_STAR]) and case.exact_star is None and case.star:
                    assumed = [
                        f"x* is {place(case.star)} to within {STAR_ERROR:g} × (1 + its size)"
                    ]
                witness = ({"f": formula} if formula else {}) | found
                return Verdict("refuted", f"at {listed(witness)}", "witness", assumed, witness)
        return None

    def undecided(self, reason: str) -> Verdict:
        dropped = self.premises.dropped if "premises" in self.__dict__ else []
        false = [f"it was assumed that {fact}, but that is false" for fact in dropped]
        return Verdict("undecided", "; ".join([reason, *false, *dict.fromkeys(self.limits)]))


def listed(witness: Witness) -> str:
    return ", ".join(f"{name} = {str(c).removesuffix('.0')}" for name, c in witness.items())
