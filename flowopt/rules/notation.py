"""How numbers and names are spelled in print."""

from __future__ import annotations

import re
from decimal import Decimal
from fractions import Fraction

from flowopt.rules.expression import Number

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau "
    "phi chi psi omega Gamma Delta Theta Lambda Sigma Phi Psi Omega"
)
_GREEK = dict(zip(_GREEK_NAMES.split(), "αβγδεζηθικλμνξρστφχψωΓΔΘΛΣΦΨΩ", strict=True))
_GREEK_COMMANDS = {letter: f"\\{name} " for name, letter in _GREEK.items()}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_LONG_INTEGER = 10**7  # from here on, a form such as 1e+20 may be shorter
_LARGEST_FLOAT = 10**308  # the last power of ten that a double holds
_SHORT_DECIMAL = 10  # characters; below this 0.2 is what was typed, though 1/5 is no longer


def number(value: Number) -> str:
    """The shortest exact spelling: 3, 1/3, 0.9 or 1e-08."""
    if isinstance(value, float):
        return repr(value)
    value = Fraction(value)
    if value.denominator == 1 and abs(value) < _LONG_INTEGER:
        return str(value)
    if max(abs(value.numerator), value.denominator) > _LARGEST_FLOAT > abs(value):
        return repr(float(value))  # the parts of the fraction would overflow
    fraction = str(value)
    if abs(value) < _LARGEST_FLOAT:
        decimal = repr(float(value))
        exact = Fraction(Decimal(decimal)) == value or Fraction(float(value)) == value
        typed_as_decimal = value.denominator % 5 == 0 and len(decimal) < _SHORT_DECIMAL
        if exact and (typed_as_decimal or len(decimal) < len(fraction)):
            return decimal
    return fraction


def latex_name(name: str) -> str:
    """x_1 → x_{1}, v_x2 → v_{x_{2}}, theta+ → \\theta^{+}: never a double subscript."""
    if name[-1:] in ("+", "*") and len(name) > 1:
        return f"{latex_name(name[:-1])}^{{{name[-1]}}}"
    if name.endswith("'"):
        accent = r"\ddot" if name.endswith("''") else r"\dot"
        head, _, index = name.rstrip("'").partition("_")
        return f"{accent}{{{latex_name(head)}}}" + (f"_{{{latex_name(index)}}}" if index else "")
    if name.startswith("∇̄"):
        return rf"\bar{{\nabla}}{name[2:]}"
    split = re.fullmatch(r"([^_\[]+)[_\[]+(.+)", name) or re.fullmatch(r"([^\d_]+)(\d+)", name)
    if split:
        head = latex_name(split[1])
        return (f"{{{head}}}" if "_" in head else head) + f"_{{{_latex_index(split[2])}}}"
    letters = re.sub(r"[\W_]", "", _GREEK.get(name.lstrip("\\"), name)) or "?"
    spelled = "".join(_GREEK_COMMANDS.get(letter, letter) for letter in letters).strip()
    plain = len(letters) == 1 or letters.isdigit() or "\\" in spelled
    return spelled if plain else rf"\mathrm{{{spelled}}}"


def _latex_index(index: str) -> str:
    """{1,k+1} → 1,k+1 and 1_2 → 1,2."""
    pieces = re.split(r"([,+-])", re.sub(r"(?<=\d)_(?=\d)", ",", index.strip("{}[]")))
    return "".join(p if p in ",+-" else latex_name(p) for p in pieces) or "?"


def text_name(name: str) -> str:
    """x_1 → x₁, theta+ → θ⁺ and x' → ẋ."""
    if name == "x''":
        return "ẍ"
    if name.endswith("'"):
        head, bar, index = text_name(name[:-1]).partition("_")
        dotted = {"x": "ẋ", "p": "ṗ", "y": "ẏ", "z": "ż"}.get(head, head + "\u0307")
        return dotted + bar + index if len(head) == 1 else text_name(name[:-1]) + "′"
    if name.endswith("+"):
        return text_name(name[:-1]) + "⁺"
    split = re.fullmatch(r"([A-Za-z]+)_?(\d+)", name)
    if split and ("_" in name or split[1] in _GREEK):
        return text_name(split[1]) + split[2].translate(_SUBSCRIPTS)
    head, bar, index = name.partition("_")
    return _GREEK.get(head, head) + bar + index
