"""Mathematics for a terminal that cannot show its signs."""

import codecs
import functools
import io
import re
import unicodedata

_SIGNS = {
    **{"−": "-", "–": "-", "‖": "||", "∇": "grad", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~"},
    **{"…": "...", "→": "->", "←": "<-", "↦": "->", "×": "x", "·": "*", "⊙": ".*", "∗": "*"},
    **{"√": "sqrt", "∫": "int", "∞": "inf", "∂": "d", "⟨": "<", "⟩": ">", "±": "+/-", "▸": ">>"},
    **{"∧": "and", "∨": "or", "¬": "not", "′": "'", "⁄": "/", "Σ": "sum", "Π": "prod", "⁺": "+"},
    **{"‐": "-", "‑": "-", "‒": "-", "—": "-", "―": "-", "•": "*", "✕": "x", "ˆ": "^"},
    **{"⌊": "floor(", "⌋": ")", "⌈": "ceil(", "⌉": ")", "〈": "<", "〉": ">", "’": "'"},
    **{"\u0307": "'", "\u0308": "''", "\u0302": "_hat", "\u0304": "_bar"},
}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


def spelled(text: str, encoding: str) -> str:
    """The text, with what the encoding lacks in ASCII: ẋ = −ρ∇f becomes x' = -rho grad f."""
    if _fits(text, encoding):
        return text
    pieces: list[str] = []
    script: str | None = None
    for letter in text:
        before, script = script, None
        if _fits(letter, encoding):
            pieces.append(letter)
            continue
        if letter in _SIGNS:
            pieces.append(_ascii(letter))
            continue
        script = _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0])
        if script and script != before:  # one ^ or _ serves a run of small letters
            pieces.append(script)
        pieces += map(_ascii, unicodedata.normalize("NFKD", letter))
    # A word's NULs become a space between two letters or digits, and nothing elsewhere.
    joined = re.sub(r"(?<=[^\W_])\0+(?=[^\W_])", " ", "".join(pieces))
    return joined.replace("\0", "")


def spell_on(stream: object) -> None:
    """Make a stream spell out the signs on which it would fail. All else is written as before.

    Only a write of mathematics that would have raised changes, and a UTF-8 stream is not touched.
    Redirected output on Windows has a code page such as cp1252, with no ẋ or ∇. Text is respelled
    only as it is written, so that strings and files are the same on every machine.
    """
    if not isinstance(stream, io.TextIOWrapper) or stream.closed:
        return
    may_raise = stream.errors in ("strict", "surrogateescape")
    if may_raise and not _fits("".join(_SIGNS), stream.encoding):
        name = f"flowopt-or-{stream.errors}"
        codecs.register_error(name, functools.partial(_respelled, str(stream.errors)))
        stream.reconfigure(errors=name)


def _respelled(fallback: str, error: UnicodeError) -> tuple[str | bytes, int]:
    """A codec's error handler. What is not mathematics is left to the stream's own `fallback`."""
    assert isinstance(error, UnicodeEncodeError)
    text, start, end = error.object, error.start, error.end
    if not all(map(_is_mathematics, text[start:end])):
        return codecs.lookup_error(fallback)(error)
    # A letter stands in for a neighbour from which a word must be set apart.
    before = "a" if text[start - 1 : start].isalnum() else ""
    after = "a" if text[end : end + 1].isalnum() else ""
    words = spelled(before + text[start:end] + after, "ascii")
    return words.removeprefix(before).removesuffix(after), end


def _is_mathematics(letter: str) -> bool:
    if letter in _SIGNS or unicodedata.category(letter) == "Sm":
        return True
    parts = unicodedata.normalize("NFKD", letter)
    if parts != letter:  # as ẋ or a superscript
        return all(part.isascii() or _is_mathematics(part) for part in parts)
    return unicodedata.name(letter, "").startswith("GREEK")


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _ascii(letter: str) -> str:
    """A word comes between NULs, which mark where a space may be needed."""
    word = _SIGNS.get(letter)
    name = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if word is None and name[:1] == ["GREEK"]:
        word = name[-1].title() if letter.isupper() else name[-1].lower()
    if word is None:
        return letter.encode("ascii", "backslashreplace").decode()
    return f"\0{word}\0" if word.isalpha() else word
