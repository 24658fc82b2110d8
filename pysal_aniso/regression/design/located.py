"""A regression on places, with no weights: its data, checked and matched."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysal_aniso._warnings import Caution
from pysal_aniso.geometry.locations import Locations, coordinate_cautions
from pysal_aniso.geometry.new_places import depth_cautions
from pysal_aniso.inputs.labels import Alignment, check_match, match, require_unique

from .design import drop_units
from .regressors import RegressorRecipe, basic_recipe
from .sample import Sample


@dataclass(frozen=True, eq=False)
class LocatedDesign:
    """The complete units, in the order of the geometry."""

    sample: Sample
    locations: Locations
    recipe: RegressorRecipe
    given_labels: pd.Index  # in the caller's order, with those that were dropped
    dropped: pd.Index
    cautions: list[Caution]

    def regressors(self, x: np.ndarray) -> np.ndarray:
        constant = np.ones((len(x), int(self.recipe.constant)))
        return np.hstack([constant, x[:, self.recipe.columns]])


def align_to_places(
    locations: Locations,
    index: pd.Index | None,
    rows: int,
    name: str,
    rule: str | None = None,
) -> Alignment:
    """By label where both have labels, and otherwise by position."""
    ids = locations.index
    check_match(rule)
    if ids is None or rule == "position":
        fits = index is not None and rows == len(locations)
        ids = index if fits else pd.RangeIndex(len(locations))
    else:
        require_unique(ids, "geometry")
    return match(index, rows, ids, name, against="the geometry", exact=rule == "label")


def prepare_located(
    whole: Sample, locations: Locations, constant: bool
) -> LocatedDesign:
    """As ``prepare``, for a sample that was read with ``align_to_places``."""
    sample, of_units = drop_units(whole)
    recipe, cautions = basic_recipe(sample.x, sample.names_of_x, constant)
    if (gaps := whole.incomplete).any():
        locations = locations.take(np.flatnonzero(~gaps))
    given, dropped = whole.alignment.index, whole.labels(gaps)
    design = LocatedDesign(sample, locations, recipe, given, dropped, cautions)
    if len(sample.y) <= len(recipe.names) + 6:
        raise ValueError(
            f"Too few rows: {len(sample.y)} for {len(recipe.names)} coefficients and "
            "the six parameters of a field. Use more units or fewer regressors."
        )
    sample.require_model(design.regressors(sample.x), recipe.names)
    cautions += of_units
    cautions += coordinate_cautions(locations) + depth_cautions(locations, "places")
    return replace(design, cautions=cautions)
