"""The decision: the largest contrast in the data, against that in look-alikes."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .contrasts import Contrasting, LinkContrasting, LinkContrasts, joined, link_errors
from .decision import DETECTED, LEVEL, Decision, ScaleTest
from .heading import Heading, axis_gap
from .look_alikes import LookAlikes
from .map_terms import HUGE_MAP, LARGE_MAP, MapTerms
from .null_model import NullModel, RangeEllipse, Trend

SAME_AXIS = 25.0  # degrees
# The shares of the 5%. They depend on the isotropic fits alone, so they bias nothing.
# In order: the better model, the other model, the windows, and all scales.
_SHARES, _SHARES_OF_COUNTS = (0.5, 0.15, 0.1, 0.25), (0.7, 0.1, 0.05, 0.15)
# Look-alikes share one fitted model, so they vary a little less than real samples.
_ALLOWANCE = 1.03
_CLOSE_CALL = 0.001, 0.2  # p-values that are worth more look-alikes


class ContrastPair(NamedTuple):
    """A pair of contrasts for each sample, uncorrelated and with variance 1."""

    values: np.ndarray
    covariance: np.ndarray  # of the estimate, which is values[0] @ root
    root: np.ndarray
    df: int

    @property
    def squares(self) -> np.ndarray:
        squares = (self.values**2).sum(axis=1)
        squares[0] /= _ALLOWANCE
        return squares

    @property
    def estimate(self) -> np.ndarray:
        return self.values[0] @ self.root


def decorrelate(pairs: np.ndarray, *plain: np.ndarray) -> ContrastPair:
    """Take out what the ``plain`` sums explain across samples, and scale the rest.

    So an isotropic model that is a little wrong does not look like a direction.
    """
    controls = np.column_stack([np.empty((len(pairs), 0)), *plain])
    controls = (controls - controls[1:].mean(0)) / (controls[1:].std(0) + 1e-300)
    controls = np.column_stack([np.ones(len(pairs)), controls])
    basis, sizes, _ = np.linalg.svd(controls, full_matrices=False)
    basis = basis[:, sizes > 1e-3 * np.sqrt(len(pairs))]
    # The data are among the samples, so a fit that is far out widens its own margin.
    leverage = np.minimum((basis**2).sum(axis=1), 1 - 1e-9)
    left = (pairs - basis @ (basis.T @ pairs)) / np.sqrt(1 - leverage)[:, None]
    whole = np.cov(pairs[1:].T)
    # What is left of a contrast that is nearly all explained, or that the map hardly
    # has, is too little to trust. These floors quiet it.
    variance = 0.9 * np.cov(left[1:].T) + 0.1 * whole
    floor = 0.005 * np.trace(whole) + 1e-300
    sizes, axes = np.linalg.eigh(variance)
    root = axes / np.sqrt(np.maximum(sizes, floor)) @ axes.T
    return ContrastPair(left @ root, root @ root, root, int((sizes > floor).sum()))


def tail_share(value: float, chance: np.ndarray) -> float:
    """The p-value among draws; beyond the tenth highest, by an exponential tail."""
    highest = np.sort(chance)[::-1]
    if value <= highest[9]:
        return float((1 + np.sum(highest >= value)) / (1 + len(highest)))
    top = highest[: len(highest) // 10]
    scale = max(np.mean(top - top[-1]), 2)  # no lighter than chi-squared's
    return float(11 / (1 + len(highest)) * np.exp((highest[9] - value) / scale))


def as_chi_squared(values: np.ndarray) -> np.ndarray:
    """Twice the log of a likelihood ratio, on the scale of 2 df among look-alikes.

    The data come first. Beyond the tenth highest, differences stay as they are.
    """
    ranked = np.sort(values[1:])[:-9]
    quantiles = -2 * np.log1p(-np.arange(1, len(ranked) + 1) / len(values))
    return np.interp(values, ranked, quantiles) + np.maximum(values - ranked[-1], 0)


class Evidence(Decision):
    """The tests of one cross-section."""

    _has_ellipse = True  # or else it was not needed, and can no longer be fitted

    def __init__(self, null: NullModel) -> None:
        self.null, n = null, len(null.y)
        self.terms, self.strength = null.terms, null.strength
        self.field_fits = null.is_field
        self.is_negative = null.is_negative and not null.is_field
        contrasts, samples = Contrasting(null), LookAlikes(null)
        self._widths = [windows.distance for windows in null.places.windows]
        parts, self.draws = [contrasts(samples.observed)], 0
        at_first = 100 if n > HUGE_MAP else np.clip(1e5 // n, 200, 1000)
        for draws in at_first, np.clip(3e6 // n, 400, 2000):
            parts += samples.summaries(contrasts, int(draws), self.draws)
            links = joined([links for links, _ in parts])
            self._found = joined([scales for _, scales in parts])
            self._own_plain, self.draws = links.plain, len(links.plain) - 1
            self._decide(links)
            if not _CLOSE_CALL[0] < self.p_value < _CLOSE_CALL[1]:
                break
        null.release()
        if n > LARGE_MAP:  # a small map may serve other samples
            self._has_ellipse = self.ellipse is not None
            null.shed()

    def with_neighbours(self, others: list[MapTerms]) -> list["Evidence"]:
        """The same null and look-alikes, with the contrast on other links."""
        null, samples = self.null, LookAlikes(self.null)
        contrasting = [LinkContrasting(null, terms) for terms in others]

        def contrasts(block: np.ndarray) -> list[LinkContrasts]:
            errors, residuals = link_errors(null, block)
            return [of_links(errors, residuals) for of_links in contrasting]

        parts = [contrasts(samples.observed), *samples.summaries(contrasts, self.draws)]
        null.release()
        return [self._with(t, joined(own)) for t, own in zip(others, zip(*parts))]

    def _with(self, terms: MapTerms, links: LinkContrasts) -> "Evidence":
        other = copy(self)
        other.terms = terms
        other._decide(links)  # noqa: SLF001
        return other

    def _decide(self, links: LinkContrasts) -> None:
        null, found, self._on_links = self.null, self._found, links
        own = found.plain_field if null.is_field else self._own_plain
        pairs = {
            "links": self._links(null.lag),
            "field": decorrelate(found.field, own, found.plain_field),
        }
        pairs["field"].values[0] /= np.sqrt(null.field_excess)
        better, other = ("field", "links") if null.is_field else ("links", "field")
        of_better, of_other, of_windows, of_sum = (
            _SHARES_OF_COUNTS if null.links is None else _SHARES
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

        squares = {name: pair.squares for name, pair in pairs.items()}
        if null.stretched:
            squares["field"] = as_chi_squared(2 * logsumexp(found.stretched, axis=1))
        # Chi-squared with 2 df has the tail exp(-x / 2), so this divides p by a share.
        scores = {k: squares[k] + 2 * np.log(shares[k]) for k in pairs}
        highest = of_axes = np.max(list(scores.values()), axis=0)
        if side_share := self._side_share():
            pairs["side"], distances["side"] = (
                decorrelate(self._on_links.side),
                distances["links"],
            )
            odds = side_share / (1 - side_share)
            squares["side"] = pairs["side"].squares
            scores["side"] = squares["side"] + 2 * np.log(odds)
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
        self._covariance = pairs[better].covariance

    def _links(self, lag: float) -> ContrastPair:
        links = self._on_links
        own = [self._found.plain_field] if self.null.is_field else []
        return decorrelate(links.error + lag * links.lag, *own, links.plain)

    def links_p_value(self, lag: float) -> float:
        squares = self._links(lag).squares
        return tail_share(squares[0], squares[1:])

    def _side_share(self) -> float:
        """A side shows only as far as regressors act through a lag."""
        side, links = (
            v[1:].var(0).sum() for v in (self._on_links.side, self._on_links.error)
        )
        return 0.01 + 0.39 * self.null.lag * side / (side + 0.05 * links) if side else 0

    def _heading(self, name: str, pair: ContrastPair) -> Heading:
        # Negative dependence is strongest where it is most negative.
        sign = -1 if self.is_negative and not name.startswith("windows") else 1
        heading = Heading.of_side if name == "side" else Heading.of_axis
        return heading(sign * pair.estimate, pair.covariance)

    @property
    def trend(self) -> Trend | None:
        return self.null.trend

    @property
    def is_field(self) -> bool:
        """Whether a field describes the data: it fits, or sees what links miss."""
        missed = self.has_axis and self.scales["links"].p_value >= LEVEL
        return self.null.is_field or (missed and not self.is_negative)

    @property
    def ellipse(self) -> RangeEllipse | None:
        is_wanted = self._has_ellipse and self.has_axis and self.is_field
        if not (is_wanted and (found := self.null.ellipse)):
            return None
        gap = axis_gap(found.axis.angle, self.scales[self.clearest].heading.angle)
        return found if gap < SAME_AXIS or self.clearest == "field" else None

    @property
    def detectable(self) -> float:
        variances = np.linalg.eigvalsh(self._covariance)
        tested = self.scales["field" if self.null.is_field else "links"].df
        return float(np.sqrt(DETECTED * variances[tested - 1])) if tested else np.inf
