"""A modified flow as papers print it: one equation in x, by rising powers of the step."""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.discretizer.modified.position import second_order
from flowopt.discretizer.modified.tidying import with_complements, with_decays
from flowopt.discretizer.modified_spec import ModifiedSpec
from flowopt.rules import Expr, latex, text, v, x
from flowopt.rules.algebra import simplify
from flowopt.rules.equations import Line, equations
from flowopt.rules.expression import SCALAR, add, is_negated, is_one
from flowopt.rules.rewriting import depends, substitute
from flowopt.systems.single_equation import ACCELERATION, VELOCITY, juxtaposed


def paper_lines(flow: ModifiedSpec) -> list[Line]:
    """The equations, what an eliminated state stands for, and from when they hold."""
    lines, meanings = paper_equations(flow)
    if flow.wait is None:
        return lines + meanings
    words = "the corrections hold for"
    typeset = rf"\mathrm{{{words.replace(' ', '~')}}}\ t > {latex(flow.wait)}"
    return [*lines, *meanings, Line(f"{words} t > {text(flow.wait)}", typeset)]


def paper_equations(flow: ModifiedSpec) -> tuple[list[Line], list[Line]]:
    """The equation in x with those of the states that remain; and the state that does not."""
    found = second_order(flow.series)
    series = flow.series if found is None else found.series

    def ordered(terms: Sequence[Expr]) -> list[Expr]:
        tidy = [with_decays(term, flow.known_values()) for term in terms]
        if found is not None:
            tidy = [substitute(term, {v: VELOCITY}) for term in tidy]
        return [_group(size, term) for size, term in zip(flow.sizes, tidy, strict=True)]

    lines, meanings = [], []
    if found is not None:
        left = juxtaposed(add(ACCELERATION, *ordered(simplify([-row[v] for row in series]))))
        lines.append(Line(f"{text(left)} = 0", f"{latex(left)} = 0"))
        meaning = add(*ordered(found.meaning))
        if found.replaced is not v or meaning is not VELOCITY:
            meanings = equations({found.replaced.data[1]: juxtaposed(meaning)})
    for state in series[0]:
        if found is None or state not in (x, v):
            rate = add(*ordered([row[state] for row in series]))
            lines += equations({state.data[1] + "'": juxtaposed(rate)})
    return lines, meanings


def _group(size: Expr, term: Expr) -> Expr:
    """The terms of one power, with those in ẋ first, and a common minus sign outside."""
    if term.op != "add" or term.rank == SCALAR:
        return with_complements(term if is_one(size) else simplify([size * term])[0])
    parts = [with_complements(part) for part in term.args]
    parts.sort(key=lambda part: not depends([part], [VELOCITY]))
    if not is_one(size) and all(map(is_negated, parts)):
        return -(size * add(*(-part for part in parts)))
    return size * add(*parts)
