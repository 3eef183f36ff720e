"""The search for a Lyapunov function with coefficients in t or k. Nothing found is trusted.

1. terms.py reads, off the rule, how each term of V changes, and what the class of f gives.
2. template.py sets up V with unknown coefficients for one power, as matrices that must be
   positive semidefinite at all late times.
3. cone.py decides that from their leading terms, in exact arithmetic. numerics.py has the small
   programmes that guide it, and powers.py chooses the powers to try.
4. tidying.py drops and rounds coefficients, and writing.py completes the squares.
5. search.py puts each V to the prover, and result.py holds what was proved.
"""
