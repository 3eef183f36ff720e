"""Public objects as thin faces on frozen descriptions.

Every plain member of `Objective`, `Flow` and `Algorithm` is public for good. So what the layers
need to know lives in a description, a "spec", whose members have ordinary names and may change.
A public function takes faces, calls `spec_of` once, and passes specs inward. `face_of` is the way
back, for a result that the caller will see.
"""

from __future__ import annotations

import copy
import weakref
from typing import Generic, Protocol, Self, TypeVar

Spec = TypeVar("Spec")
SomeFace = TypeVar("SomeFace", bound="Face[object]")
Spec_co = TypeVar("Spec_co", covariant=True)

_KINDS: dict[type, type[Face[object]]] = {}  # the class of face for each class of spec
_LIVE: weakref.WeakValueDictionary[int, Face[object]] = weakref.WeakValueDictionary()


class Face(Generic[Spec_co]):
    """A subclass names the class of spec that it stands for: `class Flow(..., of=FlowSpec)`."""

    _spec: Spec_co

    def __init_subclass__(cls, of: type | None = None) -> None:
        super().__init_subclass__()
        if of is not None:
            _KINDS[of] = cls

    def __init__(self, spec: Spec_co) -> None:
        self._spec = spec
        _LIVE[id(spec)] = self

    def _on(self, spec: object) -> Self:
        return face_like(self, spec)


class _HasSpec(Protocol[Spec_co]):
    """Lets a type checker see that a Flow has a FlowSpec, though it is a Face of any system."""

    @property
    def _spec(self) -> Spec_co: ...


def face_like(face: SomeFace, spec: object) -> SomeFace:
    """A copy of a face on another spec, which keeps what a user's subclass has added."""
    other = copy.copy(face)
    Face.__init__(other, spec)
    return other


def spec_of(face: _HasSpec[Spec]) -> Spec:
    return face._spec  # noqa: SLF001


def face_of(spec: object, kind: type[SomeFace]) -> SomeFace:
    """The caller's own object if it still lives, and else a new one: a `kind`, or a subclass."""
    face = _LIVE.get(id(spec))
    if face is None or spec_of(face) is not spec:
        face = object.__new__(_kind_of(spec))
        Face.__init__(face, spec)
    assert isinstance(face, kind)
    return face


def _kind_of(spec: object) -> type[Face[object]]:
    return next(_KINDS[each] for each in type(spec).__mro__ if each in _KINDS)
