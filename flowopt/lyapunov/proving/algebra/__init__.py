"""Showing that a scalar rule is ≥ 0, with its symbols in given ranges (ranges.py).

A `Prover` (prover.py) splits the rule into its cases. It writes each as a polynomial
(polynomial.py, unknowns.py, powers.py): entry by entry (forms.py), or in inner products (gram.py)
for a class of f (classes.py). If the signs of the terms do not settle it, ever larger sums of
squares (stages.py) are laid out (ansatz.py, pruning.py), sought (squares.py), and verified in
rationals (blocks.py). All of it is within a budget (work.py).
intervals.py bounds a rule, and domains.py says where it is defined and continuous.
"""
