"""The report on counts or proportions."""

from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pysal_aniso._display import counted
from pysal_aniso._progress import stage
from pysal_aniso.regression.evidence.decision import LEVEL
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.verdict.count_study import CountStudy
from pysal_aniso.verdict.study import tests_table
from pysal_aniso.verdict.verdict import Verdict

from . import methods, saving, story
from .count_models import CountModels, rates_by_place
from .result import IsotropyReport, coefficients_of, plain


class CountReport(IsotropyReport):
    """See the notes on :class:`IsotropyReport`."""

    _study: CountStudy

    def __init__(self, study: CountStudy, data: gpd.GeoDataFrame, north: str) -> None:
        table, evidence = study.table, study.evidence
        self._study, self._name, self._seed = study, study.name, None
        _ = study.sensitivity  # now, so that the bar names each stage in turn
        self.verdict, fits = Verdict(study), CountModels(study, data, north)
        stage("comparing the fits")
        self.formula, self.weights = table.formula, table.map.sentence
        self.model = self.published = model = fits.model
        self.field, self.choice, self.terms = fits.field, fits.choice, fits.terms
        self.cautions = self.verdict.cautions + list(map(str, fits.cautions))
        self.cautions = list(dict.fromkeys(self.cautions))

        test = model.isotropy_test("lr")
        row = test.statistic, test.df, test.p_value
        ratios = tests_table({"unit-free": row, "published": row})
        self.tests = pd.concat([ratios, self.verdict.tests])
        self.finding = self.verdict.finding
        if (test.p_value < LEVEL) != evidence.directional:
            self.finding += f" {story.latent_dissent(test.p_value, evidence)}"

        told = self.field or model
        self.comparison = story.comparison(told, told)
        if not isinstance(model, ML_Matern):
            story.relate(model, evidence)
        self._tell_changes(told, evidence)

    def _paragraph(self) -> str:
        return methods.counts(self, self._study)

    def _method(self) -> dict[str, str]:
        family, units = self.model.family, counted(self.model.n, "unit")
        steps = {
            "Data": f"{self.formula}, on {units}, in the {family} family.",
            "Weights": self.weights,
            "Verdict": methods.basis(self._study.evidence),
            "Model": self.choice,
            "Terms": self.terms,
        }
        return {step: text for step, text in steps.items() if text}

    def to_dict(self) -> dict[str, Any]:
        model, nested = self.model, self.model.isotropic
        is_field = isinstance(model, ML_Matern)
        dependence = None
        if not is_field:
            dependence = model.dependence().reset_index().to_dict("records")
        own = {
            "family": model.family,
            "model": "field" if is_field else "car",
            "choice": self.choice,
            "terms": [] if is_field else list(model.spatial.index),
            "converged": bool(model.converged),
            "logll": model.logll,
            "aic": model.aic,
            "isotropic": {
                "coefficient": None if is_field else float(nested.spatial.iloc[0]),
                "logll": nested.logll,
                "aic": nested.aic,
            },
            "coefficients": coefficients_of(model),
            "ratios": self._ratios.to_dict("index"),
            "dependence": dependence,
            "correlogram": None,
            "changes": self.changes,
            "field": None if self.field is None else coefficients_of(self.field),
            "prediction": None if self._gain is None else self._gain._asdict(),
        }
        return self._shared(model.n) | plain(own)

    @cached_property
    def _ratios(self) -> pd.DataFrame:
        """The rate or odds ratio of each of the formula's regressors."""
        names = self.model.params.index.intersection(self._study.table.x.columns)
        limits = self.model.conf_int().loc[names]
        limits.columns = ["ci_lower", "ci_upper"]
        limits.insert(0, "ratio", self.model.params[names])
        with np.errstate(over="ignore"):
            return np.exp(limits)

    def _units(self) -> gpd.GeoDataFrame:
        table = self._study.table
        return saving.cross_section_units(self, table, self.model.rates())

    def _parts(self) -> list[str]:
        from .page import count_page

        table = self._study.table
        rates = rates_by_place(self.model, table)
        return count_page(self, self._texts(), table.counts, rates, self._ratios)
