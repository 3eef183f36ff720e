"""One run, or one batch of runs, from its start to its verdict."""

__all__: list[str] = []
