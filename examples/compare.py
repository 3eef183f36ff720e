"""The whiplash flow against its symplectic Euler steps, and against the published algorithm."""

import flowopt as fo

f = fo.Objective("(1-x)^2 + 100(y-x^2)^2")
methods = ["symplectic_euler", fo.algorithms.whiplash(f)]

comparison = fo.compare(fo.flows.whiplash(f), methods, x0=[-1.5, 2], step=1e-3, t_end=10)
print(comparison)  # the published algorithm has order 0: it follows another flow
comparison.report("whiplash.html")
