"""Writing a file so that a failure leaves the old one as it was."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Literal

from flowopt.accepts import FilePath
from flowopt.errors import InputError, brief

_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def located(path: object) -> Path:
    """A caller's file name, with ~ and links followed."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise InputError(f"a file name is needed, not {brief(path)}")
    return Path(os.path.realpath(os.path.expanduser(path)))


def writable(path: object) -> Path:
    """The same, for a file that may be written. A rename would replace even a read-only one."""
    target = located(path)
    with write_errors(path):
        if not target.exists():
            return target
        if not target.is_file():
            raise InputError(f"cannot write {path}: it is not an ordinary file")
        if not (target.stat().st_mode & _WRITE_BITS and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only; name another file")
    return target


@contextlib.contextmanager
def write_errors(path: object) -> Iterator[None]:
    """Report what the system refuses, such as more bytes on a full disk, as an `InputError`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextlib.contextmanager
def replacing(path: FilePath, mode: Literal["w", "wb"]) -> Iterator[IO[Any]]:
    """A file, text ("w") or binary ("wb"), that takes the place of `path` once it is whole."""
    target = writable(path)
    draft = target.parent / f".flowopt-{os.urandom(16).hex()}"
    text: dict[str, Any] = {} if mode == "wb" else {"encoding": "utf-8", "newline": ""}
    try:
        with write_errors(path):
            with draft.open(mode, **text) as file:
                with contextlib.suppress(OSError):  # a private file stays private
                    os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
