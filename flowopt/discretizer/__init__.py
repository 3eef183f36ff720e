"""From flows to algorithms, and back."""

__all__: list[str] = []
