"""The bytes of a user's file, as text or as arrays."""

from __future__ import annotations

import codecs
import contextlib
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flowopt.errors import InputError
from flowopt.memory import check_memory

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_NOT_TEXT = {
    _ZIP: "a workbook (.xlsx, .ods) or a zip archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook (.xls); save the sheet as CSV",
    b"\x1f\x8b": "a gzip archive; unpack it",
    b"%PDF-": "a PDF document; save its table as CSV",
    b"PAR1\x15": "a Parquet file; save it as CSV",
    b"\x89HDF": "an HDF5 file; save it as CSV or .npz",
    b"MATLAB 5.0 MAT": "a MATLAB file; save it as CSV or .npz",
}
_MARKUP = re.compile(r'\s*(?:<[?!]|<(?:html|table)\b|\{\\rtf|(?:\[\s*)?\{\s*")', re.IGNORECASE)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_SAMPLE = 4096  # bytes from which the kind of a file is told
_DOUBLES_FOR_A_BYTE = 2  # the memory that short cells take as Python's strings


def content_of(path: Path) -> bytes:
    try:
        if path.is_char_device():
            raise InputError(f"cannot read {path}: it is a device, not a file")
        check_memory(_DOUBLES_FOR_A_BYTE * path.stat().st_size, f"reading {path}", "use less of it")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


@contextlib.contextmanager
def named_in_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def arrays_in(content: bytes, name: str) -> dict[str, np.ndarray] | None:
    """Those of an .npz file, or that of an .npy file under this name. None for any other file."""
    if not content.startswith(_NPY) and not (content.startswith(_ZIP) and _lists_arrays(content)):
        return None
    import zipfile
    import zlib

    try:
        found = np.load(io.BytesIO(content), allow_pickle=False)
        if isinstance(found, np.ndarray):
            return {name: found}
        unpacked = sum(member.file_size for member in found.zip.infolist())
        check_memory(unpacked / np.dtype(float).itemsize, "its arrays", "save fewer of them")
        return dict(found)
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError, zipfile.BadZipFile, zlib.error):
        raise InputError("the file is damaged, or holds more than arrays of numbers") from None


def _lists_arrays(archive: bytes) -> bool:
    return b".npy" in archive[:_SAMPLE]  # the name of the first member


def text_in(content: bytes) -> str:
    for mark, kind in _NOT_TEXT.items():
        if content.startswith(mark):
            raise InputError(f"the file is not text, but {kind}")
    text = _decoded(content)
    if _CONTROL.search(text, 0, _SAMPLE):
        raise InputError("the file is not text; save it as CSV in UTF-8")
    if _MARKUP.match(text):
        raise InputError("the file holds HTML, XML, RTF or JSON, not a table; save it as CSV")
    if "\0" in text:  # fixed-width exports pad with it
        text = text.replace("\0", " ")
    return text.replace("\ufeff", "").removesuffix("\x1a")  # DOS ends a file so


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    sample = content[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:  # in UTF-16, every other byte of a digit is 0
        return content.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:  # a wrong code page can spoil words, but no digit
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
