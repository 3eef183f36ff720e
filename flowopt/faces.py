"""Public objects as thin faces on frozen descriptions.

Every plain member of `Objective`, `Flow` and `Algorithm` is public for good. So what the layers
need to know lives in a description, a "spec", whose members have ordinary names and may change.
A public function takes faces, calls `spec_of` once, and passes specs inward. `face_of` is the way
back, for a result that the caller will see.
"""

from __future__ import annotations

import copy
import weakref
from typing import TYPE_CHECKING, Generic, Protocol, Self, TypeVar

Spec = TypeVar("Spec")
SomeFace = TypeVar("SomeFace", bound="Face[object]")
Spec_co = TypeVar("Spec_co", covariant=True)

_KINDS: dict[type, type[Face[object]]] = {}  # the class of face for each class of spec
_LIVE: weakref.WeakValueDictionary[int, Face[object]] = weakref.WeakValueDictionary()

# TRANSITION-BEGIN: lets code that has not been moved to specs run. It is invisible to mypy.
Lenient = type
if not TYPE_CHECKING:
    import os

    STRICT = bool(os.environ.get("FLOWOPT_STRICT"))

    class Lenient(type):
        def __instancecheck__(cls, given):
            if type.__instancecheck__(cls, given) or STRICT:
                return type.__instancecheck__(cls, given)
            if Face in type(given).__mro__:
                return type.__instancecheck__(cls, given._spec)
            return isinstance(type(given), Lenient) and issubclass(_kind_of(given), cls)

    def _forward_to_spec(self, name):
        if STRICT or name.startswith("_") or "_spec" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._spec, name)

    def _forward_to_face(self, name):
        if STRICT or name.startswith("__") or not hasattr(_kind_of(self), name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(face_of(self, Face), name)

    class Transitional(metaclass=Lenient):
        __getattr__ = _forward_to_face

    class TransitionalFace(metaclass=Lenient):
        __getattr__ = _forward_to_spec

else:
    Transitional = object

    class TransitionalFace: ...
# TRANSITION-END


class Face(TransitionalFace, Generic[Spec_co]):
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
    if not TYPE_CHECKING and not STRICT and Face not in type(face).__mro__:  # TRANSITION
        return face
    return face._spec


def face_of(spec: object, kind: type[SomeFace]) -> SomeFace:
    """The caller's own object if it still lives, and else a new one: a `kind`, or a subclass."""
    if not TYPE_CHECKING and not STRICT and Face in type(spec).__mro__:  # TRANSITION
        return spec
    face = _LIVE.get(id(spec))
    if face is None or spec_of(face) is not spec:
        face = object.__new__(_kind_of(spec))
        Face.__init__(face, spec)
    assert isinstance(face, kind)
    return face


def _kind_of(spec: object) -> type[Face[object]]:
    return next(_KINDS[each] for each in type(spec).__mro__ if each in _KINDS)
