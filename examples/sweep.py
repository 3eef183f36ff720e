"""Which kernel width carries descent over the ripples of Rastrigin's function?"""

import numpy as np

import flowopt as fo

f = fo.problems.rastrigin()
starts = np.random.default_rng(0).uniform(*f.domain.T, (500, f.n))
over = {"width": np.linspace(0, 1, 9), "step": [0.001, 0.01, 0.1]}
study = fo.sweep(fo.algorithms.weighted_gradient_descent(f), starts, over)
print(study)

print("\nshare of the starts that reach f < 0.001")
print("width \\ step", *(f"{step:>6g}" for step in over["step"]))
for width, shares in zip(over["width"], (study.f_best < 1e-3).mean(axis=-1), strict=True):
    print(f"{width:<12g}", *(f"{share:6.0%}" for share in shares))
