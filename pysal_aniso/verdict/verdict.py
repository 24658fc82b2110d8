"""The public face of the verdict."""

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import pandas as pd

from pysal_aniso._display import (
    BLANK_LINE,
    Block,
    Displayed,
    list_block,
    p_text,
    paragraph_block,
)
from pysal_aniso._progress import progress, stage
from pysal_aniso.inputs.argument_types import WeightsLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.weights.directional import DirectionalWeights

from . import wording
from .sample import Options, Sample
from .study import Study
from .variogram import envelope_variogram

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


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

    def __init__(self, study: Study) -> None:
        self._study, evidence = study, study.evidence
        self.p_value, self.directional = evidence.p_value, evidence.directional
        self.axis = None if evidence.axis is None else evidence.axis.angle
        self.source = None if evidence.source is None else evidence.source.angle

    @property
    def finding(self) -> str:
        """The axis and the ratio with their intervals, and whether they are chance."""
        return wording.paragraph(self._study.finding)

    @property
    def ratio(self) -> float:
        """How many times as far dependence reaches along the axis as across it.

        It is given whether or not it is significant, for the axis that ``finding``
        names. It is that of a Matern field, and NaN if dependence is negative.
        """
        return self._study.finding.ratio

    @property
    def ratio_interval(self) -> tuple[float, float]:
        """Its 95% interval, which starts at 1 unless an axis was found.

        The upper limit is infinite where the data set none.
        """
        return self._study.finding.limits

    @cached_property
    def tests(self) -> pd.DataFrame:
        """``statistic``, ``df`` and ``p_value`` of the LR tests, then the robust ones.

        The rows are described under :class:`IsotropyReport`.
        """
        return self._study.tests[0].copy()

    @cached_property
    def scales(self) -> pd.DataFrame:
        """``distance``, ``axis`` and ``p_adjusted`` of each scale that was tested.

        The rows are the linked ``neighbours``; the stretch of a ``field``; ``windows``
        of several sizes; and ``all scales`` together, at the distance where most of
        the evidence lies. Distances are in the map's unit, or km on the globe. The
        p-values allow for every test that was made, and an axis means little unless
        its p-value is small.
        """
        evidence = self._study.evidence
        rows = {
            "neighbours" if name == "links" else name: (
                test.distance,
                test.heading.angle,
                test.p_adjusted,
            )
            for name, test in evidence.scales.items()
        }
        table = pd.DataFrame.from_dict(
            rows, "index", columns=["distance", "axis", "p_adjusted"]
        )
        if evidence.has_axis and evidence.clearest == "field":
            table.loc["field", "axis"] = self.axis
        return table.sort_values("distance", kind="stable").rename_axis("scale")

    @cached_property
    def variogram(self) -> pd.DataFrame | None:
        """Directional variograms, and the envelope that isotropy allows.

        A row has an ``axis`` (of a wedge of 45 degrees), the mean ``distance`` and the
        number of its ``pairs``, their ``semivariance``, and the envelope's ``lower``
        and ``upper`` limits. Under isotropy, all rows are inside about 95 times in 100.
        The values are the residuals that were tested: normal scores, on the scale of
        y. Large maps are sampled. It is None for a panel.
        """
        study = self._study
        return None if study.is_panel else envelope_variogram(study.evidence)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw :attr:`variogram`, and return the axes.

        A low curve means that places along that axis stay alike for longer.
        """
        from pysal_aniso.plotting.variogram import plot_envelope

        if self.variogram is None:
            raise ValueError(
                "The verdict on a panel has no variogram. For that of one period, pass"
                " its rows to isotropy_verdict."
            )
        outcome = "directional" if self.directional else "no clear direction"
        title = f"{self._study.sample.name}: {outcome} ({p_text(self.p_value)})"
        unit = self._study.evidence.terms.locations.unit
        return plot_envelope(self.variogram, self.axis, title, unit, ax)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The answer under the weights as used, and under 6 and 12 nearest neighbours.

        ``p_value`` and ``axis`` are the verdict's. ``p_error``, ``p_lag`` and
        ``p_field`` are of each model's own test for an axis, taken alone. Other weights
        change which pairs count as neighbours, and leave the isotropic fit as it is.
        """
        return self._study.sensitivity.copy()

    @cached_property
    def cautions(self) -> list[str]:
        """What to be careful of in these data."""
        return list(dict.fromkeys(map(str, self._study.cautions())))

    def _blocks(self, notebook: bool) -> list[Block]:
        finding = paragraph_block(self.finding, bold=True)
        return [finding, BLANK_LINE, list_block(self.cautions)]


def isotropy_verdict(
    data: "gpd.GeoDataFrame | xarray.Dataset | xarray.DataArray",
    formula: str,
    w: WeightsLike | DirectionalWeights | None = None,
    *,
    family: str = "gaussian",
    seed: Seed = None,
    n_jobs: int = 1,
    north: str = "auto",
    match: str | None = None,
    unit: Hashable | None = None,
    period: Hashable | None = None,
    missing_codes: MissingCodes = "auto",
) -> Verdict:
    """Is dependence directional, or does the map only make it look so?

    The residuals are turned into normal scores, and the better of two isotropic models
    is fitted to them: an autoregression on the links, or a Matern field. Their largest
    contrast between directions, among neighbours or at any longer scale, is compared
    with that of isotropic look-alikes, which have the model's own innovations with
    random signs. So the test allows for skew, outliers, unequal variances, uneven
    spacing and a trend. With regressors it also looks for a pull from one side.

    Rows with a missing value or no geometry are left out, and rows at one place are
    averaged. ``cautions`` says so; there are no warnings.

    Parameters
    ----------
    data : GeoDataFrame, or xarray Dataset or DataArray
        An xarray object is read as its file would be, and is a panel if it has times.
    formula : str
        Such as ``"np.log(y) ~ x"``. It runs as Python code, and needs a constant.
    w : W, Graph, scipy sparse or DirectionalWeights, optional
        By default queen contiguity for polygons, and a Delaunay triangulation for
        points, row-standardised. The terms of directional weights serve the LR test.
    family : {"gaussian", "poisson", "binomial"}
        For counts, as in ``"cases ~ x + offset(log(people))"``, or for yes/no data and
        shares, as in ``"cbind(yes, no) ~ x"``. The isotropic model is then a latent
        field, and rows at one place are added up. ``tests`` has no LR test.
    seed, n_jobs
        For the bootstrap that ``tests`` adds below 200 units. The verdict's own random
        signs are the same in every call.
    north : {"auto", "true", "grid"}
        As for :class:`FourierWeights`. Directional weights keep their own.
    match : {"label", "position"}, optional
        As for :class:`FourierWeights`.
    unit, period : column names, optional
        For a long table, with one row a unit and period; ``w`` links the units. The
        verdict is then on dependence within periods, once the effects of the units and
        of the periods are removed. It allows for gaps and for correlation over time.
    missing_codes : "auto" or list of numbers
        Numbers that stand for a missing value, as for :class:`SpatialModel`.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> verdict = aniso.isotropy_verdict(plots, "`yield` ~ 1")
    >>> verdict.directional, round(verdict.axis, -1), verdict.source
    (True, 90.0, None)
    """
    options = Options(w, family, north, match, unit, period, missing_codes)
    with progress(3):
        stage("finding neighbours")
        frame, options = options.with_frame(data, formula)
        return Verdict(Study(Sample(frame, formula, options), seed, n_jobs))
