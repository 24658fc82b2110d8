"""Covariances of estimates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The names of the covariances that take all errors to have one variance.
ONE_VARIANCE = "expected", "observed", "unadjusted", "hom", "kp98"


@dataclass(frozen=True, eq=False)
class Information:
    """The information matrix, with beta and sigma2 profiled out."""

    profile: np.ndarray  # about r
    slope: np.ndarray  # how the estimate of beta moves with that of r
    base: np.ndarray  # covariance of beta if r were known


@dataclass(frozen=True, eq=False)
class InverseInformation:
    """The covariance of (beta, r) under a likelihood, computed when first read."""

    name: str
    information: Callable[[], Information]

    @cached_property
    def matrix(self) -> np.ndarray:
        """NaN if the information is not positive definite."""
        parts = self.information()
        spatial = invert_definite(parts.profile)
        across = parts.slope @ spatial
        return np.block(
            [[parts.base + across @ parts.slope.T, across], [across.T, spatial]]
        )


@dataclass(frozen=True, eq=False)
class GivenCovariance:
    """A covariance of (beta, r) that the estimator has at hand."""

    name: str
    matrix: np.ndarray

    @classmethod
    def of(cls, name: str, matrix: np.ndarray) -> "GivenCovariance":
        """Made symmetric, and NaN if a variance is negative."""
        valid = (np.diag(matrix) >= 0).all()
        return cls(name, (matrix + matrix.T) / 2 if valid else matrix * np.nan)


def covariance_title(name: str) -> str:
    """A covariance's name as it reads in a table."""
    titles = {
        "white": "robust (White)",
        "expected": "expected info.",
        "observed": "observed info.",
    }
    return titles.get(name, name)


def invert_definite(matrix: np.ndarray) -> np.ndarray:
    """The inverse, or NaN if the matrix is not safely positive definite."""
    diagonal = np.diag(matrix)
    if np.isfinite(matrix).all() and (diagonal > 0).all():
        scale = np.outer(diagonal, diagonal) ** 0.5
        if np.linalg.eigvalsh(matrix / scale)[0] > 1e-13:
            inverse = np.linalg.inv(matrix / scale) / scale
            return (inverse + inverse.T) / 2
    return np.full(matrix.shape, np.nan)
