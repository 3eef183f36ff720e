"""The exact worst case of a fixed number of steps, by performance estimation."""
