"""A ball in a double well: the stable manifold of the saddle is the border of the two basins."""

import matplotlib.pyplot as plt

import flowopt as fo

flow = fo.flows.heavy_ball("x^4/4 - x^2/2", gamma=0.3)
print(fo.stability.equilibria(flow, domain=(-2, 2)))

iterates = fo.iterate(fo.discretize(flow, "symplectic_euler"), [1.8], step=0.2, max_steps=90)
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5.2), layout="constrained")
fo.plot.phase_portrait(flow, xlim=(-2, 2), ylim=(-2, 2), runs=iterates, ax=left)
fo.plot.basins(flow, xlim=(-2, 2), ylim=(-2, 2), ax=right)
figure.savefig("portraits.png", dpi=150)
