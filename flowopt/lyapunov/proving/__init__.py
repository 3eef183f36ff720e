"""Proofs and refutations of one candidate, in exact arithmetic.

A call of `prove` (proof.py) passes through four stages.

1. What is asked. arguments.py reads the call into a `Setting` (setting.py), with the values of its
   symbols (values.py, restrictions.py), the region (region.py) and the class of f (stated.py).
   That can write its rules entry by entry (written.py), and finds x* when it is needed (rest.py).
2. The theorems: that V does not increase (decrease.py), and that it is positive definite
   (definiteness.py). Each is reduced to inequalities, and to what a rate does not show: jumps
   (continuity.py), sliding along a kink (sliding.py), and ranges and domains (provisos.py).
   Neither is proved for a region in which no point is found (inhabited.py).
3. One inequality. A `Judge` (verdicts.py) tries to prove it (inequalities.py), with what may be
   assumed of f (assumptions.py). Or it seeks a point against it (witness.py), on a member of the
   class if f is generic (members.py).
4. The arithmetic, in algebra/, which knows nothing of systems.
"""
