"""The search for the fastest decay that a window can prove. Nothing found here is trusted.

It works with φ = f − μ‖x − x*‖²/2, which is convex and (L − μ)-smooth, and with w = ∇φ. The
unknowns are V's coefficients and the multipliers. Each trial maximises the margin by which every
condition holds, in coordinates where the last solution is the identity: so the solver's limited
accuracy applies to what has changed since, and not to the problem's own scales.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.elimination import echelon, solved
from flowopt.lyapunov.certifying.coefficients import Exact, eye, zeros
from flowopt.lyapunov.certifying.verification import FunctionClass, Witness, pairs, verified
from flowopt.lyapunov.certifying.window import Window
from flowopt.lyapunov.exact import minimise
from flowopt.lyapunov.oracles import Oracle

TOLERANCE = 1e-5  # of the bisection, relative to the decay
_NEAR_THE_LIMIT = (1 - 1e-2, 1 - 1e-4, 1 - 1e-6)


@dataclass(frozen=True)
class _Frame:
    """Changes of basis for the two matrices, and weights for the scalars."""

    bases: list[Array]
    weights: Array


@dataclass(frozen=True)
class _Solution:
    decay: Fraction
    free: Array
    span: Exact | None  # the unknowns are span @ free, which meets the linear identities exactly
    floor: float
    frame: _Frame


def best_witness(
    window: Window, functions: FunctionClass, limit: float, scales: Array, bisect: bool
) -> Witness | None:
    """A verified witness whose decay is as near to `limit` as the window allows.

    `scales` are typical sizes of the states. Without `bisect`, only a few decays are tried.
    """
    n, mu = window.states, _least_curvatures(window, functions)[:, None]
    shift = solved(
        eye(window.size) - np.vstack([zeros(n, window.size), mu * window.arguments]),
        eye(window.size),
    )
    if shift is None:
        return None
    programme, found = _Programme(window, functions, shift, scales), list[_Solution]()

    def attains(share: float) -> bool:
        solution = programme.solve(_decimal(share * limit, 8), found[-1].frame if found else None)
        found.extend([solution] if solution else [])
        return solution is not None

    low, high = 0.5, 1.0
    if attains(low):
        for share in _NEAR_THE_LIMIT:
            if not attains(share):
                high = share
                break
            low = share
    elif bisect and attains(TOLERANCE):
        low, high = TOLERANCE, 1.0
    while bisect and found and high - low > TOLERANCE:
        middle = (low + high) / 2
        low, high = (middle, high) if attains(middle) else (low, middle)
        # A failure from afar may have been the solver's: ask again from close by.
        if high - low <= TOLERANCE and high < 1 and attains(high):
            low, high = high, 1.0
    candidates = (w for solution in reversed(found) for w in programme.witnesses(solution))
    return next((w for w in candidates if verified(window, functions, w)), None)


def _least_curvatures(window: Window, functions: FunctionClass) -> Exact:
    """The μ of each call."""
    products = [functions.mu] * (len(window.arguments) - window.points)
    return np.array([*(functions.of(oracle).mu for oracle in window.oracles), *products], object)


def _decimal(number: Any, digits: int) -> Fraction:
    return Fraction(f"{float(number):.{digits - 1}e}")


def _rounded(numbers: Any, digits: int) -> Exact:
    return np.frompyfunc(lambda number: _decimal(number, digits), 1, 1)(numbers)


def _product(left: Any, right: Any) -> Any:
    """The symmetric matrix of an inner product."""
    half = np.outer(left, right) / 2
    return half + half.T


class _Programme:
    """Two matrices and some scalars, linear in the unknowns, that must all be positive."""

    def __init__(
        self, window: Window, functions: FunctionClass, shift: Exact, scales: Array
    ) -> None:
        self.window, self.functions = window, functions
        n, terms, count = window.states, len(window.move), len(window.valued)
        mu, inverse_L = functions.mu, functions.inverse_L
        self.unshift: Exact = solved(shift[:terms, :terms], eye(terms))
        # Without smoothness some rows must vanish, which only exact arithmetic can arrange.
        self.kind = float if inverse_L else object
        self.basis = basis = eye(window.size).astype(self.kind)
        self.arguments = (window.arguments @ shift).astype(self.kind)
        self.softness = np.array(inverse_L / (1 - mu * inverse_L)).astype(self.kind)[()]
        move = (self.unshift @ window.move @ shift).astype(self.kind)

        # For each coefficient of V: its part in V, and in the change of V.
        self.entries = list(itertools.combinations_with_replacement(range(terms), 2))
        values, changes, heights = [], [], eye(window.points).astype(self.kind)
        nothing = 0 * basis, zeros(window.points).astype(self.kind)
        for i, j in self.entries:
            values.append((_product(basis[i], basis[j]), nothing[1]))
            change = _product(basis[i], move[j]) + _product(move[i], basis[j])
            if window.successors is not None:
                change = change + _product(move[i], move[j])
            changes.append((change, nothing[1]))
        for i in range(count):
            has_value = window.oracles[i] is not Oracle.OPERATOR
            values.append((nothing[0], heights[i] * has_value))
            if not has_value:
                changes.append(nothing)
            elif window.successors is None:
                velocity = self.arguments[i, :n] @ move[:n]
                changes.append((_product(basis[n + i], velocity), nothing[1]))
            else:
                changes.append((nothing[0], heights[window.successors[i]] - heights[i]))
        below = self._inequalities(count, count)
        around = self._inequalities(window.points, len(window.arguments))
        self.splits = np.cumsum([len(self.entries), count, len(below)])
        self.coefficients = len(values)

        def table(*groups: tuple[int, list[Any]]) -> list[Any]:
            return [np.array([s * q[i] for s, group in groups for q in group]) for i in (0, 1)]

        self.value = table((1, values), (0, below), (0, around))
        self.floor = table((1, values), (-1, below), (0, around))
        self.fall = table((-1, changes), (0, below), (-1, around))

        steep = float(mu) if not inverse_L else min(1 / self.softness, (mu / inverse_L) ** 0.5)
        self.scales = np.append(scales, np.full(window.size - n, steep))
        for i in range(window.points, len(window.arguments)):
            self.scales[n + i] *= abs(self.arguments[i].astype(float)) @ self.scales or 1
        self.height_scale = steep

    def _inequalities(self, points: int, calls: int) -> list[tuple[Any, Any]]:
        n, origin = self.window.states, 0 * self.basis[0]
        y, w = [*self.arguments[:points], origin], [*self.basis[n : n + points], origin]
        heights = eye(self.window.points + 1)[[*range(points), -1], :-1].astype(self.kind)
        found = []
        for i, j in pairs(self.window.oracles[:points]):
            oracle, apart, change = self.window.oracles[min(i, j)], y[i] - y[j], w[i] - w[j]
            if oracle is Oracle.OPERATOR:
                found.append((self._of_operator(apart, change, is_monotone=i < j), heights[-1]))
                continue
            softness = self.softness if oracle is Oracle.GRADIENT else 0 * self.softness
            bend = softness / 2 * _product(change, change)
            found.append((_product(w[j], -apart) - bend, heights[i] - heights[j]))
        for i in range(points, calls):
            product = self.basis[n + i]
            found.append(
                (_product(product, self.arguments[i] - self.softness * product), heights[-1])
            )
        return found

    def _of_operator(self, apart: Any, change: Any, is_monotone: bool) -> Any:
        """Monotonicity or the Lipschitz bound, where `change` is that of F − μ(x − x*)."""
        if is_monotone:
            return _product(change, apart)
        bounds = [self.functions.mu, self.functions.inverse_L]
        mu, inverse_L = np.array(bounds).astype(self.kind)
        stretch = inverse_L * (change + mu * apart)
        return _product(apart, apart) - _product(stretch, stretch)

    def _widths(self, points: int, count: int) -> Exact:
        """By which the verification's `count` inequalities are multiples of those here."""
        oracles, width = self.window.oracles, 1 - self.functions.mu * self.functions.inverse_L
        is_smooth = [oracles[min(pair)] is Oracle.GRADIENT for pair in pairs(oracles[:points])]
        is_smooth += [True] * (count - len(is_smooth))
        return np.array([width if each else Fraction(1) for each in is_smooth], dtype=object)

    def _conditions(self, decay: Fraction) -> tuple[list[Array], Array, list[Any], Any, Any]:
        """The matrices, the scalars, which rows of each are kept, and the span of the unknowns."""
        count, rate = len(self.window.valued), decay if self.kind is object else float(decay)
        fall = [a / rate - b for a, b in zip(self.fall, self.value, strict=True)]
        signs = np.eye(len(fall[0]), dtype=int)[:, self.coefficients :].astype(self.kind)
        scalars = np.hstack([self.floor[1][:, :count], fall[1], signs])
        matrices, span = [self.floor[0], fall[0]], None
        kept = [np.arange(self.window.states + count), np.arange(self.window.size)]
        while self.kind is object:
            empty = [
                [i for i in r if not m[:, i, i].any()] for m, r in zip(matrices, kept, strict=True)
            ]
            if not any(empty):
                break
            identities = np.hstack(
                [m[:, i] for m, r in zip(matrices, empty, strict=True) for i in r]
            )
            rows, pivots = echelon(identities.T)
            free = [i for i in range(len(scalars)) if i not in pivots]
            null = eye(len(scalars))[:, free]
            null[pivots] = -rows[:, free]
            span = null if span is None else span @ null
            scalars, *matrices = (_restricted(a, null) for a in (scalars, *matrices))
            kept = [np.setdiff1d(r, gone) for r, gone in zip(kept, empty, strict=True)]
        blocks = [m[:, r][:, :, r].astype(float) for m, r in zip(matrices, kept, strict=True)]
        scalars = scalars.astype(float)
        used = scalars.any(axis=0)
        return blocks, scalars[:, used], kept, used, span

    def solve(self, decay: Fraction, frame: _Frame | None) -> _Solution | None:
        blocks, scalars, kept, used, span = self._conditions(decay)
        of_value = self.window.bounds_value
        if not len(scalars) or 0 not in kept[0] or not len(kept[1]) or (of_value and not used[0]):
            return None
        sizes = [*map(len, kept), scalars.shape[1]]
        if frame is None or [*map(len, frame.bases), len(frame.weights)] != sizes:
            frame = self._first_frame(blocks, scalars, kept, used)
        for _ in range(4):
            framed = [b.T @ block @ b for b, block in zip(frame.bases, blocks, strict=True)]
            weighted = scalars * frame.weights
            free = _most_interior(framed, weighted)
            if free is None:
                return None
            spectra = [np.linalg.eigh(np.tensordot(free, block, 1)) for block in framed]
            slack = free @ weighted
            margin = min(np.min(e, initial=1) for e in (slack, *(e for e, _ in spectra)))
            if margin < -1e-5:  # any nearer to zero, ask again in the new frame
                return None
            lift = 0 if margin > 1e-8 else 1e-6 - 3 * min(margin, 0)
            bases = [
                b @ q / np.sqrt(e + lift) for b, (e, q) in zip(frame.bases, spectra, strict=True)
            ]
            frame = _Frame(bases, frame.weights / (slack + lift))
            if not lift:
                floor = 1 / (bases[0][0] @ bases[0][0])
                if of_value:
                    floor = min(2 * floor / float(self.functions.mu), 1 / frame.weights[0])
                return _Solution(decay, free, span, floor / 2, frame)
        return None

    def _first_frame(self, blocks: list[Array], scalars: Array, kept: Any, used: Any) -> _Frame:
        bases = [np.diag(self.scales[rows]) for rows in kept]
        framed = [b @ block @ b for b, block in zip(bases, blocks, strict=True)]
        effects = np.max([abs(block).max(axis=(1, 2)) for block in framed], axis=0)
        heights = np.flatnonzero(used) < len(self.window.valued) + self.window.points
        effects = np.maximum(effects, self.height_scale * abs(scalars * heights).max(1, initial=0))
        # A multiplier is measured by its effect on the other conditions.
        reach = (abs(scalars) / np.where(effects, effects, np.inf)[:, None]).max(axis=0)
        return _Frame(bases, np.where(heights, self.height_scale, 1 / np.where(reach, reach, 1)))

    def witnesses(self, solution: _Solution) -> Iterator[Witness]:
        """The solution in terms of f, with ever more digits."""
        whole = self._witness(solution, Fraction(1), 17)
        lead = whole.heights[0] if self.window.bounds_value else whole.quadratic[0, 0]
        unit, lengths = abs(lead) or Fraction(1), (3, 7, 12, 17)
        if self.kind is object:
            yield from (self._witness(solution, unit, digits) for digits in lengths)
        else:
            exact = self._witness(solution, unit, 17)
            for digits in lengths:
                quadratic = _rounded(exact.quadratic, digits)
                yield replace(exact, quadratic=quadratic, heights=_rounded(exact.heights, digits))
        yield whole

    def _witness(self, solution: _Solution, unit: Fraction, digits: int) -> Witness:
        unknowns = _rounded(solution.free / float(unit), digits)
        if solution.span is not None:
            unknowns = solution.span @ unknowns
        entries, heights, below, around = np.split(unknowns, self.splits)
        window, terms, count = self.window, len(self.window.move), len(heights)
        heights = heights * [oracle is not Oracle.OPERATOR for oracle in window.oracles[:count]]
        upper = zeros(terms, terms)
        for entry, coefficient in zip(self.entries, entries, strict=True):
            upper[entry] = coefficient / 2
        y, mu = window.arguments[:count, :terms], _least_curvatures(window, self.functions)[:count]
        bowls = (y.T * (mu * heights / 2)) @ y
        quadratic = self.unshift.T @ (upper + upper.T) @ self.unshift - bowls
        below = below / self._widths(count, len(below))
        around = around / self._widths(window.points, len(around))
        floor = _decimal(solution.floor / unit, 2)
        return Witness(quadratic, heights, solution.decay, floor, below, around)


def _restricted(table: Exact, null: Exact) -> Exact:
    """The table for the unknowns that remain. Most of `null` is zero, and Fractions are slow."""
    rows = [sum(column[i] * table[i] for i in np.flatnonzero(column)) for column in null.T]
    return np.array(rows, dtype=object).reshape(len(rows), *table.shape[1:])


def _most_interior(matrices: list[Array], scalars: Array) -> Array | None:
    """The unknowns with the largest least eigenvalue, given that the mean eigenvalue is one."""
    table = np.hstack([scalars, *(m.reshape(len(m), -1) for m in matrices)])
    lengths = np.linalg.norm(table, axis=1)
    if not np.isfinite(lengths).all() or not lengths.any():
        return None
    lengths[lengths == 0] = 1
    directions, singular, _ = np.linalg.svd(table / lengths[:, None], full_matrices=False)
    rank = singular > 1e-15 * singular[0]
    whitening = (directions[:, rank] / singular[rank]).T / lengths
    traces = scalars.sum(axis=1) + sum(np.trace(m, axis1=1, axis2=2) for m in matrices)
    total, size = whitening @ traces, scalars.shape[1] + sum(m.shape[1] for m in matrices)
    if not total.any():
        return None
    # The mean is fixed by a change of unknowns: as a constraint it upsets Clarabel's factorisation.
    across = np.linalg.svd(total[None])[2][1:]
    affine = np.vstack([size * total / (total @ total), across]) @ whitening

    def less_margin(rows: Array, unit: Array) -> Array:
        return np.concatenate([np.tensordot(affine, rows, 1), [-unit]])

    found = minimise(
        np.append(np.zeros(len(across)), -1),
        non_negative=less_margin(scalars, np.ones(scalars.shape[1])),
        semidefinite=[less_margin(m, np.eye(m.shape[1])) for m in matrices],
        tolerance=1e-7,
    )
    return None if found is None else np.append(1, found[:-1]) @ affine
