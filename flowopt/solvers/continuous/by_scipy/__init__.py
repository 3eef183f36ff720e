"""One trajectory of a flow by `scipy.integrate.solve_ivp`, under watch.

`driver` calls the solver that `methods` chose, again after each restart or refused step. `guard`
shows every step to the `watch`, which keeps the `samples` and ends a hopeless run: `pace` says when
it is one, and `failure` says why. `rest_watch` also ends a run that has no end time.
"""

from typing import TYPE_CHECKING

from flowopt.deferred import on_first_use

__all__ = ["integrated"]

if TYPE_CHECKING:
    from flowopt.solvers.continuous.by_scipy.driver import integrated
else:  # most runs are compiled, and take less time than importing SciPy's integrators
    __getattr__, __dir__ = on_first_use(__name__, {"driver": ["integrated"]})
