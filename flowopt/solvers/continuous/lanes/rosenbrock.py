"""A linearly implicit method of order 5 for stiff flows, for the lanes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, Expr
from flowopt.rules.functions import cos, maximum, minimum, sqrt, where
from flowopt.rules.language import indices, t
from flowopt.rules.rewriting import substitute_all
from flowopt.solvers.continuous.lanes.blocks import BlockMatrix
from flowopt.solvers.continuous.lanes.method import (
    STABILITY_LIMIT,
    Bundle,
    Field,
    Trial,
    blend,
    bundle,
    error_weights,
)
from flowopt.solvers.slots import squared

# The coefficients of Steinebach's paper. Stage i solves
#     (I − γhJ) Kᵢ = γ (field(NODESᵢ h, y + h Σ REACHᵢⱼ Kⱼ) + Σ COUPLINGᵢⱼ Kⱼ + DRIFTᵢ h ∂field/∂t).
# fmt: off
GAMMA = 0.21193756319429014
NODES = (0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
         1, 1, 1)
DRIFT = (GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069,
         0, 0, 0)
WEIGHTS = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
           0.030198172008377946, 1, 1, 1)
REACH = (
    (),
    (3,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    WEIGHTS[:5],
    WEIGHTS[:6],
    WEIGHTS[:7],
)
COUPLING = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
# At the share s of a step the path leaves its chord by h s (1 − s) Σ sᵐ BENDSₘⱼ Kⱼ, to order 4.
BENDS = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on

_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.2, 6  # aim below the tolerance, and change gradually
# A state that is slaved to a drive ends a step accurately however long that is. The lookout and the
# pictures need the way there too, so the quartic term of the path is held to this share of the
# others, or to so many tolerances, which is what the stages make of noise within the tolerance.
_QUARTIC_SHARE, _QUARTIC_NOISE = 0.02, 1000


@dataclass(frozen=True)
class Rosenbrock:
    """Rodas5P of Steinebach, "Construction of Rosenbrock-Wanner method Rodas5P and numerical
    benchmarks within the Julia Differential Equations package". It is L-stable.
    """

    for_stiff: ClassVar[bool] = True

    def trial(
        self, field: Field, y: Bundle, rate: Bundle, h: Expr, atol: Sequence[Expr], rtol: Expr
    ) -> Trial:
        jacobian = BlockMatrix.jacobian_of(field)
        stages = _stages(field, jacobian, y, rate, h)
        chord, bends = blend(WEIGHTS, stages), [blend(row, stages) for row in BENDS]
        end = y + h * chord
        end_rate = field(h, end)

        weights = error_weights(y, end, h, atol, rtol)
        lower_terms = squared(weights * chord) + squared(weights * bends[0])
        allowed = _QUARTIC_SHARE**2 * lower_terms + _QUARTIC_NOISE**2
        misshapen = squared(weights * bends[2]) / allowed
        error = maximum(squared(weights * stages[-1]) / field.entries, misshapen)
        sound = (error < math.inf) & (squared(end_rate) < math.inf)
        root = sqrt(sqrt(sqrt(sqrt(error))))  # of a square: 3/32 is near the usual exponent 1/10
        factor = minimum(_MOST_FACTOR, maximum(_LEAST_FACTOR, _SAFETY / (root * sqrt(root))))
        return Trial(
            end=end,
            end_rate=end_rate,
            # The rates themselves would not do: stiffness magnifies the error of the states.
            tangents=(chord + bends[0], chord - bends[0] - bends[1] - bends[2]),
            accurate=sound & (error <= 1),
            factor=where(sound, factor, _LEAST_FACTOR),
            misplaced=_is_mild(jacobian, y, h),
        )

    def advanced(self, field: Field, y: Bundle, h: Expr) -> Bundle:
        """By a shorter step from the same place, which is an order better than the bends."""
        return y + h * blend(
            WEIGHTS, _stages(field, BlockMatrix.jacobian_of(field), y, field(0, y), h)
        )


def _stages(field: Field, jacobian: BlockMatrix, y: Bundle, rate: Bundle, h: Expr) -> list[Bundle]:
    solved = jacobian.taken_from_identity(GAMMA * h).solver()
    in_time = differentiate(field.rule, {t: 1})
    drift = h * bundle(substitute_all(in_time, {t: field.clock}))
    stages = [solved(GAMMA * (rate + DRIFT[0] * drift))]
    for node, reach, coupling, share in [*zip(NODES, REACH, COUPLING, DRIFT, strict=True)][1:]:
        found = field(node * h, y + h * blend(reach, stages))
        stages.append(solved(GAMMA * (found + (blend(coupling, stages) + share * drift))))
    return stages


def _is_mild(jacobian: BlockMatrix, y: Bundle, h: Expr) -> Expr:
    """Whether an explicit method is stable at this step, by three rounds of power iteration.

    The last two are taken together, since the gains of a swing alternate.
    """

    def stepped(probe: Bundle) -> Bundle:
        return bundle(h * part for part in jacobian.times(probe))

    once = stepped(bundle(cos(indices) if state.rank else ONE for state in y))
    thrice = stepped(stepped(once))
    return squared(thrice) <= STABILITY_LIMIT**4 * squared(once)
