"""Names whose subscript is computed: x_{i+1}, x[i], x_n, and the entries of data."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from flowopt.reading import glued
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.tokens import GREEK, Token
from flowopt.rules.expression import Expr
from flowopt.rules.indexed import datum, unknown_entry
from flowopt.rules.rewriting import substitute

if TYPE_CHECKING:
    from flowopt.reading.grammar import Parser

_LETTER = rf"(?:{'|'.join(GREEK)}|[^\W\d_])"
_PIECE = re.compile(rf"{_LETTER}(?:_(?:\{{[^{{}}]*\}}|[0-9]+|[^\W_]))?")
_WORD = re.compile(r"[^\W\d_]+")
_MULTIPLE = re.compile(r"_([0-9]+|[^\W\d_])([^\W\d_])")
_LONGEST = 80  # a longer name is no product of entries


def parts(name: str) -> tuple[str, str]:
    """x and i+1 of x_{i+1}. A name without a subscript has an empty one."""
    stem, _, subscript = name.partition("{")[0].rpartition("_")
    if not stem:
        return name, ""
    return stem, name[len(stem) + 1 :].strip("{}") if "{" in name else subscript


def settle(parser: Parser) -> None:
    """If the next name is an entry, or a product that holds some, give it tokens of its own."""
    token = parser.next
    if token.kind != "name" or token.text in parser.indices:
        return
    if (braced_name := _with_braces(parser, token)) != token.text:
        parser.replace_next([token := token._replace(text=braced_name)])
    if not _is_entry(parser, token.text) and (pieces := _factors(parser, token.text)):
        parser.refuse_loose_product(token, pieces)
        parser.cut(pieces)
        token = parser.next
    if _is_entry(parser, token.text):
        stem, subscript = parts(token.text)
        if _is_pair(parser, stem, subscript):
            subscript = ",".join(subscript)
        inside = [t._replace(start=token.start) for t in parser.source.scan(subscript, token.start)]
        braced = [Token("{", "{", token.start), *inside, Token("}", "}", token.start)]
        parser.replace_next([Token("entry", stem, token.start), *braced])
    elif _opens_subscript(parser):
        parser.replace_next([Token("entry", token.text.rstrip("_"), token.start)])


def _with_braces(parser: Parser, token: Token) -> str:
    """A name has lost the braces of x_{2i}, which tell that entry from the product x_2 i."""
    typed = "".join(parser.source.text[token.start : token.start + 2 * _LONGEST].split())

    def restored(found: re.Match[str]) -> str:
        number, letter = found.groups()
        if not parser.is_count(letter) or token.text in parser.names:
            return found[0]
        is_braced = f"{{{number}{letter}}}" in typed[: len(token.text) + 2 * token.text.count("_")]
        if not number.isdigit():  # the pair of x_{ij}
            return f"_{{{number}{letter}}}" if is_braced and parser.is_count(number) else found[0]
        if not is_braced:
            both = f"write _{{{number}{letter}}} for one subscript, or _{number} {letter}"
            raise parser.error(token, f"{token.text} has two meanings; {both} for a product")
        return f"_{{{number}{letter}}}"

    return _MULTIPLE.sub(restored, token.text)


def _is_pair(parser: Parser, stem: str, subscript: str) -> bool:
    """As in a_{ij} and, of a matrix, a_{i2}."""
    if len(subscript) != 2 or subscript in parser.indices:
        return False
    of_matrix = len(parser.vocabulary.shapes.get(stem, ())) == 2
    return all(parser.is_count(c) or (of_matrix and c.isdigit()) for c in subscript)


def _is_entry(parser: Parser, name: str) -> bool:
    stem, subscript = parts(name)
    if not subscript or name in parser.vocabulary.shapes:
        return False
    words = _WORD.findall(subscript)
    if name in parser.names and not any(word in parser.indices for word in words):
        return False
    if stem in parser.vocabulary.shapes and not words:
        return True
    if not any(parser.is_count(word) for word in words) and not _is_pair(parser, stem, subscript):
        return False
    if stem in parser.vocabulary.shapes or stem in parser.head_names:
        return True
    return stem != "log" and not _factors(parser, name)


def _factors(parser: Parser, name: str) -> tuple[str, ...]:
    """Those of ix_i, a_ix_i and x_3e^t. Nothing, if any letter is without a meaning."""
    if not parser.indices or name in parser.names or len(name) > _LONGEST:
        return ()
    if name in parser.vocabulary.shapes or name == "pi":
        return ()
    pieces = tuple(_PIECE.findall(name))
    if len(pieces) < 2 or "".join(pieces) != name:
        return ()
    for place, piece in enumerate(pieces, 1):
        subscript = parts(piece)[1]
        if len(subscript) == 1 and not (subscript.isdigit() or parser.is_count(subscript)):
            return ()
        is_base = piece == "e" and place == len(pieces) and parser.peek(1).kind == "^"
        is_coordinate = piece in ("x", "y", "z") and pieces[0] in parser.indices  # cos(kx)
        if not (subscript or is_base or is_coordinate or parser.is_factor(piece)):
            return ()
    return pieces


def _opens_subscript(parser: Parser) -> bool:
    """Of x[i], x_(i+1) and x_{2*i}, whose subscripts are not part of the name's lexeme."""
    name, bracket = parser.next, parser.peek(1)
    if bracket.kind not in CLOSERS or bracket.start != name.end:
        return False
    if name.text.endswith("_"):
        return bool(parser.indices) or parser.vocabulary.size is not None
    if bracket.kind != "[" or parser.is_function(name, bracket) or "_" in name.text:
        return False
    if name.text in parser.parameters or (name.text == "n" and parser.is_count("n")):
        return False
    return bool(parser.indices) or parser.is_count(parser.peek(2).text)


def entry(parser: Parser, token: Token) -> Expr:
    """The entry of the vector or matrix that was just taken."""
    opening = parser.take()
    parser.enter(opening, opening.kind)
    subscripts = [whole_number(parser)]
    while parser.accept(","):
        subscripts.append(whole_number(parser))
    parser.expect(CLOSERS[opening.kind])
    parser.leave()

    stem, shape = token.text, parser.vocabulary.shapes.get(token.text)
    if shape is not None:
        if len(subscripts) != len(shape):
            wanted = "one subscript" if len(shape) == 1 else f"{len(shape)} subscripts"
            raise parser.error(token, f"{stem} has the shape {shape}, so it takes {wanted}")
        return datum(stem, *subscripts)
    if parser.vocabulary.unknown is None:
        raise parser.error(token, f"{stem} has no entries here")
    outside_head = bool(parser.head_names) and stem not in parser.head_names
    if outside_head or stem in parser.parameters or len(subscripts) > 1:
        mend = f"give them as data={{'{stem}': ...}}"
        raise parser.error(token, f"the entries of {stem} are not defined; {mend}")
    if stem not in parser.head_names and (
        way := glued.likely_product(stem, parser.vectors, (), False)
    ):
        parser.doubt([(token, f"{stem} is read as one vector; you may mean {glued.spelled(way)}")])
    parser.vectors.add(stem)
    return unknown_entry(stem, subscripts[0])


def whole_number(parser: Parser) -> Expr:
    """A subscript or an end of a range. It may use indices, n and data, but nothing that varies."""
    start = parser.position
    expr = parser.side()
    refuse_variables(parser, parser.tokens[start : parser.position])
    return expr


def refuse_variables(parser: Parser, taken: list[Token]) -> None:
    for token in taken:
        name = token.text
        if token.kind != "name" or parser.is_count(name):
            continue
        if name == "n":
            raise parser.error(token, "the size n is not given; pass it, as in n=10")
        if name in parser.met or name in parser.parameters:
            mend = f"use n with n= or a bound index, or give {name} as a number in data="
            raise parser.error(token, f"{name} has no fixed value here; {mend}")


def finished(parser: Parser, expr: Expr) -> Expr:
    """With x_1 as an entry of the x of x_i. An index outside its sum is refused."""
    numbered: dict[Expr, Expr] = {}
    for name, (token, meaning) in parser.met.items():
        stem, subscript = parts(name)
        free = [w for w in _WORD.findall(subscript) or [name] if w in parser.spent_indices]
        if free and name not in parser.names:
            i = free[0]
            both = f"write sum_{i} (a + b) to sum both terms, or rename this {i} in (sum_{i} a) + b"
            problem = f"the index {i} is not bound here, since a term ends at + or -; {both}"
            raise parser.error(token, problem)
        if stem.rstrip("0123456789") not in parser.vectors:
            is_stray = parser.closed and name not in parser.names and not parser.is_factor(name)
            if is_stray and parser.spent_indices:
                mend = "list it in the head, or give it a value as a parameter"
                raise parser.error(token, f"{name} is not defined; {mend}")
            continue
        if not subscript:
            raise parser.error(token, f"{name} needs a subscript, as in {stem[0]}_1 or {stem[0]}_i")
        if subscript.isdecimal():
            numbered[meaning] = unknown_entry(stem, int(subscript))
        elif "n" in _WORD.findall(subscript):
            raise parser.error(token, "the size n is not given; pass it, as in n=10")
        else:
            raise parser.error(token, f"no sum or product binds the subscript of {name}")
    return substitute(expr, numbered) if numbered else expr
