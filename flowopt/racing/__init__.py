"""Several methods run to one tolerance, with what each costs.

`race.py` is the entry. `course.py` says what is measured, and `progress.py` when it is low enough.
"""
