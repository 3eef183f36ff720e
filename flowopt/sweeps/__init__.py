"""Many runs at once, over workers and checkpoints.

`sweep` makes a `plan` of numbered runs. `dispatch` gives its `parts` to the `workers`, and what
comes back to the `checkpoint` and the `progress` bar.
"""

__all__: list[str] = []
