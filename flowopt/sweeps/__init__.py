"""Many runs at once, over workers and checkpoints."""

__all__: list[str] = []
