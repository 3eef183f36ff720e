"""The class of f as a caller states it: by `assume`, `mu` and `L`."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from flowopt.errors import InputError, brief
from flowopt.lyapunov.oracles import PLAIN, Kind
from flowopt.lyapunov.proving.algebra.classes import Bound, FunctionClass
from flowopt.lyapunov.proving.restrictions import exact
from flowopt.rules import Expr
from flowopt.rules.expression import ZERO, as_expr

Constant: TypeAlias = float | Fraction | str  # a number, a name, or a formula in parameters
Assumed: TypeAlias = str | Sequence[str] | Mapping[str, Constant]

_BOUND = re.compile(r"(mu|μ|L)\s*=\s*(.+)")
_NUMBER = re.compile(r"[0-9.]{1,30}(?:[eE][-+]?[0-9]{1,3}|/[1-9][0-9]{0,30})?")
_WORDS = {  # in small letters, with no accent, space or hyphen
    "convex": re.compile("convex"),
    "strong": re.compile("(mu|μ)?stronglyconvex"),
    "smooth": re.compile("l?smooth"),
    "PL": re.compile("(mu|μ)?(pl|polyak(and)?lojasiewicz|gradientdomina(ted|nce))(inequality)?"),
    "monotone": re.compile("monotone|convexconcave"),
    "strongly monotone": re.compile("(mu|μ)?strongly(monotone|convex(strongly)?concave)"),
    "Lipschitz": re.compile("l?lipschitz(continuous)?"),
}
_OF_OPERATORS = frozenset({"monotone", "strongly monotone", "Lipschitz"})
_HINT = (
    "assume takes 'convex', 'strongly convex', 'smooth', 'PL', 'mu=0.1' and 'L=1', "
    "joined by commas, or {'mu': 0.1, 'L': 1}; for an operator, 'monotone', 'strongly monotone' "
    "and 'Lipschitz'"
)
_OUT_OF_ORDER = "the curvature bounds must have 0 ≤ mu ≤ L and L > 0"


@dataclass(frozen=True)
class Stated:
    """The words of a class, and its constants. Formulas are still text."""

    words: frozenset[str] = frozenset()
    mu: Fraction | str | None = None
    L: Fraction | str | None = None

    def constants(self) -> dict[str, Fraction | str]:
        both = {"mu": self.mu, "L": self.L}
        return {name: given for name, given in both.items() if given is not None}

    def function_class(self, read: Callable[[str, str], Expr], kind: Kind = PLAIN) -> FunctionClass:
        """`read` takes a name and its formula. L alone bounds the curvature on both sides."""
        self._check_words(kind)
        bounds: dict[str, Bound] = {}
        for name, given in self.constants().items():
            found = read(name, given) if isinstance(given, str) else given
            is_number = isinstance(found, Expr) and found.op == "const"
            bounds[name] = Fraction(as_expr(found).data) if is_number else found
        mu, L = bounds.get("mu"), bounds.get("L")
        pl = mu if "PL" in self.words else None
        if pl is not None and "strong" not in self.words:
            mu = None
        if mu is None and self.words & {"convex", "monotone"}:
            mu = Fraction(0)
        return FunctionClass(-L if mu is None and L is not None else mu, L, pl=pl)

    def _check_words(self, kind: Kind) -> None:
        if kind.operator and self.words & {"convex", "strong", "PL"}:
            raise InputError(
                "this rule has an operator F, which is no gradient; assume 'monotone', "
                "'strongly monotone' or 'Lipschitz', or give mu and L"
            )
        if not kind.operator and (words := self.words & _OF_OPERATORS):
            raise InputError(
                f"assume has {min(words)!r}, which is for a rule with the operator F; "
                "of a function, assume 'convex', 'strongly convex' or 'smooth'"
            )
        if kind.penalty and "PL" in self.words:
            raise InputError("'PL' is about f alone, and says nothing of f + g; assume 'convex'")


def order_of_bounds(known: FunctionClass) -> list[Expr]:
    """The conditions under which the class has members. A mu that is a formula is positive."""
    lows = [known.pl, known.mu if known.is_convex else None]
    found = []
    for low in (bound for bound in lows if bound is not None):
        found.append(low > 0 if isinstance(low, Expr) else as_expr(low) >= 0)
        if known.L is not None and as_expr(low) is not ZERO:
            found.append(as_expr(low) <= as_expr(known.L))
    if known.L is not None:
        found.append(as_expr(known.L) > 0)
    if any(condition is (ZERO > ZERO) for condition in found):
        raise InputError(_OUT_OF_ORDER)
    return found


def read_class(assume: Assumed | None, mu: Constant | None, L: Constant | None) -> Stated:
    """The narrowest bounds among those given. A word that needs a constant leaves it a name."""
    entries = [(name, given) for name, given in (("mu", mu), ("L", L)) if given is not None]
    words = set()
    for name, given in _entries(assume):
        if name in ("mu", "L"):
            entries.append((name, given))
        else:
            words.add(_word(name))
    low = _narrowest("mu", max, [given for name, given in entries if name == "mu"])
    high = _narrowest("L", min, [given for name, given in entries if name == "L"])
    if low is None and words & {"strong", "PL", "strongly monotone"}:
        low = "mu"
    if high is None and words & {"smooth", "Lipschitz"}:
        high = "L"
    return Stated(frozenset(words), low, high)


def _entries(assume: Assumed | None) -> list[tuple[str, Constant]]:
    if assume is None:
        return []
    if isinstance(assume, Mapping):
        return [(str(name), given) for name, given in assume.items() if given is not False]
    listed = assume if isinstance(assume, list | tuple) else [assume]
    found: list[tuple[str, Constant]] = []
    for word in (word.strip() for entry in listed for word in str(entry).split(",")):
        bound = _BOUND.fullmatch(word)
        found.append((bound[1].replace("μ", "mu"), bound[2]) if bound else (word, True))
    return found


def _word(typed: str) -> str:
    plain = unicodedata.normalize("NFKD", typed.lower().replace("ł", "l"))
    letters = "".join(filter(str.isalpha, plain))
    for word, spellings in _WORDS.items():
        if spellings.fullmatch(letters) and not any(map(str.isdigit, plain)):
            return word
    raise InputError(f"{_HINT}, not {brief(typed)}")


def _narrowest(
    name: str, choose: Callable[[list[Fraction]], Fraction], given: Sequence[Constant]
) -> Fraction | str | None:
    values = list(dict.fromkeys(_constant(name, each) for each in given))
    numbers = [each for each in values if isinstance(each, Fraction)]
    if len(values) > max(len(numbers), 1):
        raise InputError(f"{name} is given more than once, and not only as numbers")
    return choose(numbers) if numbers else next(iter(values), None)


def _constant(name: str, given: object) -> Fraction | str:
    if getattr(given, "is_Symbol", False):
        return str(given)
    if not isinstance(given, str):
        return exact(name, given)
    if not _NUMBER.fullmatch(given.strip()):
        return given.strip().replace("μ", "mu")
    with contextlib.suppress(ValueError):
        return Fraction(given)
    raise InputError(f"{_HINT}, not {brief(given)}")
