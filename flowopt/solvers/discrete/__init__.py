"""Running an algorithm."""
