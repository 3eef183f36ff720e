"""The starts of `flowopt sweep`: random points, or the rows of a file."""
