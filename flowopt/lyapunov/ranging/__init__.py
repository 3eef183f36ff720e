"""The range of one parameter in which a claim is proved.

`conditions` (conditions.py) guesses where the verdict may change (landmarks.py), and tries the
stretches between those values (search.py). Each point of its answer has been through `prove`
(trials.py), so a poor guess can only make the answer smaller.
"""
