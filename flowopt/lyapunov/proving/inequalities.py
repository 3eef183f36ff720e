"""Putting an inequality about a system to the prover: in vectors, or entry by entry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.prover import Method, Prover, hardest, pinned
from flowopt.lyapunov.proving.algebra.ranges import FROM_ZERO, Range
from flowopt.lyapunov.proving.algebra.work import Budget
from flowopt.lyapunov.proving.roots import proof_in_root
from flowopt.lyapunov.proving.setting import Setting
from flowopt.rules import Expr, dot, k
from flowopt.rules.binders import items
from flowopt.rules.expression import ZERO, parts, symbol
from flowopt.rules.rewriting import substitute, substitute_all, symbols, transform, without_names


def nonnegative(
    setting: Setting,
    claim: Expr,
    known: FunctionClass | None,
    budget: Budget,
    squares: bool = True,
    given: Sequence[Expr] = (),
    lemmas: Sequence[tuple[str, Expr]] = (),
) -> Method | None:
    """The method that shows claim ≥ 0 where each of `given` vanishes.

    That is for the class `known`, or with None for this very f, which may use the `lemmas`.
    """
    claim, equations = explicit(claim)
    region = setting.stated_region
    if known is not None:
        prover = Prover(
            ranges=setting.ranges,
            budget=budget,
            squares=squares,
            known=known,
            equations=equations,
            zeros=[dot(gap, gap) if gap.rank else gap for gap in given],
            region=region,
        )
        return _at_every_step(prover, claim, k) or proof_in_root(prover, claim)
    residuals = [unknown - equal for unknown, equal in equations.items()]
    zeros = [setting.with_star(entry) for entry in setting.written.entries(*given, *residuals)]
    claim, zeros = pinned(setting.in_entries(claim), zeros)
    prover = Prover(
        ranges=setting.written_ranges,
        budget=budget,
        squares=squares,
        zeros=zeros,
        region=[setting.in_entries(inequality) for inequality in region],
        lemmas=[(label, setting.in_entries(setting.stated(fact))) for label, fact in lemmas],
    )
    return _at_every_step(prover, claim, setting.written.entries(k)[0])


def _at_every_step(prover: Prover, claim: Expr, counter: Expr) -> Method | None:
    """k is whole: the first step often has a rule of its own, and nothing lies between 0 and 1."""
    steps = prover.ranges.get(counter, FROM_ZERO)
    is_counted = counter in symbols(
        [claim, *prover.zeros, *prover.region, *prover.equations.values()]
    )
    if not is_counted or steps.low >= 1:
        return prover.proof(claim)
    later: Method | None = "identity"  # if there are no later steps
    if steps.high >= 1:
        ranges = {**prover.ranges, counter: Range(1, steps.high)}
        later = replace(prover, ranges=ranges).proof(claim)
    if later is None:
        return None
    at_first = {counter: ZERO}
    equations = {z: substitute(equal, at_first) for z, equal in prover.equations.items()}
    claim, *zeros = substitute_all([claim, *prover.zeros], at_first)
    region = substitute_all(prover.region, at_first)
    first = replace(prover, equations=equations, zeros=zeros, region=region)
    return hardest(later, first.proof(claim))


def explicit(expr: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    """With a symbol for each unknown of an implicit step; and what each of those equals."""
    equations: dict[Expr, Expr] = {}
    unknowns: dict[Expr, Expr] = {}

    def opened(node: Expr) -> Expr:
        if node.op == "root" and not node.loose and items(node)[0] not in unknowns:
            variables, _, bodies = parts(node)
            names = {
                z: symbol("unknown", f"z{len(equations) + i}", z.rank)
                for i, z in enumerate(variables)
            }
            equations.update(zip(names.values(), substitute_all(bodies, names), strict=False))
            unknowns.update(zip(items(node), names.values(), strict=True))
        return unknowns.get(node, node)

    return transform(without_names([expr]), opened)[0], equations
