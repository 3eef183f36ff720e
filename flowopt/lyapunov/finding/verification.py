"""Putting a V to the prover, which knows nothing of how it was found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from flowopt.faces import face_of
from flowopt.lyapunov.candidate import F_STAR
from flowopt.lyapunov.finding.cone import Cone
from flowopt.lyapunov.finding.question import Question
from flowopt.lyapunov.finding.template import Template
from flowopt.lyapunov.finding.tidying import chosen, sparse
from flowopt.lyapunov.finding.writing import written
from flowopt.lyapunov.proving.arguments import Claim, read_claim
from flowopt.lyapunov.proving.proof import Proof, prove
from flowopt.lyapunov.proving.stated import read_class
from flowopt.lyapunov.proving.verdicts import Judge
from flowopt.rules import Expr, k, value, x
from flowopt.rules.expression import constant
from flowopt.systems.system import System

_LATER = 10  # times the start: the samples that chose it may have missed a time at which V rises
_LOWER = 4  # the floor is divided by this for a margin, if the prover needs one


@dataclass(frozen=True)
class Theorem:
    """From `start` on, V falls, at the linear `rate` if it has one, and is at least `floor`."""

    V: Expr
    size: Fraction  # of the floor
    power: Fraction = Fraction(0)
    rate: Fraction | None = None
    start: Fraction = Fraction(0)
    fraction: Fraction = Fraction(0)  # of the power, which V⁺ ≤ k/(k + fraction) V gives

    @property
    def decay(self) -> Expr | None:
        """The `rate` or `factor` for `prove`. Since 1 + q/k ≥ (1 + 1/k)^q, k^q V then falls."""
        if self.rate is not None:
            return constant(self.rate)
        return k / (k + constant(self.fraction)) if self.fraction else None

    def floor(self, clock: Expr) -> Expr:
        power = self.power - self.fraction
        growth = clock ** constant(power) if power else constant(1)
        return constant(self.size) * growth * (value(x) - F_STAR)


def theorems(template: Template, cone: Cone) -> Iterator[Theorem]:
    """The tidiest, and then one with more terms and a later start, for more margin."""
    question = template.terms.question
    is_timed = template.rate is None or question.timed
    for choose, delay in ((lambda: sparse(template, cone), 1), (lambda: cone, _LATER)):
        if choice := chosen(template, choose()):
            yield Theorem(
                written(template, choice.coefficients),
                choice.floor,
                template.power,
                template.rate,
                start=max(Fraction(delay * choice.start if is_timed else 0), question.earliest),
                fraction=template.power - template.written_power,
            )


def verified(question: Question, theorem: Theorem, effort: float) -> tuple[Theorem, Proof] | None:
    """With the proof of its decrease, if that and its floor are both proved."""
    where = [*question.where, *([f"{question.clock} >= {theorem.start}"] if theorem.start else [])]
    mu, L = str(question.mu), None if question.L is None else str(question.L)
    decay = None if theorem.rate is None else str(theorem.rate)
    if theorem.fraction:
        decay = f"k/(k + {theorem.fraction})"
    proof = prove(
        face_of(question.system, System),
        theorem.V,
        mu=mu,
        L=L,
        step=question.step,
        parameters=question.parameters,
        where=where,
        rate=None if question.discrete else decay,
        factor=decay if question.discrete else None,
        effort=effort,
    )
    if not proof:
        return None
    claim = Claim(stated=read_class(None, mu, L), where=where)
    setting, known = read_claim(
        question.system, theorem.V, question.step, None, question.parameters, claim
    )
    for trial in (theorem, replace(theorem, size=theorem.size / _LOWER)):
        judge = Judge(setting, known, needs_star=True)
        if judge.easiest_proof(theorem.V - trial.floor(question.clock)):
            return trial, proof
    return None
