"""Iterates against the flow that they should follow: `compare`, and its result."""
