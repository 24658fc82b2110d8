"""The public face of the local study."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import geopandas as gpd
import pandas as pd

from pysal_aniso._display import (
    BLANK_LINE,
    Block,
    Displayed,
    caption_block,
    length_text,
    paragraph_block,
    table_block,
)
from pysal_aniso._warnings import announce, announced
from pysal_aniso.inputs.argument_types import (
    ColumnLike,
    GeometryLike,
    TableLike,
    WeightsLike,
)
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_number
from pysal_aniso.regression.inference.hypotheses import LEVEL, HypothesisTest
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.verdict.sample import Options
from pysal_aniso.weights.directional import DirectionalWeights

from . import wording
from .reading import as_data, read_study
from .study import LocalStudy

if TYPE_CHECKING:
    import folium
    from matplotlib.axes import Axes


class LocalAnisotropy(Displayed):
    r"""Where does dependence have an axis, and is it the same axis everywhere?

    Around a place :math:`s`, a neighbour at bearing :math:`\theta` is taken to count by

    .. math:: f(\theta, s) = \rho(s) + A(s) \cos 2 (\theta - \alpha(s)),

    with axis :math:`\alpha` and strength :math:`A`. They are estimated from the
    products of neighbours' errors under the verdict's isotropic model, summed in a
    Gaussian window. Variances may be unequal, and dependence may fall with link length
    or vary in its mean :math:`\rho`. An axis that the links cannot tell from their
    length, as on a grid of oblong cells, is left out with a warning.

    Parameters
    ----------
    y : array or Series
    x : array, DataFrame or None
        Regressors. A constant and a trend across the map are added.
    w : W, Graph, scipy sparse, DirectionalWeights or None
        Only the plain weights are used: bearings come from ``geometry`` and ``north``.
        None gives the weights of :func:`isotropy_verdict`.
    geometry : GeoDataFrame, GeoSeries or n x 2 array
        An array follows the rows of y. Rows at one place are averaged, and share their
        result.
    bandwidth : float, optional
        The standard deviation of the window, in the unit of the coordinates, or in km
        for longitude and latitude. By default it is chosen by cross-validation. It
        shapes ``table`` and the maps, but not the two tests.
    seed : int or Generator, optional
        For the 999 multiplier draws behind all p-values.
    north, match
        As for :class:`FourierWeights`.
    missing, missing_codes
        As for :class:`SpatialModel`.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> counties, w = aniso.datasets.load_turnout()
    >>> x = counties[["pc_college", "pc_homeownership", "pc_income"]]
    >>> local = aniso.LocalAnisotropy(counties["pc_turnout"], x, w, counties, seed=1)
    >>> list(local.table)
    ['axis', 'strength', 'p_adjusted']
    >>> local.isotropy_test().p_value < 0.05
    True
    """

    def __init__(
        self,
        y: ColumnLike,
        x: TableLike | None,
        w: WeightsLike | DirectionalWeights | None,
        geometry: GeometryLike,
        *,
        bandwidth: float | None = None,
        seed: Seed = None,
        north: str = "auto",
        match: str | None = None,
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
    ) -> None:
        options = Options(w, north=north, match=match, missing_codes=missing_codes)
        data, doubts = as_data(y, x, geometry, options, missing)
        if not isinstance(geometry, gpd.GeoDataFrame | gpd.GeoSeries):
            options = replace(options, north="grid")  # as_data has read the numbers
        self._study, cautions = read_study(*data, options, bandwidth, seed, missing)
        announce(doubts + cautions)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: gpd.GeoDataFrame,
        w: WeightsLike | DirectionalWeights | None = None,
        *,
        bandwidth: float | None = None,
        seed: Seed = None,
        north: str = "auto",
        match: str | None = None,
        missing: str = "raise",
        missing_codes: MissingCodes = "auto",
    ) -> Self:
        """Take y, x and the geometry from a table, by a formula such as ``"y ~ x"``.

        The formula runs as Python code, and needs a constant.
        """
        options = Options(w, north=north, match=match, missing_codes=missing_codes)
        noted = read_study(data, formula, options, bandwidth, seed, missing)
        return cls.__new__(cls)._show(announced(noted))  # noqa: SLF001

    def _show(self, study: LocalStudy) -> Self:
        self._study = study
        return self

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a unit, about the window around it.

        ``axis`` is in degrees anticlockwise from east, from 0 to 180. Dependence is
        ``strength`` above its mean along that axis, and as much below across it.
        ``p_adjusted`` allows for looking at every place and for choosing the bandwidth.
        """
        return self._study.table

    @property
    def bandwidth(self) -> float:
        """The one that was given or chosen."""
        return self._study.bandwidth

    @property
    def finding(self) -> str:
        """The two tests in words, and where an axis is clear."""
        return wording.local_finding(self._study)

    def isotropy_test(self) -> HypothesisTest:
        """Test that dependence has no axis anywhere.

        The mean and the largest of the windows' chi-squared statistics, at several
        bandwidths, are standardised; ``statistic`` is the highest. ``df`` is that of
        one window, and the p-value is from the multiplier draws. ``method`` is "scan".
        """
        return self._study.isotropy

    def homogeneity_test(self) -> HypothesisTest:
        """Test that one axis, or none, holds everywhere.

        This is :meth:`isotropy_test` on what a model with one axis leaves. Its
        strength may be constant, or follow the local mean dependence. Other changes of
        strength count against it, such as an axis in only a part of the map.
        """
        return self._study.homogeneity

    def plot(self, ax: "Axes | None" = None, *, alpha: float = LEVEL) -> "Axes":
        """Map the axes as lines, as long as they are strong.

        They are faded where ``p_adjusted`` is above ``alpha``. Where lines would
        overlap, one place is drawn for its neighbours.
        """
        from pysal_aniso.plotting.local import plot_axes

        study, alpha = self._study, check_number("alpha", alpha, 0, 1)
        title = self._caption(), wording.blind_spot(study)
        return plot_axes(study.terms.locations, study.places, alpha, *title, ax)

    def explore(
        self, m: "folium.Map | None" = None, *, alpha: float = LEVEL
    ) -> "folium.Map":
        """The lines of :meth:`plot` on an interactive ``folium.Map``, new or given.

        This needs ``pip install "pysal_aniso[explore]"``.
        """
        from pysal_aniso.plotting.local import explore_axes

        study, alpha = self._study, check_number("alpha", alpha, 0, 1)
        if study.is_blind:
            raise ValueError(wording.blind_spot(study))
        labels = study.units.drop_duplicates().sort_values().index
        places = study.places.set_axis(labels)
        return explore_axes(study.terms.locations, places, alpha, m)

    def _caption(self) -> str:
        unit = self._study.terms.locations.unit
        width = f", bandwidth {length_text(self.bandwidth, unit)}"
        return "Local axis of dependence" + ("" if self._study.is_blind else width)

    def _blocks(self, notebook: bool) -> list[Block]:
        text = f"{self.finding} {self._study.terms.locations.note}".rstrip()
        blocks = [caption_block(self._caption()), paragraph_block(text)]
        table = wording.by_axis(self._study)
        return blocks if table.empty else [*blocks, BLANK_LINE, table_block(table)]


def present_local(study: LocalStudy) -> LocalAnisotropy:
    """A study as the user sees it."""
    return LocalAnisotropy.__new__(LocalAnisotropy)._show(study)  # noqa: SLF001
