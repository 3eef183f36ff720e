"""Which column of a table a name in a formula stands for."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence

from flowopt.errors import InputError, brief, listing, suggestion, warn
from flowopt.reading.builtins import BUILTINS
from flowopt.reading.tables.headers import plain_label, without_units
from flowopt.reading.tokens import Text

_SHORTEST_WORD = 3  # letters; a shorter name is a symbol, such as the a of "Sensor a"
_AFTER_THE_NAME = re.compile(r"\s*(?:/|,| in ).*", re.DOTALL)  # t/s, "t, s" and "t in s"
_NAME = re.compile(r"[^\W\d_]\w*")


def names_in(formula: str) -> list[str]:
    """Each once, in order, without those of the functions that it calls."""
    try:
        tokens = [*Text(formula, "the formula").tokens()]
    except InputError:  # which the reader will report, unless a label in the text is the cause
        return [*dict.fromkeys(_NAME.findall(formula))]
    names = (
        token.text
        for token, after in itertools.pairwise(tokens)
        if token.kind == "name" and not (token.text in BUILTINS and after.kind in ("(", "{"))
    )
    return [*dict.fromkeys(names)]


def with_labels_as_names(formula: str, labels: Iterable[str]) -> str:
    """`Water level` and `Time (s)`, typed as in the header, become Water_level and Time."""
    spellings = {text: label for label in labels for text in (without_units(label), label)}
    for text in sorted(spellings, key=len, reverse=True):
        name = plain_label(spellings[text])
        if not name.isidentifier() or text.casefold() not in formula.casefold():
            continue
        forms = [f"{quote}{re.escape(text)}{quote}" for quote in "\"'`"]
        # Without quotes, "a b" and "x (m)" are products, and "log (x)" is a call.
        first = _NAME.match(text)
        is_word = first and len(first[0]) >= _SHORTEST_WORD and first[0].lower() not in BUILTINS
        if is_word and first and text[first.end() :].startswith((" ", "(", "[")):
            forms.append(rf"(?i:(?<!\w){re.escape(text)}(?!\w))")
        formula = re.sub("|".join(forms), name, formula)
    return formula


def _bare(label: str) -> str:
    return plain_label(_AFTER_THE_NAME.sub("", without_units(label)))


def _words(label: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", _bare(label)).casefold()
    return spaced.split("_")


def _is_spelled(name: str, label: str) -> bool:
    return unicodedata.normalize("NFKC", label).strip() == name


def _is_dressed(name: str, label: str) -> bool:
    return plain_label(name) == plain_label(label)


def _has_unit(name: str, label: str) -> bool:
    return plain_label(name) == _bare(label)


def _in_another_case(name: str, label: str) -> bool:
    return plain_label(name).casefold() == _bare(label).casefold()


def _is_word_of(name: str, label: str) -> bool:
    return plain_label(name).casefold() in _words(label)


_SURE = (_is_spelled, _is_dressed, _has_unit)


def could_name(name: str, labels: Sequence[str]) -> int:
    """2 if a label is the name in some spelling, 1 if one has it as a word, and else 0."""
    if any(_in_another_case(name, label) for label in labels):
        return 2
    return int(any(_is_word_of(name, label) for label in labels))


def places(labels: Sequence[str], *groups: Sequence[str]) -> dict[str, int]:
    """The column of each name that has one. Each group of names is expected to have some.

    A short name may well be an unknown, as a is beside the columns A, x and y. So it is matched
    loosely only in a group that has no column otherwise.
    """
    names = [name for group in groups for name in group]
    found: dict[str, int] = {}

    def take(wanted: Iterable[str], fits: Callable[[str, str], bool]) -> None:
        for name in wanted:
            free = [j for j in range(len(labels)) if j not in found.values()]
            rivals = [] if name in found else [j for j in free if fits(name, labels[j])]
            if len(rivals) > 1:
                both = " and ".join(f"column {j + 1}, {brief(labels[j])}," for j in rivals[:2])
                raise InputError(f"both {both} could be {name}; rename one in the header")
            if rivals:
                found[name] = rivals[0]
                if fits is _is_word_of or (fits is _in_another_case and len(name) == 1):
                    warn(f"{name} is read as the column {brief(labels[rivals[0]])}")

    for fits in _SURE:
        take(names, fits)
    for fits in (_in_another_case, _is_word_of):
        take([name for name in names if len(name) >= _SHORTEST_WORD], fits)
        for group in groups:
            if found.keys().isdisjoint(group) and not _has_a_slip(group, labels):
                take(group, fits)
    return found


def _has_a_slip(names: Sequence[str], labels: Sequence[str]) -> bool:
    """A word that is nearly a label is the likelier cause of a missing column."""
    return any(
        len(name) >= _SHORTEST_WORD and not could_name(name, labels) and near_miss(name, labels)
        for name in names
    )


def near_miss(name: str, labels: Collection[str]) -> str:
    """' (did you mean …?)' with the name of a column that is close, and nothing otherwise."""
    typed = {plain_label(label): label for label in labels}
    for spelling, label in typed.items():
        if _in_another_case(name, label) or (len(name) > 1 and _is_word_of(name, label)):
            return f" (did you mean '{spelling}'?)"
    words = [word for label in labels for word in _words(label) if len(word) >= _SHORTEST_WORD]
    return suggestion(name, [*words, *typed]) if len(name) >= _SHORTEST_WORD else ""


def the_columns(labels: Iterable[str]) -> str:
    return f"the columns are {listing(brief(label) for label in labels if label)}"


def mentions(text: str, name: str) -> bool:
    r"""Whether any text has the name, as β₁, \beta_{1} and beta1 all have beta_1."""
    plain = unicodedata.normalize("NFKC", re.sub(r"_\{(\w+)\}", r"_\1", text))
    return plain_label(name) in map(plain_label, _NAME.findall(plain))
