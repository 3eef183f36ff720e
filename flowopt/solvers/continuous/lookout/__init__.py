"""Keeping an integrator from stepping over an event, a switch or a narrow feature of a formula.

Error control sees a field only at its samples. `features` lists the places in a formula where
something can hide between them, and `steps` and `alarm` bound those over each step, for SciPy's
solvers and for the compiled loop. A polynomial field has no such place, and pays nothing.
"""
