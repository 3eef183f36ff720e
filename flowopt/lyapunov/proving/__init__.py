"""Proofs and refutations of one candidate, in exact arithmetic."""
