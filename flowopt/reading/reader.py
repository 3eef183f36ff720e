"""The ways in: a formula, a relation or a candidate, in the words of a vocabulary."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

from flowopt.errors import InputError, brief, unknown, warn
from flowopt.reading.constants import Constants
from flowopt.reading.cursor import MAX_DEPTH
from flowopt.reading.grammar import DIRECTIONS, Definition, Parser, Relation
from flowopt.reading.tokens import Text
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules.expression import Expr
from flowopt.rules.nesting import free_symbols, is_sympy

Statement = TypeVar("Statement")
AnyParser = TypeVar("AnyParser", bound=Parser)
_NUMBERS_ALONE = Vocabulary()


def read(
    text: str, vocabulary: Vocabulary = _NUMBERS_ALONE, what: str = "the formula"
) -> Definition:
    """Text, which may begin with a head such as "f(x, y) =". Messages call it `what`."""
    return parsed(Parser(Text(text, what), vocabulary), Parser.definition)


def read_constant(text: str) -> float | None:
    """The value of a formula with no variable, such as 1/3; None for any other text."""
    constants = Constants()
    try:
        return constants.values[constants.checked(read(text).expr)]
    except InputError:
        return None


def read_formula(given: object, vocabulary: Vocabulary, what: str) -> Expr:
    """Text or SymPy."""
    _warn_of_hidden(given, vocabulary, what)
    if isinstance(given, str):
        return read(given, vocabulary, what).expr
    if not is_sympy(given):
        raise InputError(f"{what} must be a formula in text or SymPy, not {brief(given)}")
    from flowopt.rules.bridge import from_sympy

    leaves, names = free_symbols(given), vocabulary.names
    for leaf in leaves:
        if leaf.name not in names:
            raise unknown(f"name in {what}:", leaf.name, names)
    return from_sympy(given, {leaf: names[leaf.name] for leaf in leaves})


def read_relation(given: object, vocabulary: Vocabulary, what: str) -> Relation:
    """a = b, a < b or a formula that is to be 0, in text or SymPy."""
    if isinstance(given, str):
        return parsed(Parser(Text(given, what), vocabulary), Parser.relation)
    sign = getattr(given, "rel_op", None)
    if sign not in DIRECTIONS:
        return Relation(read_formula(given, vocabulary, what))
    left, right = (read_formula(side, vocabulary, what) for side in getattr(given, "args", ()))
    return Relation(left, right, DIRECTIONS[sign])


def read_candidate(given: object, vocabularies: Sequence[Vocabulary], what: str) -> Expr:
    """In the first of `for_candidate`'s vocabularies that fits.

    x may be both a variable and the whole position. Norms and the like say that it is the second.
    """
    return _in_first_that_fits(read_formula, given, vocabularies, what)


def read_conditions(given: object, vocabularies: Sequence[Vocabulary], what: str) -> list[Expr]:
    """Such as "1 <= t < 2, norm(v) < 1", in the words of a candidate; or a relation in SymPy."""
    return _in_first_that_fits(_conditions, given, vocabularies, what)


def _conditions(given: object, vocabulary: Vocabulary, what: str) -> list[Expr]:
    text = str(given) if is_sympy(given) else given
    if not isinstance(text, str):
        raise InputError(f"{what} must be text such as 't >= 1', not {brief(given)}")
    return parsed(Parser(Text(text, what), vocabulary), Parser.conditions)


def _in_first_that_fits(
    reader: Callable[[object, Vocabulary, str], Statement],
    given: object,
    vocabularies: Sequence[Vocabulary],
    what: str,
) -> Statement:
    if isinstance(given, str) and _has_vector_notation(Text(given, what)):
        vocabularies = vocabularies[::-1]
    errors = []
    for vocabulary in vocabularies:
        try:
            return reader(given, vocabulary, what)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def parsed(parser: AnyParser, statement: Callable[[AnyParser], Statement]) -> Statement:
    """What a statement of this parser reads, with a warning for each doubt."""
    what = parser.source.what
    try:
        found = statement(parser)
    except RecursionError:
        raise InputError(f"{what} is nested too deeply; the limit is {MAX_DEPTH} levels") from None
    for token, remark in parser.remarks():
        warn(str(parser.error(token, remark)))
    return found


def _has_vector_notation(text: Text) -> bool:
    for token, following in itertools.pairwise(text.tokens()):
        if token.kind == "‖" or token.text in ("dot", "grad"):
            return True
        if token.text.lower().endswith("norm"):  # which may be glued to a factor, as in tnorm(v)
            return True
        if token.kind == following.kind == "|" and token.end == following.start:
            return True
    return False


def _warn_of_hidden(given: object, vocabulary: Vocabulary, what: str) -> None:
    """Of each parameter that a formula names, but cannot reach because a word has its name."""
    if not vocabulary.hidden:
        return
    if isinstance(given, str):
        used = {token.text for token in Text(given, what).tokens()}
    else:
        used = {leaf.name for leaf in free_symbols(given)}
    for name in sorted(used.intersection(vocabulary.hidden)):
        warn(f"{name} has its own meaning in {brief(given)}, so rename the parameter {name}")
