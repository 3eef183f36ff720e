"""What a flow or an algorithm is: its frozen description, and its public face."""

__all__: list[str] = []
