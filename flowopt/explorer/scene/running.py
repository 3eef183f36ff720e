"""The iterates and the flow from one start, as lines."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.explorer.scene.explaining import Evidence, explained, rises
from flowopt.explorer.scene.explaining_forms import explained_in_form
from flowopt.explorer.scene.framing import at_rest, minimiser_below
from flowopt.explorer.scene.limits import Limit, limit_at
from flowopt.explorer.scene.methods import Model
from flowopt.explorer.scene.objectives import KEPT
from flowopt.explorer.scene.parts import Curves, Line, Runs, Track
from flowopt.explorer.scene.settling import Scene, Setting, in_plane
from flowopt.explorer.scene.stepping import STEPS, run_of
from flowopt.faces import face_of
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.plot.limits import is_wild
from flowopt.results.trajectory import Trajectory, since_restart, symbol_values
from flowopt.rules.expression import Expr
from flowopt.rules.language import norm, t, x
from flowopt.solvers.continuous.simulate import simulate
from flowopt.solvers.continuous.traits import is_kinked
from flowopt.stability.kinds import kinds_of_points
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec, SystemSpec

_RTOL, _MOST_STEPS = 1e-7, 1500  # finer than a picture shows, and soon done
_FLOW_SAMPLES = 1000  # about as many as a picture has pixels across
_FARTHEST = 1e4  # times the frame's reach; a browser cannot draw a line to a point beyond it
_HIGHEST = 1e12  # times a curve's first value; what blows up is cut off there
_LOWEST = 1e-16  # of it: below is round-off
_BELOW = 1e-9  # of f's fall: a run that gets so far under a minimum has found another
_NEARBY, _NUDGE = 1e-2, 1e-4  # of the reach: at the same minimum; of the way back to the start
_EARLY = 100  # more samples, spaced to catch a fast beginning

_COMPILED: WeakSet[Model] = WeakSet()  # those whose flows can now keep up with a slider


class _Samples(NamedTuple):
    steps: Array  # the number of each iterate, or a flow's time counted in steps
    x: Array
    f: Array
    residual: Array
    energy: Array
    label: str


def curves(scene: Scene) -> Curves:
    """The very lines of `runs(scene)`, without the wait for its verdict."""
    setting, start, step = scene.setting, scene.start, scene.step.value
    least = _least(setting.f, _minimiser_of(setting, start, step, False))
    return _curves(setting, start, step, least, setting.model in _COMPILED)


def runs(scene: Scene, thorough: bool = False) -> Runs:
    """The iterates, the flow and the verdict. If `thorough`, with what takes longer to find.

    A new model's flow is among that, since it has to be compiled.
    """
    setting, start, step = scene.setting, scene.start, scene.step.value
    quick = _runs(setting, start, step, False, setting.model in _COMPILED)
    if not thorough:
        return quick
    if setting.model not in _COMPILED and setting.flow is not None and _is_quick(setting.flow):
        # So long a run needs the solver for stiff flows too, if any run will.
        _flow_samples(setting, start, scene.step.high)
        _COMPILED.add(setting.model)
    more = _runs(setting, start, step, True, True)
    return quick if _gist(more) == _gist(quick) else more


def _gist(found: Runs) -> tuple[object, ...]:
    return found.explanation, found.stable_label, found.convergence_label, found.flow is None


def duration(setting: Setting, step: float) -> float:
    """The time of the flow that a whole run covers."""
    algorithm = setting.algorithm
    return STEPS * float(algorithm.evaluate([setting.model.time_step], {algorithm.step: step})[0])


def flow_options(flow: FlowSpec) -> dict[str, Any]:
    """For `simulate`. Naming the compiled method keeps a run that meets a pole from SciPy."""
    options: dict[str, Any] = {"rtol": _RTOL, "max_steps": _MOST_STEPS}
    return options | {"method": "compiled"} if _is_quick(flow) else options


@lru_cache(KEPT)
def flow_run(setting: Setting, start: tuple[float, ...], step: float) -> Trajectory | None:
    """None if there is no flow, or it cannot be followed from here."""
    if setting.flow is None:
        return None
    try:
        flow, t_end = face_of(setting.flow, Flow), duration(setting, step)
        return simulate(flow, start, t_end, **flow_options(setting.flow))
    except InputError:
        return None


@lru_cache(KEPT)
@np.errstate(all="ignore")
def _runs(
    setting: Setting, start: tuple[float, ...], step: float, thorough: bool, with_flow: bool
) -> Runs:
    run = run_of(setting.algorithm, start, step)
    minimiser = _minimiser_of(setting, start, step, thorough)
    limit = None
    if minimiser is not None and setting.model.has_step:
        limit = limit_at(setting.algorithm, minimiser, True, thorough)
    place = None if minimiser is None else np.array(minimiser)
    if setting.form.is_plain:
        verdict = explained(Evidence(setting, run, step, place, limit), thorough)
    else:
        verdict = explained_in_form(setting, run, start)
    return Runs(
        **vars(_curves(setting, start, step, _least(setting.f, minimiser), with_flow)),
        status=f"{run.status}: {run.message}",
        tone=verdict.tone,
        headline=verdict.headline,
        explanation=verdict.explanation,
        stable_step=limit.step if limit is not None and 0 < limit.step < math.inf else None,
        stable_label=_stable_label(limit),
    )


@lru_cache(KEPT)
@np.errstate(all="ignore")
def _curves(
    setting: Setting, start: tuple[float, ...], step: float, least: float | None, with_flow: bool
) -> Curves:
    f, run = setting.f, run_of(setting.algorithm, start, step)
    assert run.k is not None
    iterates = _measured(setting.algorithm, run.k.astype(float), symbol_values(run), "iterates")
    followed = _flow_samples(setting, start, step) if with_flow else None
    lowest = min(each.f.min() for each in (iterates, followed) if each is not None)
    if least is not None and not least - lowest <= _BELOW * abs(run.f[0] - least):
        least = None
    residual = f"norm of the {setting.algorithm.residual_name}"
    [first] = in_plane(f, setting.form, np.array([start]))
    last_step, is_cost = max(run.nit, 1), setting.algorithm.energy is setting.algorithm.cost
    return Curves(
        start=(float(first[0]), float(first[1])),
        iterates=_track(setting, iterates, least, last_step, is_marked=True),
        flow=None
        if followed is None
        else _track(setting, followed, least, last_step, is_marked=False),
        convergence_label=residual if least is None else "f above its minimum",
        energy_label=f"energy ({setting.measure} itself)" if is_cost else "energy",
    )


def _is_quick(flow: FlowSpec) -> bool:
    """Others may go to SciPy's solvers, which cannot keep up with a slider."""
    return flow.f.graph is not None and not is_kinked(flow)


def _hasty(setting: Setting, start: tuple[float, ...]) -> tuple[float, ...]:
    """The default start in its place, if the search from there was long and gave no bound."""
    usual = setting.frame.start
    low = minimiser_below(setting.model.subject.f, usual, setting.frame.reach)
    gives_bound = low is not None and limit_at(setting.model.algorithm, tuple(low), True, False)
    return start if gives_bound else usual


@lru_cache(KEPT)
@np.errstate(all="ignore")
def _minimiser_of(
    setting: Setting, start: tuple[float, ...], step: float, thorough: bool
) -> tuple[float, ...] | None:
    if not setting.form.is_plain:  # the minima of f are beside the point
        return None
    run = run_of(setting.algorithm, start, step)
    found = _minimiser(setting, run, start if thorough else _hasty(setting, start), step)
    return None if found is None else tuple(found)


def _minimiser(
    setting: Setting, run: Trajectory, start: tuple[float, ...], step: float
) -> Array | None:
    """The one downhill of the start, unless the run has gone to another."""
    f, reach = setting.f, setting.frame.reach
    if run.status == "converged":
        return at_rest(run.x_final, reach)
    first = minimiser_below(f, start, reach)
    if is_wild(run) or (first is not None and abs(run.x_best - first).max() <= _NEARBY * reach):
        return first
    if not len(rises(run)):
        limit = None if first is None else limit_at(setting.algorithm, tuple(first), True, False)
        if limit is None or step < limit.step:  # it kept to its valley
            return first
    # From a little way back, since a search that begins at rest cannot tell that it is.
    other = minimiser_below(f, tuple(run.x_best + _NUDGE * (run.x[0] - run.x_best)), reach)
    return first if other is None else other


@lru_cache(KEPT)
def _least(f: ObjectiveSpec, place: tuple[float, ...] | None) -> float | None:
    """f at a point of rest, unless that is seen to be no minimum."""
    if place is None:
        return None
    [kind] = kinds_of_points(f, np.array([place]))
    return None if kind in ("saddle", "maximum") else f(place)


def _stable_label(limit: Limit | None) -> str:
    if limit is None:
        return "no stable step is known here"
    if limit.step == math.inf:
        return "every step is stable near the minimum"
    if limit.step == 0:
        return "short steps are unstable near the minimum"
    return f"stable below {limit.step:.4g} near the minimum"


def _measured(
    system: SystemSpec, steps: Array, values: dict[Expr, ArrayLike], label: str
) -> _Samples:
    wanted = [system.cost, norm(system.residual), system.energy]
    heights, residual, energy = system.evaluate(wanted, values, len(steps), often=True)
    return _Samples(steps, np.asarray(values[x]), heights, residual, energy, label)


@lru_cache(KEPT)
def _flow_samples(setting: Setting, start: tuple[float, ...], step: float) -> _Samples | None:
    run, flow = flow_run(setting, start, step), setting.flow
    if run is None or flow is None or len(run.t) < 2:
        return None
    # Evenly within the solver's own steps, which are short where the path bends.
    between = np.linspace(0, len(run.t) - 1, max(_FLOW_SAMPLES, len(run.t)))
    times = np.interp(between, np.arange(len(run.t)), run.t)
    times = np.union1d(times, np.geomspace(run.t[1] / _EARLY, run.t[-1], _EARLY))
    values: dict[Expr, ArrayLike] = {state: run.at(times, state.data[1]) for state in flow.states}
    values[t] = since_restart(run, times)
    t_end = duration(setting, step)
    is_whole = run.status == "converged" or math.isclose(run.t[-1], t_end)
    label = "flow" if is_whole else f"flow, followed only to t = {run.t[-1]:.3g}"
    return _measured(flow, times * STEPS / t_end, values, label)


def _track(
    setting: Setting, samples: _Samples, least: float | None, last_step: int, is_marked: bool
) -> Track:
    """The curves end with the iterates, and a line ends where it is too far out to draw."""
    is_graph, frame, label = setting.f.n == 1, setting.frame, samples.label
    across, up = samples.x[:, 0], samples.f if is_graph else samples.x[:, 1]
    near = abs(samples.x - samples.x[0])[:, :2].max(axis=1) <= _FARTHEST * frame.reach
    count = min(int(np.logical_and.accumulate(near).sum()) + 1, len(near))
    places = np.column_stack([across, up])[:count]
    if count > 1:  # the last move is cut short, and keeps its direction
        window = frame.window
        sizes = np.array([window.right - window.left, window.top - window.bottom])
        move = places[-1] - places[-2]
        if (excess := abs(move / sizes).max() / _FARTHEST) > 1:
            places[-1] = places[-2] + move / excess
    marked = places[: count if near[count - 1] else count - 1] if is_marked else places[:0]
    which = "every iterate" if len(marked) == len(near) else f"iterates 0 to {len(marked) - 1}"

    gap = samples.residual if least is None else samples.f - least
    shown = samples.steps <= last_step
    shown[: shown.sum() + 1] = True  # up to the first sample past the end
    floor = _LOWEST * max(abs(gap[0]), abs(least or 0))
    gap = np.where((gap > floor) & (gap <= _HIGHEST * (abs(gap[0]) or 1)), gap, np.nan)
    is_tame = abs(samples.energy) <= _HIGHEST * (abs(samples.energy[0]) or 1)
    return Track(
        path=Line(places[:, 0], places[:, 1], label),
        marks=Line(marked[:, 0], marked[:, 1], which if is_marked else ""),
        convergence=Line(samples.steps[shown], gap[shown], label),
        energy=Line(samples.steps[shown], np.where(is_tame, samples.energy, np.nan)[shown], label),
    )
