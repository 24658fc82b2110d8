"""Data and weights, checked and lined up for a regression."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._display import counted, some
from .._warnings import DroppedDataWarning, warn
from ..geometry import Locations, locate
from ..inputs.labels import Alignment, match, require_unique
from ..inputs.options import check_choice
from ..inputs.values import Table, as_column, as_table, require_varying
from ..weights import DirectionalWeights
from ..weights.named import PlainWeights
from .regressors import Recipe, basic_recipe, require_full_rank


@dataclass(frozen=True, eq=False)
class Sample:
    """The user's y and x, in the order of the weights."""

    y: np.ndarray
    x: np.ndarray
    blocks: list[DirectionalWeights]  # w, then w_error if the model has one
    alignment: Alignment
    name_y: str = "dep_var"
    names_of_x: list[str] = field(default_factory=list)

    def labels(self, marked: np.ndarray) -> pd.Index:
        """The caller's labels of units marked in the order of the weights."""
        return self.alignment.index[self.alignment.to_caller(marked)]

    def subset(self, keep: np.ndarray) -> "Sample":
        if keep.all():
            return self
        if keep.sum() < 3:
            raise ValueError(
                f"Too few rows: only {keep.sum()} of {len(keep)} remain once the "
                "missing values and islands are dropped."
            )
        return replace(
            self,
            y=self.y[keep],
            x=self.x[keep],
            blocks=[block._subset(keep) for block in self.blocks],
            alignment=self.alignment.subset(keep),
        )


@dataclass(frozen=True, eq=False)
class Design:
    """What a model is fitted to."""

    sample: Sample
    whole: Sample  # before any unit was dropped
    recipe: Recipe
    x: np.ndarray  # the regressors
    notes: list[str]  # what was dropped

    @property
    def dropped(self) -> pd.Index:
        return self.whole.labels(~self.kept)

    @property
    def kept(self) -> np.ndarray:
        """Which units of ``whole`` were fitted, in the order of the weights."""
        rows = self.whole.alignment
        return rows.to_weights(rows.index.isin(self.sample.alignment.index))

    def unit_free(self) -> "Design":
        """With the row sums of the terms among the regressors."""
        terms = self.sample.blocks[0]
        bare = replace(self.recipe, row_sums=[])
        recipe = bare.with_row_sums(self.x[:, : len(bare.names)], terms)
        design = replace(self, recipe=recipe, x=recipe.build(self.sample.x, terms))
        design.check()
        return design

    def with_terms(self, terms: DirectionalWeights) -> "Design":
        """The same regression on another division of the same weights."""
        sample = replace(self.sample, blocks=[terms, *self.sample.blocks[1:]])
        design = replace(self, sample=sample)
        design.check()
        return design

    def check(self) -> None:
        rows, columns = self.x.shape
        parameters = columns + sum(map(len, self.sample.blocks)) + 1
        if rows <= parameters:
            raise ValueError(
                f"Too few rows: {rows} rows for {parameters} parameters. Use fewer "
                "regressors or spatial terms."
            )
        require_varying(self.sample.y, "y")
        require_full_rank(self.x, self.sample.y, self.recipe.names)


def locations_of(
    terms: DirectionalWeights, alignment: Alignment, geometry: Any
) -> Locations:
    """Where the units are, in the caller's order and under the caller's labels."""
    if geometry is not None:
        given = locate(geometry)
        rows = match(
            given.index, len(given), alignment.index, "geometry", against="the data"
        )
        locations = given.take(np.argsort(rows.positions))
    elif terms._locations is not None:
        locations = terms._locations.take(alignment.positions)
    else:
        raise ValueError("These weights carry no locations. Pass geometry=.")
    return replace(locations, index=alignment.index)


def read_sample(
    y: Any,
    x: Any,
    blocks: list[DirectionalWeights],
    missing: str = "raise",
    name_y: str | None = None,
    name_x: Any = None,
    roles: tuple[str, str] = ("y", "x"),
) -> Sample:
    """Convert y and x, and match their rows to each other and to the weights."""
    check_choice("missing", missing, ("raise", "drop"))
    response = as_column(y, roles[0])
    table = as_table(np.empty((len(response), 0)) if x is None else x, roles[1])
    names = _names(table, name_x)
    table = replace(table, columns=pd.Index(names))
    values = table.values
    if response.index is not None and table.index is not None:
        require_unique(response.index, roles[0])
        rows = match(
            table.index,
            len(table),
            response.index,
            roles[1],
            against=roles[0],
            exact=True,
        )
        values = rows.to_weights(values)
    elif len(table) != len(response):
        raise ValueError(
            f"The lengths do not match: {roles[0]} has {len(response)} rows and "
            f"{roles[1]} has {len(table)}. Use the same units in both."
        )
    leader = table if response.index is None and table.index is not None else response
    alignment = blocks[0]._neighbours.align(leader.index, len(leader), leader.name)
    for part in response, table:
        named = replace(part, index=alignment.index) if part.index is None else part
        named.require_finite("Fill them, or pass missing='drop'.", missing == "drop")
    if name_y is None:
        name_y = "dep_var" if response.columns is None else response.columns[0]
    return Sample(
        alignment.to_weights(response.values[:, 0]),
        alignment.to_weights(values),
        blocks,
        alignment,
        str(name_y),
        names,
    )


def _names(x: Table, given: Any) -> list[str]:
    count = x.values.shape[1]
    if given is None:
        given = (
            [f"var_{at + 1}" for at in range(count)] if x.columns is None else x.columns
        )
    names = [given] if isinstance(given, str) else list(map(str, given))
    if len(names) != count:
        raise ValueError(
            f"name_x has {len(names)} names for the {count} columns of x. Name each "
            "column, and not the constant."
        )
    require_unique(pd.Index(names), "The column axis of x")
    return names


def prepare(
    whole: Sample,
    *,
    constant: bool = True,
    islands: str = "warn",
    slx_lags: int = 0,
    slx_vars: Any = "All",
    slx_by_direction: bool = False,
) -> Design:
    """Drop what was asked to be dropped, and build the regressors."""
    check_choice("islands", islands, ("warn", "drop", "raise"))
    sample, notes = _drop(whole, islands)
    terms = sample.blocks[0]
    by_term = (
        None if isinstance(terms, PlainWeights) or not slx_by_direction else terms.names
    )
    recipe = basic_recipe(sample.x, sample.names_of_x, constant)
    recipe = recipe.with_lags(slx_lags, slx_vars, by_term)
    require_unique(pd.Index(recipe.names), "The list of regressors")
    design = Design(sample, whole, recipe, recipe.build(sample.x, terms), notes)
    design.check()
    for note in notes:
        warn(note, DroppedDataWarning)
    return design


def _drop(whole: Sample, islands: str) -> tuple[Sample, list[str]]:
    incomplete = np.isnan(whole.y) | np.isnan(whole.x).any(axis=1)
    keep, links = ~incomplete, whole.blocks[0]._neighbours
    while (
        islands != "warn"
    ):  # with directed links, dropping one island can make another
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
    reasons = {
        "with missing values": incomplete,
        "with no neighbours": ~keep & ~incomplete,
    }
    notes = [
        f"Dropped {counted(gone.sum(), 'unit')} {reason}: {some(whole.labels(gone))}."
        for reason, gone in reasons.items()
        if gone.any()
    ]
    lost = [
        name for name in whole.blocks[0].names if name not in sample.blocks[0].names
    ]
    if lost:
        notes.append(f"Without those units the terms {some(lost)} fall away.")
    return sample, notes
