"""A few extreme values would settle the null's fit, and so colour every window."""

import numpy as np

GROSS = 8  # robust standard deviations
FEWEST_UNTIED = 10


def untied(y: np.ndarray) -> np.ndarray:
    """Which values differ from the commonest, if any is repeated."""
    _, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    return (value != counts.argmax()) | (counts.max() == 1)


def pulled_in(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """y with its gross residuals cut back. The zeros of sparse counts set no spread."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(y)), x - x.mean(axis=0)]))[0]
    tamed, counted = y, untied(y)
    for _ in range(8):  # each round takes most of their pull off the regression
        fitted = basis @ (basis.T @ tamed)
        fitted += np.median(y - fitted)
        spread = np.quantile(np.abs(y - fitted)[counted], 0.9, method="lower") / 1.645
        tamed = np.clip(y, fitted - GROSS * spread, fitted + GROSS * spread)
    return tamed
