"""The extragradient method, written as a rule and then analysed like any other."""

import flowopt as fo
from flowopt.rules import grad, h, named, x

ahead = named("y", x - h * grad(x))
method = fo.Algorithm({x: x - h * grad(ahead)}, "x^2/2 + 2y^2", name="extragradient")

print(method)
print(fo.modified_flow(method, order=1))
print("stable for steps below", round(fo.stability.max_step(method, at=[0, 0]), 6))
print(fo.convergence(fo.iterate(method, [1, 1], step=0.1)))
print("certified rate", fo.lyapunov.certify(method, mu=1, L=4, step=0.1).rate)
