"""Spatial autocorrelation by distance, direction or neighbour order."""

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso._display import counted, p_text
from pysal_aniso._warnings import announce
from pysal_aniso.explore.draws import (
    Draws,
    PermutedDraws,
    SimulatedDraws,
    compare_with_draws,
    widening,
)
from pysal_aniso.explore.linking import LinkedVariable, by_distance, by_order
from pysal_aniso.explore.patches import PatchLinks
from pysal_aniso.explore.statistics import (
    STATISTIC_NAMES,
    statistic_values,
    under_independence,
)
from pysal_aniso.explore.sweep import sweep
from pysal_aniso.explore.variable import Reading
from pysal_aniso.geometry.compass import wedge_names
from pysal_aniso.geometry.locations import Locations
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, WeightsLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.neighbours import Neighbours
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.plotting.records import CorrelogramRows
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.directional import DirectionalWeights
from pysal_aniso.weights.terms import Terms, placed

from .table import DirectionsTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OF_PATCHES = (
    "Pairs near the edge of a ring or an axis are placed by small patches; pass bands"
    " to place each exactly."
)


class Correlogram(DirectionsTable):
    r"""Spatial autocorrelation in rings of distance, with a permutation envelope.

    A ring links the pairs with ``lower < distance <= upper``, and its weights are
    row-standardised. With :math:`z = y - \bar y` and *m* units that have a neighbour
    in the ring,

    .. math::
        I = \frac{n}{m} \frac{\sum_{ij} w_{ij} z_i z_j}{\sum_i z_i^2}, \quad
        C = \frac{n - 1}{2m} \frac{\sum_{ij} w_{ij} (z_i - z_j)^2}{\sum_i z_i^2}, \quad
        r = \operatorname{corr}(y, Wy).

    The p-values test independence, and `finding` says whether directions differ.

    Parameters
    ----------
    y : Series, array or str
        The values, or the name of a column of ``geometry``.
    geometry : GeoDataFrame, GeoSeries or (n, 2) array
        Polygons count as their centroids. A geographic CRS means great-circle
        distances in km; any other keeps its own unit.
    bands : float or list of float, optional
        The width of the rings, which then take in every pair, or their edges. By
        default, up to 15 rings of a round width take in about three pairs in four.
        Where those give a unit over 6,000 neighbours, pairs near their edges are placed
        by small patches. Rings that are given are always exact.
    max_distance : float, optional
        Where the last ring ends. Farther pairs cost no time.
    statistic : {"moran", "geary", "pearson"}
        The first two equal ``esda.Moran`` and ``esda.Geary`` on the ring's weights.
    directions : int, optional
        Split each ring into this many axes, the first centred on west-east.
    population, missing, missing_codes, seed, n_jobs
        As for :class:`SectorMoran`. ``population`` may name a column too.
    isolates : {"skip", "zero"}
        Whether Pearson's r leaves out units with no neighbour in the ring, or gives
        them a lag of 0, which makes it depend on the origin of ``y``. It has no
        effect on the other statistics.
    coincident : {"raise", "directionless"}
        With ``directions``, what to do with two units at one location. A
        directionless pair counts in every axis.
    north, match
        As for :class:`FourierWeights`.
    permutations : int
        0 gives the statistics alone.

    Attributes
    ----------
    table : DataFrame
        A row a ring: its ``lower`` and ``upper`` edges, ``pairs``, ``units`` with a
        neighbour, ``statistic``, the 2.5% and 97.5% points under the null
        (``ci_lower``, ``ci_upper``), the two-sided ``p_sim``, the family-wise
        ``p_adjusted`` and, when split, ``direction``. An empty ring has NaN.
    expected : Series
        The null level of each row.
    correlation_range : float, or Series by direction
        The distance at which the statistic first falls to its null level (rises,
        for Geary's C), interpolated between the middles of the rings. It is 0 if
        the first ring is already there, and NaN if none is.
    sim : ndarray
        The statistic under each permutation: permutations x rows.
    n, dropped, permutations, statistic
        The number of units, those that were left out, and the arguments.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> result = aniso.Correlogram("yield", plots, [0, 3.5], directions=2, seed=1)
    >>> result.table[["direction", "pairs", "statistic", "p_adjusted"]].round(3)
      direction  pairs  statistic  p_adjusted
    0       W-E    480      0.290       0.002
    1       S-N    475      0.531       0.002
    """

    expected: pd.Series
    correlation_range: float | pd.Series
    sim: np.ndarray
    statistic: str
    # For the verdict. A model's residuals have none, since the model has its own test.
    _map: tuple[Locations | None, Neighbours | None] = None, None

    def __init__(
        self,
        y: ColumnLike | str,
        geometry: GeometryLike,
        bands: ArrayLike | None = None,
        *,
        max_distance: float | None = None,
        statistic: str = "moran",
        directions: int | None = None,
        population: ColumnLike | str | None = None,
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        isolates: str = "skip",
        coincident: str = "raise",
        north: str = "auto",
        match: str | None = None,
        permutations: int = 999,
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> None:
        linked = by_distance(
            y,
            geometry,
            bands=bands,
            max_distance=max_distance,
            directions=directions,
            coincident=coincident,
            north=north,
            rule=match,
            reading=Reading(population, missing, missing_codes),
        )
        announce(linked.cautions)
        columns = linked.permuted(permutations, seed)
        self._compute(linked, columns, statistic, isolates, n_jobs)
        self._map = linked.locations, None

    @classmethod
    def from_weights(
        cls,
        y: ColumnLike | str,
        w: WeightsLike | DirectionalWeights,
        max_order: int = 5,
        *,
        geometry: GeometryLike | None = None,
        statistic: str = "moran",
        directions: int | None = None,
        population: ColumnLike | str | None = None,
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
        isolates: str = "skip",
        coincident: str = "raise",
        north: str = "auto",
        match: str | None = None,
        permutations: int = 999,
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> "Correlogram":
        """The correlogram by neighbour order.

        Order k links each unit to those k steps away and no fewer; its row has
        ``lower = k - 1`` and ``upper = k``.

        Parameters
        ----------
        w : W, Graph, scipy sparse or DirectionalWeights
            Only who neighbours whom matters, not the size of the weights. If that
            is not symmetric, as for nearest neighbours, ``pairs`` counts one-way
            links.
        max_order : int
            The highest order.
        geometry : GeoDataFrame, GeoSeries or (n, 2) array, optional
            Needed for a column name as ``y``, and for ``directions`` unless ``w``
            is directional.
        y, statistic, directions, population, missing, missing_codes
            As for :class:`Correlogram`.
        isolates, coincident, north, match, permutations, seed, n_jobs
            As for :class:`Correlogram`.

        Examples
        --------
        >>> import pysal_aniso as aniso
        >>> plots, w = aniso.datasets.load_wheat()
        >>> result = aniso.Correlogram.from_weights(plots["yield"], w, 3, seed=1)
        >>> result.table["statistic"].round(2).tolist()
        [0.4, 0.24, 0.16]
        """
        linked = by_order(
            y,
            w,
            max_order,
            geometry=geometry,
            directions=directions,
            coincident=coincident,
            north=north,
            rule=match,
            reading=Reading(population, missing, missing_codes),
        )
        announce(linked.cautions)
        columns = linked.permuted(permutations, seed)
        result = correlogram_of(linked, columns, statistic, isolates, n_jobs)
        result._map = linked.locations, linked.neighbours  # noqa: SLF001
        return result

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the statistic against distance, with its envelope; return the axes."""
        from pysal_aniso.plotting.correlogram import plot_correlogram

        return plot_correlogram(self._rings(), ax)

    def plot_polar(self, ax: "Axes | None" = None) -> "Axes":
        """Colour each ring and direction on polar axes, north up; return the axes."""
        from pysal_aniso.plotting.correlogram import plot_polar

        if self._angles is None:
            raise ValueError(
                "plot_polar needs a correlogram by direction: pass directions=4, say."
            )
        return plot_polar(self._rings(), ax)

    def _compute(
        self,
        linked: LinkedVariable,
        columns: Draws,
        statistic: str,
        isolates: str,
        n_jobs: int,
    ) -> Self:
        self.statistic = check_choice("statistic", statistic, STATISTIC_NAMES)
        check_choice("isolates", isolates, ("skip", "zero"))
        links, edges = linked.links, linked.edges
        self.n, self.permutations = len(linked.y), columns.count - 1
        self._refits, self._unit = isinstance(columns, SimulatedDraws), linked.unit
        self._note, self._variable, self.dropped = linked.note, linked.y, linked.dropped
        if isinstance(links, PatchLinks):
            self._note = f"{_OF_PATCHES} {self._note}".rstrip()

        count = columns.count
        if isinstance(columns, PermutedDraws):
            columns = columns.with_probes()
        moments = sweep(links, columns, statistic, n_jobs)
        zero = columns.zero if isolates == "zero" else None
        values = statistic_values(statistic, moments, self.n, zero)[:count]
        wider: np.ndarray | float = 1.0
        if not self._refits:
            wider = widening(statistic_values("moran", moments, self.n, None))
        null = compare_with_draws(values, wider)
        q = links.classes // (len(edges) - 1)
        self.sim = values[1:]
        self.table = pd.DataFrame(
            {
                "lower": np.tile(edges[:-1], q),
                "upper": np.tile(edges[1:], q),
                "pairs": moments.links // (2 if links.symmetric else 1),
                "units": moments.units,
                "statistic": values[0],
                "ci_lower": null.ci_lower,
                "ci_upper": null.ci_upper,
                "p_sim": null.p_sim,
                "p_adjusted": null.p_adjusted,
            }
        )
        level = np.where(moments.units, under_independence(statistic, self.n), np.nan)
        if self._refits or (statistic == "pearson" and self.permutations):
            level = null.mean
        self.expected = pd.Series(level, name="expected")

        self._positions = (
            edges[1:] if linked.unit is None else edges[:-1] + np.diff(edges) / 2
        )
        excess = (values[0] - level) * (-1 if statistic == "geary" else 1)
        ranges = [_first_crossing(self._positions, e) for e in excess.reshape(q, -1)]
        self._angles, self.correlation_range = None, ranges[0]
        if q > 1:
            self._angles = 180 / q * np.arange(q)
            names = pd.Index(wedge_names(self._angles, axes=True), name="direction")
            self.table["direction"] = names.repeat(len(edges) - 1)
            self.correlation_range = pd.Series(ranges, names, name="correlation_range")
        return self

    def _rings(self) -> CorrelogramRows:
        return CorrelogramRows(
            table=self.table,
            expected=self.expected,
            positions=self._positions,
            angles=self._angles,
            unit=self._unit,
            statistic=self.statistic,
            label=self._label(),
            source=self._source() if self.permutations else "",
        )

    def _label(self) -> str:
        return self._of_variable(STATISTIC_NAMES[self.statistic])

    def _source(self) -> str:
        return counted(self.permutations, "refit" if self._refits else "permutation")

    def _caption(self) -> str:
        by = "neighbour order" if self._unit is None else "distance"
        by += f" ({self._unit})" if self._unit else ""
        by += "" if self._angles is None else " and direction"
        source = f", envelope from {self._source()}" if self.permutations else ""
        return f"{self._label()} by {by}: {counted(self.n, 'unit')}{source}"

    def _remark(self) -> str:
        has_verdict = self._angles is not None and self._map[0] is not None
        verdict = self._shown_finding() if has_verdict else ""
        return self._with_data_notes(self._of_the_rings(), verdict, self._note)

    @property
    def _has_automatic_links(self) -> bool:
        return self._map[1] is None

    def _plain_weights(self) -> Terms:
        locations, links = self._map
        if locations is None:
            raise ValueError("It needs a geometry, and is not for residuals.")
        locations = replace(locations, index=None)
        if links is None:
            links = automatic_weights(locations)[0]
        return placed(links, locations, "directionless", "position")

    def _of_the_rings(self) -> str:
        if not self.table["pairs"].any():
            return "No pair of units falls in any ring: check the unit of distance."
        if self.table["statistic"].isna().all():
            return "The statistic is undefined in every ring."
        if self._angles is None:
            reach = self._reach_text(self.correlation_range)
        else:
            ranges = pd.Series(self.correlation_range).items()
            reach = "; ".join(f"{name} {self._reach_text(r)}" for name, r in ranges)
        remark = f"First at its null level: {reach}."
        if self.permutations:
            null = "the fitted model" if self._refits else "independence"
            overall = p_text(self.table["p_adjusted"].min())
            remark += f" Test of {null} over all rows: {overall}."
        return remark

    def _reach_text(self, reach: float) -> str:
        if np.isnan(reach):
            return "not within these rings"
        if reach == 0:
            return "from the first ring"
        number = np.format_float_positional(reach, 3, fractional=False, trim="-")
        return (
            f"order {number}"
            if self._unit is None
            else f"{number} {self._unit}".strip()
        )


def correlogram_of(
    linked: LinkedVariable, columns: Draws, statistic: str, isolates: str, n_jobs: int
) -> Correlogram:
    """For other methods, which bring their own draws and pass on the cautions."""
    empty = Correlogram.__new__(Correlogram)
    return empty._compute(linked, columns, statistic, isolates, n_jobs)  # noqa: SLF001


def _first_crossing(positions: np.ndarray, excess: np.ndarray) -> float:
    """Where the line through the defined points first comes down to zero."""
    positions, excess = positions[~np.isnan(excess)], excess[~np.isnan(excess)]
    down = np.flatnonzero(excess <= 1e-12)
    if not len(down):
        return np.nan
    if down[0] == 0:
        return 0.0
    ends = [down[0], down[0] - 1]
    return float(np.interp(0, excess[ends], positions[ends]))
