"""How much more alike data are along one axis than across it, at each scale.

Each contrast is a pair, for cos and sin. It is taken of the data and of look-alikes,
which are the columns of one array, together with sums that have no direction.
"""

from typing import NamedTuple

import numpy as np

from pysal_aniso.regression.estimators.field.conditionals import (
    NUGGET,
    RANGE,
    SMOOTHNESS,
    A,
    B,
)

from .map_terms import Windows
from .null_model import NullModel


class Contrasts(NamedTuple):
    """The first axis of each array is that of the samples.

    The ``plain`` ones have no direction. They say how well the isotropic model fits.
    """

    links: np.ndarray
    lag: np.ndarray  # what a lag model adds to that, as the regressors' effect spreads
    side: np.ndarray
    field: np.ndarray
    windows: np.ndarray  # by sample, size of window and harmonic
    plain_links: np.ndarray
    plain_field: np.ndarray
    plain_windows: np.ndarray


def joined(parts: list[Contrasts]) -> Contrasts:
    return Contrasts(*map(np.concatenate, zip(*parts)))


class Contrasting:
    """Takes the contrasts of any samples under one null model.

    Those of the links and of the field are the models' scores, for innovations of
    variance 1. So their variance is the information.
    """

    def __init__(self, null: NullModel) -> None:
        self._null = null
        self._field_variance = np.mean(null.field.innovations(null.y) ** 2)
        self._link_variance = 1.0
        if null.links is not None:
            self._link_variance = np.mean(null.links.innovations(null.y) ** 2)
        self._spread_means = np.zeros((4, len(null.y)))
        if null.mean.any():
            self._spread_means = null.terms.side_terms.system.lags(null.mean)[1:]

    def __call__(self, samples: np.ndarray) -> Contrasts:
        null, terms = self._null, self._null.terms
        samples = np.ascontiguousarray(samples)
        errors, residuals = null.field.split(samples)
        scores = [_dots(errors, slope @ residuals) for slope in null.field.slopes]
        plain_field = [_dots(errors, errors)]
        plain_field += [scores[at] for at in (RANGE, NUGGET, SMOOTHNESS)]
        # A positive a shortens the range from west to east.
        field = -np.column_stack([scores[A], scores[B]]) / self._field_variance

        # Weighted by the precision, each value is what its neighbours fail to predict.
        if null.links is None:
            errors = residuals = surprises = null.field.matrix.T @ errors
        elif null.is_field:
            surprises = null.field.matrix.T @ errors
            errors, residuals = null.links.split(samples)
        else:
            errors, residuals = null.links.split(samples)
            surprises = null.links.matrix.T @ errors
        links = [_dots(errors, term @ residuals) for term in terms.contrasts]
        plain_links = [errors, terms.w @ errors, terms.w @ residuals]
        if null.links is None or null.links.is_mixed:
            plain_links.append(terms.decayed @ errors)
        by_mean = (self._spread_means @ errors).T / self._link_variance

        windows = np.zeros((samples.shape[1], len(null.places.windows), 3))
        for at, size in enumerate(null.places.windows):
            windows[:, at] = _in_windows(size, surprises)
        return Contrasts(
            links=np.column_stack(links) / self._link_variance,
            lag=by_mean[:, :2],
            side=by_mean[:, 2:],
            field=field,
            windows=windows[..., :2],
            plain_links=np.column_stack([_dots(errors, lag) for lag in plain_links]),
            plain_field=np.column_stack(plain_field),
            plain_windows=windows[..., 2],
        )


def _in_windows(windows: Windows, surprises: np.ndarray) -> np.ndarray:
    """Along an axis, the slopes across windows are flatter than across it.

    The contrast is measured against the slopes' own size, since an isotropic model
    that suits the neighbours may be far out at this scale.
    """
    east, north = windows.east @ surprises, windows.north @ surprises
    squares = east**2 + north**2
    size = np.sqrt(_dots(squares, squares)) + 1e-300
    cos, sin = _dots(north, north) - _dots(east, east), -2 * _dots(east, north)
    return np.column_stack([cos / size, sin / size, np.log(size)])


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)
