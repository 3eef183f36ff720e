"""Observing a candidate along runs. The evidence is the samples, and no more."""
