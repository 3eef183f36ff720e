"""Showing that a scalar rule is ≥ 0, with its symbols in given ranges (ranges.py).

A `Prover` (prover.py) splits the rule into its cases. It writes each as a polynomial
(polynomial.py): entry by entry (forms.py), or in inner products for a whole class of f (gram.py).
If the signs of the terms do not settle it, a sum of squares is laid out (ansatz.py), sought
(squares.py), and verified in rationals (blocks.py). All of it is within a budget (work.py).
intervals.py bounds a rule, and domains.py says where it is defined and continuous.
"""
