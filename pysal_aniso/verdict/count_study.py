"""The verdict on counts or proportions."""

from functools import cached_property
from typing import Any, cast

import geopandas as gpd
import pandas as pd

from pysal_aniso._progress import stage
from pysal_aniso._warnings import Caution, Noted
from pysal_aniso.regression.design.families import check_family
from pysal_aniso.resampling.runner import check_jobs
from pysal_aniso.resampling.seeds import Seed

from . import dissent, wording
from .count_table import CountSection
from .latent_null import LatentNull
from .map_terms import MapTerms, Places
from .study import Study, tabulate
from .table import CrossSection


class CountStudy(Study):
    """It has no LR test: Laplace's likelihood is too rough for a verdict to quote."""

    table: CountSection

    def _null_model(self, terms: MapTerms) -> LatentNull:
        counts = self.table.by_place.sample.counts
        rough = counts.rough_predictor() - counts.offset
        places = Places(terms.locations, rough + terms.walk @ rough)
        return LatentNull(terms, places, counts, self.x)

    @property
    def weights_vary(self) -> bool:
        return False

    @cached_property
    def disagreements(self) -> list[str]:
        found = wording.lone_test(self.evidence), dissent.of_weights(self.sensitivity)
        return list(filter(None, found))

    @cached_property
    def tests(self) -> Noted[pd.DataFrame]:
        return tabulate({}, self.evidence), []

    def cautions(self) -> list[Caution]:
        null = cast(LatentNull, self.evidence.null)
        return self.table.cautions() + null.cautions + self._of_the_answer()


def study_of(
    data: gpd.GeoDataFrame,
    formula: str,
    w: Any,
    *,
    family: str,
    seed: Seed,
    n_jobs: int,
    north: str,
    match: str | None,
    absent: Any = (),
) -> Study:
    """The study of a cross-section, for any family."""
    n_jobs = check_jobs(n_jobs)
    stage("finding neighbours")
    if check_family(family) == "gaussian":
        return Study(CrossSection(data, formula, w, north, match, absent), seed, n_jobs)
    table = CountSection(data, formula, w, north, match, absent, family)
    return CountStudy(table, seed, n_jobs)
