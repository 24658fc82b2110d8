"""A cross-section of counts, on all its rows and added up by place."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from pysal_aniso._warnings import AnisoWarning, Caution, Message
from pysal_aniso.regression.design.design import Design, prepare
from pysal_aniso.regression.design.families import Counts, check_counts
from pysal_aniso.regression.design.sample import read_sample
from pysal_aniso.regression.estimators.latent.glm import fit_glm, require_overlap
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.weights.terms import Terms

from .table import CrossSection

# The models' remedies name missing='drop', which the verdict does unasked.
_REMEDIES = {
    "negative count": "If that is a code for a missing value, make it NaN.",
    "no exposure": "Such a unit says nothing of its rate, so leave it out.",
}


class CountSection(CrossSection):
    """``y`` holds the counts themselves, and the designs have their exposures."""

    _pooling = "their counts and exposures are added up for the verdict"

    def __init__(
        self,
        data: gpd.GeoDataFrame,
        formula: str,
        w: Any,
        north: str,
        match: str | None,
        absent: Any,
        family: str,
    ) -> None:
        self.family = family
        with _own_remedies():
            super().__init__(data, formula, w, north, match, absent)

    @cached_property
    def counts(self) -> Counts:
        """Of the usable rows."""
        rows = self.rows
        offset, trials = (
            None if column is None else column.to_numpy(float)
            for column in (rows.offset, rows.trials)
        )
        y, labels = self.y.to_numpy(float), self.y.index
        return check_counts(
            self.family, y, offset, trials, labels=labels, name_y=rows.name_y
        )

    def _design(self, y: pd.Series, x: pd.DataFrame, terms: Terms) -> Design:
        """``y`` and ``x`` are the usable rows, or their means by place."""
        columns = np.column_stack([np.ones(len(self.x)), self.x])
        kept = independent_columns(columns, np.linalg.norm(columns, axis=0), 1e-9)
        names = np.array(["CONSTANT", *self.x.columns])[kept].tolist()
        require_overlap(self.counts, columns[:, kept], names, self.y.index)
        counts = self.counts
        if len(y) < len(self.y):
            counts = added_up(counts, columns[:, kept], self.place)
        sample = read_sample(
            pd.Series(counts.y, y.index, name=y.name),
            x,
            [terms],
            match="label",
            missing_codes=(),
            offset=counts.offset,
            trials=counts.trials if self.family == "binomial" else None,
            family=self.family,
        )
        return prepare(sample)

    def cautions(self) -> list[Caution]:
        found = super().cautions()
        if self.family == "poisson" and self.rows.offset is None:
            fact = (
                "The formula has no offset, so every row is taken to have the same"
                " exposure. If they differ in population, area or effort, add"
                " + offset(log(exposure)), or the answer is partly about that."
            )
            found.append(Caution(AnisoWarning, fact))
        return found


def added_up(counts: Counts, x: np.ndarray, place: np.ndarray) -> Counts:
    """One count a place, to go with the mean of its rows of ``x``.

    The offset makes a GLM expect of a place what it expects of its rows together. So a
    regressor that varies within places, such as an age group, is still allowed for.
    """
    glm, rows = fit_glm(counts, x), np.bincount(place)
    trials: np.ndarray = np.ones(len(rows))
    if counts.family == "binomial":
        trials = np.bincount(place, counts.trials)
    expected = counts.link(np.bincount(place, counts.mean(glm.eta)) / trials)
    trend = np.bincount(place, x @ glm.beta) / rows
    return type(counts)(np.bincount(place, counts.y), expected - trend, trials)


@contextmanager
def _own_remedies() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        said = Message.of(error)
        if said.topic not in _REMEDIES:
            raise
        raise ValueError(
            Message(said.fact, _REMEDIES[said.topic], said.topic)
        ) from None
