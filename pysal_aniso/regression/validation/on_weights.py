"""Cross-validation of the maximum-likelihood models on weights."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso._display import some
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.prediction import conditional_moments
from pysal_aniso.sparse.probes import probes

from .comparison import (
    DIRECTIONAL,
    ISOTROPIC,
    NON_SPATIAL,
    Normal,
    Validation,
    least_squares_rows,
)


def layout_of(design: Design) -> np.ndarray | csr_array:
    terms = design.sample.blocks[0]
    if terms.locations is None:
        return terms.neighbours.matrix
    return terms.locations.cartesian()


def own_regressors(design: Design) -> np.ndarray:
    """Without the lags and the row sums, which are spatial."""
    return design.x[:, : design.recipe.constant + len(design.recipe.columns)]


class WeightsValidation(Validation):
    def __init__(self, fit: Fit) -> None:
        self.fit, self.sample = fit, fit.sample
        self.given_labels = fit.design.whole.alignment.index
        self.layout, self.x = layout_of(fit.design), own_regressors(fit.design)

    def leave_one_out(self) -> dict[str, Normal]:
        rows = {
            name: _given_others(fit) for name, fit in spatial_rows(self.fit).items()
        }
        self.fit.process.release()
        return rows | {NON_SPATIAL: least_squares_rows(self.sample, self.x)}

    def design_without(self, held_out: np.ndarray) -> Design:
        """As if those y were missing, and had been dropped."""
        design, rest = self.fit.design, self.sample.subset(~held_out)
        for block, whole in zip(rest.blocks, self.sample.blocks):
            if lost := [name for name in whole.names if name not in block.names]:
                raise ValueError(
                    f"The terms {some(lost)} then have no links. Fit with fewer terms."
                )
        return replace(
            design,
            sample=rest,
            whole=replace(self.sample, y=np.where(held_out, np.nan, self.sample.y)),
            x=design.recipe.build(rest.x, rest.blocks[0]),
        ).checked()

    def refit_without(self, held_out: np.ndarray) -> dict[str, Normal]:
        estimator = self.fit.estimator.on(self.design_without(held_out))
        whole, rows = spatial_rows(self.fit), {}
        for name, fit in spatial_rows(Fit(estimator)).items():
            process, found = whole[name].process, fit.estimate
            r, shrunk = admissible_on(process, found.r)
            mean = process.mean(r, self.fit.design.trend(found.beta))
            shift, variance = conditional_moments(
                process, r, self.sample.y - mean, held_out
            )
            rows[name] = Normal(
                mean[held_out] + shift, found.sig2 * variance, found.converged, shrunk
            )
        self.fit.process.release()
        return rows | {NON_SPATIAL: least_squares_rows(self.sample, self.x, held_out)}

    def likelihood_ratio(self) -> tuple[float, int]:
        full, nested = self.fit.estimate, self.fit.isotropic.estimate
        assert full.logll is not None and nested.logll is not None
        return 2 * (full.logll - nested.logll), len(full.r) - len(nested.r)


def spatial_rows(fit: Any) -> dict[str, Any]:
    """A fit or an estimator, and the nested one."""
    if not fit.process.is_directional:
        return {ISOTROPIC: fit}
    return {DIRECTIONAL: fit, ISOTROPIC: fit.isotropic}


def admissible_on(process: Process, r: np.ndarray) -> tuple[np.ndarray, bool]:
    """Coefficients from a part of the map, and whether the whole needs them smaller."""
    shrunk = False
    while not process.admissible(r):
        r, shrunk = r * 0.99 / max(process.reach(r), 1), True
    return r, shrunk


def _given_others(fit: Fit) -> Normal:
    process, r, deviations = fit.process, fit.r, fit.sample.y - fit.mean
    if (precision := process.precision(r)) is not None:
        pull, diagonal = precision @ deviations, precision.diagonal()
    else:
        pull = _precision_times(process, r, deviations)
        diagonal = np.zeros(fit.n)
        for z in probes(process.systems[0].pattern.colours):
            diagonal += (z * _precision_times(process, r, z)).sum(axis=1)
    return Normal(fit.sample.y - pull / diagonal, fit.estimate.sig2 / diagonal)


def _precision_times(process: Process, r: np.ndarray, v: np.ndarray) -> np.ndarray:
    return process.filter(r, process.filter(r, v), transposed=True)
