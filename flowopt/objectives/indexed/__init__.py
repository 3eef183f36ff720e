"""Formulas with sums over an index. A small one is written out, and a large one becomes loops."""
