"""Moran's I in each compass direction."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from pysal_aniso._kernels.simd import TILE
from pysal_aniso._limits import require_draws
from pysal_aniso.explore.draws import (
    PROBES,
    PermutedDraws,
    compare_with_draws,
    widening,
)
from pysal_aniso.explore.esda_objects import as_moran
from pysal_aniso.resampling.runner import run_tasks
from pysal_aniso.weights.terms import Terms

from .by_sector import BySector
from .table import DirectionsTable

if TYPE_CHECKING:
    from esda import Moran
    from matplotlib.axes import Axes

_ANALYTIC = "I", "EI", "VI_norm", "z_norm", "p_norm", "VI_rand", "z_rand", "p_rand"
_TASK_COLUMNS = 8 * TILE


class SectorMoran(BySector, DirectionsTable):
    r"""Moran's I for each sector or axis.

    With :math:`z = y - \bar y`, and :math:`S_s` the sum of the weights of sector *s*,

    .. math:: I_s = \frac{n}{S_s} \frac{z' W_s z}{z' z},

    as ``esda.Moran(y, dw[s])`` gives it. Opposite sectors hold the same pairs, so
    they differ only through their weights; axes are usually the clearer choice.
    The p-values test independence, and `finding` says whether the directions differ.

    ``result[name]`` is one direction as an ``esda.Moran``, for esda's and splot's
    plots.

    Parameters
    ----------
    y : Series or array
    dw : SectorWeights or AxisWeights
    permutations : int
        0 leaves the simulated attributes NaN.
    seed : int or Generator, optional
    population : Series or array, optional
        The people at risk, of whom `y` counts the cases. The rates are standardised by
        empirical Bayes, as in ``esda.Moran_Rate``, so that small places do not stand
        out by chance.
    missing : {"raise", "drop"}
        Whether to leave out units with a missing value, or with nobody at risk.
    missing_codes : "auto" or list of float
        Numbers that stand for a missing value, such as -9999. "auto" finds the usual
        ones, and ``[]`` says that every number is real.
    transformation : {"r", "b", "o"}
        Applied to a copy of each sector, as in esda: row-standardised, binary, or
        as it is.
    n_jobs : int
        Number of workers, or -1 for all cores. The results do not depend on it.
    match : {"label", "position"}, optional
        As for :class:`SpatialModel`.

    Attributes
    ----------
    I, EI, VI_norm, z_norm, p_norm, VI_rand, z_rand, p_rand : Series
        esda's, one a direction.
    EI_sim, seI_sim, z_sim : Series
        The mean and standard deviation under permutation, and I standardised.
    p_sim : Series
        Two-sided, so about twice esda's.
    p_adjusted : Series
        Family-wise over the directions. It also allows for a variance that differs by
        region, which esda's p-values take for dependence.
    sim : DataFrame
        I under each permutation.
    table : DataFrame
        The main results, with the ``links`` and linked ``units`` of each direction.
    dropped : Index
        The units that were left out.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.AxisWeights(w, plots)
    >>> aniso.SectorMoran(plots["yield"], dw, seed=1).I.round(3).to_dict()
    {'W-E': 0.29, 'S-N': 0.531}
    """

    I: pd.Series  # noqa: E741
    EI: pd.Series
    VI_norm: pd.Series
    z_norm: pd.Series
    p_norm: pd.Series
    VI_rand: pd.Series
    z_rand: pd.Series
    p_rand: pd.Series

    def _compute(self, n_jobs: int) -> None:
        from esda import Moran

        sectors, permutations = self._sectors, self.permutations
        each = 1e-8 * self.n + 5e-10 * sum(matrix.nnz for matrix in sectors.matrices)
        q = len(sectors.names)
        require_draws(permutations, "permutations", kept=q, seconds=each, n_jobs=n_jobs)
        columns = PermutedDraws(
            sectors.z, np.zeros(()), self._entropy, permutations + 1
        ).with_probes()
        starts = range(0, columns.count, _TASK_COLUMNS)
        draws = run_tasks(
            partial(_moran, sectors.matrices),
            [columns.part(start, start + _TASK_COLUMNS) for start in starts],
            n_jobs=n_jobs,
            description="permutations",
        )
        probed = np.vstack(list(draws))
        values = probed[:-PROBES]
        null = compare_with_draws(values, widening(probed))

        def series(values: ArrayLike, name: str) -> pd.Series:
            return pd.Series(values, sectors.names, name=name)

        for name, found in sectors.through_esda(Moran, *_ANALYTIC).items():
            setattr(self, name, series(found, name))
        self.sim = pd.DataFrame(values[1:], columns=sectors.names)
        self.EI_sim = series(null.mean, "EI_sim")
        self.seI_sim = series(null.spread, "seI_sim")
        spread = self.seI_sim.where(self.seI_sim > 1e-12)
        self.z_sim = series((self.I - self.EI_sim) / spread, "z_sim")
        self.p_sim = series(null.p_sim, "p_sim")
        self.p_adjusted = series(null.p_adjusted, "p_adjusted")
        self.table = pd.concat(
            [
                series([matrix.nnz for matrix in sectors.matrices], "links"),
                series(sectors.linked.sum(axis=0), "units"),
                self.I,
                self.EI,
                self.z_rand,
                self.p_rand,
                self.p_sim,
                self.p_adjusted,
            ],
            axis=1,
        )

    def __getitem__(self, name: str) -> "Moran":
        """One direction as a new ``esda.Moran``, with our ``sim`` and ``p_sim``."""
        at = self._sectors.position(name)
        sim = self.sim[name].to_numpy(copy=True)
        return as_moran(self._sectors, at, sim, self.p_sim[name])

    def plot(
        self, ax: "Axes | Sequence[Axes] | np.ndarray | None" = None
    ) -> "Axes | Sequence[Axes] | np.ndarray":
        """Draw a Moran scatter plot for each direction.

        Units with no neighbour in a direction are grey, at a lag of 0. The lags are
        multiplied by n over the sum of the weights, so that each line is both the
        least-squares fit to its points and of slope ``I``.

        Parameters
        ----------
        ax : Axes, or one for each direction, optional
            A single Axes is divided into panels.

        Returns
        -------
        ``ax`` if it was given, else an array of new Axes.
        """
        from pysal_aniso.plotting.sectors import plot_sector_scatter

        sectors = self._sectors
        # Scaled so, the least-squares slope of the lag on z is I itself.
        scale = [self.n / matrix.sum() for matrix in sectors.matrices]
        return plot_sector_scatter(
            self.table,
            z=sectors.z,
            lags=sectors.lags * scale,
            linked=sectors.linked,
            name=self._variable.name or "y",
            ax=ax,
        )

    def _caption(self) -> str:
        return self._of_variable("Moran's I") + f" by direction: {self._sizes()}"

    def _remark(self) -> str:
        lead = "The p-values in the table are of independence."
        return self._with_data_notes(lead, self._shown_finding())

    def _plain_weights(self) -> Terms:
        return self._sectors.plain


def _moran(matrices: list[csr_array], columns: PermutedDraws) -> np.ndarray:
    """Moran's I of each column of z-scores (a row) in each sector."""
    tiles = [columns.tile(start) for start in range(0, columns.count, TILE)]
    z = np.ascontiguousarray(np.vstack(tiles).T)
    return np.column_stack(
        [np.einsum("ij,ij->j", z, m @ z) / m.sum() for m in matrices]
    )
