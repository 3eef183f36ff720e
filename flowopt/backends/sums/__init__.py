"""Large formulas and objectives from data as indexed sums, which run as loops.

`structure` says what such a sum is, and `finding` sees them in a formula that was written out.
`plans` and `hessians` turn them and their derivatives into loops. `arrays` runs a plan on NumPy,
and `native` compiles it. `derivatives` is what an objective asks.
"""
