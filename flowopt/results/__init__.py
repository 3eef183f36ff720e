"""What a run gives back, and its files."""

__all__: list[str] = []
