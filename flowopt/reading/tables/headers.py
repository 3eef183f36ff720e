"""Which column of a table holds which variable, from the labels in its header."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Sequence

from flowopt.errors import InputError, listing
from flowopt.reading.doubts import plain_name

_UNIT = re.compile(r"(?<=\w)\s*(?:\([^()]*\)|\[(?!\d+\])[^\[\]]*\])")  # x (m), but not x[1]
_OF_A_START = re.compile(r"_?(?:0|start(?:ing)?|init(?:ial)?|guess)_?")
_OF_AN_INDEX = re.compile(r"|#|unnamed: [\d.]+|index|idx|id|row|no\.?|nr\.?|run|\.\.\.1")


def without_units(text: str) -> str:
    return _UNIT.sub("", text)


def is_index(label: str) -> bool:
    """As pandas, R and people label a column that counts the rows."""
    return bool(_OF_AN_INDEX.fullmatch(label.casefold()))


def columns(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where the header puts each variable; nothing unless it names each of them once."""
    if len(header) < len(names):
        return []
    if "f_final" in header and (own := _places(header, [f"{name}_start" for name in names])):
        return own  # a sweep's file, whose other columns may be named as a variable is
    if exact := _places(header, names):
        return exact
    labels, wanted = [*map(plain_label, header)], [*map(plain_label, names)]
    folded = [label.casefold() for label in labels], [name.casefold() for name in wanted]
    found = _places(labels, wanted) or _places(*folded) or _decorated(*folded)
    if not found and len(header) - is_index(header[0]) == len(names):
        found = [*mentions(header, names).values()]
    return found if len(set(found)) == len(names) else []


def mentions(texts: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """For each name that is a word of just one of the texts, the place of that text."""
    places: dict[str, set[int]] = {}
    for place, text in enumerate(texts):
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", plain_label(text)).casefold()
        for word in [spaced, *spaced.split("_"), *re.findall(r"[^\W\d_]+", spaced)]:
            places.setdefault(word, set()).add(place)
    found = {name: places.get(plain_label(name).casefold(), set()) for name in names}
    return {name: min(among) for name, among in found.items() if len(among) == 1}


@functools.lru_cache(maxsize=4096)
def plain_label(label: str) -> str:
    """x1 for x_1, x[1], $x_{1}$ and x₁ (m); theta for θ."""
    text = unicodedata.normalize("NFKC", without_units(label))
    return plain_name("_".join(re.findall(r"[^\W_]+", text)))


def _places(labels: Sequence[str], wanted: Sequence[str]) -> list[int]:
    if len(set(wanted)) == len(wanted) and all(labels.count(name) == 1 for name in wanted):
        return [labels.index(name) for name in wanted]
    return []


def _decorated(labels: Sequence[str], names: Sequence[str]) -> list[int]:
    """The columns whose labels are the names with one prefix or suffix, as in y0, x0."""
    first = names[0]
    affixes = {("", label.removeprefix(first)) for label in labels if label.startswith(first)}
    affixes |= {(label.removesuffix(first), "") for label in labels if label.endswith(first)}
    fitting = {
        before + after: places
        for before, after in sorted(affixes)
        if (places := _places(labels, [before + name + after for name in names]))
    }
    starts = [places for affix, places in fitting.items() if _OF_A_START.fullmatch(affix)]
    if len(starts) == 1:
        return starts[0]
    if len(names) == 1 or not fitting:  # one letter is at the end of many a word
        return []
    if len(fitting) > 1:
        rivals = listing(labels[places[0]] for places in fitting.values())
        raise InputError(f"the header has {rivals}; label the start's columns {listing(names)}")
    return next(iter(fitting.values()))
