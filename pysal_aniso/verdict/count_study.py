"""The verdict on counts or proportions."""

from functools import cached_property
from typing import Any, cast

import geopandas as gpd
import pandas as pd

from pysal_aniso._progress import stage
from pysal_aniso._warnings import Caution, Message, Noted
from pysal_aniso.regression.design.families import check_family
from pysal_aniso.regression.evidence.latent_null import LatentNull
from pysal_aniso.regression.evidence.map_terms import MapTerms, Places
from pysal_aniso.resampling.runner import check_jobs
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.sparse.memory import MOST_HOURS, TooLargeError, budget

from . import dissent, wording
from .count_table import CountSection
from .study import Study, tabulate
from .table import CrossSection

# Of a report on a smooth field at 100,000 places. Time grows as this power of n.
_HOURS, _BYTES_A_PLACE, _GROWTH = 0.13, 17_000, 1.4


class CountStudy(Study):
    """It has no LR test: Laplace's likelihood is too rough for a verdict to quote."""

    table: CountSection

    def _null_model(self, terms: MapTerms) -> LatentNull:
        counts = self.table.by_place.sample.counts
        _require_feasible(len(counts.y))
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


def _require_feasible(places: int) -> None:
    hours, needed = _HOURS * (places / 1e5) ** _GROWTH, _BYTES_A_PLACE * places
    if hours > MOST_HOURS or needed > budget():
        fact = (
            f"A report on counts at {places:,} places would take up to about"
            f" {60 * hours:,.0f} minutes and {needed / 1e9:.2g} GB of memory. The"
            f" limits are {60 * MOST_HOURS} minutes and {budget() / 1e9:.2g} GB."
        )
        remedy = (
            "Add up the counts and their exposures over larger cells, or take a part of"
            " the map. If there is more memory, set PYSAL_ANISO_MEMORY_GB."
        )
        raise TooLargeError(Message(fact, remedy))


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
