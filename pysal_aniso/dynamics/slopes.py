"""The slopes of the covariates, in a partially linear model (Robinson 1988).

A unit's movement is m(y, Wy) + x'b + error. Smoothing over Moran space takes the
unknown m out of the movement and of x alike, and least squares on what is left gives b.
"""

from dataclasses import dataclass

import numpy as np

from pysal_aniso._display import some

from .covariates.values import Covariates
from .panel import MoranPanel
from .smoother import Smoother

_LEAST_LEFT = 0.02  # of a covariate's variance, once position has explained its part
_FEWEST_UNITS = 20  # for one cross-section to show that position determines x


@dataclass(frozen=True, eq=False)
class Slopes:
    """The fitted slopes. Arrays end in an axis of covariates, but for ``residuals``."""

    names: list[str]
    values: np.ndarray
    centre: np.ndarray | None  # None if each period has its own
    x_by_step: np.ndarray  # centred; units x steps
    x_by_window: np.ndarray  # its mean over each window; units x windows
    influence: np.ndarray  # what a unit more of each vector's dy adds to the slopes
    residuals: np.ndarray  # of dy; units x windows

    @property
    def explained(self) -> np.ndarray:
        """The part of each vector's dy that is due to the covariates."""
        return self.x_by_window @ self.values

    def centred(self, x: np.ndarray) -> np.ndarray:
        """Other values of the covariates, with units on the first axis."""
        return x - (x.mean(axis=0) if self.centre is None else self.centre)


def fit_slopes(
    covariates: Covariates,
    panel: MoranPanel,
    windows: tuple[np.ndarray, np.ndarray],
    smoother: Smoother,
    log: bool,
) -> Slopes:
    """Regress the smoother's dy on the covariates, net of position in Moran space."""
    names, raw = covariates.column_names, covariates.means(panel.times)
    gaps = np.diff(panel.times)
    x, centre = raw - raw.mean(axis=0), None
    if not panel.relative:
        centre = window_totals(raw * gaps[:, None], windows).mean(axis=(0, 1))
        centre = centre / window_totals(gaps[None], windows).mean()
        x = raw - centre
    elif log:
        # The mean of y grows by the units' growth rates, weighted by their shares of y.
        x = x - (np.exp(panel.y[:, :-1, None]) * x).mean(axis=0)
    spans = window_totals(gaps[None], windows)[:, :, None]
    by_window = window_totals(x * gaps[:, None], windows) / spans
    _require_variation(names, by_window, np.abs(raw).max(axis=(0, 1)), panel)

    columns = np.column_stack([smoother.moves[:, 0], by_window.reshape(-1, len(names))])
    left = columns - smoother.average(columns, smoother.origins)
    dy_left, x_left = left[:, 0], left[:, 1:]
    _require_more_than_position(names, columns[:, 1:], x_left)
    _require_more_than_position_in_each_period(names, x, panel, windows[0])

    sizes = np.linalg.norm(x_left, axis=0)  # covariates may be in very different units
    influence = np.linalg.pinv(x_left / sizes).T / sizes
    slopes = dy_left @ influence
    return Slopes(
        names=names,
        values=slopes,
        centre=centre,
        x_by_step=x,
        x_by_window=by_window,
        influence=influence.reshape(by_window.shape),
        residuals=(dy_left - x_left @ slopes).reshape(by_window.shape[:2]),
    )


def window_totals(
    steps: np.ndarray, windows: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """For each window, the sum over the steps (axis 1) that it holds."""
    running = np.concatenate([np.zeros_like(steps[:, :1]), steps], axis=1).cumsum(1)
    return running[:, windows[1]] - running[:, windows[0]]


def _require_variation(
    names: list[str], x: np.ndarray, sizes: np.ndarray, panel: MoranPanel
) -> None:
    """Refuse covariates that are constant, or that repeat one another."""
    labels = np.array(names, dtype=object)
    flat = (x - x.mean(axis=0 if panel.relative else (0, 1))).reshape(-1, len(names))
    spread = flat.std(axis=0)
    constant = spread <= 1e-12 * sizes
    when = f"from {panel.periods[0]} to {panel.periods[-2]}"
    if constant.any() and panel.relative:
        raise ValueError(
            f"x is constant across units {when}: {some(labels[constant])}. What all "
            "units share cannot move y relative to its mean. Drop it; if it changes "
            "over time, relative=False can use it."
        )
    if constant.any():
        raise ValueError(
            f"x is constant {when}, in its means over tau: {some(labels[constant])}. "
            "It has no slope, so drop it."
        )
    variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(flat.T)))
    if variances[0] < 1e-10:
        involved = labels[np.abs(directions[:, 0]) > 1e-4]
        raise ValueError(
            f"The covariates {some(involved, 12)} are collinear, so their slopes "
            "cannot be told apart. Drop one of them."
        )


def _require_more_than_position(
    names: list[str], x: np.ndarray, left: np.ndarray
) -> None:
    """Refuse any mix of the columns of x of which next to nothing is ``left``."""
    x = x - x.mean(axis=0)
    sizes = np.linalg.norm(x, axis=0)
    varies = sizes > 0
    x, left = x[:, varies] / sizes[varies], left[:, varies] / sizes[varies]
    variances, directions = np.linalg.eigh(x.T @ x)
    kept = variances > 1e-10
    whitening = directions[:, kept] / np.sqrt(variances[kept])
    shares, mixes = np.linalg.eigh(whitening.T @ (left.T @ left) @ whitening)
    if len(shares) and shares[0] < _LEAST_LEFT:
        loadings = np.abs(whitening @ mixes[:, 0])
        labels = np.array(names, dtype=object)[varies]
        raise _determined(
            list(labels[loadings > 0.2 * loadings.max()]),
            f"y and Wy explain {100 * (1 - shares[0]):.1f}% of its variance",
        )


def _require_more_than_position_in_each_period(
    names: list[str], x: np.ndarray, panel: MoranPanel, starts: np.ndarray
) -> None:
    """Catch y in disguise, which the kernel's average leaves too much of to notice.

    Its mean over a window holds the movement itself, so its slope would mean nothing.
    """
    if len(panel) < _FEWEST_UNITS:
        return
    y, wy, x = panel.y.T[starts], panel.wy.T[starts], x.swapaxes(0, 1)[starts]
    rounding = 1e-12 * np.abs(x).max(axis=(0, 1))
    x = x - x.mean(axis=1, keepdims=True)
    x[np.abs(x) <= rounding] = 0
    for name, position in ("y", y), ("Wy", wy):
        order = position.argsort(axis=1)[:, :, None]
        rises = np.diff(np.take_along_axis(x, order, axis=1), axis=1)
        ordered = (rises >= -rounding).all((0, 1)) | (rises <= rounding).all((0, 1))
        for at in np.flatnonzero(ordered & x.any(axis=(0, 1))):
            raise _determined(
                [names[at]], f"in every period it ranks the units just as {name} does"
            )
    y, wy = (part - part.mean(axis=1, keepdims=True) for part in (y, wy))
    basis = np.linalg.qr(np.dstack([y**0, y, wy, y * y, y * wy, wy * wy]))[0]
    left = x - basis @ (basis.swapaxes(1, 2) @ x)
    _require_more_than_position(
        names, x.reshape(-1, len(names)), left.reshape(-1, len(names))
    )


def _determined(names: list[str], evidence: str) -> ValueError:
    subject = some(names) if len(names) == 1 else f"A mix of {some(names, 12)}"
    return ValueError(
        f"{subject} is all but determined by position in Moran space: {evidence}. The "
        "field already allows for y and Wy, so its slope cannot be told from the "
        "field. Drop it from x, or if few vectors are in reach of one another, use a "
        "larger bandwidth."
    )
