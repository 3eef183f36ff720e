"""`prove` and its result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, cast

from flowopt.errors import InputError, brief, positive
from flowopt.lyapunov.notation import shown
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.record import Case
from flowopt.lyapunov.proving.algebra.work import with_effort
from flowopt.lyapunov.proving.arguments import Claim, Given, Step, read_claim
from flowopt.lyapunov.proving.decrease import decrease
from flowopt.lyapunov.proving.definiteness import definiteness
from flowopt.lyapunov.proving.rates import rate_in_vectors, shown_rate
from flowopt.lyapunov.proving.region import Where
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.stated import Assumed, Constant, read_class
from flowopt.lyapunov.proving.verdicts import Evidence, Outcome, Verdict
from flowopt.lyapunov.proving.witness import Witness
from flowopt.lyapunov.showing.prose import LatexPage, Page, Typeset
from flowopt.rules import Expr, text
from flowopt.systems.concrete import sympy_line
from flowopt.systems.spec import AlgorithmSpec, SystemSpec
from flowopt.systems.system import System, system_argument
from flowopt.tables import html_table

if TYPE_CHECKING:
    import sympy

    from flowopt.accepts import Candidate, Point
    from flowopt.lyapunov.showing.bound import Bound
    from flowopt.lyapunov.showing.writing import Part

_LONGEST_RATE, _LONGEST_REASON = 300, 200  # characters that are printed: a few lines of a terminal
_LEAST_EFFORT, _MOST_EFFORT = 0.001, 1000  # the second allows about an hour for each attempt


class _Printer(Protocol):
    """IPython's."""

    def text(self, words: str, /) -> None: ...


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """The verdict on "V does not increase", from every state and at every t > 0 or step.

    It is true only if that was proved.

    Attributes
    ----------
    V : str
        The candidate as it was understood.
    verdict : {"proved", "refuted", "undecided"}
        "undecided" claims nothing either way.
    reason : str
        The grounds, or what stood in the way.
    evidence : {"identity", "sign structure", "sum of squares", "witness", "none"}
        The kind of argument that the verdict rests on.
    assumptions : tuple of str
        What the verdict takes for granted, and was not proved.
    witness : dict or None
        If refuted, values by name at which `derivative` is positive. For a generic objective,
        "f" gives the formula of the member of the class on which it is.

    Examples
    --------
    >>> import flowopt as fo
    >>> proof = fo.lyapunov.prove(fo.algorithms.gradient_descent("x^2/2"), step=3)
    >>> proof.verdict, proof.evidence
    ('refuted', 'witness')
    >>> bool(proof.derivative.subs(proof.witness) > 0)
    True
    """

    V: str
    verdict: Outcome
    reason: str
    evidence: Evidence
    assumptions: tuple[str, ...]
    witness: Witness | None
    _setting: Setting = field(repr=False)
    _stated: FunctionClass = field(repr=False)
    _cases: tuple[Case, ...] = field(default=(), repr=False)

    @cached_property
    def derivative(self) -> sympy.Expr | Expr:
        """dV/dt or V⁺ − V, as `lyapunov.derivative` gives it: a SymPy expression or a rule."""
        try:
            return shown_rate(self._setting)
        except InputError:  # it has no closed form entry by entry
            return rate_in_vectors(self._setting)

    @cached_property
    def positive_definite(self) -> Verdict:
        """Whether V is constant at rest at x* and greater elsewhere, with its own `.reason`."""
        with with_effort(self._setting.effort):
            return definiteness(self._setting, self._stated)

    @cached_property
    def bound(self) -> Bound | None:
        """What follows for f − f* or ‖x − x*‖², or None if V is not shown to bound either."""
        from flowopt.lyapunov.showing.bound import following_bound  # which imports SymPy

        with with_effort(self._setting.effort):
            return following_bound(self._setting, self._stated) if self else None

    def text(self) -> str:
        """The proof written out: the claim, the identity that was verified, and the bound.

        Returns
        -------
        str
            In lines that fit a terminal. Without a proof it gives the verdict and its reason.

        Examples
        --------
        >>> import flowopt as fo
        >>> print(fo.lyapunov.prove(fo.flows.gradient()).text())
        Claim. Let...
            dV/dt = −‖∇f(x)‖²...
        """
        return self._written(Page())

    def latex(self) -> str:
        """The same as `text`, for a document that loads amsmath. Jupyter sets it.

        Returns
        -------
        str
            Paragraphs, and equations that are broken to fit a page.

        Examples
        --------
        >>> import flowopt as fo
        >>> "aligned" in fo.lyapunov.prove(fo.flows.gradient()).latex()
        True
        """
        return Typeset(self._written(LatexPage()))

    @cached_property
    def _identities(self) -> list[Part]:
        from flowopt.lyapunov.showing.writing import identities

        with with_effort(self._setting.effort):
            cases = self._cases or decrease(self._setting, self._stated).cases
            return identities(self._setting, cases)

    def _written(self, page: Page) -> str:
        from flowopt.lyapunov.showing.writing import Writer

        if not self:
            page.paragraph(page.words(f"No proof. The claim is {self.verdict}: {self.reason}."))
            return str(page)
        writer = Writer(self._setting, page)
        writer.claim(self.assumptions)
        writer.proof(self._identities)
        if self.bound is not None:
            writer.bound(self.bound, self.assumptions)
        return str(page)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_cases": ()}  # intervals cannot be pickled, so they are found anew

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def _rate_in_words(self) -> str:
        if isinstance(self.derivative, Expr):
            words = text(self.derivative)
        else:
            words = sympy_line("V", self.derivative).text.removeprefix("V = ")
        return words if len(words) <= _LONGEST_RATE else f"{words[:_LONGEST_RATE]}…"

    def _verdicts(self) -> list[tuple[str, str, tuple[str, ...]]]:
        """For each question: its name, the answer with its reason, and the assumptions."""
        definite, setting = self.positive_definite, self._setting
        claim = "does not increase" if setting.decay is None else f"{setting.excess_name} ≤ 0"
        return [
            (claim, f"{self.verdict} ({self.reason})", self.assumptions),
            ("positive definite", f"{definite} ({definite.reason})", definite.assumptions),
        ]

    def __str__(self) -> str:
        lines = [f"V = {self.V}", f"{self._setting.rate_name} = {self._rate_in_words()}"]
        for question, answer, assumptions in self._verdicts():
            lines.append(f"{question}: {answer}")
            lines += [f"  assuming {assumption}" for assumption in assumptions]
        return "\n  ".join(lines)

    def __repr__(self) -> str:
        return f"<Proof {self.verdict}: {brief(self.reason, _LONGEST_REASON)[1:-1]}>"

    def _repr_html_(self) -> str:
        facts = [(self._setting.rate_name, self._rate_in_words())]
        for question, answer, assumptions in self._verdicts():
            facts.append((question, answer))
            facts += [("assuming", assumption) for assumption in assumptions]
        return html_table(f"V = {self.V}", facts)

    def _repr_pretty_(self, printer: _Printer, cycle: bool) -> None:
        printer.text(str(self))


def checked_effort(given: float) -> float:
    if not _LEAST_EFFORT <= (effort := positive("effort", given)) <= _MOST_EFFORT:
        raise InputError(f"effort must be from {_LEAST_EFFORT} to {_MOST_EFFORT}, not {effort:g}")
    return effort


def prove(
    system: System,
    V: Candidate | None = None,
    *,
    assume: Assumed | None = None,
    mu: Constant | None = None,
    L: Constant | None = None,
    step: Step = None,
    x_star: Point | None = None,
    parameters: Mapping[str, Given] | None = None,
    where: Where | None = None,
    rate: Constant | None = None,
    factor: Constant | None = None,
    effort: float = 1,
) -> Proof:
    """Prove or refute that V never increases, or falls at a given rate, from any state.

    Parameters
    ----------
    system : Flow or Algorithm
        With a generic objective, the claim is for every f of the stated class.
    V : str, SymPy expression or rule, optional
        The candidate. It is the system's energy unless given.
    assume : str, list of str or dict, optional
        The class of f, such as "convex", "convex, L=1" or {"mu": 0.1, "L": 1}. "PL" is Polyak
        and Łojasiewicz's ‖∇f‖² ≥ 2μ(f − f*), and takes `mu` for its constant. A rule with the
        operator F takes "monotone", and `mu` and `L` then describe F. A penalty is any convex g.
    mu : float or str, optional
        States that f is strongly convex with this constant. A name stands for every positive value.
    L : float or str, optional
        States that the gradient of f has this Lipschitz constant, which may also be a name.
    step : float, str or (low, high), optional
        Without it the claim is for the algorithm's default step, or else for every step. It, or
        an end of its range, may be a formula in the parameters, such as "1/L".
    x_star : array_like, optional
        The point that V calls x*. For a concrete f it is otherwise sought.
    parameters : dict, optional
        For each name, of the system or new in V: a number, a range (low, high), or None for any
        value. A range for t, k or a state restricts the claim to it.
    where : str or list of str, optional
        Inequalities in the words of V, such as "t >= 2, norm(x - x*) < 1". The claim is for the
        times, or the steps, that start where all hold. It does not say that a run stays there.
    rate : float or str, optional
        For a flow: the claim is dV/dt ≤ −rate V. It may be a formula, such as "2 mu".
    factor : float or str, optional
        For an algorithm: the claim is V⁺ ≤ factor V.
    effort : float, optional
        Multiplies the work that may be done, and raises the limits of size to match.

    Returns
    -------
    Proof
        The verdict, with its evidence and the assumptions that it rests on.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.lyapunov.prove(fo.flows.whiplash()).verdict
    'proved'
    >>> proof = fo.lyapunov.prove(fo.algorithms.gradient_descent(), L=1, step=1)
    >>> proof.verdict, proof.assumptions
    ('proved', ('h = 1', 'f is L-smooth with L = 1'))
    """
    spec = system_argument("prove", system, SystemSpec)
    effort = checked_effort(effort)
    claim = Claim(
        stated=read_class(assume, mu, L),
        where=where,
        rate=rate,
        factor=factor,
        default_step=spec.defaults.get("step") if isinstance(spec, AlgorithmSpec) else None,
    )
    setting, stated = read_claim(spec, V, step, x_star, parameters, claim)
    setting = replace(setting, effort=effort)
    with with_effort(effort):
        found = decrease(setting, stated)
    return Proof(
        V=shown(setting.system, setting.V),
        verdict=cast(Outcome, str(found)),
        reason=found.reason,
        evidence=found.evidence,
        assumptions=found.assumptions,
        witness=found.witness,
        _setting=setting,
        _stated=stated,
        _cases=found.cases,
    )
