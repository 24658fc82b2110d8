"""A polynomial trend for each unit of a panel with gaps."""

import numpy as np
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso.inputs.panels import PanelTable
from pysal_aniso.regression.evidence.within import through_gaps


def fit_trends(
    panel: PanelTable, degree: int, period_effects: bool, links: sparse.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients of the powers of time since the first period, and the trends.

    With ``period_effects`` the trends are fitted jointly with a mean for each period,
    and with the neighbours' help, so that a unit's gaps do not tilt its trend. The
    means stay in the residuals. Both are NaN for a unit with too few periods to leave a
    residual. ``links`` are in the order of the panel.
    """
    values, seen = panel.values, ~np.isnan(panel.values)
    short = seen.sum(axis=1) < degree + 2
    if short.all():
        raise ValueError(
            f"Too few periods for a trend of degree {degree}: every unit has fewer"
            f" than {degree + 2}. Lower trend, or pass trend=None."
        )
    if degree == 0:
        times = np.arange(values.shape[1], dtype=float)
    elif panel.timeline is not None:
        times = panel.timeline.times
    else:
        raise ValueError(
            "A trend needs the time of each period, and the labels"
            f" {some(panel.periods)} do not give it. Label the periods with numbers or"
            " dates."
        )
    span = np.ptp(times)
    powers = np.vander((times - times.min()) / span, degree + 1, increasing=True)
    patterns, group = np.unique(seen, axis=0, return_inverse=True)
    parts = [
        (group.ravel() == at, np.flatnonzero(pattern))
        for at, pattern in enumerate(patterns)
        if pattern.sum() >= degree + 2
    ]

    effects: np.ndarray = np.zeros(len(times))
    if period_effects and not seen.all():
        normal, target = np.zeros((len(times),) * 2), np.zeros(len(times))
        for units, periods in parts:
            basis = np.linalg.qr(powers[periods])[0]
            detrend = np.eye(len(periods)) - basis @ basis.T
            normal[np.ix_(periods, periods)] += units.sum() * detrend
            target[periods] += detrend @ values[units][:, periods].sum(axis=0)
        effects = np.linalg.lstsq(normal, target, rcond=1e-10)[0]
    coefficients = np.full((len(values), degree + 1), np.nan)
    for units, periods in parts:
        levels = (values[units] - effects)[:, periods].T
        coefficients[units] = np.linalg.lstsq(powers[periods], levels, rcond=None)[0].T
    if period_effects:
        left = values - effects - coefficients @ powers.T
        coefficients += through_gaps(left, powers.T, links)
    return coefficients / span ** np.arange(degree + 1), coefficients @ powers.T
