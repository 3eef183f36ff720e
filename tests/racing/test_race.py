"""Tuning, f*, failures and the kinds of method."""

import math

import numpy as np
import pytest

import flowopt as fo

BOWL = fo.Objective("x^2 + 10 y^2")
WELLS = fo.Objective("(x^2 - 1)^2 + 0.3 x")


def fewest_updates_of_descent():
    """On BOWL from (1, 1), by its closed form on a fine grid of steps."""
    steps, counts = np.linspace(0.05, 0.1, 2001)[:, None], np.arange(200)
    heights = (1 - 2 * steps) ** (2 * counts) + 10 * (1 - 20 * steps) ** (2 * counts)
    return (heights <= 11e-6).any(axis=0).argmax()


@pytest.mark.parametrize(("height", "length"), [(1, 1), (1e-18, 1), (1e15, 1e-6), (1, 1e9)])
def test_tuning_finds_the_best_step_in_any_units(height, length):
    f = fo.Objective("c (x^2 + 10 y^2)", parameters={"c": height})
    race = fo.race(f, {"it": "gradient_descent"}, [length, length])
    assert race.updates["it"] == fewest_updates_of_descent()
    left = (1 - np.array([2, 20]) * race.step["it"] * height) ** (2 * race.updates["it"])
    assert left @ [1, 10] <= 11e-6
    assert race.tuning["it"].updates > race.updates["it"]
    again = fo.race(f, {"it": ("gradient_descent", race.step["it"])}, [length, length])
    assert (again.updates, again.tuning) == (race.updates, {})


def test_every_kind_of_method_is_the_same_descent():
    descent = fo.algorithms.gradient_descent
    typed = "x_{k+1} = x_k - s grad f(x_k)"
    kinds = [descent(BOWL), descent("z^4"), descent(), descent, "heavy_ball(momentum=0)", typed]
    race = fo.race(BOWL, [*((kind, 0.05) for kind in kinds), typed.replace("s ", "0.05 ")], [1, 1])
    assert [*race.updates.values()] == [math.ceil(math.log(11e-6) / math.log(0.81))] * 7
    assert [*race.step.values()] == [0.05] * 6 + [None]
    assert "gradient_descent #2" in race.runs


def test_a_run_ends_at_the_first_iterate_within_the_tolerance():
    race = fo.race("x^2 + 10 y^2 + 7", ["nesterov", "scipy:CG"], [1, 1], 1e-4)
    assert (race.f_star, race.f_star_origin) == (pytest.approx(7, abs=1e-12), "found")
    for name, run in race.runs.items():
        assert run.f[-1] <= 7 + 11e-4 < run.f[:-1].min()
        assert run.status == "converged"
        assert 0 < race.time[name] < math.inf


def test_failures_are_listed_and_the_race_goes_on():
    f = fo.Objective.from_callables(lambda x: x[0] - math.log(x[0]), lambda x: 1 - 1 / x, n=1)
    methods = {
        "slow": ("gradient_descent", 1e-4),
        "outside": ("gradient_descent", 50),
        "newton": "newton",
        "option": "scipy:BFGS(maxcor=3)",
        "tuned": "gradient_descent",
    }
    race = fo.race(f, methods, 3, max_steps=200)
    assert race.winner == "tuned"
    words = {
        "slow": "out of steps",
        "outside": "ValueError",
        "newton": "Hessian",
        "option": "maxcor",
    }
    assert race.failures.keys() == words.keys()
    for name, word in words.items():
        assert word in race.failures[name]
        assert race.work[name] == math.inf


def test_the_lowest_valley_that_a_method_enters_stands_in():
    low, _, high = sorted(np.roots([4, 0, -4, 0.3]))
    careful = {"careful": ("gradient_descent", 0.01)}
    alone = fo.race(WELLS, careful, 1.5)
    assert (alone.winner, alone.f_star) == ("careful", pytest.approx(WELLS(high), abs=1e-12))
    methods = careful | {"leaping": ("gradient_descent", 0.2)}
    both = fo.race(WELLS, methods, 1.5)
    assert (both.winner, both.f_star) == ("leaping", pytest.approx(WELLS(low), abs=1e-12))
    assert "another minimum" in both.failures["careful"]
    assert "stand-in" in str(both)
    assert "not the least value" in str(fo.race(WELLS, methods, 1.5, f_star=WELLS(high)))


def test_an_optimal_start_costs_nothing_but_a_saddle_is_not_one():
    race = fo.race(BOWL, ["gradient_descent", "scipy:BFGS"], [0, 0])
    assert [*race.work.values()] == [0, 0]
    assert "already at f*" in str(race)
    stuck = fo.race("x^2 - y^2 + y^4", ["gradient_descent", "scipy:BFGS"], [0, 0])
    assert (stuck.winner, stuck.f_star) == (None, pytest.approx(-0.25))


def test_a_fall_without_end_is_no_finish():
    race = fo.race("x^3 - 3 x", {"tuned": "gradient_descent", "wild": ("gradient_descent", 1)}, 2)
    assert race.runs["tuned"].x_final == pytest.approx([1], abs=2e-3)
    assert "no bottom" in race.failures["wild"]


def test_one_method_with_its_step_needs_no_list():
    assert fo.race("x^2", ("gradient_descent", 0.25), 1).updates == {"gradient_descent": 10}


def test_a_swing_through_the_goal_is_told_from_an_arrival():
    # With s = 1/2 the first update lands on 0, and momentum carries the second past it.
    race = fo.race("x^2", [("heavy_ball", 0.5), ("gradient_descent", 0.5)], 1)
    assert ([*race.updates.values()], race.passing) == ([1, 1], ["heavy_ball"])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"methods": []}, "at least one method"),
        ({"methods": ["adamm"]}, "adam"),
        ({"methods": ["scipy:BFG"]}, "BFGS"),
        ({"methods": [("scipy:BFGS", 0.1)]}, "its own steps"),
        ({"methods": [("adam", -1)]}, "step"),
        ({"methods": [fo.flows.gradient()]}, "needs an algorithm"),
        ({"tolerance": 1}, "below 1"),
        ({"f_star": 12}, "no minimum"),
        ({"x0": [1, 2, 3]}, "x0"),
        ({"f": "x + y^2"}, "give f_star"),
        ({"f": [BOWL, BOWL], "x0": [[1, 1]] * 3}, "each of the 2 problems"),
    ],
)
def test_a_mistake_is_named(change, words):
    with pytest.raises(fo.InputError, match=words):
        fo.race(**{"f": BOWL, "methods": ["adam"], "x0": [1, 1]} | change)
