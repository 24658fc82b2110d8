"""How much more alike data are along one axis than across it, at each scale.

Each contrast is a pair, for cos and sin. It is taken of the data and of look-alikes,
together with sums that have no direction.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from pysal_aniso.regression.estimators.field.conditionals import (
    NUGGET,
    RANGE,
    SMOOTHNESS,
    A,
    B,
)
from pysal_aniso.sparse.many_columns import times

from .look_alikes import Samples
from .map_terms import MapTerms, Windows
from .null_model import NullModel


class LinkContrasts(NamedTuple):
    """The first axis of each array is that of the samples."""

    error: np.ndarray  # the score of an error model
    lag: np.ndarray  # what a lag model adds to that, as the regressors' effect spreads
    side: np.ndarray
    plain: np.ndarray  # sums without a direction: how well the isotropic model fits


class ScaleContrasts(NamedTuple):
    """Those that need no weights."""

    field: np.ndarray
    windows: np.ndarray  # by sample, size of window and harmonic
    plain_field: np.ndarray
    plain_windows: np.ndarray
    stretched: np.ndarray  # the log likelihood ratio of each of the null's


Contrasts = TypeVar("Contrasts", LinkContrasts, ScaleContrasts)


def joined(parts: Sequence[Contrasts]) -> Contrasts:
    return type(parts[0])(*map(np.concatenate, zip(*parts)))


class Contrasting:
    """Takes the contrasts of any samples under one null model.

    Those of the links and of the field are the models' scores, for innovations of
    variance 1. So their variance is the information.
    """

    def __init__(self, null: NullModel) -> None:
        self._null = null
        self._field_variance = np.mean(null.field.innovations(null.y) ** 2)
        self._own_links = LinkContrasting(null, null.terms)
        self._log_determinants = [
            np.log(other.matrix.diagonal() / null.field.matrix.diagonal()).sum()
            for other in null.stretched
        ]

    def __call__(self, samples: Samples) -> tuple[LinkContrasts, ScaleContrasts]:
        null, values, dots = self._null, samples.values, samples.dots
        errors, residuals = null.field.split(values)
        scores = samples.forms(errors, null.field.matrix, null.field.slopes, residuals)
        plain = [dots(errors, errors)]
        plain += [scores[at] for at in (RANGE, NUGGET, SMOOTHNESS)]
        # A positive a shortens the range from west to east.
        field = -np.column_stack([scores[A], scores[B]]) / self._field_variance
        ratios = np.empty((len(field), len(null.stretched)))
        for at, other in enumerate(null.stretched):
            others = other.innovations(values)
            change = np.log(dots(others, others) / plain[0])
            ratios[:, at] = self._log_determinants[at] - len(values) / 2 * change

        if null.links is None:
            errors = residuals = surprises = null.field.surprises(errors)
        elif null.is_field:
            surprises = null.field.surprises(errors)
            errors, residuals = null.links.split(values)
        else:
            errors, residuals = null.links.split(values)
            surprises = null.links.surprises(errors)
        windows = np.zeros((len(field), len(null.places.windows), 3))
        for at, size in enumerate(null.places.windows):
            windows[:, at] = _in_windows(samples, size, surprises)
        return self._own_links(samples, errors, residuals), ScaleContrasts(
            field, windows[..., :2], np.column_stack(plain), windows[..., 2], ratios
        )


class LinkContrasting:
    """Takes the contrasts between neighbours, who need not be those of the null."""

    def __init__(self, null: NullModel, terms: MapTerms) -> None:
        # The weights times cos2 and sin2, each less its mean among nearby links.
        entries = [*terms.axes.contrasts.T, terms.w.data]
        self._variance, links = 1.0, null.links
        if links is not None:
            self._variance = np.mean(links.innovations(null.y) ** 2)
        if links is None or links.is_mixed:
            entries.append(terms.decayed.data)
            # A panel can tell inverse distances from a mix of the other two.
            if null.y.ndim > 1 and null.terms.spacing_shape.any():
                entries.append(terms.w.data * terms.axes.decay(1))
        # Of the terms, which are large, it keeps no more than this.
        self._w, self._entries = terms.w, np.array(entries)
        self._spread_means = null.spread_means(terms)

    def __call__(
        self, samples: Samples, errors: np.ndarray, residuals: np.ndarray
    ) -> LinkContrasts:
        w, entries = self._w, self._entries
        *axes, of_residuals = samples.forms(errors, w, entries[:3], residuals)
        of_errors = samples.forms(errors, w, entries[2:], errors)
        plain = [samples.dots(errors, errors), of_residuals, *of_errors]
        by_mean = np.zeros((len(plain[0]), 4))
        if self._spread_means.any():
            by_mean = samples.dots_with(self._spread_means, errors) / self._variance
        return LinkContrasts(
            error=np.column_stack(axes) / self._variance,
            lag=by_mean[:, :2],
            side=by_mean[:, 2:],
            plain=np.column_stack(plain),
        )


def link_errors(null: NullModel, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The innovations and the residuals whose products the links compare."""
    if null.links is not None:
        return null.links.split(samples)
    surprises = null.field.surprises(null.field.innovations(samples))
    return surprises, surprises


def _in_windows(
    samples: Samples, windows: Windows, surprises: np.ndarray
) -> np.ndarray:
    """Along an axis, the slopes across windows are flatter than across it.

    The contrast is measured against the slopes' own size, since an isotropic model
    that suits the neighbours may be far out at this scale.
    """
    if windows.cells is not None:
        surprises = times(windows.cells, surprises)
    east, north = times(windows.east, surprises), times(windows.north, surprises)
    along_x, along_y = samples.dots(east, east), samples.dots(north, north)
    size = along_x + along_y + 1e-300
    if samples.periods == 1:  # one window of a map may outweigh all the others
        squares = east**2 + north**2
        size = np.sqrt(samples.dots(squares, squares)) + 1e-300
    cos, sin = along_y - along_x, -2 * samples.dots(east, north)
    return np.column_stack([cos / size, sin / size, np.log(size)])
