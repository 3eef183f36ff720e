"""Running flows and algorithms, one start or many."""

__all__: list[str] = []
