"""From the fields for a penalty and for maximised variables to the problem that they pose."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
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
from flowopt.systems.form import keyword_of, needs_penalty
from flowopt.systems.system import System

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
    if edited not in (*FORM_FIELDS, "method") or (function := _built_in(request.method)) is None:
        return request
    taken = {name for name in FORM_FIELDS if keyword_of(function, name)}
    if edited == "method":
        penalty = request.penalty or (_FIRST_PENALTY if needs_penalty(function) else "")
        maximize = request.maximize or _last_variable(request)
        return replace(
            request,
            penalty=penalty if "penalty" in taken else "",
            maximize=maximize if "maximize" in taken else "",
        )
    given = {name for name in FORM_FIELDS if getattr(request, name)}
    if given <= taken and (request.penalty or not needs_penalty(function)):
        return request
    if request.maximize:
        return replace(request, method="extragradient")
    return replace(request, method="proximal_gradient" if request.penalty else "gradient_descent")


def _built_in(method: object) -> Callable[..., System] | None:
    if not isinstance(method, str) or (found := as_call(FLOW_WORD.sub("", method))) is None:
        return None
    groups = ["flows"] if FLOW_WORD.search(method) else ["algorithms", "flows"]
    known = (GROUPS[group]() for group in groups)
    return next((members[found.name] for members in known if found.name in members), None)


def _last_variable(request: Request) -> str:
    with contextlib.suppress(InputError):
        return subject_of(request.objective).f.names[-1]
    return ""
