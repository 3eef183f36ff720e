"""A proof as it would stand in an appendix: the claim, the identity, and the bound."""

from __future__ import annotations

import contextlib
import functools
import operator
from collections.abc import Sequence

from flowopt.errors import InputError
from flowopt.lyapunov.notation import with_entry_names
from flowopt.lyapunov.oracles import projects
from flowopt.lyapunov.proving.algebra.gram import Gram
from flowopt.lyapunov.proving.algebra.prover import Prover
from flowopt.lyapunov.proving.algebra.record import Case, recording
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget, LimitError
from flowopt.lyapunov.proving.inequalities import explicit
from flowopt.lyapunov.proving.setting import Setting, uses_optimum
from flowopt.lyapunov.showing.bound import Bound
from flowopt.lyapunov.showing.facts import Fact
from flowopt.lyapunov.showing.identity import Identity, identity
from flowopt.lyapunov.showing.prose import Page
from flowopt.rules import Expr, k, scalar, t
from flowopt.rules.expression import SCALAR, ZERO, add, symbol
from flowopt.rules.rewriting import has_kinks, operations, symbols
from flowopt.systems.spec import FlowSpec

Part = tuple[str, Identity]  # with the steps that it is for, in words


def identities(setting: Setting, cases: Sequence[Case]) -> list[Part]:
    cases = [case for case in cases if not _is_outside(setting, case)]
    cases = _for_all_steps_at_once(setting, cases) or cases
    is_later = [_is_for_later_steps(setting, case) for case in cases]
    has_first = any(is_later) and not all(is_later)
    steps = [("k ≥ 1" if later else "k = 0") if has_first else "" for later in is_later]
    try:
        found = [(when, identity(case, setting)) for when, case in zip(steps, cases, strict=True)]
    except (LimitError, RecursionError) as error:
        raise InputError(f"this proof is too large to be written out: {error}") from None
    return sorted(found, key=lambda part: part[0])


def _for_all_steps_at_once(setting: Setting, cases: Sequence[Case]) -> list[Case]:
    """The prover takes k = 0 apart, which a reader is spared if one proof does for both."""
    later = [case for case in cases if _is_for_later_steps(setting, case)]
    if len(later) != 1 or len(cases) != 2 or explicit(setting.stated(setting.excess))[1]:
        return []
    claim, forms = later[0].claim, later[0].forms
    ranges, region, known = setting.ranges, setting.stated_region, None
    if isinstance(forms, Gram):
        known = forms.vector_glossary()[2]
    else:
        ranges, region = setting.written_ranges, list(map(setting.in_entries, region))
    prover = Prover(ranges=ranges, budget=Budget(ALGEBRA), known=known, region=region)
    found: list[Case] = []
    with contextlib.suppress(LimitError), recording(found):
        if prover.proof(claim) and len(found) == 1:
            return found
    return []


def _is_outside(setting: Setting, case: Case) -> bool:
    """An algorithm's range of t is a choice, in one case of which nothing is claimed."""
    claim, span = case.claim, setting.restrictions.get(t) if setting.discrete else None
    for _ in range(0 if span is None else span.has_low + span.has_high):
        if claim is ZERO or (claim.op == "where" and not case.forms.holds(claim.args[0])):
            return True
        claim = claim.args[1] if claim.op == "where" else claim
    return False


def _is_for_later_steps(setting: Setting, case: Case) -> bool:
    if not setting.discrete:
        return False
    counter = k if isinstance(case.forms, Gram) else setting.written.entries(k)[0]
    return bool(case.forms.bounds(counter).a >= 1)


def _uses_subgradients(part: Identity) -> bool:
    return "penalty" in operations([fact.expr for _, facts in part.terms for fact in facts])


class Writer:
    """Puts one proof on a page."""

    def __init__(self, setting: Setting, page: Page) -> None:
        self.setting, self.page = setting, page
        self.printer = page.printer()
        self.at_least = page.symbols(" ≥ ")
        self.count = 0  # of the facts that have a letter
        taken = {
            leaf.data[1] for leaf in symbols([setting.rate, setting.V]) if leaf.data[0] != "entry"
        }
        self.letter = next(c for c in "ABCDEGJ" if not any(name.startswith(c) for name in taken))

    def formula(self, expr: Expr) -> str:
        if symbols([expr], "entry"):
            expr = self.setting.written.readable(expr)
        return self.printer(with_entry_names(self.setting.system, expr))

    @property
    def change(self) -> str:
        """What is claimed to be at most zero."""
        setting, V = self.setting, scalar("V")
        if setting.discrete:
            return self.formula(scalar("V+") - (V if setting.decay is None else setting.decay * V))
        rate = r"\dot V" if self.printer.typeset else "dV/dt"
        if setting.decay is None:
            return rate
        return rate + self.formula(V + setting.decay * V).removeprefix("V")

    def claim(self, assumptions: Sequence[str]) -> None:
        page, setting = self.page, self.setting
        page.paragraph("Claim. Let")
        page.display([f"V = {self.formula(setting.V)}."])
        when = "at each step of the algorithm" if setting.discrete else "along the flow"
        falls = page.inline(self.change + page.symbols(" ≤ 0"))
        page.paragraph(f"Then {falls} {when}{self._values()}{self._assuming(assumptions)}.")

    def _values(self) -> str:
        """The values that the proof puts in, without which the claim would say too much."""
        setting = self.setting
        fixed = {*setting.system.known_values(), *setting.numbers}
        used = [leaf for leaf in symbols([setting.V, setting.excess]) if leaf in fixed]
        values = sorted(
            self.page.inline(f"{self.formula(leaf)} = {self.formula(setting.stated(leaf))}")
            for leaf in used
            if leaf.rank == SCALAR
        )
        return f" with {', '.join(values)}" if values else ""

    def _assuming(self, assumptions: Sequence[str]) -> str:
        listed = "; ".join(map(self.page.words, assumptions))
        return f", given that {listed}" if listed else ""

    def proof(self, parts: Sequence[Part]) -> None:
        page, setting, system = self.page, self.setting, self.setting.system
        page.blocks.append("")
        lead = "Proof. "
        if unknowns := explicit(setting.stated(setting.rate))[1]:
            page.paragraph(f"{lead}The implicit step solves")
            page.display([f"{self.formula(z)} = {self.formula(e)}" for z, e in unknowns.items()])
            lead = ""
        if any(_uses_subgradients(part) for _, part in parts):
            page.paragraph(lead + page.words(self._about_subgradients()))
            lead = ""
        for steps, part in parts:
            self._identity(lead, steps, part)
            lead = ""
        if any(part.terms for _, part in parts):
            page.paragraph("No term on the right is positive.")
        if isinstance(system, FlowSpec):
            if system.restart is not None:
                page.paragraph(page.words("That V does not rise at a restart was proved apart."))
            if has_kinks([setting.rate], system.states):
                page.paragraph("Motion along a kink was checked apart.")

    def _about_subgradients(self) -> str:
        setting = self.setting
        words = (
            "Where a proximal step of length h takes a to b, (a − b)/h is a subgradient of g at b."
        )
        if projects(setting.system):
            on_a_set = (
                "g is 0 on C and infinite elsewhere, so a projection is a step of any length."
            )
            words = f"{words} Here {on_a_set}"
        if uses_optimum(setting.excess):
            words += f" At x*, {'−F' if setting.kind.operator else '−∇f'}(x*) is one."
        return words

    def _identity(self, lead: str, steps: str, part: Identity) -> None:
        page = self.page
        cases = [page.words(steps)] if steps else []
        for condition, holds in part.cases.items():
            cases.append(page.inline(self.formula(condition)) + ("" if holds else " fails"))
        if cases:
            lead += f"Take the case where {' and '.join(cases)}. "
        if part.definitions:
            page.paragraph(f"{lead}Write")
            page.display(
                [f"{self.formula(z)} = {self.formula(e)}" for z, e in part.definitions.items()]
            )
            lead = ""
        letters: dict[Fact, Expr] = {}
        for fact in dict.fromkeys(fact for _, facts in part.terms for fact in facts):
            self.count += 1
            letters[fact] = symbol("shown", f"{self.letter}_{self.count}")
            points = [page.inline(self.formula(point)) for point in fact.points]
            between = f" between {' and '.join(points)}" if points else ""
            page.paragraph(f"{lead}By {page.words(fact.words)}{between},")
            sign = " = " if fact.vanishes else self.at_least
            page.display([f"{self.formula(letters[fact])} = {self.formula(fact.expr)}{sign}0."])
            lead = ""
        terms = []
        for multiplier, facts in part.terms:
            terms.append(-functools.reduce(operator.mul, (letters[f] for f in facts), multiplier))
        page.paragraph(f"{lead}Multiplying out shows that")
        page.display([f"{self.change} = {self.formula(add(*terms) if terms else ZERO)}."])

    def bound(self, bound: Bound, assumed: Sequence[str]) -> None:
        page = self.page
        page.blocks.append("")
        below = page.inline(f"V{self.at_least}{self.formula(bound.weight * bound.quantity)}")
        more = self._assuming([each for each in bound.assumptions if each not in assumed])
        page.paragraph(f"Bound. It was also proved that {below}{more}. Hence")
        page.display([bound.formula(page.printer()) + ("" if bound.provisos else ".")])
        if bound.provisos:
            page.paragraph(page.words(", ".join(bound.provisos)) + ".")
