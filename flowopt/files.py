"""Writing a file so that a failure leaves the old one as it was."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from flowopt.errors import InputError, brief


def located(path: Any) -> Path:
    """A caller's file name, with ~ and links followed."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise InputError(f"a file name is needed, not {brief(path)}")
    return Path(os.path.realpath(os.path.expanduser(path)))


@contextlib.contextmanager
def replacing(path: Any, mode: str) -> Iterator[IO[Any]]:
    """A file, text ("w") or binary ("wb"), that takes the place of `path` once it is whole."""
    target = located(path)
    draft = target.parent / f".flowopt-{uuid.uuid4().hex}"
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not an ordinary file")
        with draft.open(mode, **text) as file:
            with contextlib.suppress(OSError):  # a private file stays private
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
