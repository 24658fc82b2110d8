"""Cross-validation of the maximum-likelihood models on weights."""

from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array

from pysal_aniso._display import some
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.regressors import RegressorRecipe
from pysal_aniso.regression.estimators.latent.car import LatentCAREstimator
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.prediction import PredictionTarget, given_the_others
from pysal_aniso.sparse.matrices import solve_definite
from pysal_aniso.sparse.probes import probes

from .comparison import (
    DIRECTIONAL,
    ISOTROPIC,
    NON_SPATIAL,
    Normal,
    Refit,
    Validation,
    least_squares_rows,
)
from .leaving_out import can_predict, shared_blocks, usable_columns

Nesting = TypeVar("Nesting", Fit, LatentCAREstimator)


def layout_of(design: Design) -> np.ndarray | csr_array:
    terms = design.sample.blocks[0]
    if terms.locations is None:
        return terms.neighbours.matrix
    return terms.locations.cartesian()


def own_regressors(design: Design) -> np.ndarray:
    """Without the lags and the row sums, which are spatial."""
    return design.x[:, : design.recipe.constant + len(design.recipe.columns)]


def _recipe_of(recipe: RegressorRecipe, usable: np.ndarray) -> RegressorRecipe:
    """With only the marked regressors. The constant comes first, and is never lost."""
    flags = iter(usable[int(recipe.constant) :])
    return replace(
        recipe,
        columns=list(compress(recipe.columns, flags)),
        lags=list(compress(recipe.lags, flags)),
        lag_sums=list(compress(recipe.lag_sums, flags)),
        row_sums=list(compress(recipe.row_sums, flags)),
    )


class FoldDesign(NamedTuple):
    design: Design
    x: np.ndarray  # its regressors, on the whole map
    is_known: np.ndarray  # which of the units that are left out it can predict


class WeightsValidation(Validation):
    def __init__(self, fit: Fit) -> None:
        self.fit, self.sample = fit, fit.sample
        self.given_labels = fit.design.whole.alignment.index
        self.layout, self.x = layout_of(fit.design), own_regressors(fit.design)

    def leave_one_out(self) -> dict[str, Normal]:
        rows = {
            name: _given_other_places(fit, self.place)
            for name, fit in spatial_rows(self.fit).items()
        }
        self.fit.process.release()
        return rows | {NON_SPATIAL: least_squares_rows(self.sample, self.x)}

    def design_without(self, held_out: np.ndarray) -> FoldDesign:
        """As if those y were missing, and had been dropped."""
        design, rest = self.fit.design, self.sample.subset(~held_out)
        for block, whole in zip(rest.blocks, self.sample.blocks):
            if lost := [name for name in whole.names if name not in block.names]:
                raise ValueError(
                    f"The terms {some(lost)} then have no links. Fit with fewer terms."
                )
        x = design.recipe.build(rest.x, rest.blocks[0])
        usable = usable_columns(x)
        own = replace(
            design,
            sample=rest,
            whole=replace(self.sample, y=np.where(held_out, np.nan, self.sample.y)),
            recipe=_recipe_of(design.recipe, usable),
            x=x[:, usable],
        )
        is_known = can_predict(x, design.x[held_out])
        return FoldDesign(own.checked(), design.x[:, usable], is_known)

    def refit_without(self, held_out: np.ndarray) -> Refit:
        design, x, is_known = self.design_without(held_out)
        estimator = self.fit.estimator.on(design)
        whole, rows = spatial_rows(self.fit), {}
        for name, fit in spatial_rows(Fit(estimator)).items():
            process, offset = whole[name].process, self.fit.design.offset
            r, shrunk = admissible_on(process, fit.r)
            target = PredictionTarget(self.sample, process, x, offset, held_out)
            mean, error = given_the_others(fit, r, target)
            rows[name] = Normal(mean, error**2, fit.estimate.converged, shrunk)
        self.fit.process.release()
        rows[NON_SPATIAL] = least_squares_rows(self.sample, self.x, held_out)
        return Refit(rows, is_known)

    def likelihood_ratio(self) -> tuple[float, int]:
        full, nested = self.fit.estimate, self.fit.isotropic.estimate
        assert full.logll is not None and nested.logll is not None
        return 2 * (full.logll - nested.logll), len(full.r) - len(nested.r)


def spatial_rows(fit: Nesting) -> dict[str, Nesting]:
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


def _given_other_places(fit: Fit, place: np.ndarray) -> Normal:
    """From the blocks of the precision matrix among the units of each place."""
    process, r, deviations = fit.process, fit.r, fit.sample.y - fit.mean
    if (precision := process.precision(r)) is not None:
        entries = precision.tocoo()
        entries.data = entries.data * (place[entries.row] == place[entries.col])
        blocks = csr_array(entries)
        blocks.eliminate_zeros()
        errors, variance = solve_definite(blocks, precision @ deviations)
    else:
        times = partial(_precision_times, process, r)
        pull, diagonal = times(deviations), np.zeros(fit.n)
        for z in probes(process.systems[0].pattern.colours):
            diagonal += (z * times(z)).sum(axis=1)
        errors, variance = pull / diagonal, 1 / diagonal
        for units, block in shared_blocks(times, place):
            inverse = np.linalg.inv(block)
            errors[units], variance[units] = inverse @ pull[units], inverse.diagonal()
    return Normal(fit.sample.y - errors, fit.estimate.sig2 * variance)


def _precision_times(process: Process, r: np.ndarray, v: np.ndarray) -> np.ndarray:
    return process.filter(r, process.filter(r, v), transposed=True)
