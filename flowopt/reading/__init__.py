"""All reading of users' text: one grammar, with a vocabulary for each use."""

__all__: list[str] = []
