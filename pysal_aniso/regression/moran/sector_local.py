"""Local Moran statistics in each compass direction."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysal_aniso.explore.conditional import conditional_lags, conditional_p, lag_moments
from pysal_aniso.explore.esda_objects import as_moran_local
from pysal_aniso.inputs.options import check_flag, check_number
from pysal_aniso.plotting.records import Clusters
from pysal_aniso.resampling.pvalues import false_discovery

from .by_sector import BySector

if TYPE_CHECKING:
    import folium
    from esda import Moran_Local
    from matplotlib.axes import Axes


class SectorMoranLocal(BySector):
    r"""Local Moran statistics (LISA) for each sector or axis.

    With :math:`z = y - \bar y`, the statistic of unit *i* in sector *s* is

    .. math:: I_{is} = (n - 1) \frac{z_i (W_s z)_i}{z' z},

    as ``esda.Moran_Local(y, dw[s])`` gives it. A unit with no neighbour in a sector
    has no statistic there. Its strongest direction is the one in which
    :math:`I_{is}` is the most standard deviations from its mean, when the other
    units' values are permuted. The null hypothesis is independence, so this shows
    where an association is clearest, not that it differs between directions.

    ``result[name]`` is one direction as an ``esda.Moran_Local``, for esda's and splot's
    plots and cluster labels.

    Parameters
    ----------
    y, dw, permutations, seed, population, missing, missing_codes
        As for :class:`SectorMoran`.
    transformation, n_jobs, match
        As for :class:`SectorMoran`.

    Attributes
    ----------
    Is : DataFrame
        Units x directions; NaN with no neighbour.
    q : DataFrame
        esda's quadrants: 1 high among high, 2 low among high, 3 low among low,
        4 high among low; and 0 with no neighbour.
    z_rand : DataFrame
        ``Is`` standardised by its exact conditional mean and standard deviation.
    p_sim : DataFrame
        From conditional permutations; two-sided, so about twice esda's.
    strongest : Series
        Each unit's strongest direction; missing where it has none.
    p_adjusted : Series
        Its p-value, adjusted for the search over that unit's directions.
    table : DataFrame
        A row a unit, for its strongest ``direction``: the ``angle`` of that in
        degrees anticlockwise from east, whatever the reference; ``Is``, ``q``,
        ``z_rand``, ``p_sim``, ``p_adjusted``, then ``p_fdr``, which also controls the
        false discovery rate over units, and whether other directions are ``tied``.
    dropped : Index
        The units that were left out. They have no rows, and maps mark them.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.SectorWeights(w, plots)
    >>> lisa = aniso.SectorMoranLocal(plots["yield"], dw, seed=1)
    >>> lisa.Is.notna().sum().to_dict()
    {'E': 480, 'N': 475, 'W': 480, 'S': 475}
    """

    def _compute(self, n_jobs: int) -> None:
        sectors, permutations = self._sectors, self.permutations
        p_sim, p_largest = conditional_p(sectors, permutations, self._entropy, n_jobs)
        z, lags, linked = sectors.z[:, None], sectors.lags, sectors.linked
        mean, spread = lag_moments(sectors)
        # At the mean, a unit's statistic is 0 whatever its neighbours are.
        sign = np.sign(sectors.z) * (np.abs(sectors.z) > 1e-13)
        moves = np.isfinite(spread) & (sign != 0)[:, None]
        scores = np.where(moves, sign[:, None] * (lags - mean) / spread, np.nan)
        p_sim[~moves & ~np.isnan(p_sim)] = 1

        # As in esda.Moran_Local, a call to which would edit the warning filters.
        quadrants = np.where(lags > 0, 2 - (z > 0), 3 + (z > 0))
        self.Is = sectors.frame(np.where(linked, z * lags * (1 - 1 / self.n), np.nan))
        self.q = sectors.frame(np.where(linked, quadrants, 0))
        self.z_rand = sectors.frame(scores)
        self.p_sim = sectors.frame(np.where(linked, p_sim, np.nan))
        self._angles = sectors.alignment.to_caller(sectors.angles)
        self._choose(sectors.alignment.to_caller(p_largest))

    def __getitem__(self, name: str) -> "Moran_Local":
        """One direction as a new ``esda.Moran_Local``, with our ``sim`` and ``p_sim``.

        A unit with no neighbour there has ``Is`` 0, ``q`` 0 and ``p_sim`` 1.
        """
        at = self._sectors.position(name)
        lags = conditional_lags(self._sectors, at, self.permutations, self._entropy)
        q, p_sim = (frame[name].to_numpy(copy=True) for frame in (self.q, self.p_sim))
        return as_moran_local(self._sectors, at, lags, q, p_sim)

    def _choose(self, p_largest: np.ndarray) -> None:
        """Find each unit's strongest direction, and fill the table."""
        size = self.z_rand.abs().to_numpy()
        self._best = size >= np.fmax.reduce(size, axis=1, keepdims=True) - 1e-10
        best, exists = self._best.argmax(axis=1), self._best.any(axis=1)

        def chosen(frame: pd.DataFrame, otherwise: float = np.nan) -> np.ndarray:
            return np.where(
                exists, frame.to_numpy()[np.arange(self.n), best], otherwise
            )

        p_adjusted = np.maximum(p_largest, chosen(self.p_sim))
        angle = np.where(exists, self._angles[np.arange(self.n), best], np.nan)
        codes = np.where(np.isnan(angle), -1, best)
        self.table = pd.DataFrame(
            {
                "direction": pd.Categorical.from_codes(
                    codes, self.Is.columns.rename(None)
                ),
                "angle": angle,
                "Is": chosen(self.Is),
                "q": chosen(self.q, 0),
                "z_rand": chosen(self.z_rand),
                "p_sim": chosen(self.p_sim),
                "p_adjusted": p_adjusted,
                "p_fdr": false_discovery(p_adjusted),
                "tied": self._best.sum(axis=1) > 1,
            },
            self.Is.index,
        )
        self.strongest = self.table["direction"].rename("strongest")
        self.p_adjusted = self.table["p_adjusted"].copy()

    def plot(
        self, ax: "Axes | None" = None, *, alpha: float = 0.05, fdr: bool = False
    ) -> "Axes":
        """Map the significant units, each with its strongest direction.

        A line shows an axis, and an arrow points at the neighbours in a sector. Where
        marks would overlap, only the unit of least p has one.

        Parameters
        ----------
        ax : Axes, optional
        alpha : float
            The level of significance.
        fdr : bool
            Judge by ``p_fdr`` and not by ``p_adjusted``.

        Returns
        -------
        Axes
        """
        from pysal_aniso.plotting.lisa import plot_lisa

        return plot_lisa(self._clusters(alpha, fdr), ax)

    def explore(
        self, m: "folium.Map | None" = None, *, alpha: float = 0.05, fdr: bool = False
    ) -> "folium.Map":
        """The map of :meth:`plot` on an interactive ``folium.Map``, new or given.

        Every significant unit has its mark, and pointing at a unit shows its numbers.
        This needs ``pip install "pysal_aniso[explore]"``.
        """
        from pysal_aniso.plotting.lisa import explore_lisa

        return explore_lisa(self._clusters(alpha, fdr), m)

    def _clusters(self, alpha: float, fdr: bool) -> Clusters:
        if not self.permutations:
            raise ValueError("The map needs p-values: pass permutations=999, say.")
        locations = self._sectors.plain.locations
        assert locations is not None
        return Clusters(
            locations=locations.take(self._sectors.alignment.positions),
            table=self.table,
            directions=np.where(self._best, self._angles, np.nan),
            both_ways=self._sectors.axes,
            column="p_fdr" if check_flag("fdr", fdr) else "p_adjusted",
            alpha=check_number("alpha", alpha, 0, 1),
            title=self._of_variable("Local Moran"),
        )

    def _caption(self) -> str:
        label = self._of_variable("Local Moran")
        return f"{label} in each unit's strongest direction: {self._sizes()}"

    def _remark(self) -> str:
        if not self.permutations:
            return self._with_data_notes()
        counts = self.strongest[self.p_adjusted <= 0.05].value_counts(sort=False)
        listed = ", ".join(f"{name} {count}" for name, count in counts.items())
        return self._with_data_notes(
            f"Units with p_adjusted <= 0.05: {listed}. Chance alone gives up to about "
            f"{0.05 * self.p_adjusted.count():.0f} in all."
        )
