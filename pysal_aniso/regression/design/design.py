"""A sample less the units that were dropped, with its matrix of regressors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import Caution, DroppedDataWarning, Message, Noted
from pysal_aniso.geometry.locations import Locations, locate, with_north
from pysal_aniso.inputs.argument_types import GeometryLike
from pysal_aniso.inputs.labels import match
from pysal_aniso.inputs.options import check_choice, check_flag
from pysal_aniso.weights.terms import Terms

from .regressors import RegressorRecipe, basic_recipe
from .sample import Sample, locations_of
from .screening import screen


@dataclass(frozen=True, eq=False)
class Design:
    """What a model is fitted to."""

    sample: Sample
    whole: Sample  # before any unit was dropped
    recipe: RegressorRecipe
    x: np.ndarray  # the regressors
    cautions: list[Caution] = field(default_factory=list)  # about the data
    is_unit_free: bool = False
    covariance_df: float = np.inf  # finite if the covariance rests on a few clusters
    origin: float = 0.0  # what was taken from the caller's y

    @property
    def dropped(self) -> pd.Index:
        return self.whole.labels(~self.kept)

    @property
    def kept(self) -> np.ndarray:
        """Which units of ``whole`` were fitted, in the order of the weights."""
        rows = self.whole.alignment
        return rows.to_weights(rows.index.isin(self.sample.alignment.index))

    @property
    def offset(self) -> np.ndarray | float:
        """What is added to X beta; zero if the model has no offset."""
        return 0.0 if self.sample.offset is None else self.sample.offset

    def trend(self, beta: np.ndarray) -> np.ndarray:
        """X beta plus the offset."""
        return self.x @ beta + self.offset

    def unit_free(self) -> "Design":
        """With the row sums of the terms among the regressors, given a constant."""
        terms = self.sample.blocks[0]
        bare = replace(self.recipe, row_sums=[])
        recipe = bare.with_row_sums(self.x[:, : len(bare.names)], terms)
        if recipe is None:
            return self.checked()
        x = recipe.build(self.sample.x, terms)
        return replace(self, recipe=recipe, x=x, is_unit_free=True).checked()

    def centred(self) -> "Design":
        """With y less its mean, unless the rows of every term share one sum."""
        sums = self.sample.blocks[0].system.lags(np.ones(len(self.x)))
        if np.ptp(sums, axis=1).max() <= 1e-9 * np.abs(sums).max():
            return self
        shift = float(self.sample.y.mean())
        sample = replace(self.sample, y=self.sample.y - shift)
        whole = replace(self.whole, y=self.whole.y - shift)
        return replace(self, sample=sample, whole=whole, origin=self.origin + shift)

    def with_terms(self, terms: Terms) -> "Design":
        """The same regression on another division of the same weights."""
        sample = replace(self.sample, blocks=[terms, *self.sample.blocks[1:]])
        design = replace(self, sample=sample)
        return design.unit_free() if self.is_unit_free else design.checked()

    def with_response(self, y: np.ndarray) -> Self:
        return replace(self, sample=replace(self.sample, y=y))

    def slopes(self, symbol: str) -> np.ndarray | None:
        """Each unit's slope of each column of x in a variable of the formula."""
        formula, units = self.sample.formula, self.sample.alignment
        found = formula.slopes(symbol, units.index) if formula else None
        return None if found is None else units.to_weights(found.to_numpy())

    def rows_in(
        self, index: pd.Index | None, rows: int, name: str, sample: Sample | None = None
    ) -> np.ndarray:
        """Where a sample's units are in data that may also cover the dropped ones."""
        wanted = (sample or self.sample).alignment.index
        covered = self.whole.alignment.index if rows == len(self.whole.y) else wanted
        positions = match(index, rows, covered, name, against="the model").positions
        return np.argsort(positions)[covered.get_indexer(wanted)]

    def locations(
        self, geometry: GeometryLike | None = None, north: str = "auto"
    ) -> Locations:
        """The fitted units' locations, in the caller's order and under their labels."""
        if geometry is not None:
            given = locate(geometry, north)
            rows = self.rows_in(given.index, len(given), "geometry")
            geometry = replace(given.keeping(rows), index=None)
        found = locations_of(self.sample.blocks[0], self.sample.alignment, geometry)
        return with_north(found, north) if geometry is None else found

    def checked(self) -> "Design":
        rows, columns = self.x.shape
        parameters = columns + sum(map(len, self.sample.blocks)) + 1
        if rows <= parameters:
            fact = f"Too few rows: {rows} rows for {parameters} parameters."
            remedy = "Use fewer regressors or spatial terms."
            raise ValueError(Message(fact, remedy, "too many terms"))
        self.sample.require_model(self.x, self.recipe.names)
        return self


def prepare(
    whole: Sample,
    *,
    constant: bool = True,
    islands: str = "warn",
    slx_lags: int = 0,
    slx_vars: str | Sequence[bool] = "All",
    slx_by_direction: bool = False,
    unit_free: bool = True,
) -> Design:
    """Drop what was asked to be dropped, and build the regressors."""
    sample, of_units = drop_units(whole, islands)
    terms = sample.blocks[0]
    for block in sample.blocks:
        block.require_some_nearer()
    recipe, cautions = basic_recipe(sample.x, sample.names_of_x, constant)
    recipe = recipe.with_lags(terms, slx_lags, slx_vars, slx_by_direction)
    if check_flag("unit_free", unit_free):
        recipe = recipe.with_lag_sums(sample.x, terms)
    x = recipe.build(sample.x, terms)
    return Design(sample, whole, recipe, x, cautions + of_units).checked()


def drop_units(whole: Sample, islands: str = "warn") -> Noted[Sample]:
    """The units to fit, with all that a model says of them and of the others."""
    check_choice("islands", islands, ("warn", "drop", "raise"))
    incomplete = whole.incomplete
    keep = ~incomplete
    # With directed links, dropping one island can make another.
    while islands != "warn":
        links = whole.blocks[0].neighbours
        linked = keep[links.matrix.indices]
        stranded = keep & (np.bincount(links.origins, linked, len(keep)) == 0)
        if not stranded.any():
            break
        if islands == "raise":
            raise ValueError(
                "These units are islands, with no neighbours:"
                f" {some(whole.labels(stranded))}. Link them, or pass islands='drop'."
            )
        keep &= ~stranded
    sample = whole.subset(keep)
    reasons = {"missing values": incomplete, "no neighbours": ~keep & ~incomplete}
    facts = [
        f"Dropped {counted(gone.sum(), 'unit')} with {why}: {some(whole.labels(gone))}."
        for why, gone in reasons.items()
        if gone.any()
    ]
    for given, left in zip(whole.blocks[:1], sample.blocks):
        if lost := [name for name in given.names if name not in left.names]:
            facts.append(f"Without those units the terms {some(lost)} fall away.")
    dropped = [Caution(DroppedDataWarning, fact) for fact in facts]
    return sample, [*whole.alignment.cautions, *screen(sample), *dropped]
