"""What the tests of a cross-section or of a panel find, and what follows from it."""

from typing import NamedTuple

from .heading import Heading
from .map_terms import MapTerms
from .null_model import RangeEllipse, Trend

LEVEL = 0.05
DETECTED = 11.5  # the noncentrality at which the better model finds 80%


class ScaleTest(NamedTuple):
    """One contrast of the data."""

    distance: float
    statistic: float  # about chi-squared
    df: int
    p_value: float
    p_adjusted: float  # for all the contrasts that were tried
    heading: Heading


class Decision:
    """A subclass makes the tests.

    Attributes
    ----------
    scales : dict of ScaleTest
        ``links`` and, in a cross-section, ``field``, each size of ``windows``, and
        ``all scales`` together.
    clear : list of str
        The single scales that show an axis by themselves, the clearest first.
    axis_test : ScaleTest
        The strongest of ``scales``, with the p-value of them all.
    side : ScaleTest or None
        For a pull from one side. It needs regressors.
    strength : float
        The dependence on neighbours, as a coefficient of row-standardised weights.
    """

    terms: MapTerms
    p_value: float
    scales: dict[str, ScaleTest]
    clear: list[str]
    axis_test: ScaleTest
    side: ScaleTest | None = None
    strength: float
    is_negative: bool
    field_fits = False  # better than an autoregression

    def links_p_value(self, lag: float) -> float:
        """Of the contrast between neighbours in a lag (1) or an error model (0)."""
        raise NotImplementedError

    @property
    def detectable(self) -> float:
        """The amplitude of cos2, or the log range ratio, found four times in five."""
        raise NotImplementedError

    @property
    def trend(self) -> Trend | None:
        return None

    @property
    def ellipse(self) -> RangeEllipse | None:
        """The fitted field's, if it shows the axis that was found."""
        return None

    @property
    def directional(self) -> bool:
        return self.p_value < LEVEL

    @property
    def source(self) -> Heading | None:
        """Where influence comes from, if isotropy and symmetry are both rejected."""
        if self.directional and self.side is not None and self.side.p_value < LEVEL:
            return self.side.heading
        return None

    @property
    def has_axis(self) -> bool:
        """Whether the finding is more than a pull from one side."""
        if self.source is None:
            return self.directional
        return self.axis_test.p_value < LEVEL

    @property
    def clearest(self) -> str:
        """The scale that gives the axis."""
        return self.clear[0] if self.clear else list(self.scales)[-1]

    @property
    def axis(self) -> Heading | None:
        if self.has_axis:
            own = self.scales[self.clearest].heading
            return own if self.ellipse is None else self.ellipse.axis
        source = self.source
        return None if source is None else source._replace(angle=source.angle % 180)
