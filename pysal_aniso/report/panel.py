"""The report on a long table."""

from typing import Any

import geopandas as gpd

from pysal_aniso._display import counted
from pysal_aniso.regression.models.spacetime import present_spacetime
from pysal_aniso.verdict.panel import PanelStudy
from pysal_aniso.verdict.verdict import Verdict

from . import methods, saving
from .result import IsotropyReport, coefficients_of


class PanelReport(IsotropyReport):
    """See the notes on :class:`IsotropyReport`."""

    def __init__(self, study: PanelStudy) -> None:
        self._study, self._name, fit = study, str(study.rows.y.name), study.travel[0]
        self._seed = None
        self.formula, self.weights = study.formula, study.map.sentence
        self.verdict, self.changes = Verdict(study), []
        self.tests, self.cautions = self.verdict.tests.copy(), self.verdict.cautions[:]
        self.model = fit and present_spacetime(fit, study.alignment, self._name)
        travel = "Travel could not be tested." if fit is None else fit.finding
        self.finding = f"Within a period: {self.verdict.finding} Over time: {travel}"

    def _sample(self) -> str:
        return " in ".join(map(counted, self._study.y.shape, ("unit", "period")))

    def _paragraph(self) -> str:
        return methods.panel(self, self._sample())

    def _method(self) -> dict[str, str]:
        return {
            "Data": f"{self.formula}, on {self._sample()}.",
            "Weights": self.weights,
            "Verdict": (
                "The robust test between neighbours, over all periods, once the means"
                " of the units and of the periods are removed."
            ),
            "Travel": (
                "Each unit follows its own and its neighbours' values of the period"
                " before, with its own effect. Errors are clustered by period."
            ),
        }

    def to_dict(self) -> dict[str, Any]:
        (units, periods), model = self._study.y.shape, self.model
        found: dict[str, Any] = self._shared(units) | {
            "periods": periods,
            "travel": None,
        }
        if (fit := self._study.travel[0]) is not None:
            p_value = found["tests"].get("travel", {}).get("p_value")
            found["travel"] = {
                "p_value": p_value,
                "source": model.source if fit.travel.is_found else None,
                "source_interval": model.source_interval
                and list(model.source_interval),
                "doubts": list(fit.doubts),
                "finding": model.finding,
            }
            found["coefficients"] = coefficients_of(model)
        return found

    def _units(self) -> gpd.GeoDataFrame:
        return saving.panel_units(self._study)

    def _parts(self) -> list[str]:
        from .page import panel_page

        return panel_page(self, self._texts(), self._study)
