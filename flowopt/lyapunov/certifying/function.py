"""The Lyapunov function of a witness, as a rule."""

from __future__ import annotations

import itertools

from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.certifying.coefficients import Linear
from flowopt.lyapunov.certifying.verification import Witness
from flowopt.lyapunov.certifying.window import Window
from flowopt.lyapunov.oracles import Kind, Oracle
from flowopt.rules import Expr, dot, named, value
from flowopt.rules.expression import VECTOR, ZERO, add, constant
from flowopt.rules.proximal import penalty


def function_of(model: Linear, window: Window, witness: Witness) -> Expr:
    kind, count = model.kind, len(window.valued)
    labels = ["y"] if count == 1 else [f"y_{i + 1}" for i in range(count)]
    tilt = kind.slope(X_STAR) if kind.penalty else constant(0, VECTOR)
    vectors = [
        state - constant(at) * X_STAR - constant(share) * tilt
        for state, at, share in zip(model.rule, model.rest, model.tilt, strict=True)
    ]
    terms = []
    for i, (label, point) in enumerate(zip(labels, window.valued, strict=True)):
        y, oracle = named(label, point), window.oracles[i]
        if oracle is Oracle.SUBGRADIENT:
            vectors.append((point.args[0] - y) / point.args[1] + tilt)
        else:
            vectors.append(kind.slope(y) - tilt)
        terms.append(constant(witness.heights[i]) * _height(kind, oracle, y))
    for i, j in itertools.combinations_with_replacement(range(len(witness.quadratic)), 2):
        weight = witness.quadratic[i, j] * (1 if i == j else 2)
        terms.append(constant(weight) * dot(vectors[i], vectors[j]))
    return add(*terms)


def _height(kind: Kind, oracle: Oracle, y: Expr) -> Expr:
    """Of f or g above its tangent at x*."""
    if oracle is Oracle.OPERATOR:
        return ZERO
    if not kind.penalty:
        return value(y) - F_STAR
    function = penalty if oracle is Oracle.SUBGRADIENT else value
    return function(y) - function(X_STAR) - oracle.tilt * dot(kind.slope(X_STAR), y - X_STAR)
