"""A SciPy solver that shows each of its steps to the watch, and stops when that says so."""

from __future__ import annotations

import traceback

import numpy as np
from scipy import integrate

from flowopt.solvers.continuous.by_scipy.watch import Watch

_ALGEBRA = ("scipy.linalg.", "scipy.sparse.linalg.")


def guarded(watch: Watch, solver: type[integrate.OdeSolver]) -> type[integrate.OdeSolver]:
    keeps_jacobian = issubclass(solver, integrate.BDF | integrate.Radau)
    jacobian_ages = keeps_jacobian and watch.equations.flow.singular

    class Guarded(solver):
        renewed_at = 0.0  # by the flow's clock

        def _step_impl(self) -> tuple[bool, str | None]:
            if watch.verdict or watch.crawling:
                return False, None
            if jacobian_ages:
                self._renew_jacobian()
            try:
                stepped, message = super()._step_impl()
            except (ValueError, RuntimeError, np.linalg.LinAlgError) as error:
                if not _is_from_the_solvers_algebra(error):
                    raise
                stepped, message = False, "the rates are not finite"
            if stepped:
                return watch.see(self.t, self.y), None
            watch.give_up(f"the integrator gave up ({str(message).rstrip('.')})")
            return False, None

        def _renew_jacobian(self) -> None:
            """An old one, with its huge 1/t, would make every correction look small."""
            clock = self.t - watch.equations.origin
            if clock > 2 * self.renewed_at:
                known_rate = (self.f,) if isinstance(self, integrate.Radau) else ()
                self.J = self.jac(self.t, self.y, *known_rate)
                self.LU = self.LU_real = self.LU_complex = None
                self.renewed_at = clock

    return Guarded


def _is_from_the_solvers_algebra(error: Exception) -> bool:
    """SciPy refuses a matrix that is singular or not finite by errors of no type of their own.

    So they are told by where they arose. Generated code raises nothing itself, and an error that
    passed through it is from a user's function.
    """
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if any(frame.f_code.co_filename == "<flowopt>" for frame in frames):
        return False
    return any(frame.f_globals.get("__name__", "").startswith(_ALGEBRA) for frame in frames)
