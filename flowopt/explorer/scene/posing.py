"""From the fields for a penalty and for maximised variables to the problem that they pose."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import lru_cache

from flowopt.catalogue import GROUPS, posed
from flowopt.errors import InputError
from flowopt.explorer.scene.methods import FLOW_WORD
from flowopt.explorer.scene.objectives import KEPT, Subject, subject_of
from flowopt.explorer.scene.request import Request
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective
from flowopt.reading.options import as_call
from flowopt.systems.form import keyword_of

FORM_FIELDS = ("penalty", "maximize")
_FIRST_PENALTY = "l1(1)"


@lru_cache(KEPT)
def with_form(subject: Subject, penalty: str, maximize: str) -> Subject:
    if not penalty.strip() and not maximize.strip():
        return subject
    f = face_of(subject.f, Objective)
    return replace(subject, form=posed(f, penalty.strip() or None, maximize.strip() or None))


def suited(request: Request, edited: str) -> Request:
    """With the other fields changed to go with the one that was edited, if the method is built in.

    A penalty brings a method that can take it, and such a method brings a penalty.
    """
    if (needs := _needs(request.method)) is None or edited not in (*FORM_FIELDS, "method"):
        return request
    if edited == "method":
        penalty = request.penalty or _FIRST_PENALTY if "penalty" in needs else ""
        maximize = request.maximize or _last_variable(request) if "maximize" in needs else ""
        return replace(request, penalty=penalty, maximize=maximize)
    if needs == {name for name in FORM_FIELDS if getattr(request, name)}:
        return request
    if not getattr(request, edited):
        return replace(request, method="gradient_descent", penalty="", maximize="")
    if edited == "penalty":
        return replace(request, method="proximal_gradient", maximize="")
    return replace(request, method="extragradient", penalty="")


def _needs(method: object) -> set[str] | None:
    """The fields that a built-in method takes. None for any other method."""
    if not isinstance(method, str) or (found := as_call(FLOW_WORD.sub("", method))) is None:
        return None
    groups = ["flows"] if FLOW_WORD.search(method) else ["algorithms", "flows"]
    for members in (GROUPS[group]() for group in groups):
        if found.name in members:
            return {name for name in FORM_FIELDS if keyword_of(members[found.name], name)}
    return None


def _last_variable(request: Request) -> str:
    with contextlib.suppress(InputError):
        return subject_of(request.objective).f.names[-1]
    return ""
