"""The rate of change of a candidate, simplified for reading."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, overload

from flowopt.deferred import sympy
from flowopt.errors import InputError
from flowopt.lyapunov.candidate import F_STAR
from flowopt.lyapunov.proving.algebra.forms import UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.gram import Gram
from flowopt.lyapunov.proving.algebra.prover import is_zero_by_algebra
from flowopt.lyapunov.proving.algebra.work import GLANCE, Budget, LimitError
from flowopt.lyapunov.proving.arguments import Given, read_setting
from flowopt.lyapunov.proving.setting import Setting
from flowopt.rules import Expr, dot, k, t, v
from flowopt.rules.expression import BINDERS, ZERO, symbol
from flowopt.rules.rewriting import operations, substitute, tree_size
from flowopt.systems.inertia import InertialSpec
from flowopt.systems.spec import SystemSpec
from flowopt.systems.system import System, system_argument

if TYPE_CHECKING:
    from flowopt.accepts import Candidate, Point

# SymPy cannot be stopped, so it multiplies out only what is within these limits.
_MOST_TERMS, _MOST_NODES, _MOST_CHOICES = 250, 5000, 8
_LONG_QUOTIENT = 100  # operations, from which a repeated denominator is too long to read
_DAMPING = symbol("shown", "gamma")


@overload
def derivative(
    system: System,
    V: Candidate | None = None,
    *,
    vector: Literal[True],
    step: float | None = None,
    x_star: Point | None = None,
    parameters: Mapping[str, Given] | None = None,
) -> Expr: ...


@overload
def derivative(
    system: System,
    V: Candidate | None = None,
    *,
    vector: bool = False,
    step: float | None = None,
    x_star: Point | None = None,
    parameters: Mapping[str, Given] | None = None,
) -> sympy.Expr | Expr: ...


def derivative(
    system: System,
    V: Candidate | None = None,
    *,
    vector: bool = False,
    step: float | None = None,
    x_star: Point | None = None,
    parameters: Mapping[str, Given] | None = None,
) -> sympy.Expr | Expr:
    """dV/dt along a flow for t > 0, or V⁺ − V over a step of an algorithm.

    Parameters
    ----------
    system : Flow or Algorithm
        Its objective may be generic.
    V : str, SymPy expression or rule, optional
        The candidate. It is the system's energy unless given.
    vector : bool, optional
        Whether to keep vector notation even for an objective with a formula.
    step : float, optional
        An algorithm's step, which otherwise stays a symbol.
    x_star : array_like, optional
        x* stands as its value if that is given or known exactly, and else as x_star, y_star, ….
    parameters : dict, optional
        Values for names in V or in the system, or None to leave a name free.

    Returns
    -------
    SymPy expression or rule
        For an objective with a formula SymPy, in the symbols of `Flow.field` or
        `Algorithm.update`. Otherwise, or with `vector`, a rule in vector notation.

    Examples
    --------
    >>> import flowopt as fo
    >>> print(fo.lyapunov.derivative(fo.flows.whiplash()))
    −(1 + t ‖v‖²) ‖v‖²
    >>> fo.lyapunov.derivative(fo.flows.heavy_ball("x^4", gamma=2))
    -2*v_x**2
    """
    spec = system_argument("derivative", system, SystemSpec)
    setting = read_setting(spec, V, step, x_star, parameters)
    return rate_in_vectors(setting) if vector else shown_rate(setting)


def rate_in_vectors(setting: Setting) -> Expr:
    return substitute(simplified_rate(setting), setting.numbers)


def shown_rate(setting: Setting) -> sympy.Expr | Expr:
    """Entry by entry in SymPy, if f has a formula."""
    if not setting.has_formula:
        return rate_in_vectors(setting)
    rate, concrete = simplified_rate(setting), setting.written.concrete
    if setting.discrete and "root" in operations([rate]):
        concrete.rule()  # names the unknowns as `update` does
    rate = substitute(rate, {F_STAR: setting.least, **setting.numbers})
    concrete.declare([rate])
    entry = setting.with_star(concrete([rate])[0])
    [plain] = concrete.in_sympy(entry)
    if operations([rate]) & BINDERS or not _is_small(entry) or _is_long_quotient(plain):
        return plain
    expanded = sympy.factor_terms(sympy.expand(plain, power_exp=False, log=False))
    return min(expanded, plain, key=sympy.count_ops)


def simplified_rate(setting: Setting) -> Expr:
    """Left as it is where multiplying out would swell it."""
    from flowopt.rules.algebra import simplify

    # Unlike `simplify`, the inner products know that a constant matrix is symmetric.
    if is_zero_by_algebra(setting.rate, Gram({}, Budget(GLANCE))):
        return ZERO
    masks = {}  # symbols that stand for what is to be kept whole
    if setting.discrete:  # SymPy would take the clocks to be positive, but they start at zero
        masks = {clock: symbol("shown", clock.data[1]) for clock in (t, k)}
    system = setting.system
    damping = system.damping if isinstance(system, InertialSpec) else None
    if damping is not None and damping.args and setting.V is system.energy:
        masks[damping] = _DAMPING
    rate = substitute(setting.rate, masks)
    if operations([rate]) & BINDERS or not _is_small(rate):
        return setting.rate
    try:
        if damping is not None:
            [besides_friction] = simplify([rate + masks.get(damping, damping) * dot(v, v)])
            if besides_friction is ZERO:
                return -(damping * dot(v, v))
        return substitute(simplify([rate])[0], {mask: hidden for hidden, mask in masks.items()})
    except InputError:
        return setting.rate


def _is_long_quotient(expr: sympy.Expr) -> bool:
    """Multiplying out would repeat a long denominator under every term."""
    powers = expr.atoms(sympy.Pow)
    divides_by_a_sum = any(power.exp.is_negative and power.base.is_Add for power in powers)
    return divides_by_a_sum and sympy.count_ops(expr) > _LONG_QUOTIENT


def _is_small(expr: Expr) -> bool:
    """Whether SymPy will multiply it out at once, by a trial in arithmetic that can be stopped."""
    if tree_size([expr]) > _MOST_NODES:
        return False
    conditions: list[Expr] = []
    while len(conditions) < _MOST_CHOICES:
        try:
            return all(
                _has_few_terms(expr, dict.fromkeys(conditions, way)) for way in (True, False)
            )
        except UndecidedChoiceError as error:
            conditions.append(error.condition)
        except (LimitError, RecursionError):
            return False
    return False


def _has_few_terms(expr: Expr, cases: Mapping[Expr, bool]) -> bool:
    forms = Gram({}, Budget(GLANCE), cases)
    forms.scalar(expr)
    return forms.most_terms() <= _MOST_TERMS
