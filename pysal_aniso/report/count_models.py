"""The latent models that a report on counts shows, and their rates by place."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._progress import stage
from pysal_aniso._warnings import Caution, Message
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.regression.estimators.latent.car import LatentCAREstimator
from pysal_aniso.regression.estimators.latent.posterior import Posterior
from pysal_aniso.regression.evidence.decision import LEVEL
from pysal_aniso.regression.evidence.evidence import SAME_AXIS
from pysal_aniso.regression.evidence.heading import axis_gap
from pysal_aniso.regression.models.car import LatentCAR
from pysal_aniso.regression.models.latent_car import CountFit
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.regression.results.cautions import fit_cautions
from pysal_aniso.regression.results.result import fit_of, present
from pysal_aniso.resampling.seeds import generator
from pysal_aniso.verdict.count_study import CountStudy
from pysal_aniso.verdict.count_table import CountSection
from pysal_aniso.weights.divisions import Harmonics

from .field import fit_field

_BATCHES, _DRAWS = 10, 50  # for the rates of places that hold several rows


class CountModels:
    """A CAR for areas and a field for points; both if the CAR misses the axis.

    Attributes
    ----------
    model : ML_CAR or ML_Matern
    field : ML_Matern or None
    choice, terms : str
        Why that model, and with which terms. A field has none.
    """

    def __init__(self, study: CountStudy, data: gpd.GeoDataFrame, north: str) -> None:
        self._study, self.terms = study, ""
        self.cautions: list[Caution] = []
        self.field: ML_Matern | None = None
        stage("fitting the regression")
        self.model: Any = self._autoregression()
        if self.model is not None and not self._misses_the_axis():
            return
        self.field, cautions = fit_field(study, data, north)
        self.cautions += cautions
        if self.model is None:
            if self.field is None:
                raise ValueError(cautions[0].fact)
            self.model = self.field
        elif self.field is not None:
            self.choice += (
                " It does not show the verdict's axis, so a latent Matern field was"
                " fitted to describe that."
            )

    def _autoregression(self) -> LatentCAR | None:
        """None, with the reason in ``choice``, where a field must stand in."""
        table = self._study.table
        instead = "A latent Matern field with its own ellipse, since"
        if table.is_repeated:
            self.choice = f"{instead} it lets rows at one place share their value."
            return None
        if not (table.locations.polygonal or table.map.has_terms):
            self.choice = f"{instead} the units are points."
            return None
        design, terms = table.by_place, table.by_place.sample.blocks[0]
        reason = "As given"
        if terms.is_plain:
            terms = terms.divided(Harmonics.of(2).even())
            reason = "The second harmonic, which compares axes"
        try:
            with one_blas_thread():
                design = design.with_terms(terms)
                fit = CountFit(LatentCAREstimator(design, design.sample.counts))
                fit.settle()
        except ValueError as error:
            why = Message.of(error).fact.partition(". ")[0].removesuffix(".")
            self.choice = f"{instead} a CAR could not be fitted ({why})."
            return None
        self.choice = "A latent conditional autoregression (CAR) on the neighbours."
        self.terms = f"{reason}: {', '.join(terms.names)}."
        # The verdict has those on the data, and the remedies are for a model's caller.
        own = [c for c in fit_cautions(fit) if c not in design.cautions]
        self.cautions += [caution._replace(remedy="", topic="") for caution in own]
        return present(LatentCAR, fit)

    def _misses_the_axis(self) -> bool:
        axis, fit = self._study.evidence.axis, fit_of(self.model)
        if axis is None or fit.direction.terms.division.varies:
            return False
        if not fit.isotropy.p_value < LEVEL:
            return True
        return axis_gap(fit.direction.extremes()[0].angle, axis.angle) > SAME_AXIS


def rates_by_place(model: Any, table: CountSection) -> tuple[Locations, pd.DataFrame]:
    """What a map can show. Rows at one place count by their exposures."""
    if not table.is_repeated:
        return table.locations, model.rates().loc[table.y.index]
    counts, place = table.counts, table.place
    posterior, rng = Posterior(model._latent), generator(0)  # noqa: SLF001
    exposure = np.bincount(place, counts.exposure)
    draws = np.array(
        [
            np.bincount(place, counts.mean(eta)) / exposure
            for _ in range(_BATCHES)
            for eta in posterior.draw(_DRAWS, rng).eta.T
        ]
    )
    rates = model.rates()["rate"].to_numpy()
    columns = {
        "rate": np.bincount(place, rates * counts.exposure) / exposure,
        "std_err": draws.std(axis=0),
        "exceedance": (draws > counts.overall_rate).mean(axis=0),
        "raw": np.bincount(place, counts.y) / exposure,
    }
    first = np.unique(place, return_index=True)[1]
    return table.locations.take(first), pd.DataFrame(columns)
