"""From flows to algorithms, and back. The schemes themselves are in `flowopt.schemes`."""

__all__: list[str] = []
