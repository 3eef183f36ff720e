"""How a run ended: one diagnosis for algorithms and flows, alone or in a sweep.

It works on many runs at once, and compares like with like, so no verdict depends on the units of
f or x. `rest` tells rest from a plateau, `growth` tells running away from travelling, `kinds` says
what sort of point a run rests at, and `causes` explains a failure. `vigil` applies these to
flows that have no end time, and `status` lists the verdicts.
"""
