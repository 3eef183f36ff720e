"""The native back end in which one run is vectorised over its coordinates.

`expansion` rewrites a rule in the few operations on flat arrays that `nodes` has, and `emission`
writes those as loops. So the size of the code does not depend on the number of variables.
"""
