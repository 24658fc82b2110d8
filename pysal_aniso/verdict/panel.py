"""The verdict on a long table, and the direction of travel."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution, Message, Noted
from pysal_aniso.inputs.neighbours import as_neighbours
from pysal_aniso.inputs.panel_matching import order_doubts
from pysal_aniso.inputs.panels import check_time_order, long_keys, read_rows
from pysal_aniso.inputs.values import require_varying
from pysal_aniso.regression.estimators.spacetime.fit import SpaceTimeFit, fit_spacetime
from pysal_aniso.regression.evidence.map_terms import MapTerms
from pysal_aniso.sparse.memory import TooLargeError, budget
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.weights.directional import plain_neighbours
from pysal_aniso.weights.divisions import Harmonics
from pysal_aniso.weights.terms import Terms, placed

from . import dissent, wording
from .panel_evidence import PanelEvidence
from .reading import FEWEST, Layout, Rows, checked
from .sensitivity import sensitivity
from .study import tabulate

_BYTES_A_LINK = 400  # of the stacked periods; the peak is a quarter higher


class PanelStudy:
    """What ``Verdict`` and the report show of a panel.

    The verdict is on what is left once each unit's and each period's mean are removed.
    The periods are stacked, and the links test sums each pair's products over them, so
    it allows for any correlation over time.
    """

    def __init__(
        self,
        data: gpd.GeoDataFrame,
        formula: str,
        w: Any,
        unit: Hashable,
        period: Hashable,
        north: str,
        match: str | None,
        absent: Any = (),
    ) -> None:
        keys = long_keys(checked(data), unit, period, "data", "A panel needs")
        long = read_rows(keys, "data")
        keys, assumed = long.keys, check_time_order(long.periods, "data", is_long=True)
        self.formula = formula
        self.rows = rows = Rows(
            data if data.index.is_unique else data.set_axis(keys), formula, long
        )
        self.name = str(rows.y.name)
        located = ~(data.geometry.isna() | data.geometry.is_empty).to_numpy()
        shapes = data[[data.active_geometry_name]].set_axis(keys.droplevel(1))
        units = shapes.iloc[np.argsort(~located, kind="stable")]
        units = units[~units.index.duplicated()].reindex(shapes.index.unique())
        keep = units.index.isin(shapes.index[rows.keep])
        if keep.sum() < FEWEST:
            raise ValueError(
                f"Too few units: {keep.sum()} are usable, and the tests need {FEWEST}."
            )
        doubts = () if w is None else order_doubts(long, plain_neighbours(w), match)
        self.geometry = units.geometry
        self.map = Layout(units, keep, w, north, match, absent)
        self.notes = [*long.cautions, *assumed, *rows.notes, *self.map.notes, *doubts]
        self.notes += _moved(shapes[located]) + _renamed(units, long.rows >= 0)
        self.alignment = self.map.terms.neighbours.matched(
            units.index[keep], keep.sum(), "data", "label"
        )
        usable = read_rows(keys[rows.keep], "data")
        self.periods = usable.periods
        order = usable.units.get_indexer(self.map.terms.neighbours.labels)
        values = usable.widen(np.column_stack([rows.y, rows.x]))[order]
        self.y, self._x = values[..., 0], values[..., 1:]
        self._seen = ~np.isnan(self.y)
        self._seen &= self._seen.sum(axis=1, keepdims=True) > 1
        if self._seen.any(axis=1).sum() < FEWEST:
            fact = f"Fewer than {FEWEST} units have two periods."
            remedy = "For a cross-section, leave out period=."
            raise ValueError(Message(fact, remedy, "one period"))
        _require_room(int(self._seen.sum()), self.map.terms.neighbours.matrix)
        self._within = _demeaned(values, self._seen)
        size = np.abs(self.y[self._seen]).max()
        require_varying(size + self._within[:, 0], "y, less its unit and period means,")
        self.evidence = self._evidence(self.map.terms)

    def _evidence(self, terms: Terms) -> PanelEvidence:
        count = self._seen.shape[1]
        assert terms.locations is not None
        matrix = sparse.kron(sparse.eye_array(count), terms.neighbours.matrix)
        links = as_neighbours(matrix).subset(self._seen.T.ravel())[0]
        rows = np.nonzero(self._seen.T)[1]
        locations = replace(terms.locations, index=None, shapes=None).take(rows)
        y, x = self._within[:, 0], self._within[:, 1:]
        x = x[:, independent_columns(x, self._sizes, 1e-7)]
        return PanelEvidence(
            MapTerms(placed(links, locations, "directionless", "position")), y, x
        )

    @property
    def _sizes(self) -> np.ndarray:
        return np.sqrt(np.nansum(self._x**2, axis=(0, 1)))

    @cached_property
    def travel(self) -> Noted[SpaceTimeFit | None]:
        """The dynamic fit, or why there is none."""
        terms, names = self.map.terms, self.rows.x.columns
        odd = terms.division.symmetry
        if odd is None or not len(odd):
            terms = terms.divided(Harmonics.of(2))
        changes = self._x - np.nanmean(self._x, axis=1, keepdims=True)
        varying = independent_columns(changes[self._seen], self._sizes, 1e-7)
        fact = (
            f"The test of travel leaves out the regressors {some(names[~varying])}:"
            " they do not change over time, or only as the others do."
        )
        found = [] if varying.all() else [Caution(AnisoWarning, fact)]
        try:
            fit = fit_spacetime(
                terms,
                self.y,
                self._x[..., varying],
                self.periods,
                1,
                list(names[varying]),
            )
        except ValueError as error:
            return None, [
                *found,
                Caution(AnisoWarning, f"Travel is not tested. {error}"),
            ]
        return fit, found + fit.cautions

    @property
    def finding(self) -> str:
        said = wording.finding(self.evidence), dissent.of_weights(self.sensitivity)
        return " ".join(filter(None, said))

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        locations = self.map.terms.locations
        assert locations is not None
        return sensitivity(self.evidence, locations, partial(map, self._evidence))

    @property
    def tests(self) -> Noted[pd.DataFrame]:
        fit = self.travel[0]
        test = fit and fit.travel.test
        return tabulate({"travel": test} if test else {}, self.evidence), []

    def cautions(self) -> list[Caution]:
        found = self.notes + self.rows.screened()
        if self.evidence.terms.is_uneven:
            fact = (
                "Units are closer together along one axis, so within a period that axis"
                " cannot be told from the spacing, and the verdict leaves it out."
            )
            found.append(Caution(AnisoWarning, fact))
        return found + self.travel[1]


def _require_room(rows: int, w: sparse.csr_array) -> None:
    """The test on these links is kept while that on the 12 nearest is made."""
    needed = _BYTES_A_LINK * rows * (w.nnz / w.shape[0] + 12)
    if needed > budget():
        fact = (
            f"The verdict on a panel of {rows:,} rows would need at least"
            f" {needed / 1e9:.3g} GB of memory, and"
            f" {budget() / 1e9:.3g} GB can be used."
        )
        remedy = (
            "Take fewer periods, or fit ML_ErrorFE or SpaceTime, which need far less."
            " If there is more memory, set PYSAL_ANISO_MEMORY_GB."
        )
        raise TooLargeError(Message(fact, remedy, "panel memory"))


def _renamed(units: gpd.GeoDataFrame, has_row: np.ndarray) -> list[Caution]:
    """Units at one place that never share a period are likely one, misspelt."""
    corners = units.bounds.reset_index(drop=True).dropna()
    corners = corners[corners.duplicated(keep=False)]
    twins = [
        tuple(units.index[place.index])
        for _, place in corners.groupby(list(corners))
        if has_row[place.index].sum(axis=0).max() == 1
    ]
    fact = (
        f"The units {some(twins, 3)} stand at one place and never share a period, but"
        " count as different units."
    )
    remedy = "If they are the same, give them one id."
    return [Caution(AnisoWarning, fact, remedy)] if twins else []


def _moved(shapes: gpd.GeoDataFrame) -> list[Caution]:
    corners = shapes.bounds.groupby(level=0)
    moved = (corners.max() > corners.min()).any(axis=1)
    fact = (
        f"The geometry of units {some(moved.index[moved])} changes between periods."
        " That of each one's first row is used."
    )
    return [Caution(AnisoWarning, fact)] if moved.any() else []


def _demeaned(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The seen cells, period by period, less the unit and period effects."""
    mask = seen[..., None]
    left = np.where(mask, values, 0)
    nothing = 1e-24 * (left**2).sum(axis=(0, 1))
    for _ in range(1000):  # with gaps, the two means must be removed in turn
        before = (left**2).sum(axis=(0, 1))
        for axis in 1, 0:
            counts = np.maximum(mask.sum(axis, keepdims=True), 1)
            left -= mask * left.sum(axis, keepdims=True) / counts
        after = (left**2).sum(axis=(0, 1))
        if ((after > (1 - 1e-10) * before) | (after <= nothing)).all():
            break
    return left.transpose(1, 0, 2)[seen.T]
