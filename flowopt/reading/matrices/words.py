"""The lexemes that only a formula with vectors and matrices has."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from flowopt.reading.tokens import Text, Token

ENTRYWISE = ".*"  # the text of every sign of the entrywise product

_T = r"(?:T|⊤|\\top|\\intercal)"
_STYLE = r"\\(?:mathsf|mathrm|mathbf|text|textsf|rm|sf)"
_STYLED_T = rf"(?:{_STYLE}\ ?(?:\{{{_T}\}}|{_T})|{_T})"
_NAMED_ORDERS = {
    **dict.fromkeys(["∞", r"\infty", "inf", "Inf", "oo", "max"], "inf"),
    **dict.fromkeys(["F", r"\mathrm{F}", r"\text{F}", "fro"], "fro"),
}
_LEXEME = re.compile(
    rf"""(?P<transpose>\^\ ?(?:\{{\ ?(?:\\!)?{_STYLED_T}\ ?\}}|\\top|⊤|{_STYLED_T}(?![a-z]{{2}}))
        |\.T\b|(?!'fro')\.?['′’])
    |(?:(?<=[|‖])|(?<=Vert)|(?<=vert))(?P<exponent>\^[0-9]|\^\{{[0-9]\}}|[²³⁴])?
        (?P<order>_\{{(?:[^{{}}]|\{{\w\}}){{1,30}}\}}|_(?:\\infty|∞|inf|oo|[0-9]+(?:\.[0-9]+)?|\w)
        |[₁₂₃₄∞])
    |(?P<bar>\\r?[vV]ert)(?=_)
    |(?<=[)\]])(?P<subscript>_\{{[^{{}}]{{1,30}}\}}|_[^\W_]|_\+|[ᵢⱼₖ₊])
    |(?P<frobenius>'fro'|"fro")
    |(?P<infinity>∞|\\infty)
    |(?P<opening>⟨|〈|\\langle(?![a-zA-Z]))
    |(?P<closing>⟩|〉|\\rangle(?![a-zA-Z]))
    |(?P<entrywise>∘|\\(?:odot|circ)(?![a-zA-Z]))
    |(?P<ones>\\(?:mathbf|mathbb|boldsymbol|bm)\ ?(?:\{{1\}}|1))
    |\.(?P<method>[a-z]+)(?=\()""",
    re.VERBOSE,
)


class ArrayText(Text):
    own_lexeme = _LEXEME

    def __init__(self, typed: str, what: str) -> None:
        # Cleaning would make ⊙ a dot, which between vectors is another product.
        super().__init__(typed.replace("⊙", "∘").replace("ᵀ", "^⊤"), what)

    def own_tokens(self, found: re.Match[str], place: int) -> Iterator[Token]:
        match found.lastgroup:
            case "order":
                yield from self._order(found["order"], place + len(found["exponent"] or ""))
                yield from self.scan(found["exponent"] or "", place)
            case "opening" | "closing":
                yield Token("⟨" if found["opening"] else "⟩", found[0], place)
            case "bar":  # which would take its subscript as a name does
                yield from self.scan(found[0], place)
            case "subscript":
                inside = unicodedata.normalize("NFKC", found[0]).strip("_{}")
                yield Token("subscript", f"_{inside}", place)
                if inside != "+":
                    yield from self._bracketed(inside, place)
            case "entrywise":
                yield Token("*", ENTRYWISE, place)
            case "method":
                yield Token("method", found["method"], place)
            case _:
                yield from super().own_tokens(found, place)

    def _order(self, typed: str, place: int) -> Iterator[Token]:
        """The subscript of a norm: a named order, or an empty one and a formula in brackets."""
        order = typed.removeprefix("_").translate(str.maketrans("₁₂₃₄", "1234"))
        order = order[1:-1].strip() if order.startswith("{") else order
        order = re.sub(r"^(?:\\ell|[lL])(?:_|(?=[0-9]))", "", order)  # as in ‖x‖_{\ell_1}
        yield Token("order", _NAMED_ORDERS.get(order, ""), place)
        if order not in _NAMED_ORDERS:
            yield from self._bracketed(order, place)

    def _bracketed(self, inside: str, place: int) -> Iterator[Token]:
        yield Token("(", "(", place)
        yield from self.scan(inside, place)
        yield Token(")", ")", place)
