"""Whether a region holds any point. A claim about an empty one is true, and no theorem."""

from __future__ import annotations

import functools
from dataclasses import replace

from flowopt.lyapunov.proving.algebra.classes import FunctionClass
from flowopt.lyapunov.proving.algebra.work import SEARCH, Budget
from flowopt.lyapunov.proving.members import members
from flowopt.lyapunov.proving.region import gap
from flowopt.lyapunov.proving.setting import Setting, uses_optimum
from flowopt.lyapunov.proving.witness import positive_at
from flowopt.rules.expression import ONE
from flowopt.rules.functions import minimum
from flowopt.rules.rewriting import operations


def is_inhabited(setting: Setting, stated: FunctionClass) -> bool:
    """Only if a point of it is found and verified. Plain ranges were checked as they were read."""
    if not setting.region:
        return True
    speaks_of_f = any(map(uses_optimum, setting.region))
    speaks_of_f |= not operations(setting.region).isdisjoint({"f", "prox", "penalty"})
    by_entries = "component" in operations([*setting.region, *setting.restrictions])
    if setting.has_formula and (speaks_of_f or by_entries):
        return _has_point(setting)
    if setting.system.objective is not None and (speaks_of_f or by_entries):
        return False
    generic = replace(setting, V=ONE, rate=ONE, decay=None, region=setting.stated_region)
    cases = members(generic, stated if speaks_of_f else FunctionClass())
    return any(_has_point(case) for _, case in cases)


def _has_point(setting: Setting) -> bool:
    room = functools.reduce(minimum, [setting.stated(gap(each)) for each in setting.region])
    return positive_at(setting, setting.inside(ONE), Budget(SEARCH), room) is not None
