"""The lexemes of derivatives in time: dx/dt, d²x/dt², \\frac{d}{dt} and the t of X_t."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from flowopt.reading.equations.spelling import DOT, PRIME, VECTOR_LEXEMES, EquationText
from flowopt.reading.tokens import Token
from flowopt.rules.expression import constant

BY_TIME = "d/dt"  # the text of the token for that operator, whose value is its order
OF_TIME = "_t"  # the `module` of a name that was typed with this index

_D = r"(?:d|∂|\\partial|\\(?:mathrm|text|operatorname)\{d\}|\{\\rm[ ]d\})"
_ORDER = r"(?:[ ]*\^[2-4]|[ ]*\^\{[2-4]\}|[²³⁴])?"
_BRACED = r"(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\}){0,200}?"
_PLAIN = r"(?:\\?[^\W_²³⁴]{1,12}(?:_\w{1,8})?(?:\(t\))?|\((?:[^()]|\([^()]*\)){1,200}\))?"
_DERIVATIVES = rf"""(?P<typeset_rate>\\[dt]?frac[ ]*\{{[ ]*{_D}(?P<above>{_ORDER})
        (?P<top>{_BRACED})\}}[ ]*\{{[ ]*{_D}[ ]*t(?P<below>{_ORDER})[ ]*\}})
    |(?P<plain_rate>{_D}(?P<before>{_ORDER})[ ]?(?P<changing>{_PLAIN})
        [ ]*/[ ]*{_D}[ ]?t(?P<after>{_ORDER})(?![A-Za-z0-9_]))"""
_GROUPS = {"typeset_rate": ("above", "top", "below"), "plain_rate": ("before", "changing", "after")}


class FlowText(EquationText):
    own_lexeme = re.compile(f"{_DERIVATIVES}|{VECTOR_LEXEMES}", re.VERBOSE)

    def own_tokens(self, found: re.Match[str], place: int) -> Iterator[Token]:
        if found.lastgroup not in _GROUPS:
            yield from map(_without_time, super().own_tokens(found, place))
            return
        above, changing, below = _GROUPS[found.lastgroup]
        order = _order(found[above])
        if order != _order(found[below]):
            raise self.error(place, "the orders of this derivative differ; write d^2x/dt^2")
        inner = [*self.scan(found[changing], place + found.start(changing) - found.start())]
        if not inner:
            yield Token("name", BY_TIME, place, constant(order))
            return
        if [token.text for token in inner[1:]] not in ([], ["(", "t", ")"]):
            inner = [Token("(", "(", place), *inner, Token(")", ")", place)]
        yield from inner
        yield from [Token(PRIME, DOT, place)] * order


def _order(typed: str) -> int:
    return int(unicodedata.normalize("NFKC", typed).strip(" ^{}") or 1)


def _without_time(token: Token) -> Token:
    if token.kind == "name" and token.text.endswith(OF_TIME):
        return token._replace(text=token.text.removesuffix(OF_TIME), module=OF_TIME)
    return token
