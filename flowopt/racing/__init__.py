"""Several methods run to one tolerance, with what each costs.

`race.py` is the entry. `progress.py` alone says what is measured and when it is low enough.
"""
