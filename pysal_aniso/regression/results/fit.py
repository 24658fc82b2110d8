"""An estimate together with its process and data: what results and studies read."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import Noted
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.covariance import ONE_VARIANCE
from pysal_aniso.regression.inference.hypotheses import LEVEL, HypothesisTest
from pysal_aniso.regression.inference.local_variance import unit_spreads
from pysal_aniso.regression.inference.regressor_variance import RegressorSpreads
from pysal_aniso.regression.processes.reach import NEAR
from pysal_aniso.regression.protocols import Estimator

from .direction import Direction, direction_finding
from .isotropy import Isotropy, IsotropyTest


class Fit:
    """One fit by any estimator. Columns are in the order of the weights."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.estimate = estimator, estimator.estimate
        self.design, self.process = estimator.design, estimator.process
        self.sample, self.n = self.design.sample, len(self.design.x)
        self.r, self.beta = self.estimate.r, self.estimate.beta
        self.names = self.design.recipe.names + self.spatial_names(
            self.design.recipe.names
        )
        self.unit_free = self.design.is_unit_free and self.process.takes_unit_free

    def spatial_names(self, taken: list[str]) -> list[str]:
        """spreg's names for plain weights, else the terms'; never one that is taken."""
        names: list[str] = []
        for role, block in zip(self.process.roles, self.process.blocks):
            if block.is_plain:
                own = [f"W_{self.sample.name_y}" if role == "lag" else "lambda"]
            else:
                own = [f"lambda_{name}" if names else name for name in block.names]
            while set(own) & set(taken + names):
                own = [f"{'rho' if role == 'lag' else 'lambda'}_{name}" for name in own]
            names += own
        return names

    @property
    def covariance(self) -> np.ndarray:
        return self.estimate.covariance.matrix

    @cached_property
    def mean(self) -> np.ndarray:
        """The reduced form; NaN where there is none."""
        if not self.estimate.admissible:
            return np.full(self.n, np.nan)
        return self.process.mean(self.r, self.design.trend(self.beta))

    @property
    def residuals(self) -> np.ndarray:
        own = self.process.multiplier.undo(self.r[self.process.spans[0]], self.sample.y)
        return own - self.design.trend(self.beta)

    @property
    def innovations(self) -> np.ndarray:
        return self.process.innovations(self.r, self.sample.y - self.mean)

    @property
    def squares(self) -> np.ndarray:
        """Each unit's squared error; NaN where the fit takes them all as alike."""
        if self.estimate.covariance.name in ONE_VARIANCE:
            return np.full(self.process.n, np.nan)
        return self._own_squares()

    def _own_squares(self) -> np.ndarray:
        return self.process.local_filter(self.r, self.sample.y - self.mean) ** 2

    @cached_property
    def spreads(self) -> np.ndarray:
        """The standard deviation of each unit's error, over that of ``sig2``."""
        local = unit_spreads(self.sample.blocks[0], squares := self.squares)
        x = self.design.x
        return local * RegressorSpreads(x, self.beta, squares / local**2).at(x)

    def deviations(self, noise: np.ndarray, transposed: bool = False) -> np.ndarray:
        """From white noise of variance 1 to y less its mean; or that map transposed."""
        spreads = np.sqrt(self.estimate.sig2) * self.spreads
        return self.process.uneven_unfilter(self.r, spreads, noise, transposed)

    @cached_property
    def near_boundary(self) -> bool:
        reach = self.estimate.reach
        return self.process.near_boundary(self.r) if reach is None else reach >= NEAR

    @cached_property
    def isotropic(self) -> "Fit":
        return Fit(self.estimator.isotropic) if self.process.is_directional else self

    def settle(self) -> None:
        """Compute what needs the factor of the fit, then free it."""
        if self.process.is_directional:
            self.process.isotropic.release()
        _ = self.covariance, self.near_boundary, self.estimator.weakly_identified
        self.process.release()

    def average(self, at: int) -> float:
        """The coefficient of one block, as a mean over directions."""
        process = self.process
        return float(process.blocks[at].division.average @ self.r[process.spans[at]])

    @property
    def _shown(self) -> int:
        """The block of w, or that of w_error if only it is split by direction."""
        blocks = self.process.blocks
        return len(blocks) - 1 if len(blocks[0]) == 1 and len(blocks[-1]) > 1 else 0

    @property
    def isotropic_level(self) -> float:
        return self.isotropic.average(self._shown)

    @property
    def isotropic_levels(self) -> np.ndarray:
        """One for each region."""
        return self.isotropic.r[self.isotropic.process.spans[self._shown]]

    @property
    def direction(self) -> Direction:
        process, k = self.process, len(self.beta)
        span = process.spans[self._shown]
        covariance = self.covariance[k:, k:][span, span]
        return Direction(
            process.blocks[self._shown], self.r[span], covariance, process.sign
        )

    @property
    def steady(self) -> "Fit":
        """The fit that the default tests of direction and the finding rest on."""
        return self

    @cached_property
    def tested(self) -> Isotropy:
        """The default test of isotropy, with its cautions and what it found."""
        with one_blas_thread():
            return IsotropyTest(self.estimator)(self.estimator)

    @property
    def isotropy(self) -> HypothesisTest:
        return self.tested.test

    @cached_property
    def symmetry(self) -> Noted[HypothesisTest] | None:
        """The default test, if the terms tell a direction from its opposite."""
        rows = self.process.symmetry
        if rows is None or not len(rows):
            return None
        return hypotheses.symmetry(self.steady.estimator, "robust")

    @cached_property
    def homogeneity(self) -> Noted[HypothesisTest] | None:
        """The default test that regions share a direction, if there are any."""
        with suppress(ValueError):
            return hypotheses.homogeneity(self.steady.estimator, "robust")
        return None

    @property
    def _agreement(self) -> str:
        if self.homogeneity is None:
            return ""
        test = self.homogeneity[0]
        if np.isnan(test.p_value):
            return " Whether their directions differ could not be tested."
        if not test.df:
            return " No two regions point different ways."
        evidence = hypotheses.brief(test)
        if test.p_value < LEVEL:
            return f" The regions differ in direction ({evidence})."
        return f" There is no clear evidence that their directions differ ({evidence})."

    @property
    def finding(self) -> str:
        if not self.estimate.converged:
            return "The fit did not converge, so it supports no finding."
        if not self.estimate.admissible:
            return "The estimate is not admissible, so it supports no finding."
        if not self.process.is_directional:
            test = hypotheses.dependence(self.estimator, "robust")[0]
            if np.isnan(test.p_value):
                return "The test of spatial dependence could not be made."
            verdict = (
                "There is" if test.p_value < LEVEL else "There is no clear evidence of"
            )
            return (
                f"{verdict} spatial dependence ({hypotheses.brief(test)}); these"
                " weights cannot tell whether it has a direction."
            )
        direction = self.direction
        sides = self.symmetry if self.isotropy.p_value < LEVEL else None
        if sides is not None and not sides[0].p_value < LEVEL:
            direction = direction.even_part()
        sentence = direction_finding(direction, self.tested)
        if not self.isotropy.p_value < LEVEL:
            return sentence
        sided = direction.terms.division.has_directions and not direction.evened
        sided = sided and not (self.process.is_even or self.tested.by_verdict)
        if self.estimator.weakly_identified and sided:
            sentence += " The data can barely tell that direction from its opposite."
        return sentence + self._agreement
