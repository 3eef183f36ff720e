"""Flows and algorithms that are typed out and not named, and the parameters that are theirs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping

from flowopt.reading.phrases import Phrase

_OF_MATHEMATICS = re.compile(r"[=←≔'′∇\\]|<-")
_BEFORE_OPTIONS = re.compile(r"\s*(?:[^\W\d][\w-]{2,}\s*,\s*)*[^\W\d][\w-]{2,}\s*\(")
_FIRST_WORD = re.compile(r"\s*([\w-]*)")


def is_typed(text: str | None, known: Collection[str] = ()) -> bool:
    """Whether the text is an equation. Any other is a name, rightly spelled or not."""
    if text is None or not _OF_MATHEMATICS.search(text):
        return False
    first = _FIRST_WORD.match(text)
    if first and first[1] in known:
        return False
    return not _BEFORE_OPTIONS.match(text) or len(Phrase.of(text).split("=", "←", ":=")) > 1


def named_in(
    texts: Iterable[str], parameters: Mapping[str, float | None]
) -> dict[str, float | None]:
    """The parameters that some of the texts mention, in any spelling."""
    from flowopt.reading.tables.naming import mentions

    return {
        name: value for text in texts for name, value in parameters.items() if mentions(text, name)
    }
