"""The optimal path down Rosenbrock's valley, and the algorithm that imitates it."""

import flowopt as fo

f, start, R, N = fo.problems.rosenbrock(), [-1.2, 1], 20, 30

continuous = fo.optimal_control(f, start, R, t_end=200)
print(continuous)
print(fo.lyapunov.check(continuous))  # the Hamiltonian is conserved

discrete = fo.optimal_control(f, start, R, steps=N)
comparison = fo.compare(discrete, fo.algorithms.finite_horizon(f, R, N))
print(comparison)  # the algorithm gets there sooner, and pays for its long steps
comparison.report("optimal_control.html")
