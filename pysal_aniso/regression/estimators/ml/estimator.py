"""Maximum likelihood as an ``Estimator``."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pysal_aniso._kernels.threads import threads_for
from pysal_aniso._warnings import Caution, ConvergenceWarning, Noted
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.covariance import InverseInformation
from pysal_aniso.regression.protocols import Estimate
from pysal_aniso.resampling.runner import ReplicationFailed

from .likelihood import Likelihood
from .optimiser import TOLERANCE, Peak, climb
from .regional import with_regional_variances
from .ridge import RidgeSandwich
from .sandwich import Sandwich
from .starts import Peaks, WarmStart

METHODS: tuple[str, ...] = ("lr", "wald", "score")
# Tolerances of a replication's fits. An LR test needs only the height of a peak, and
# the rise still to come is added to that.
FOR_HEIGHT, FOR_ESTIMATES = 2e-3, 1e-6
# Where a step costs seconds, a ten-thousandth of a standard error is near enough.
_LARGE_MAP, _ON_LARGE_MAPS = 20_000, 1e-8


class MaximumLikelihood:
    """The highest peak of a likelihood. ``Estimator`` documents the members."""

    name, methods = "MAXIMUM LIKELIHOOD", METHODS

    def __init__(
        self,
        design: Design,
        likelihood: Likelihood,
        information: str = "expected",
        tolerance: float = TOLERANCE,
        guide: WarmStart | None = None,
        robust: bool = False,
    ) -> None:
        self.design, self.likelihood = design, likelihood
        self.process = likelihood.process
        self.information, self._tolerance, self.robust = information, tolerance, robust
        self.peaks = Peaks(
            likelihood, tolerance, guide if likelihood.single_peaked else None
        )

    @classmethod
    def of(
        cls,
        kind: type[Likelihood],
        design: Design,
        information: str = "expected",
        tolerance: float | None = None,
        robust: bool = True,
    ) -> "MaximumLikelihood":
        process = kind.process_type(design.sample.blocks)
        if tolerance is None:  # a study's fit, for which no user has set a precision
            tolerance = _ON_LARGE_MAPS if process.n > _LARGE_MAP else TOLERANCE
        if process.needs_centring and design.is_unit_free:
            design = design.centred()
        return cls(
            design,
            kind(process, design.sample.y, design.x, design.offset),
            information,
            tolerance,
            robust=robust,
        )

    def on(self, design: Design) -> "MaximumLikelihood":
        return self.of(
            type(self.likelihood),
            design,
            self.information,
            self._tolerance,
            self.robust,
        )

    def with_response(
        self, y: np.ndarray, tolerance: float, guide: WarmStart | None = None
    ) -> "MaximumLikelihood":
        """The same model for other data, reusing all that does not depend on y."""
        if self.design.origin:  # the model is of y less its own mean
            y = y - y.mean()
        likelihood = (guide or self).likelihood.with_response(
            y, guide.plain if guide else None
        )
        return MaximumLikelihood(
            self.design.with_response(y),
            likelihood,
            "expected",
            tolerance,
            guide,
            self.robust,
        )

    @cached_property
    def estimate(self) -> Estimate:
        with threads_for(len(self.process.systems[0].values)):
            peak = self.peaks.peak
        estimate = estimate_at(self.likelihood, peak, self.information)
        if not self.robust:
            return estimate
        likelihood, peak = with_regional_variances(self.likelihood, peak) or (
            self.likelihood,
            peak,
        )
        at_peak = likelihood, peak.point, self.information
        covariance = Sandwich(*at_peak)
        if self.process.roles == ("lag", "error") and peak.converged:
            covariance = RidgeSandwich(*at_peak, self.peaks.isotropic_peaks)
        # The height and sig2 stay those of one variance, for LR tests and AIC.
        return replace(
            estimate,
            beta=likelihood.beta(peak.point),
            r=peak.point.r,
            covariance=covariance,
            converged=peak.converged,
        )

    @cached_property
    def isotropic(self) -> "MaximumLikelihood":
        if not self.process.is_directional:
            return self
        nested = MaximumLikelihood(
            self.design,
            self.likelihood.isotropic,
            self.information,
            self._tolerance,
            robust=self.robust,
        )
        nested.peaks.isotropic_peaks = self.peaks.isotropic_peaks
        return nested

    @property
    def weakly_identified(self) -> bool:
        return self.process.is_directional and len(self.peaks.weak) > 0

    def statistic(
        self, rows: np.ndarray, values: np.ndarray, method: str
    ) -> Noted[float]:
        return self.peaks.statistic(rows, values, method)

    def replicated_test(self, method: str) -> hypotheses.HypothesisTest:
        """The isotropy test of one replication, which fails if its fits do."""
        test = hypotheses.isotropy(self, method)[0]
        if not self.peaks.converged_for(method):
            raise ReplicationFailed("a fit did not converge")
        if np.isnan(test.statistic):
            raise ReplicationFailed("the information matrix was singular")
        return test

    def retest(self) -> Callable[[np.ndarray], float]:
        null = self.peaks.isotropic.point.r, self.peaks.null_point.r
        return partial(_retest, self, WarmStart.around(self.likelihood, *null))

    def refit(self) -> Callable[[np.ndarray], Estimate]:
        r = self.peaks.peak.point.r
        return partial(_refit, self.likelihood, r, self.likelihood.anchor(r))

    def cautions(self) -> list[Caution]:
        if self.peaks.converged_for("lr"):
            return []
        which = "The nested isotropic fit" if self.estimate.converged else "The fit"
        fact = (
            f"{which} did not converge to a maximum of the likelihood, so do not rely"
            " on its estimates or tests."
        )
        return [
            Caution(
                ConvergenceWarning, fact, "Try fewer spatial terms or a simpler model."
            )
        ]


def estimate_at(likelihood: Likelihood, peak: Peak, kind: str) -> Estimate:
    point = peak.point
    covariance = InverseInformation(kind, partial(likelihood.information, point, kind))
    return Estimate(
        likelihood.beta(point),
        point.r,
        covariance,
        sig2=float(point.squares.total / likelihood.n),
        logll=float(point.value),
        converged=peak.converged,
    )


def _retest(estimator: MaximumLikelihood, guide: WarmStart, y: np.ndarray) -> float:
    return estimator.with_response(y, FOR_HEIGHT, guide).replicated_test("lr").statistic


def _refit(
    likelihood: Likelihood, r: np.ndarray, curvature: np.ndarray, y: np.ndarray
) -> Estimate:
    other = likelihood.with_response(y)
    peak = climb(other, r, curvature, tolerance=FOR_ESTIMATES)
    if not peak.converged:
        raise ReplicationFailed("a fit did not converge")
    return estimate_at(other, peak, "expected")
