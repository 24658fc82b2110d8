"""Exact Gaussian maximum likelihood."""
