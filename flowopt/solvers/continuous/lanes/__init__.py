"""A flow as one compiled loop, with a trajectory in each lane.

`machine` writes the loop around a `method`, and `runner` drives it over a table of runs. `to_rest`
does so in stretches where there is no end time, and `recording` for one run whose path is kept.
A run that turns stiff, or that the loop cannot account for, goes to SciPy by way of `handover`.
"""
