"""Trends and seasons, of which each unit has its own.

One that peaks earlier on one side of the map than on the other looks like travel. A
season is a cycle of the calendar. Any other cycle may itself be what travels.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.special import fdtrc

from .gaps import share, unit_means

_BANDS = 3, 10  # Fourier frequencies on each side, which show how strong noise is there
_MOST_HARMONICS = 6
_MOST_UNITS = 20
_MOST_CYCLES = 5
_PERIODS_A_CYCLE = 8  # so that cycles take at most a quarter of a unit's periods
_CYCLE_LEVEL = 0.01
CLEAR, FAINT = 0.0005, 0.1  # levels of the tests for a pattern


@dataclass(frozen=True)
class Patterns:
    """Shapes in time beside a level. A frequency of zero stands for a linear trend."""

    frequencies: tuple[float, ...] = ()  # cycles a period

    def __len__(self) -> int:
        return len(self.basis(np.arange(1))) - 1

    def __add__(self, other: "Patterns") -> "Patterns":
        return Patterns(self.frequencies + other.frequencies)

    @property
    def seasons(self) -> list[float]:
        """The lengths of the cycles, but for harmonics of the longer ones."""
        lengths: list[float] = []
        for frequency in sorted(filter(None, self.frequencies)):
            # The first harmonic may have been too weak to keep, and the second not.
            orders = np.outer(lengths, [frequency, 2 * frequency]).round(6)
            if not np.isin(orders, range(_MOST_HARMONICS + 1)).any():
                lengths.append(1 / frequency)
        return lengths

    def basis(self, times: np.ndarray) -> np.ndarray:
        """Shapes x times, the level first."""
        rows = [np.ones(len(times))]
        for frequency in self.frequencies:
            phases = 2 * np.pi * frequency * times
            if frequency:
                rows += [np.cos(phases), np.sin(phases)][: 1 + (frequency < 0.5)]
            else:
                rows.append(times / 100)
        return np.array(rows)

    def inverse(self, seen: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Of each unit's cross-products of the shapes; of one, if there are no gaps."""
        basis, masks = self.basis(times).T, seen[:1] if seen.all() else seen
        normal = np.tensordot(masks, basis[:, None] * basis[..., None], 1)
        return np.linalg.pinv(normal, 1e-10, hermitian=True)

    def amounts(
        self, values: np.ndarray, seen: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """The least-squares fit to each series, with shapes in place of the times."""
        means = unit_means(values, seen)  # a large level would cost digits
        if not self.frequencies:
            return means
        products = np.where(seen, values - means, 0) @ self.basis(times).T
        amounts = (self.inverse(seen, times) @ products[..., None])[..., 0]
        amounts[..., :1] += means
        return amounts

    def removed_from(
        self, values: np.ndarray, times: np.ndarray | None = None
    ) -> np.ndarray:
        """What they leave of units x periods, or of a stack of such. Gaps stay NaN."""
        times = np.arange(values.shape[-1]) if times is None else times
        seen = ~np.isnan(values).reshape(-1, *values.shape[-2:]).any(axis=0)
        return values - self.amounts(values, seen, times) @ self.basis(times)


def pattern_p_values(
    residuals: np.ndarray, seasons: list[list[float]]
) -> list[dict[float, float]]:
    """By frequency: for a trend, and then for the harmonics of each season.

    ``residuals`` are units x periods, with NaN in the gaps. Each of ``seasons`` lists
    the lengths that it may have. All shapes are removed before any is tested, since a
    strong one would hide the others.
    """
    room = np.median((~np.isnan(residuals)).sum(axis=1)) / 2
    waves = [
        [k / length for k in range(1, min(int(length / 2), _MOST_HARMONICS) + 1)]
        for length in (_best_length(residuals, lengths) for lengths in seasons)
    ]
    chosen = [0.0]
    for order in range(_MOST_HARMONICS):
        for frequency in (own[order] for own in waves if order < len(own)):
            is_new = np.abs(np.subtract(chosen, frequency)).min() * room > 0.2
            if is_new and 2 * len(chosen) + 1 < room:
                chosen.append(frequency)
    noise = _Noise(residuals, Patterns(tuple(chosen)))
    found = {frequency: noise.p_value(frequency) for frequency in chosen}
    return [{f: found[f] for f in own if f in found} for own in [[0.0], *waves]]


def clear_patterns(p_values: list[dict[float, float]], level: float) -> Patterns:
    """A season is there if one of its first two harmonics is; the rest need less."""
    kept = set()
    for own in p_values:
        if min(list(own.values())[:2], default=1) < level:
            kept |= {f for f, p_value in own.items() if p_value < max(level, 0.05)}
    return Patterns(tuple(sorted(kept)))


def cycles_in(residuals: np.ndarray) -> Patterns:
    """The sinusoids that stand out, be they regular or not, the strongest first."""
    found, count = Patterns(), residuals.shape[1]
    for _ in range(min((count - 4) // _PERIODS_A_CYCLE, _MOST_CYCLES)):
        frequency = _strongest(found.removed_from(residuals))
        more = found + Patterns((frequency,))
        p_value = _Noise(residuals, more).p_value(frequency, _BANDS[1:])
        if count * p_value > _CYCLE_LEVEL:
            break
        found = more
    return found


def _strongest(residuals: np.ndarray) -> float:
    """The frequency of the sinusoid that explains most."""
    values, count = np.nan_to_num(residuals), residuals.shape[1]
    size = fft.next_fast_len(2 * count, real=True)
    peak = 2 + (np.abs(fft.rfft(values, size)[:, 2:-1]) ** 2).sum(axis=0).argmax()

    def loss(at: float) -> float:
        shapes = Patterns((at / size,)).basis(np.arange(count))
        return -np.sum((values @ np.linalg.qr(shapes.T)[0]) ** 2)

    best = minimize_scalar(loss, bounds=(peak - 1, peak + 1), options={"xatol": 0.01})
    return float(best.x / size)


def _best_length(values: np.ndarray, lengths: list[float]) -> float:
    waves = np.exp(2j * np.pi * np.arange(values.shape[1])[:, None] / lengths)
    return lengths[(np.abs(np.nan_to_num(values) @ waves) ** 2).sum(axis=0).argmax()]


@dataclass(frozen=True, eq=False)
class _Noise:
    """What some patterns leave, against which each of them is tested."""

    values: np.ndarray
    patterns: Patterns

    @cached_property
    def _rest(self) -> np.ndarray:
        return np.nan_to_num(self.patterns.removed_from(self.values))

    @cached_property
    def _rows(self) -> np.ndarray:
        return (~np.isnan(self.values)).sum(axis=1)

    @cached_property
    def _power(self) -> np.ndarray:
        return share(np.abs(fft.fft(self._rest)) ** 2, self._rows[:, None]).sum(axis=0)

    @cached_property
    def _units(self) -> tuple[float, float]:
        """How many independent units would give a sum of squares its spread, and skew.

        They are capped: a pattern hardly stronger than noise is not clear.
        """
        periods = np.flatnonzero(self._rest.any(axis=0))
        shocks = self._rest[:, periods[:: -(-len(periods) // 200)]]
        products, count = shocks.T @ shocks, shocks.shape[1]
        products /= np.diag(products).mean()
        np.fill_diagonal(products, 0)
        pairs = count * (count - 1)
        second = max((products**2).sum() / pairs, 1 / _MOST_UNITS)
        third = (products @ products * products).sum() / (pairs * (count - 2))
        return max(1 / second, 1), max(second**3 / max(third, second**2) ** 2, 1)

    def _around(self, frequency: float, band: int) -> tuple[float, float]:
        """The power of the noise at nearby frequencies, and its degrees of freedom."""
        count, every = len(self._power), self.patterns.frequencies
        near = np.abs(np.abs(fft.fftfreq(count)) - frequency) <= band / count
        close = tuple(f for f in every if abs(f - frequency) <= band / count)
        size = min(near.sum(), np.median(self._rows[self._rows > 0]))
        df = size - (frequency <= band / count) - len(Patterns(close))
        return self._power[near].mean() * size / max(df, 1), df

    def p_value(self, frequency: float, bands: tuple[int, ...] = _BANDS) -> float:
        """An F test of the squares that it explains, against nearby frequencies."""
        around = [self._around(frequency, band) for band in bands]
        (nearest, _), (noise, df) = around[0], around[-1]
        if df < 1 or not self._rest.any():
            return 1.0
        # A season is a line in the spectrum, where an irregular cycle is a hump.
        every, noise = self.patterns.frequencies, max(noise, nearest)
        others = replace(self.patterns, frequencies=tuple(set(every) - {frequency}))
        squares = np.nansum(others.removed_from(self.values) ** 2)
        added = len(self.patterns) - len(others)
        ratio = (squares - (self._rest**2).sum()) / added / noise
        by_spread, by_skew = self._units
        ratio = max(1 + (ratio - 1) * np.sqrt(by_spread / by_skew), 0)
        return float(fdtrc(added * by_skew, df * by_spread, ratio))
