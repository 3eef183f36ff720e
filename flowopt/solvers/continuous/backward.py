"""A run backward in time, as a run forward of another flow."""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from dataclasses import replace

from flowopt.rules.expression import Expr
from flowopt.rules.language import t
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.systems.spec import FlowSpec

# A flow keeps one mirror, so that the mirror's machine is built only once.
_MIRRORS: weakref.WeakKeyDictionary[FlowSpec, FlowSpec] = weakref.WeakKeyDictionary()


def mirrored(flow: FlowSpec) -> FlowSpec:
    """The flow in the time −t. Following it forward follows the given one backward."""
    if flow not in _MIRRORS:
        _MIRRORS[flow] = replace(
            flow,
            rule={state: -rate for state, rate in _at_minus_t(flow.rule).items()},
            start=_at_minus_t(flow.start),
            residual=substitute(flow.residual, {t: -t}),
            sense=-flow.sense,
        )
    return _MIRRORS[flow]


def _at_minus_t(rules: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    return dict(zip(rules, substitute_all([*rules.values()], {t: -t}), strict=True))
