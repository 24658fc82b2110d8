"""Maximum likelihood with fixed effects as an ``Estimator``."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pysal_aniso._warnings import AnisoWarning, Caution, Noted
from pysal_aniso.regression.design.clusters import Clusters
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.within import PanelDesign, Within
from pysal_aniso.regression.inference.covariance import InverseInformation
from pysal_aniso.regression.inference.hypotheses import wald
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.regression.protocols import Covariance, Estimate

from .estimator import FOR_ESTIMATES, MaximumLikelihood, estimate_at
from .optimiser import TOLERANCE, climb
from .panel_likelihood import PanelLikelihood
from .panel_scores import Clustered, between_halves, inflation
from .regional import MOST_ROUNDS, regime_spreads, rescaled_process
from .starts import Peaks

_MOST_TILTS = 200
_FEW_CLUSTERS = 8
_DEPENDENT = Caution(
    AnisoWarning,
    "The filtered residuals are far from independent with one variance, so the "
    "standard errors and p-values are likely to be too small.",
    "Pass cluster='unit' if they persist over time, or cluster='period' if units share "
    "shocks.",
)


class FixedEffects(MaximumLikelihood):
    """The highest peak of a ``PanelLikelihood``."""

    name = "MAXIMUM LIKELIHOOD FIXED EFFECTS"
    likelihood: PanelLikelihood
    _even: "FixedEffects | None" = None  # the same fit with a variance for each regime

    def __init__(
        self,
        design: PanelDesign,
        process: Process,
        clusters: Clusters | None = None,
        tolerance: float = TOLERANCE,
        spreads: np.ndarray | None = None,
    ) -> None:
        likelihood = _likelihood(design, process, spreads)
        super().__init__(design, likelihood, tolerance=tolerance)
        self.clusters, self._corrects = clusters, design.corrects_past_y
        self.name = "JACKKNIFED " * self._corrects + self.name
        if design.within.rank:
            self._centre()
        if design.within.rank > 1:
            # LR then has only an approximate likelihood, and rejects too often.
            self.methods = "score", "lr", "wald"
        if clusters is not None:
            # With such errors LR is not chi-squared. Nor is Wald's, if variances go
            # with the number of neighbours: the squares of odd terms mimic that.
            self.methods = "score", "wald", "lr"
            df = max(self._clustered.worth - 1, process.m + 1)
            self.design = replace(design, covariance_df=df)
            if spreads is None:
                self._even_out(design)

    def _even_out(self, design: PanelDesign) -> None:
        """With one variance for all, a quiet regime's coefficients are far too low."""
        regions, spreads = self.process.blocks[0].regions, np.ones(self.process.n)
        for _ in range(MOST_ROUNDS):
            last = self._even or self
            if regions is None or not last.peaks.peak.converged:
                break
            errors = last.likelihood.innovations(last.peaks.peak.point).values
            if (further := regime_spreads(regions, np.mean(errors**2, 1))) is None:
                break
            spreads, tolerance = spreads * further, self.peaks.tolerance
            self._even = FixedEffects(
                design, self.process, self.clusters, tolerance, spreads
            )
            self.design = self._even.design

    def _centre(self) -> None:
        """Tilt the likelihood until its peak is the point at which it was tilted."""
        self._tilt_at(self.peaks.null_point.r)
        first = peak = self.peaks.peak
        searched = self.likelihood, self.peaks
        for _ in range(_MOST_TILTS):
            if not peak.converged:
                break
            r = peak.point.r
            self._tilt_at(r)
            peak = climb(self.likelihood, r, peak.curvature, None, self.peaks.tolerance)
            if peak.converged and np.array_equal(peak.point.r, r):
                self.peaks.peak = peak
                return
        (self.likelihood, self.peaks), first.converged = searched, False

    def _tilt_at(self, r: np.ndarray) -> None:
        self.likelihood = self.likelihood.centred(r)
        self.peaks = Peaks(self.likelihood, self.peaks.tolerance)

    def on(self, design: Design) -> "FixedEffects":
        assert isinstance(design, PanelDesign)
        process = type(self.process)(design.sample.blocks)
        return FixedEffects(design, process, self.clusters, self.peaks.tolerance)

    @cached_property
    def _clustered(self) -> Clustered:
        assert self.clusters is not None
        bread = estimate_at(self.likelihood, self.peaks.peak, "observed").covariance
        return Clustered(self.likelihood, self.peaks.peak.point, self.clusters, bread)

    @cached_property
    def estimate(self) -> Estimate:
        estimate = estimate_at(self.likelihood, self.peaks.peak, "expected")
        if self._even is not None:  # LR tests and AIC stay those of one variance
            return replace(
                self._even.estimate, sig2=estimate.sig2, logll=estimate.logll
            )
        if self._corrects:
            score = between_halves(self.likelihood, self.peaks.peak.point)
            values = estimate.values + estimate.covariance.matrix @ score
            beta, r = np.split(values, [len(estimate.beta)])
            estimate = replace(estimate, beta=beta, r=r)
        if self.clusters is None:
            return estimate
        return replace(estimate, covariance=self._clustered)

    @cached_property
    def isotropic(self) -> "FixedEffects":
        if not self.process.is_directional:
            return self
        nested = copy.copy(self)
        for name in "estimate", "_clustered":
            vars(nested).pop(name, None)
        nested._even = self._even and self._even.isotropic  # noqa: SLF001
        nested.likelihood = self.likelihood.isotropic
        nested.process = nested.likelihood.process
        nested.peaks = Peaks(nested.likelihood, self.peaks.tolerance)
        nested.peaks.isotropic_peaks = self.peaks.isotropic_peaks
        return nested

    def statistic(
        self, rows: np.ndarray, values: np.ndarray, method: str
    ) -> Noted[float]:
        if method == "lr":
            return super().statistic(rows, values, method)
        if self._even is not None:
            return self._even.statistic(rows, values, method)
        # The Wald test of one scoring step from the restricted fit.
        peak, cautions = self.peaks.restricted(rows, values)
        likelihood, point = self.likelihood, self.peaks.point_of(peak)
        if likelihood.within.rank:
            likelihood = likelihood.centred(point.r)
            point = likelihood.evaluate(point.r, point.r) or point
        covariance: Covariance = InverseInformation(
            "expected", partial(likelihood.score_variance, point)
        )
        m = self.process.m
        step = covariance.matrix[-m:, -m:] @ point.gradient
        if self.clusters is not None:
            covariance = Clustered(likelihood, point, self.clusters, covariance)
        return wald(rows @ step, rows @ covariance.matrix[-m:, -m:] @ rows.T), cautions

    def cautions(self) -> list[Caution]:
        cautions = super().cautions()
        if self.clusters is None:
            limit = 1.5 + 6 / self.process.n  # chance moves it from 1 by about 2 / n
            if inflation(self.likelihood, self.peaks.peak.point) > limit:
                cautions.append(_DEPENDENT)
        elif (worth := (self._even or self)._clustered.worth) < _FEW_CLUSTERS:  # noqa: SLF001
            fact = (
                f"The {self.clusters.count} clusters are worth about "
                f"{worth:.0f} of equal weight, so the standard errors "
                "are rough and the tests have little power."
            )
            remedy = (
                "Use more clusters, such as cluster='unit', if the errors allow it."
            )
            if self.clusters.by_unit:
                remedy = "Look for a few units with very large errors."
            cautions.append(Caution(AnisoWarning, fact, remedy))
        return cautions

    def retest(self) -> Callable[[np.ndarray], float]:
        return partial(_retest, self.design, self.process)

    def refit(self) -> Callable[[np.ndarray], Estimate]:
        raise NotImplementedError("Nothing refits a panel to samples from its fit.")


def _likelihood(
    design: PanelDesign, process: Process, spreads: np.ndarray | None
) -> PanelLikelihood:
    """With each unit's y and x divided by its spread, if they are given."""
    y, x, within, offset = design.sample.y, design.x, design.within, design.offset
    if spreads is not None:
        process, each = rescaled_process(process, spreads), spreads[:, None]
        y, x, offset = y / each, x / each[..., None], offset / each
        within = Within(np.linalg.qr(within.basis / each)[0])
    return PanelLikelihood(process, y, x, within, offset)


def _retest(design: Design, process: Process, y: np.ndarray) -> float:
    assert isinstance(design, PanelDesign)
    estimator = FixedEffects(design.with_response(y), process, None, FOR_ESTIMATES)
    return estimator.replicated_test(estimator.methods[0]).statistic
