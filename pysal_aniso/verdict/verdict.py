"""The public face of the verdict."""

from functools import cached_property
from typing import Any

import geopandas as gpd
import pandas as pd

from pysal_aniso._display import (
    BLANK_LINE,
    Block,
    Displayed,
    list_block,
    paragraph_block,
    table_block,
)
from pysal_aniso._warnings import BoundaryWarning, IslandWarning
from pysal_aniso.resampling.runner import check_jobs
from pysal_aniso.resampling.seeds import Seed

from .panel import PanelStudy
from .sensitivity import readable
from .study import Study
from .table import CrossSection

# Neither the verdict nor the report has the arguments that a model's advice names.
_REMEDIES: dict[type, str] = {
    IslandWarning: "Remove those rows to leave them out.",
    BoundaryWarning: "",
}
_OTHERS = "P-values under other weights and models:"


class Verdict(Displayed):
    """The result of :func:`isotropy_verdict`.

    Attributes
    ----------
    p_value : float
        Of the hypothesis that nothing about the dependence varies with direction.
    directional : bool
        Whether that is below 0.05.
    axis : float or None
        Of the strongest dependence, in degrees anticlockwise from east, from 0 to 180.
        None unless ``directional``.
    source : float or None
        Where influence comes from, from 0 to 360. None unless symmetry is rejected too.
    """

    def __init__(self, study: Study | PanelStudy) -> None:
        self._study, evidence = study, study.evidence
        self.p_value, self.directional = evidence.p_value, evidence.directional
        self.axis = None if evidence.axis is None else evidence.axis.angle
        self.source = None if evidence.source is None else evidence.source.angle

    @property
    def finding(self) -> str:
        """The answer in a sentence and, if the LR test disagrees, the reason."""
        return self._study.finding

    @cached_property
    def tests(self) -> pd.DataFrame:
        """``statistic``, ``df`` and ``p_value`` of the LR tests, then the robust ones.

        The rows are described under :class:`IsotropyReport`.
        """
        return self._study.tests[0].copy()

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The answer under the weights as used, and under 6 and 12 nearest neighbours.

        ``p_value`` and ``axis`` are the verdict's. ``p_error``, ``p_lag`` and
        ``p_field`` are of each model's robust test for an axis; the first two are NaN
        where the links cannot tell direction from length.
        """
        return self._study.sensitivity.copy()

    @cached_property
    def cautions(self) -> list[str]:
        """What to be careful of in these data."""
        found = (
            c._replace(remedy=c.remedy and _REMEDIES.get(c.category, c.remedy))
            for c in self._study.cautions()
        )
        return list(dict.fromkeys(map(str, found)))

    def _blocks(self, notebook: bool) -> list[Block]:
        return [
            paragraph_block(self.finding, bold=True),
            BLANK_LINE,
            paragraph_block(_OTHERS),
            table_block(readable(self.sensitivity)),
            BLANK_LINE,
            list_block(self.cautions),
        ]


def isotropy_verdict(
    data: gpd.GeoDataFrame,
    formula: str,
    w: Any = None,
    *,
    seed: Seed = None,
    n_jobs: int = 1,
    north: str = "auto",
    match: str | None = None,
) -> Verdict:
    """Is dependence directional, or does the map only make it look so?

    The null is that nothing depends on direction. Variances may be unequal, dependence
    may fall with distance or vary in strength, and there may be a trend. An
    autoregression on the links and a Matern field are fitted, and the robust test of
    the better one decides. Where regressors act through a lag, a test for a pull from
    one side is combined with it.

    Rows with a missing value or no geometry are left out, and rows at one place are
    averaged. ``cautions`` says so; there are no warnings.

    Parameters
    ----------
    data : GeoDataFrame
    formula : str
        Such as ``"np.log(y) ~ x"``. It runs as Python code, and needs a constant.
    w : W, Graph, scipy sparse or DirectionalWeights, optional
        By default queen contiguity for polygons, and a Delaunay triangulation for
        points, row-standardised. The terms of directional weights serve the LR test.
    seed, n_jobs
        For the bootstrap that ``tests`` adds below 200 units. The verdict itself draws
        no random numbers.
    north : {"auto", "true", "grid"}
        As for :class:`FourierWeights`. Directional weights keep their own.
    match : {"label", "position"}, optional
        As for :class:`FourierWeights`.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> verdict = aniso.isotropy_verdict(plots, "`yield` ~ 1")
    >>> verdict.directional, round(verdict.axis, -1), verdict.source
    (True, 90.0, None)
    """
    return Verdict(
        Study(CrossSection(data, formula, w, north, match), seed, check_jobs(n_jobs))
    )
