"""The directional Moran scatter plot."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from libpysal.weights import W
from scipy import sparse

from pysal_aniso._display import Tabular, counted
from pysal_aniso._warnings import AnisoWarning, Caution, announce, announced
from pysal_aniso.inputs.argument_types import (
    ColumnLike,
    TableLike,
    UnitChoice,
    WeightsLike,
)
from pysal_aniso.inputs.labels import match
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.neighbours import caller_weights
from pysal_aniso.inputs.options import check_choice, check_count, check_flag
from pysal_aniso.inputs.spellings import number_categories
from pysal_aniso.inputs.values import as_column
from pysal_aniso.plotting.records import Movements
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import Job
from pysal_aniso.resampling.seeds import Seed, root_entropy

from .panel import MoranPanel, change, read_moran_panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EDGE = 1e-9  # radians within which an angle is on a cut
_NEARLY_ALL = 0.9  # of the units
_ALTERNATIVES = "two.sided", "positive", "negative"


class DirectionalMoran(Tabular):
    r"""Movement in the Moran scatter plot between the first and the last period.

    Unit :math:`i` moves by :math:`(\Delta y_i, \Delta Wy_i)`, at the angle

    .. math:: \theta_i = \operatorname{atan2}(\Delta Wy_i, \Delta y_i).

    The angles are counted in `k` equal sectors, and the counts are compared with those
    of maps on which the units' series are shuffled over the locations. It stands
    in for giddy's ``Rose``, also in splot's ``dynamic_lisa_*`` plots.

    Parameters
    ----------
    Y, w, unit, period, value, match, missing_codes
        As for :class:`LDMS`.
    k : int
        The number of sectors, anticlockwise from the y axis.
    relative : bool
        Divide each period by its mean first. Use it for incomes and anything else that
        grows everywhere, or nearly every unit moves the same way.
    permutations : int
        The number of shuffled maps. With 0 the p-values are NaN.
    seed : int or Generator, optional
        The source of randomness.
    n_jobs : int
        The number of workers. It does not change the result.

    Attributes
    ----------
    theta, r : ndarray
        Each unit's angle, in radians in (-pi, pi], and the length of its movement.
        A unit that does not move has a NaN angle and belongs to no sector.
    cuts, counts : ndarray
        The k + 1 edges in radians, and the units in each sector [lower, upper).
    bins, sw : ndarray, float
        giddy's names for the edges again, and for the width of a sector.
    counts_perm : ndarray
        The counts of each shuffled map: permutations x sectors.
    expected_perm, larger_perm, smaller_perm : ndarray
        Their mean, and how many are at least and at most the observed count.
    p : ndarray
        The p-value of each count against the `alternative`.
    alternative : str
        ``"two.sided"``, unless `permute` was asked for another.
    p_positive, p_negative : ndarray
        One-sided p-values. Positive co-movement means high counts where y and Wy
        move the same way, and low counts elsewhere; negative means the reverse. They
        are NaN for a sector that lies half in each kind of quadrant.
    lag : ndarray
        Wy, units x periods.
    Y, wY : ndarray
        y and Wy in the first and the last period, units x 2.
    moran : Series
        Moran's I in the first and the last period.
    vectors : DataFrame
        One row a unit: ``y, wy`` at the start, ``dy, dwy, theta, r, sector``.
    table : DataFrame
        One row a sector, with its edges in degrees.

    Examples
    --------
    >>> import libpysal, pandas as pd, pysal_aniso as aniso
    >>> income = pd.read_csv(libpysal.examples.get_path("usjoin.csv"))
    >>> w = libpysal.io.open(libpysal.examples.get_path("states48.gal")).read()
    >>> w.transform = "r"
    >>> Y = income[["1969", "2009"]].to_numpy()
    >>> rose = aniso.DirectionalMoran(Y, w, k=4, relative=True, seed=0)
    >>> rose.counts.tolist()
    [23, 6, 14, 5]
    """

    def __init__(
        self,
        Y: TableLike,
        w: WeightsLike,
        k: int = 8,
        *,
        relative: bool = False,
        permutations: int = 999,
        seed: Seed = None,
        n_jobs: int = 1,
        unit: Hashable | None = None,
        period: Hashable | None = None,
        value: Hashable | None = None,
        match: str | None = None,
        missing_codes: MissingCodes = "auto",
    ) -> None:
        self.k = k = check_count("k", k)
        check_count("permutations", permutations, 0)
        relative = check_flag("relative", relative)
        self._panel = panel = read_moran_panel(
            Y, w, relative, unit, period, value, match, missing_codes
        )
        self._entropy = root_entropy(seed)
        self._dy = dy = change(panel.y[:, 0], panel.y[:, -1])
        dwy = _lag_change(panel.matrix, dy)
        announce(_common_trend(panel, dy, dwy))
        sectors = _sectors(dy, dwy, k)
        theta = np.where(sectors < 0, np.nan, np.arctan2(dwy, dy))
        self.vectors = panel.labelled(
            np.column_stack([panel.positions(0), dy, dwy, theta, np.hypot(dy, dwy)]),
            ["y", "wy", "dy", "dwy", "theta", "r"],
        )
        sector = pd.array(panel.alignment.to_caller(sectors), dtype="Int64")
        sector[sector < 0] = pd.NA
        self.vectors["sector"] = sector
        self.theta = self.vectors["theta"].to_numpy(copy=True)
        self.r = self.vectors["r"].to_numpy(copy=True)
        self.lag = panel.alignment.to_caller(panel.wy)
        self.Y = panel.alignment.to_caller(panel.y[:, [0, -1]])
        self.wY = self.lag[:, [0, -1]]
        self.cuts = np.linspace(0, 2 * np.pi, k + 1)
        self.bins, self.sw = self.cuts.copy(), 2 * np.pi / k
        self.counts = _counts(sectors, k)
        self.moran = pd.Series(
            [_moran(panel.y[:, at], panel.matrix) for at in (0, -1)],
            panel.periods[[0, -1]],
            name="I",
        )
        self._test(permutations, "two.sided", self._entropy, n_jobs)

    @property
    def w(self) -> W:
        """A new copy of the weights, in the order of the rows of `Y`."""
        return caller_weights(self._panel.matrix, self._panel.alignment)

    def permute(
        self,
        permutations: int = 99,
        alternative: str = "two.sided",
        *,
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> None:
        """Test the counts anew, and replace the p-values and `table`, as giddy does.

        Parameters
        ----------
        permutations : int
            The number of shuffled maps.
        alternative : {"two.sided", "positive", "negative"}
            What `p` tests for: any departure, or co-movement of one sign.
        seed, n_jobs
            As for the constructor, whose seed is the default.
        """
        if isinstance(alternative, str):
            alternative = alternative.lower().replace("-", ".")
        self._test(
            check_count("permutations", permutations),
            check_choice("alternative", alternative, _ALTERNATIVES),
            self._entropy if seed is None else root_entropy(seed),
            n_jobs,
        )

    def _test(
        self, permutations: int, alternative: str, entropy: int, n_jobs: int
    ) -> None:
        draws = [np.full(self.k, np.nan)]
        if permutations:
            job = Job("permutations", permutations, entropy, n_jobs)
            job.require_room(kept=self.k, seconds=4e-5 + 3e-8 * len(self._dy))
            shuffle = partial(_shuffled_counts, self._panel.matrix, self._dy, self.k)
            draws = job.run(shuffle).results
        self.permutations, self.alternative = int(permutations), alternative
        self.counts_perm = np.array(draws)[:permutations]
        self.larger_perm = (self.counts_perm >= self.counts).sum(axis=0)
        self.smaller_perm = (self.counts_perm <= self.counts).sum(axis=0)
        self.expected_perm = np.mean(draws, axis=0)
        both, high, low = (
            simulated_p(self.counts, draws, side)
            for side in ("two-sided", "greater", "less")
        )
        leaning = _leaning(self.k)
        self.p_positive = np.select([leaning > 0, leaning < 0], [high, low], np.nan)
        self.p_negative = np.select([leaning > 0, leaning < 0], [low, high], np.nan)
        self.p = (both, self.p_positive, self.p_negative)[
            _ALTERNATIVES.index(alternative)
        ]
        degrees = np.linspace(0, 360, self.k + 1)
        self.table = pd.DataFrame(
            {
                "lower": degrees[:-1],
                "upper": degrees[1:],
                "count": self.counts,
                "expected": self.expected_perm,
                "p": self.p,
                "p_positive": self.p_positive,
                "p_negative": self.p_negative,
            }
        ).rename_axis("sector")

    def standardised(self, at: str = "start") -> pd.DataFrame:
        """The vectors, shifted so that each has its start, or its end, at the origin.

        Parameters
        ----------
        at : {"start", "end"}
            The point that the vectors share. Lengths and directions do not change.

        Returns
        -------
        DataFrame
            One row a unit: ``y_start, wy_start, y_end, wy_end``.
        """
        moves = self.vectors[["dy", "dwy"]].to_numpy()
        zero = np.zeros_like(moves)
        starts = check_choice("at", at, ("start", "end")) == "start"
        return pd.DataFrame(
            np.hstack([zero, moves] if starts else [zero - moves, zero]),
            self.vectors.index,
            ["y_start", "wy_start", "y_end", "wy_end"],
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        attribute: ColumnLike | None = None,
    ) -> "Axes":
        """Draw the rose on polar axes.

        Parameters
        ----------
        ax : Axes, optional
            Polar axes to draw on.
        alpha : float
            Sectors whose `p` is at most this are marked.
        attribute : Series or array, optional
            A number, or a name such as its region, for each unit. Instead of the
            counts, draw each unit at its `theta` and `r`, coloured by this. As in
            giddy, it may be given first.
        """
        from pysal_aniso.plotting.dynamics.directional_moran import (
            plot_attribute,
            plot_rose,
        )

        first = np.asarray(ax)
        if attribute is None and first.ndim == 1 and len(first) > 1:
            ax, attribute = None, ax
        if attribute is None:
            return plot_rose(self._movements(), self.table, ax, alpha)
        numbers, categories = announced(number_categories(attribute, "attribute"))
        column = as_column(numbers, "attribute")
        column.require_finite()
        units = match(
            column.index, len(column), self.vectors.index, "attribute", against="Y"
        )
        return plot_attribute(
            self._movements(),
            self.theta,
            self.r,
            units.to_weights(column.values[:, 0]),
            ax,
            name="attribute" if column.columns is None else str(column.columns[0]),
            categories=categories,
        )

    def plot_scatter(
        self, ax: "Axes | None" = None, *, labels: UnitChoice = False
    ) -> "Axes":
        """Draw the Moran scatter plot of both dates.

        `labels` is True to name every unit, or a list of the units to name.
        """
        from pysal_aniso.plotting.dynamics.directional_moran import plot_both_dates

        lines = [_line(*self._panel.positions(at).T) for at in (0, -1)]
        return plot_both_dates(self._movements(), lines, ax, labels)

    def plot_vectors(
        self,
        ax: "Axes | None" = None,
        *,
        labels: UnitChoice = False,
        arrows: bool = True,
    ) -> "Axes":
        """Draw each unit's movement in place, as an arrow or else as a plain line.

        `labels` is as in `plot_scatter`.
        """
        from pysal_aniso.plotting.dynamics.directional_moran import plot_vectors

        return plot_vectors(self._movements(), ax, labels, check_flag("arrows", arrows))

    def plot_origin(
        self, ax: "Axes | None" = None, *, at: str = "start", labels: UnitChoice = False
    ) -> "Axes":
        """Draw the `standardised` vectors. `labels` is as in `plot_scatter`."""
        from pysal_aniso.plotting.dynamics.directional_moran import plot_origin

        shifted = self.standardised(at).to_numpy()
        return plot_origin(self._movements(), shifted, at, ax, labels)

    def _movements(self) -> Movements:
        panel, rows = self._panel, self._panel.alignment
        starts, ends = (rows.to_caller(panel.positions(at)) for at in (0, -1))
        return Movements(starts, ends, rows.index, self.moran, panel.relative)

    def _caption(self) -> str:
        first, last = self.moran.index
        units = counted(len(self.r), "unit")
        return f"Directional Moran scatter plot: {units}, {first} to {last}"

    def _remark(self) -> str:
        still = int(np.isnan(self.theta).sum())
        remark = f"{counted(self.permutations, 'permutation')}."
        if self.alternative != "two.sided":
            remark += f" p is one-sided, for {self.alternative} co-movement."
        return remark + (f" {counted(still, 'unit')} did not move." if still else "")


def _common_trend(panel: MoranPanel, dy: np.ndarray, dwy: np.ndarray) -> list[Caution]:
    """A caution if a rise or fall that all share decides the directions."""
    up, down = int(((dy > 0) & (dwy > 0)).sum()), int(((dy < 0) & (dwy < 0)).sum())
    if panel.relative or max(up, down) < _NEARLY_ALL * len(dy):
        return []
    way, trend = ("up", "growth") if up > down else ("down", "decline")
    fact = (
        f"y and Wy both go {way} for {max(up, down):,} of {len(dy):,} units. They "
        f"would on a shuffled map too, so the counts show the {trend} that all share, "
        "and say little about neighbours."
    )
    remedy = "Pass relative=True, which divides each period by its mean."
    if (panel.y.mean(axis=0) <= 0).any():
        remedy = "Subtract each period's mean; relative=True needs positive means."
    return [Caution(AnisoWarning, fact, remedy)]


def _lag_change(matrix: sparse.csr_array, dy: np.ndarray) -> np.ndarray:
    """W dy, exactly zero where the neighbours' movements cancel."""
    dwy = matrix @ dy
    size = np.add.reduceat(np.abs(matrix.data * dy[matrix.indices]), matrix.indptr[:-1])
    return np.where(np.abs(dwy) <= 1e-12 * size, 0.0, dwy)


def _sectors(dy: np.ndarray, dwy: np.ndarray, k: int) -> np.ndarray:
    """The sector of each vector, or -1 for one of no length."""
    turns = (np.arctan2(dwy, dy) + _EDGE) / (2 * np.pi)
    return np.where((dy == 0) & (dwy == 0), -1, np.floor(turns * k).astype(int) % k)


def _counts(sectors: np.ndarray, k: int) -> np.ndarray:
    return np.bincount(sectors + 1, minlength=k + 1)[1:]


def _shuffled_counts(
    matrix: sparse.csr_array, dy: np.ndarray, k: int, rng: np.random.Generator
) -> np.ndarray:
    dy = rng.permutation(dy)
    return _counts(_sectors(dy, _lag_change(matrix, dy), k), k)


def _leaning(k: int) -> np.ndarray:
    """Positive for a sector mostly in quadrants I and III, negative for II and IV."""
    quadrants = np.arange(4 * k) // k
    return (1 - 2 * (quadrants % 2)).reshape(k, 4).sum(axis=1)


def _moran(y: np.ndarray, matrix: sparse.csr_array) -> float:
    z = change(np.full_like(y, y.mean()), y)
    scale = matrix.sum() * (z @ z)
    return float(len(y) * (z @ (matrix @ z)) / scale) if scale else np.nan


def _line(y: np.ndarray, wy: np.ndarray) -> np.ndarray:
    """The two ends of the least-squares line of Wy on y."""
    ends, z = np.array([y.min(), y.max()]), y - y.mean()
    slope = (z @ wy) / (z @ z) if np.ptp(y) else 0.0
    return np.array([ends, wy.mean() + slope * (ends - y.mean())])
