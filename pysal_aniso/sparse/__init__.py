"""Exact sparse algebra for A = I - sum r_j W_j. Knows no statistics."""
