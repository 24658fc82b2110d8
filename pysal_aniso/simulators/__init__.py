"""Maps, dependence functions and data with a known truth."""

from ._designs import (
    bump,
    fourier_coefficients,
    lattice_design,
    simulate,
    step,
    voronoi_design,
)

__all__ = [
    "bump",
    "fourier_coefficients",
    "lattice_design",
    "simulate",
    "step",
    "voronoi_design",
]
