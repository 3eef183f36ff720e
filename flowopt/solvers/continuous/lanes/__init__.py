"""A flow as one compiled loop, with a trajectory in each lane.

`machine` writes the loop around a `method`, `switching` moves runs between the explicit loop and
the stiff one, and `runner` drives them over a table of runs. `to_rest` does so in stretches where
there is no end time, and `recording` for one run, whose `steps` are kept and searched for the
`crossings` of events. A run that the loops cannot account for goes to SciPy by way of `handover`.
"""
