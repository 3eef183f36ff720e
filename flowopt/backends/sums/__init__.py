"""Large formulas and objectives from data as indexed sums, which run as loops.

`structure` says what such a sum is, `finding` sees them in a formula that was written out, `plans`
turns them and their derivatives into loops, and `arrays` runs a plan on NumPy.
"""
