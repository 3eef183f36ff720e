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
from flowopt.arrays import Array, finite_array
from flowopt.diagnosis.status import Status
from flowopt.errors import (
    InputError,
    brief,
    call_with_options,
    choose,
    non_negative,
    unknown,
    whole,
)
from flowopt.faces import face_of, spec_of
from flowopt.objectives.differences import Differenced
from flowopt.objectives.objective import Objective
from flowopt.objectives.recent import remembering
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.weighting.weighted import WeightedSpec, weighted_spec
from flowopt.results.trajectory import Trajectory
from flowopt.rules.language import value, x
from flowopt.rules.rewriting import operations, symbols
from flowopt.solvers.discrete.iterate import stepped, with_step
from flowopt.solvers.discrete.runner import AlgorithmRunner
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.building import checked
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

_OPTIONS = ("step", "maxiter", "tol", "gtol", "ftol", "xtol", "disp", "v0", "p0", "initial")
_INTERRUPTED = 99  # as in SciPy
_CODES = {
    Status.converged: 0,
    Status.finished: 1,
    Status.stalled: 2,
    Status.failed: 3,
    Status.diverged: 4,
    Status.cycling: 5,
}


def scipy_method(
    algorithm: str | Algorithm | Callable[..., Algorithm], **options: Any
) -> Callable[..., Any]:
    """A `method=` for scipy.optimize.minimize.

    `algorithm` is a name in `flowopt.algorithms`, a function from an objective to an Algorithm, or
    an Algorithm, whose rule then runs on the function that `minimize` is given.
    `options` are defaults for those of `minimize`: step, maxiter, gtol (or tol), ftol, xtol, disp,
    v0, p0, initial, and the algorithm's own, such as momentum.
    """
    if isinstance(algorithm, str):
        known = {name: getattr(algorithms, name) for name in algorithms.__all__}
        algorithm = choose("algorithm", algorithm, known)
    if not callable(algorithm):
        system_argument("scipy_method", algorithm, AlgorithmSpec, "; discretize a flow first")
    method = _Method(algorithm, options)  # type: ignore[arg-type]
    method.own_options(options)
    return method


@dataclass(frozen=True)
class _Method:
    source: Algorithm | Callable[..., Algorithm]
    defaults: Mapping[str, Any]

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: tuple[Any, ...] = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **given: Any,
    ) -> Any:
        bounds = None if _is_unbounded(bounds) else bounds
        for name, limits in {"bounds": bounds, "constraints": constraints}.items():
            if limits is not None and not (isinstance(limits, list | tuple) and not limits):
                raise InputError(
                    f"flowopt's methods are unconstrained and cannot honour {name}; "
                    "add a penalty to the function, or use a method such as SLSQP"
                )
        options = _with_gtol(self.defaults) | _with_gtol(given)
        start, calls = finite_array("x0", x0), Counter[str]()
        source = _counted_objective(fun, jac, hess, hessp, args, start.ravel(), calls)
        f = ObjectiveSpec(source, {})
        algorithm, step = with_step(self.algorithm(f, options), options.get("step"))
        source = source.for_rule([*algorithm.rule.values()])
        f = f.computed_by(source)
        algorithm = replace(spec_of(algorithm), objective=algorithm.f.computed_by(source))
        tests = {name: options.get(name) for name in ("gtol", "ftol", "xtol")}
        limit = whole("maxiter", options["maxiter"]) if "maxiter" in options else None
        loop = AlgorithmRunner(algorithm, max_steps=limit, backend="numpy", **tests)
        first = algorithm.checked_start(start, *map(options.get, ("v0", "p0", "initial")))
        watch = _Watch(callback)
        run = stepped(loop, first, step, 2**53, watch)
        result = _result(run, watch, f, calls)
        if options.get("disp"):
            print(f"{algorithm.name}: {result.message}")
            print(*(f"  {n} = {result[n]}" for n in ("fun", "nit", *_COUNTS)), sep="\n")
        return result

    def own_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those that belong to the algorithm. Any that belongs to nothing is refused."""
        own = {name: given for name, given in options.items() if name not in _OPTIONS}
        if isinstance(self.source, Algorithm):
            known = list(self.source.parameters)
        else:
            formals = inspect.signature(self.source).parameters
            if not formals:
                raise InputError("a function that makes an algorithm takes the objective first")
            if any(formal.kind is formal.VAR_KEYWORD for formal in formals.values()):
                return own
            known = list(formals)[1:]
        for name in own.keys() - known:
            raise unknown("option", name, [*known, *_OPTIONS])
        return own

    def algorithm(self, f: Objective, options: Mapping[str, Any]) -> Algorithm:
        own = self.own_options(options)
        if isinstance(self.source, Algorithm):
            return _applied(self.source.with_parameters(**own), f)
        made = call_with_options(
            getattr(self.source, "__name__", "it"), self.source, face_of(f, Objective), **own
        )
        system_argument("scipy_method", made, AlgorithmSpec, ", which the function given returned")
        is_about_f = getattr(spec_of(made).objective, "original", spec_of(made).objective) is f
        return made if is_about_f else _applied(made, f)


def _is_unbounded(bounds: Any) -> bool:
    """Whether these bounds, as pairs or as SciPy's Bounds, leave every variable free."""
    try:
        pairs = np.broadcast(bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        return all(low in (None, -np.inf) and high in (None, np.inf) for low, high in pairs)
    except (TypeError, ValueError):
        return False


def _with_gtol(options: Mapping[str, Any]) -> dict[str, Any]:
    """None leaves an option unset, so arguments that a later SciPy may add do no harm."""
    chosen = {name: given for name, given in options.items() if given is not None}
    if "tol" in chosen:
        chosen.setdefault("gtol", non_negative("tol", chosen.pop("tol")))
    return chosen


def _applied(algorithm: Algorithm, f: Objective) -> Algorithm:
    """The same rule on another objective."""
    if algorithm.remake is not None:
        remade = algorithm.remake(f)  # its parameters may be named after other variables
        values = zip(remade.parameters, algorithm.parameters.values(), strict=False)
        return replace(spec_of(remade), parameters=dict(values))
    old, roots = algorithm.objective, [*algorithm.rule.values(), *algorithm.start.values()]
    if old is not None and (symbols(roots, "parameter") or "evolve" in operations(roots)):
        raise InputError(
            f"{algorithm.name} is tied to the objective that it was built for; build it without "
            "one, or pass a function that builds it from an objective"
        )
    if isinstance(old, WeightedSpec):
        mean = spec_of(old).source
        widths = [old.parameters[name] for name in dict.fromkeys(mean.widths)]
        f = weighted_spec(f, mean.kernel, np.squeeze(widths), "width", mean.accuracy)
    return checked(replace(spec_of(algorithm), objective=f))


_COUNTS = {"nfev": "fun", "njev": "jac", "nhev": "hess"}


def _counted_objective(
    fun: Any,
    jac: Any,
    hess: Any,
    hessp: Any,
    args: tuple[Any, ...],
    start: Array,
    calls: Counter[str],
) -> Differenced:
    if not start.size:
        raise InputError("x0 is empty; it needs a value for each variable")
    if type(fun).__name__ == "MemoizeJac":  # jac=True; SciPy's cache would hide the true count
        fun, jac = fun.fun, True
    if isinstance(hess, str) and hess in ("2-point", "3-point", "cs"):
        hess = None
    if isinstance(fun, Objective):
        jac = jac or (fun.gradient if fun.offers("gradient", 0) else None)
        if hess is hessp is None and fun.offers("hessian", 0):
            hess, hessp = fun.sparse_hessian if fun.sparse else fun.hessian, fun.hessian_vector

    def counted(function: Any, *counters: str) -> Any:
        def call(*vectors: Array) -> Any:
            calls.update(counters)
            return function(*vectors, *args)

        return call if callable(function) else function

    return Differenced(
        remembering(counted(fun, *(("fun", "jac") if jac is True else ("fun",)))),
        remembering(counted(jac, "jac")) if callable(jac) else jac or None,
        counted(hess, "hess"),
        counted(hessp, "hess"),
        start,
    )


class _Watch:
    """Keeps the last finite iterate, and hands it to a callback in the form that it asks for."""

    last: Array

    def __init__(self, callback: Callable[..., Any] | None) -> None:
        callback = (lambda xk: None) if callback is None else callback
        if not callable(callback):
            raise InputError(f"callback must be a function, not {brief(callback)}")
        try:
            self.wants_result = [*inspect.signature(callback).parameters] == ["intermediate_result"]
        except ValueError:  # a built-in
            self.wants_result = False
        self.callback: Callable[..., Any] = callback
        self.interrupted = False

    def __call__(self, steps: int, sample: list[Any]) -> bool:
        height, at = float(sample[0]), np.array(sample[1], dtype=float)
        if not (np.isfinite(height) and np.isfinite(at).all()):
            return False
        self.last = at.copy()
        try:
            if steps and self.wants_result:
                self.callback(intermediate_result=OptimizeResult(x=at, fun=height, nit=steps))
            elif steps:
                self.callback(at)
        except StopIteration:
            self.interrupted = True
        return not self.interrupted


def _result(run: Trajectory, watch: _Watch, f: Objective, calls: Counter[str]) -> Any:
    assert isinstance(run.system, Algorithm)
    # A method that descends on another function than f answers with the best point that it saw.
    at = watch.last if run.system.score is value(x) else run.x_best
    status, message = _CODES[run.status], f"{run.status}: {run.message}"
    if watch.interrupted:
        status, message = _INTERRUPTED, "`callback` raised `StopIteration`."
    elif run.status == "finished" and run.nit == run.settings["max_steps"]:
        message = f"the maximum number of iterations was reached: {run.message}"
    height, slope = f(at), f.gradient(at)
    return OptimizeResult(
        x=at,
        fun=height,
        jac=slope,
        nit=run.nit,
        success=status == 0,
        status=status,
        message=message,
        **{name: calls[counter] for name, counter in _COUNTS.items()},
    )
