"""Three kinds of evidence: observed on a run, proved for convex f, certified for a class."""

import flowopt as fo

energy = "t^2 (f - f*) + norm(2(x - x*) + t v)^2/2"

run = fo.simulate(fo.flows.nesterov("x^4 + y^2"), x0=[1, 1], t_end=30)
print(fo.lyapunov.check(run, energy), end="\n\n")

print(fo.lyapunov.prove(fo.flows.nesterov(), energy, assume="convex"), end="\n\n")

print(fo.lyapunov.certify(fo.algorithms.heavy_ball(momentum=0.3), mu=0.1, L=1, step=0.5))
