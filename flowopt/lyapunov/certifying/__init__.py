"""Certificates of a rate over a class of functions, by semidefinite programming."""
