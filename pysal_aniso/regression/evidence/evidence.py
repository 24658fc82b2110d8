"""The decision: the largest contrast in the data, against that in look-alikes."""

from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso.regression.inference.hypotheses import LEVEL

from .chance import ContrastPair, as_chi_squared, decorrelate, tail_share
from .contrasts import Contrasting, LinkContrasting, LinkContrasts, joined, link_errors
from .heading import Heading, RangeEllipse, axis_gap
from .look_alikes import LookAlikes, Samples
from .null_model import NullModel

SAME_AXIS = 25.0  # degrees
# The shares of the level. They depend on the isotropic fits alone, so bias nothing.
# In order: the better model, the other model, the windows, and all scales.
_SHARES, _SHARES_OF_COUNTS = (0.5, 0.15, 0.1, 0.25), (0.7, 0.1, 0.05, 0.15)
# The test of a model on links asks about those, so far as an autoregression fits.
_SHARES_FOR_LINKS, _SIDE_FOR_LINKS = (0.9, 0.02, 0.02, 0.06), 0.6
# On an uneven map, an isotropic spread of the mean can miss a coefficient by this much.
# Strong regressors would show that as an axis, so their evidence on the spacing's
# axis is discounted.
_ERROR_OF_SPREAD = 0.1
_CLOSE_CALL = 0.001, 0.2  # p-values that are worth more look-alikes


class ScaleTest(NamedTuple):
    """One contrast of the data."""

    distance: float
    statistic: float  # about chi-squared
    df: int
    p_value: float
    p_adjusted: float  # for all the contrasts that were tried
    heading: Heading


class Evidence:
    """The tests of a map or of a panel, and what follows from them.

    Attributes
    ----------
    p_value : float
        Of all the tests together.
    scales : dict of ScaleTest
        ``links``, ``field``, each size of ``windows``, and ``all scales`` together.
    clear : list of str
        The single scales that show an axis by themselves, the clearest first.
    axis_test : ScaleTest
        The strongest of ``scales``, with the p-value of them all.
    side : ScaleTest or None
        For a pull from one side. It needs regressors.
    """

    def __init__(self, null: NullModel, for_links: bool = False) -> None:
        self.null, self.terms = null, null.terms
        self._for_links = for_links and not null.is_field
        self.is_negative = null.is_negative and not null.is_field
        contrasts, samples = Contrasting(null), LookAlikes(null)
        self._widths = [windows.distance for windows in null.places.windows]
        parts, self.draws = [contrasts(samples.observed)], 0
        for draws in samples.stages:
            parts += samples.summaries(contrasts, draws, self.draws)
            links = joined([links for links, _ in parts])
            self._found = joined([scales for _, scales in parts])
            self._own_plain, self.draws = links.plain, len(links.plain) - 1
            self._decide(links)
            is_clear = self.p_value <= _CLOSE_CALL[0] and draws >= samples.enough
            if is_clear or self.p_value >= _CLOSE_CALL[1]:
                break
        null.release()

    def with_neighbours(self, others: list[LinkContrasting]) -> list["Evidence"]:
        """The same null and look-alikes, with the contrast on other links."""
        null, samples = self.null, LookAlikes(self.null)

        def contrasts(block: Samples) -> list[LinkContrasts]:
            errors, residuals = link_errors(null, block.values)
            return [of_links(block, errors, residuals) for of_links in others]

        parts = [contrasts(samples.observed), *samples.summaries(contrasts, self.draws)]
        null.release()
        return [self._with(joined(own)) for own in zip(*parts)]

    def _with(self, links: LinkContrasts) -> "Evidence":
        other = copy(self)
        vars(other).pop("lean", None)
        other._decide(links)  # noqa: SLF001
        return other

    def _decide(self, links: LinkContrasts) -> None:
        self._on_links, found = links, self._found
        pairs, shares, distances = self._of_axes()
        squares = {name: self._squares(pair) for name, pair in pairs.items()}
        if self.null.stretched:
            squares["field"] = as_chi_squared(2 * logsumexp(found.stretched, axis=1))
        # Chi-squared with 2 df has the tail exp(-x / 2), so this divides p by a share.
        scores = {k: squares[k] + 2 * np.log(shares[k]) for k in pairs}
        highest = of_axes = np.max(list(scores.values()), axis=0)
        if share := self._side_share():
            pairs["side"], distances["side"] = (
                decorrelate(links.side),
                distances["links"],
            )
            squares["side"] = pairs["side"].squares
            scores["side"] = squares["side"] + 2 * np.log(share / (1 - share))
            highest = np.maximum(of_axes, scores["side"])
        self.p_value = tail_share(highest[0], highest[1:])
        self.scales = {
            name: ScaleTest(
                distances[name],
                float(squares[name][0]),
                pair.df,
                alone := tail_share(squares[name][0], squares[name][1:]),
                max(alone, tail_share(scores[name][0], highest[1:])),
                self._heading(name, pair),
            )
            for name, pair in pairs.items()
        }
        self.side = self.scales.pop("side", None)
        ranked = sorted(self.scales, key=lambda name: -scores[name][0])
        of_all = tail_share(of_axes[0], of_axes[1:])
        self.axis_test = self.scales[ranked[0]]._replace(p_value=of_all)
        ranked.remove("all scales")
        self.clear = [name for name in ranked if self.scales[name].p_adjusted < LEVEL]

    def _of_axes(
        self,
    ) -> tuple[dict[str, ContrastPair], dict[str, float], dict[str, float]]:
        """The contrast of each scale, its share of the level, and its distance."""
        null, found = self.null, self._found
        own = found.plain_field if null.is_field else self._own_plain
        pairs = {
            "links": self._links(null.lag),
            "field": decorrelate(found.field, own, found.plain_field),
        }
        pairs["field"].values[0] /= np.sqrt(null.field_excess)
        better, other = ("field", "links") if null.is_field else ("links", "field")
        usual = _SHARES_OF_COUNTS if null.links is None else _SHARES
        of_better, of_other, of_windows, of_sum = (
            _SHARES_FOR_LINKS if self._for_links else usual
        )
        shares = {better: of_better, other: of_other}
        distances = {
            "links": null.terms.axes.typical_length,
            "field": null.field.distance,
        }
        for at, distance in enumerate(self._widths):
            name = f"windows {at + 1}"
            pairs[name] = decorrelate(found.windows[:, at], own, found.plain_windows)
            shares[name] = of_windows / len(self._widths)
            distances[name] = distance
        # An axis that all scales share may be too faint to show at any one.
        evidence = [pair.squares[0] + 1e-9 for pair in pairs.values()]
        middle = np.average(np.log(list(distances.values())), weights=evidence)
        total = np.sum([pair.values for pair in pairs.values()], axis=0)
        pairs["all scales"], shares["all scales"] = decorrelate(total), of_sum
        distances["all scales"] = float(np.exp(middle))
        return pairs, shares, distances

    def _squares(self, pair: ContrastPair) -> np.ndarray:
        squares = pair.squares
        squares[0] /= self.null.excess
        return squares

    def _links(self, lag: float) -> ContrastPair:
        links = self._on_links
        own = [self._found.plain_field] if self.null.is_field else []
        spread, spacing = links.lag, self.terms.spacing_shape
        if spacing.any():
            unit = spacing / np.hypot(*spacing)
            kept = 1 / (1 + _ERROR_OF_SPREAD**2 * np.var(spread[1:] @ unit))
            spread = spread - (1 - kept) * np.outer(spread @ unit, unit)
        return decorrelate(links.error + lag * spread, *own, links.plain)

    def links_p_value(self, lag: float) -> float:
        """Of the contrast between neighbours in a lag (1) or an error model (0)."""
        squares = self._squares(self._links(lag))
        return tail_share(squares[0], squares[1:])

    def _side_share(self) -> float:
        """A side shows only as far as regressors act through a lag."""
        side, links = (
            v[1:].var(0).sum() for v in (self._on_links.side, self._on_links.error)
        )
        if not side:
            return 0
        share = 0.01 + 0.39 * self.null.lag * side / (side + 0.05 * links)
        return share * (_SIDE_FOR_LINKS if self._for_links else 1)

    def _heading(self, name: str, pair: ContrastPair) -> Heading:
        # Negative dependence is strongest where it is most negative.
        sign = -1 if self.is_negative and not name.startswith("windows") else 1
        if name == "side":
            return Heading.of_side(sign * pair.estimate, pair.covariance)
        return Heading.of_axis(sign * pair.estimate, self.null.excess * pair.covariance)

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
        return self.clear[0] if self.clear else "all scales"

    @property
    def is_field(self) -> bool:
        """Whether a field describes the data: it fits, or sees what links miss."""
        missed = self.has_axis and self.scales["links"].p_value >= LEVEL
        return self.null.is_field or (missed and not self.is_negative)

    @property
    def _ellipse(self) -> RangeEllipse:
        with one_blas_thread():
            return self.null.ellipse

    @property
    def axis(self) -> Heading | None:
        """The one that was found. A field that shows it too gives it more exactly."""
        if not self.has_axis:
            source = self.source
            return None if source is None else source._replace(angle=source.angle % 180)
        own = self.scales[self.clearest].heading
        if not self.is_field:
            return own
        gap = axis_gap((fitted := self._ellipse.axis).angle, own.angle)
        is_same = gap < SAME_AXIS or (self.clearest == "field" and np.isfinite(gap))
        return fitted if is_same else own

    @cached_property
    def lean(self) -> RangeEllipse:
        """The best estimate of the axis and of the ratio, significant or not."""
        axis = self.axis if self.has_axis else None
        if self.is_negative:  # that is no field, and has no range
            axis = axis or self.scales["links"].heading
            return RangeEllipse(axis, np.nan, (np.nan, np.nan), np.full((2, 2), np.nan))
        ellipse = self._ellipse
        if axis is None:
            # The field makes fewer allowances than the tests do. So its axis may be no
            # surer than that of a contrast which has their p-value.
            size = np.sqrt(-2 * np.log(self.axis_test.p_value))
            least = Heading.of_axis(np.array([size, 0]), np.eye(2)).margin
            angle = np.nan_to_num(
                ellipse.axis.angle, nan=self.scales["all scales"].heading.angle
            )
            axis = Heading(float(angle), float(np.maximum(ellipse.axis.margin, least)))
            return ellipse.allowing_a_circle()._replace(axis=axis)
        if axis_gap(ellipse.axis.angle, axis.angle) < SAME_AXIS:
            return ellipse._replace(axis=axis)
        return ellipse.along(axis)
