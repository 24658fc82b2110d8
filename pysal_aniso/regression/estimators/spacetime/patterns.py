"""Trends and seasons that the model has not explained.

One that peaks earlier on one side of the map than on the other looks like travel.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.special import fdtrc

from .gaps import share, unit_means

_BAND = 10  # Fourier frequencies on each side, which show how strong noise is there
_MOST_PATTERNS = 5
_MOST_UNITS = 20


@dataclass(frozen=True)
class Patterns:
    """Shapes in time, of which each unit has its own amount and phase."""

    trend: bool = False
    frequencies: tuple[float, ...] = ()  # cycles a period

    def __len__(self) -> int:
        return self.trend + 2 * len(self.frequencies)

    def with_cycle(self, frequency: float) -> "Patterns":
        return replace(self, frequencies=(*self.frequencies, frequency))

    def removed_from(self, values: np.ndarray) -> np.ndarray:
        """What least squares leaves of each unit's series. Gaps stay NaN."""
        seen, time = ~np.isnan(values), np.arange(values.shape[1])
        values = values - unit_means(values, seen)  # a large level would cost digits
        phases = 2 * np.pi * np.outer(self.frequencies, time)
        line = [time / len(time)] if self.trend else []
        basis = np.array([np.ones(len(time)), *line, *np.cos(phases), *np.sin(phases)])
        masks = seen[:1] if seen.all() else seen
        normal = np.tensordot(masks, basis.T[:, None] * basis.T[..., None], 1)
        normal += 1e-9 * np.eye(len(basis))  # a unit may have too few periods
        amounts = np.linalg.solve(normal, (np.nan_to_num(values) @ basis.T)[..., None])
        return values - amounts[..., 0] @ basis


def find_patterns(residuals: np.ndarray, level: float) -> Patterns:
    """Those that stand out of units x periods residuals, which have NaN in the gaps.

    ``level`` is that of the test for a trend, and of each search for a cycle.
    """
    found, left, count = Patterns(), residuals, residuals.shape[1]
    for _ in range(_MOST_PATTERNS):
        frequency = _strongest(left)
        trials = [] if found.trend else [(replace(found, trend=True), 0.0, 1)]
        trials.append((found.with_cycle(frequency), frequency, count))
        for trial, at, searched in trials:
            rest = trial.removed_from(residuals)
            added = len(trial) - len(found)
            if searched * _p_value(left, rest, at, added, len(trial)) < level:
                found, left = trial, rest
                break
        else:
            break
    return found


def _strongest(values: np.ndarray) -> float:
    """The frequency at which the units together have the most power."""
    values, time = np.nan_to_num(values), np.arange(values.shape[1])
    size = fft.next_fast_len(4 * len(time), real=True)
    peak = (np.abs(fft.rfft(values, size)) ** 2).sum(axis=0)[2:].argmax() + 2

    def loss(at: float) -> float:
        phases = 2 * np.pi * at / size * time
        waves = np.linalg.qr(np.column_stack([np.cos(phases), np.sin(phases)]))[0]
        return -float(((values @ waves) ** 2).sum())

    bounds = peak - 1, min(peak + 1, size / 2)
    return float(minimize_scalar(loss, bounds=bounds, options={"xatol": 0.01}).x / size)


def _p_value(
    before: np.ndarray, after: np.ndarray, frequency: float, added: int, removed: int
) -> float:
    """An F test of the squares that a pattern explains, against nearby frequencies."""
    seen, rest = ~np.isnan(after), np.nan_to_num(after)
    count, rows = rest.shape[1], seen.sum(axis=1)
    near = np.abs(np.abs(fft.fftfreq(count)) - frequency) <= _BAND / count
    df = min(near.sum(), np.median(rows[rows > 0])) - 1 - removed
    if df < 1:
        return 1.0
    power = (np.abs(fft.fft(rest)[:, near]) ** 2).mean(axis=1)
    noise = share(power, rows).sum() * (df + 1 + removed) / df
    ratio = (np.nansum(before**2) - (rest**2).sum()) / added / noise
    periods = np.flatnonzero(seen.any(axis=0))
    by_spread, by_skew = _effective_units(rest[:, periods[:: -(-len(periods) // 200)]])
    ratio = max(1 + (ratio - 1) * np.sqrt(by_spread / by_skew), 0)
    return float(fdtrc(added * by_skew, df * by_spread, ratio))


def _effective_units(shocks: np.ndarray) -> tuple[float, float]:
    """How many independent units would give a sum of squares its spread, and its skew.

    They are capped: a pattern hardly stronger than noise is not worth a warning.
    """
    products, count = shocks.T @ shocks, shocks.shape[1]
    products /= np.diag(products).mean()
    np.fill_diagonal(products, 0)
    second = max((products**2).sum() / (count * (count - 1)), 1 / _MOST_UNITS)
    third = (products @ products * products).sum() / (count * (count - 1) * (count - 2))
    by_spread = max(1 / second, 1)
    return by_spread, max(second**3 / max(third, second**2) ** 2, 1)
