"""The sum of squared innovations as a function of r, with beta concentrated out."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from pysal_aniso.sparse.small_matrices import compress, solve_small
from pysal_aniso.sparse.system import System


@dataclass(eq=False, slots=True)
class Squares:
    """The least sum of squares at r. Coefficients are those of an orthonormal basis."""

    total: float
    gradient: np.ndarray  # of half the total
    hessian: np.ndarray
    coefficients: np.ndarray
    slope: np.ndarray  # of the coefficients in r
    normal: np.ndarray  # the Hessian of half the total in the coefficients


def concentrate(
    errors: np.ndarray,
    coefficients: np.ndarray,
    regressors: np.ndarray,
    slopes: np.ndarray,
    second: np.ndarray | float = 0.0,
    mixed: np.ndarray | float = 0.0,
) -> Squares:
    """Squares of e = target(r) - regressors(r) b, at the best b.

    ``slopes`` is de/dr. ``second`` and ``mixed`` are e' times the second derivatives
    of e, in (r, r) and in (b, r).
    """
    normal = regressors.T @ regressors
    across = mixed - regressors.T @ slopes
    slope = -solve_small(normal, across)
    hessian = slopes.T @ slopes + second + across.T @ slope
    return Squares(
        errors @ errors, errors @ slopes, hessian, coefficients, slope, normal
    )


def least_squares(
    regressors: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and residuals."""
    coefficients = np.linalg.lstsq(regressors, target, rcond=1e-14)[0]
    return coefficients, target - regressors @ coefficients


class Basis:
    """The regressors as Q R, so that their scale and origin cost no digits."""

    def __init__(self, x: np.ndarray) -> None:
        self.q, self.triangle = np.linalg.qr(x)
        k = x.shape[1]
        self.to_beta = solve_triangular(self.triangle, np.eye(k)) if k else np.eye(0)

    def split(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the columns, and what is left of them."""
        explained = self.q.T @ columns
        return explained, columns - self.q @ explained


def lagged_response(
    y: np.ndarray, system: System | None, offset: np.ndarray | float
) -> np.ndarray:
    """Columns that give (I - S) y - offset when combined with (1, r)."""
    if system is None:
        return (y - offset)[:, None]
    return np.column_stack([y - offset, -system.lags(y).T])


class CompressedSquares:
    """Squares of e = (I - S2) ((I - S1) y - X b), at a cost that is free of n.

    e is linear in each set of coefficients, so a few rows with the inner products of
    the data will do. Their second axis is I, then minus each term of S2. Their third
    is what ``Basis.split`` left of the lagged response, then the basis.
    """

    def __init__(self, explained: np.ndarray, rows: np.ndarray) -> None:
        self._explained, self._lead, self._rows = explained, explained.shape[1], rows

    def __call__(self, r: np.ndarray) -> Squares:
        lead = self._lead
        lag = np.concatenate([[1.0], r[: lead - 1]])
        filtered = np.concatenate([[1.0], r[lead - 1 :]]) @ self._rows
        regressors = filtered[:, lead:]
        b, errors = least_squares(regressors, filtered[:, :lead] @ lag)
        by_error = self._rows[:, 1:]
        slopes = np.hstack([filtered[:, 1:lead], by_error @ np.concatenate([lag, -b])])
        curved = np.einsum("i,iac->ca", errors, by_error)
        second, mixed = np.zeros((len(r), len(r))), np.zeros((len(b), len(r)))
        second[: lead - 1, lead - 1 :] = curved[1:lead]
        mixed[:, lead - 1 :] = -curved[lead:]
        squares = concentrate(errors, b, regressors, slopes, second + second.T, mixed)
        return restore(squares, self._explained, lag)


class FilteredSquares(CompressedSquares):
    """The squares of one cross-section, compressed by one QR factorisation."""

    def __init__(
        self,
        y: np.ndarray,
        basis: Basis,
        lag: System | None,
        error: System,
        *,
        offset: np.ndarray | float,
    ) -> None:
        explained, left = basis.split(lagged_response(y, lag, offset))
        columns = np.column_stack([left, basis.q])
        rows = compress(np.hstack([columns, *-error.lags(columns)]))
        super().__init__(explained, rows.reshape(len(rows), error.m + 1, -1))


def restore(squares: Squares, explained: np.ndarray, lag: np.ndarray) -> Squares:
    """Give back to the coefficients what ``Basis.split`` took from (I - S) y."""
    squares.coefficients = squares.coefficients + explained @ lag
    squares.slope[:, : len(lag) - 1] += explained[:, 1:]
    return squares
