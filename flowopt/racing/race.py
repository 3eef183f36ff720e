"""Which method is best here?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias, overload

import numpy as np

from flowopt.accepts import Names, ObjectiveLike, Point, Points
from flowopt.arrays import Array, finite_array, point, points, show
from flowopt.catalogue import posed
from flowopt.diagnosis.status import Status
from flowopt.errors import InputError, brief, listing, positive, real, whole
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective, as_objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.penalty import Penalty
from flowopt.racing.course import Course
from flowopt.racing.entrants import Entrant, Methods, entrant, named_methods, numbered, own_form
from flowopt.racing.outcome import Outcome
from flowopt.racing.profile import Profile
from flowopt.racing.progress import Goal, first_measure, stated_goal
from flowopt.racing.result import Race, RaceSpec
from flowopt.racing.stand_in import bottom
from flowopt.solvers.discrete.options import MOST_STEPS

Problems: TypeAlias = (
    "Mapping[str, ObjectiveLike] | list[ObjectiveLike] | tuple[ObjectiveLike, ...]"
)
Starts: TypeAlias = "Points | Mapping[str, Points] | Sequence[Points]"
Levels: TypeAlias = float | Sequence[float | None] | Mapping[str, float | None] | None

_MOST_ROUNDS = 4  # of a race whose methods keep finding lower minima
_NOTABLE = 0.01  # of the tolerance: a stand-in that is off by less changes no result


@overload
def race(  # type: ignore[overload-overlap]
    f: Problems,
    methods: Methods,
    x0: Starts,
    tolerance: float = ...,
    *,
    f_star: Levels = ...,
    max_steps: int | None = ...,
    penalty: Penalty | str | None = ...,
    maximize: Names | None = ...,
) -> Profile: ...
@overload
def race(  # type: ignore[overload-overlap]
    f: ObjectiveLike,
    methods: Methods,
    x0: Sequence[Sequence[float]],
    tolerance: float = ...,
    *,
    f_star: float | None = ...,
    max_steps: int | None = ...,
    penalty: Penalty | str | None = ...,
    maximize: Names | None = ...,
) -> Profile: ...
@overload
def race(
    f: ObjectiveLike,
    methods: Methods,
    x0: Point,
    tolerance: float = ...,
    *,
    f_star: float | None = ...,
    max_steps: int | None = ...,
    penalty: Penalty | str | None = ...,
    maximize: Names | None = ...,
) -> Race: ...
def race(
    f: ObjectiveLike | Problems,
    methods: Methods,
    x0: Starts,
    tolerance: float = 1e-6,
    *,
    f_star: Levels = None,
    max_steps: int | None = None,
    penalty: Penalty | str | None = None,
    maximize: Names | None = None,
) -> Race | Profile:
    """Run each method until f − f* ≤ tolerance (f₀ − f*), and count what that costs.

    Parameters
    ----------
    f : Objective or formula, or a list or dict of them
        The problem, or several.
    methods : dict or list
        Each is an algorithm, which is put on f if it was built on another objective or on none;
        a name such as "heavy_ball(momentum=0.5)"; a recurrence; a function from f to an algorithm;
        a pair of one of those and its step; or a method of SciPy such as "scipy:BFGS". An
        algorithm with no step given is tuned.
    x0 : array_like
        The start, or a row for each of several. Several problems share it, or have a list or a
        dict with an entry for each.
    tolerance : float
        The share of f₀ − f* that may be left. It is between 0 and 1.
    f_star : float, optional
        The least value of f, or a list or dict with one for each problem. By default it is the
        problem's known minimum, or else the lowest value found.
    max_steps : int, optional
        The most updates of a run: 100,000, unless the algorithm has a limit of its own.
    penalty : Penalty or str, optional
        A term g. Progress is then in f + g, from the feasible point nearest to the start.
    maximize : str or list of str, optional
        The maximised variables of a min-max problem. The race is then to ‖∇f‖ ≤ tolerance ‖∇f₀‖.
        With neither this nor `penalty`, those of the algorithms serve.

    Returns
    -------
    Race or Profile
        A `Profile` if there are several problems or starts. A method that fails is in it, with
        its reason.

    Examples
    --------
    >>> import flowopt as fo
    >>> r = fo.race("x^2", {"short": ("gradient_descent", 0.25), "tuned": "gradient_descent"}, 1)
    >>> r.gradient_calls, r.step["tuned"]
    ({'short': 10, 'tuned': 1}, 0.5)
    """
    if (tolerance := positive("tolerance", tolerance)) >= 1:
        raise InputError(
            f"tolerance is a share of f₀ − f*, so it must be below 1, not {tolerance:g}"
        )
    if max_steps is not None:
        max_steps = whole("max_steps", max_steps, 1, MOST_STEPS)
    listed = named_methods(methods)
    is_one = not isinstance(f, Mapping | list | tuple)
    problems = _problems(f)
    starts = [x0] if is_one else _for_each("x0", x0, [*problems])
    levels = [f_star] if is_one else _for_each("f_star", f_star, [*problems])

    # All input is checked before anything runs.
    heats = []
    for (name, problem), given, level in zip(problems.items(), starts, levels, strict=True):
        form = posed(face_of(problem, Objective), penalty, maximize)
        course = Course(problem, own_form(listed.values()) if form.is_plain else form)
        entrants = {label: entrant(method, course) for label, method in listed.items()}
        least = None if level is None else real("f_star", level)
        has_rows = finite_array("x0", given).ndim > 1
        rows = (
            points("x0", given, problem.names) if has_rows else [point("x0", given, problem.names)]
        )
        for number, start in enumerate(rows, 1):
            title = (
                name
                if not has_rows
                else f"start {number}"
                if is_one
                else f"{name} (start {number})"
            )
            goal = stated_goal(course, course.form.nearest(start), tolerance, least)
            heats.append((title, course, entrants, start, goal))
    races = {
        title: Race(_raced(course, entrants, start, goal, tolerance, max_steps))
        for title, course, entrants, start, goal in heats
    }
    return next(iter(races.values())) if is_one and not has_rows else Profile(races)


def _problems(given: ObjectiveLike | Problems) -> dict[str, ObjectiveSpec]:
    if isinstance(given, Mapping):
        found = {str(name): as_objective(f) for name, f in given.items()}
    else:
        listed = [*map(as_objective, given if isinstance(given, list | tuple) else [given])]
        found = numbered([(f.name or f"problem {i}", f) for i, f in enumerate(listed, 1)])
    if not found:
        raise InputError("a race needs at least one problem")
    return found


def _for_each(what: str, given: object, names: Sequence[str]) -> list[object]:
    """An entry for each problem. One point, or one f*, serves them all."""
    if isinstance(given, Mapping):
        if {*map(str, given)} != {*names}:
            raise InputError(
                f"{what} must have an entry for each of {listing(names)}, and no other"
            )
        by_name = {str(name): entry for name, entry in given.items()}
        return [by_name[name] for name in names]
    if not isinstance(given, list | tuple | np.ndarray) or np.isscalar(given):
        return [given] * len(names)
    entries = [*np.atleast_1d(given)] if isinstance(given, np.ndarray) else [*given]
    if what == "x0" and all(map(np.isscalar, entries)):
        return [given] * len(names)
    if len(entries) != len(names):
        raise InputError(
            f"{what} must have an entry for each of the {len(names)} problems, not {brief(given)}"
        )
    return entries


def _raced(
    course: Course,
    entrants: Mapping[str, Entrant],
    start: Array,
    stated: Goal | None,
    tolerance: float,
    max_steps: int | None,
) -> RaceSpec:
    """With no f*, the start's valley serves first, and then the lowest that a method entered."""
    f, x0 = course.f, course.form.nearest(start)
    is_projected = not np.array_equal(x0, start)

    def run_to(goal: Goal) -> RaceSpec:
        outcomes = {name: _attempt(each, f, x0, goal, max_steps) for name, each in entrants.items()}
        return RaceSpec(f=f, x0=x0, goal=goal, is_projected=is_projected, outcomes=outcomes)

    if stated is not None:
        return run_to(stated)
    if (least := bottom(course, x0)) is None:
        raise InputError(
            f"{course.words.name} seems to fall without end from {show(x0)}, "
            "so nothing can stand in for f*; give f_star, the level to race to"
        )
    raced = run_to(
        Goal(
            course=course,
            first=first_measure(course, x0),
            least=least,
            tolerance=tolerance,
            origin="found",
        )
    )
    valleys: list[float] = []
    for _ in range(_MOST_ROUNDS - 1):
        goal, is_reached, has_cliff = raced.goal, False, raced.goal.has_cliff
        for outcome in raced.outcomes.values():
            run = outcome.run
            if run is None or not run.nit or run.status == Status.diverged:
                continue
            if (level := bottom(course, run.x_best)) is None:
                has_cliff |= outcome.reached
            else:
                valleys.append(level)
                is_reached |= outcome.reached
        least = min([*valleys, goal.least] if is_reached else valleys, default=goal.least)
        is_same = abs(least - goal.least) <= max(_NOTABLE * tolerance * goal.gap, goal.noise)
        if is_same and has_cliff == goal.has_cliff:
            break
        raced = run_to(replace(goal, least=least, has_cliff=has_cliff))
    return raced


def _attempt(each: Entrant, f: ObjectiveSpec, x0: Array, goal: Goal, limit: int | None) -> Outcome:
    try:
        return each.run(f, x0, goal, limit)
    except InputError as error:
        return Outcome(reason=f"it could not run: {error}")
    except (ArithmeticError, ValueError, TypeError, RuntimeError, Warning) as error:
        # From a user's callable, or from SciPy.
        return Outcome(reason=f"it raised {type(error).__name__}: {error}")
