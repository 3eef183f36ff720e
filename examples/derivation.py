"""From the gradient flow to a Newton-like method, and from Nesterov's method back to a flow."""

import flowopt as fo

method = fo.discretize(fo.flows.gradient(), "truncated_discrete_gradient")
print(method.derivation, end="\n\n")

concrete = fo.discretize(fo.flows.gradient("x^4/4"), "truncated_discrete_gradient")
print(concrete.update, end="\n\n")

print(fo.modified_flow(fo.algorithms.nesterov(), order=0))
