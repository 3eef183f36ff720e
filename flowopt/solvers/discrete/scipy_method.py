"""Any algorithm as a `method=` of scipy.optimize.minimize."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from flowopt import algorithms
from flowopt.accepts import Point
from flowopt.arrays import finite_array
from flowopt.diagnosis.status import Status, scipy_code
from flowopt.errors import InputError, call_with_options, choose, non_negative, unknown, whole
from flowopt.faces import face_of, spec_of
from flowopt.objectives.objective import Objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.weighting.weighted import WeightedSpec, weighted_spec
from flowopt.penalties.penalty import Penalty
from flowopt.penalties.standard import box
from flowopt.results.trajectory import Trajectory
from flowopt.rules.language import value, x
from flowopt.rules.rewriting import operations, symbols
from flowopt.solvers.discrete.options import MOST_STEPS
from flowopt.solvers.discrete.recording import recorded_run
from flowopt.solvers.discrete.runner import algorithm_runner
from flowopt.solvers.discrete.schedule import with_step
from flowopt.solvers.discrete.scipy_bounds import box_of, cannot_honour
from flowopt.solvers.discrete.scipy_calls import COUNTS, CallbackObserver, Function, counted_source
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.building import checked
from flowopt.systems.form import Form, filled_in, form_of, keyword_of
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

_OPTIONS = ("step", "maxiter", "tol", "gtol", "ftol", "xtol", "disp", "v0", "p0", "initial")
_INTERRUPTED = 99  # as in SciPy


def scipy_method(
    algorithm: str | Algorithm | Callable[..., Algorithm], **options: object
) -> Callable[..., OptimizeResult]:
    """Make an algorithm a `method=` for scipy.optimize.minimize.

    Parameters
    ----------
    algorithm : str, Algorithm or callable
        A name in `flowopt.algorithms`, a function from an objective to an Algorithm, or an
        Algorithm, whose rule then runs on the function that `minimize` is given.
    **options
        Defaults for the options of `minimize`: step, maxiter, gtol (or tol), ftol, xtol, disp,
        v0, p0, initial, and the algorithm's own, such as momentum.

    Returns
    -------
    callable
        The method. It honours bounds if the algorithm has a proximal step, and else refuses them,
        as it does constraints. It finds by differences any derivative that it is not given.

    Examples
    --------
    >>> import flowopt as fo
    >>> from scipy.optimize import minimize
    >>> method = fo.scipy_method("gradient_descent", step=0.25)
    >>> found = minimize(lambda x: (x[0] - 4) ** 2, [0], jac=lambda x: 2 * (x - 4), method=method)
    >>> found.success, found.x.round(6).tolist()
    (True, [4.0])
    """
    source: AlgorithmSpec | Callable[..., Algorithm]
    if isinstance(algorithm, str):
        known = {name: getattr(algorithms, name) for name in algorithms.__all__}
        source = choose("algorithm", algorithm, known)
    elif callable(algorithm):
        source = algorithm
    else:
        hint = "; discretize a flow first"
        source = system_argument("scipy_method", algorithm, AlgorithmSpec, hint)
    _own_options(source, options)  # refuses a misspelt one now, and not at the first run
    return _Method(source, options)


@dataclass(frozen=True)
class _Method:
    source: AlgorithmSpec | Callable[..., Algorithm]
    defaults: Mapping[str, object]

    def __call__(
        self,
        fun: Function,
        x0: Point,
        args: tuple[object, ...] = (),
        jac: Function | bool | None = None,
        hess: Function | None = None,
        hessp: Function | None = None,
        bounds: Bounds | None = None,
        constraints: object = (),
        callback: Function | None = None,
        **given: object,
    ) -> OptimizeResult:
        _refuse_constraints(constraints)
        options = _with_gtol(self.defaults) | _with_gtol(given)
        start, calls = finite_array("x0", x0), Counter[str]()
        limits = box_of(bounds, start.size)
        if limits is not None:  # before any call, since fun may be undefined outside
            start = limits.prox(start.ravel())
        source = counted_source(fun, jac, hess, hessp, args, start.ravel(), calls)
        f = ObjectiveSpec(source, {})
        algorithm, step = with_step(self._algorithm(f, options, limits), options.get("step"))
        source = source.for_rule([*algorithm.rule.values()])
        algorithm = replace(algorithm, objective=algorithm.f.computed_by(source))

        runner = algorithm_runner(
            algorithm,
            max_steps=whole("maxiter", options["maxiter"]) if "maxiter" in options else None,
            gtol=options.get("gtol"),
            ftol=options.get("ftol"),
            xtol=options.get("xtol"),
            backend="numpy",
        )
        first = algorithm.checked_start(start, *map(options.get, ("v0", "p0", "initial")))
        observer = CallbackObserver(callback, first[x])
        run = recorded_run(runner, first, step, MOST_STEPS, observer)
        result = _result(algorithm, run, observer, f.computed_by(source), calls)
        if options.get("disp"):
            print(f"{algorithm.name}: {result.message}")
            for name in ("fun", "nit", *COUNTS):
                print(f"  {name} = {result[name]}")
        return result

    def _algorithm(
        self, f: ObjectiveSpec, options: Mapping[str, object], limits: Penalty | None
    ) -> AlgorithmSpec:
        own = _own_options(self.source, options)
        if isinstance(self.source, AlgorithmSpec):
            return applied_to(_within(self.source.with_parameters(**own), limits, f), f)
        name = getattr(self.source, "__name__", "the function given")
        if limits and (keyword := keyword_of(self.source, "penalty")) and keyword not in own:
            own[keyword], limits = limits, None
        face = call_with_options(name, self.source, face_of(f, Objective), **own)
        hint = ", which the function given returned"
        made = system_argument("scipy_method", face, AlgorithmSpec, hint)
        made = _within(made, limits, f)
        about = made.objective
        if isinstance(about, WeightedSpec):
            about = about.original
        return made if about is f else applied_to(made, f)


def _own_options(
    source: AlgorithmSpec | Callable[..., Algorithm], options: Mapping[str, object]
) -> dict[str, Any]:
    """Those that belong to the algorithm. Any that belongs to nothing is refused."""
    own = {name: given for name, given in options.items() if name not in _OPTIONS}
    if isinstance(source, AlgorithmSpec):
        known = list(source.parameters)
    else:
        formals = inspect.signature(source).parameters
        if not formals:
            raise InputError("a function that makes an algorithm takes the objective first")
        if any(formal.kind is formal.VAR_KEYWORD for formal in formals.values()):
            return own
        known = list(formals)[1:]
    if strays := [name for name in own if name not in known]:
        raise unknown("option", strays[0], [*known, *_OPTIONS])
    return own


def _refuse_constraints(constraints: object) -> None:
    is_empty = isinstance(constraints, list | tuple) and not constraints
    if constraints is not None and not is_empty:
        raise InputError(
            "flowopt's methods cannot honour constraints; give bounds, or a penalty such as "
            "penalties.ball(1) to proximal_gradient, or use a method such as SLSQP"
        )


def _within(algorithm: AlgorithmSpec, limits: Penalty | None, f: ObjectiveSpec) -> AlgorithmSpec:
    """With the bounds as the penalty, which its rule must have left open."""
    if algorithm.penalty is not None and algorithm.penalty.definition is None:
        return filled_in(algorithm, Form(spec_of(limits or box())), f)
    if limits is None:
        return algorithm
    if algorithm.penalty is None:
        raise cannot_honour(algorithm.name)
    raise InputError(
        f"{algorithm.name} has the penalty {algorithm.penalty}, so it cannot honour bounds too; "
        "leave out one of them"
    )


def _with_gtol(options: Mapping[str, object]) -> dict[str, Any]:
    """None leaves an option unset, so arguments that a later SciPy may add do no harm."""
    chosen = {name: given for name, given in options.items() if given is not None}
    if "tol" in chosen:
        chosen.setdefault("gtol", non_negative("tol", chosen.pop("tol")))
    return chosen


def applied_to(algorithm: AlgorithmSpec, f: ObjectiveSpec) -> AlgorithmSpec:
    """The same rule on another objective."""
    if algorithm.remake is not None:
        remade = algorithm.remake(f)  # its parameters may be named after other variables
        values = zip(remade.parameters, algorithm.parameters.values(), strict=False)
        return replace(remade, parameters=dict(values))
    old, roots = algorithm.objective, [*algorithm.rule.values(), *algorithm.start.values()]
    if old is not None and (symbols(roots, "parameter") or "evolve" in operations(roots)):
        raise InputError(
            f"{algorithm.name} is tied to the objective that it was built for; build it without "
            "one, or pass a function that builds it from an objective"
        )
    if isinstance(old, WeightedSpec):
        mean = old.source
        widths = [old.parameters[name] for name in dict.fromkeys(mean.widths)]
        f = weighted_spec(f, mean.weight, np.squeeze(widths), "width", mean.accuracy)
    return checked(replace(algorithm, objective=f))


def _result(
    algorithm: AlgorithmSpec,
    run: Trajectory,
    observer: CallbackObserver,
    f: ObjectiveSpec,
    calls: Counter[str],
) -> OptimizeResult:
    # A method that descends on another function than f answers with the best point that it saw.
    is_last = algorithm.score is value(x) or not form_of(algorithm).is_plain
    at = observer.last if is_last else run.x_best
    status, message = scipy_code(run.status), f"{run.status}: {run.message}"
    if observer.interrupted:
        status, message = _INTERRUPTED, "`callback` raised `StopIteration`."
    elif run.status is Status.finished and run.nit == run.settings["max_steps"]:
        message = f"the maximum number of iterations was reached: {run.message}"
    height, slope = f(at), f.gradient(at)  # before the calls are counted
    return OptimizeResult(
        x=at,
        fun=height,
        jac=slope,
        nit=run.nit,
        success=status == 0,
        status=status,
        message=message,
        **{name: calls[name] for name in COUNTS},
    )
