"""An estimate together with its process and data: what results and studies read."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from pysal_aniso._warnings import Noted
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.processes.reach import NEAR
from pysal_aniso.regression.protocols import Estimator

from .direction import Direction, claim, direction_finding, strongest_text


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

    @cached_property
    def near_boundary(self) -> bool:
        reach = self.estimate.reach
        return self.process.near_boundary(self.r) if reach is None else reach >= NEAR

    @cached_property
    def isotropic(self) -> "Fit":
        return Fit(self.estimator.isotropic) if self.process.is_directional else self

    @cached_property
    def unit_free_twin(self) -> "Fit | None":
        """The unit-free fit, where this one depends on the origin of y."""
        process = self.process
        if self.unit_free or not (process.takes_unit_free and process.is_directional):
            return None
        try:
            return Fit(self.estimator.on(self.design.unit_free()))
        except ValueError:  # no constant, or too few rows for the row sums
            return None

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
    def isotropy(self) -> hypotheses.HypothesisTest:
        """The estimator's usual test."""
        return hypotheses.isotropy(self.estimator, self.estimator.methods[0])[0]

    @cached_property
    def robust(self) -> dict[str, Noted[hypotheses.HypothesisTest]]:
        """The robust tests of ``Isotropy`` and ``Symmetry``, where they apply."""
        tests = {}
        for name in "isotropy", "symmetry":
            with suppress(ValueError):
                tests[name.title()] = getattr(hypotheses, name)(
                    self.estimator, "robust"
                )
        return tests

    @cached_property
    def homogeneity(self) -> list[Noted[hypotheses.HypothesisTest]]:
        """The usual and the robust test that regions share a direction, if any."""
        tests = []
        for method in self.estimator.methods[0], "robust":
            with suppress(ValueError):
                tests.append(hypotheses.homogeneity(self.estimator, method))
        return tests

    @property
    def _agreement(self) -> str:
        tests = [test for test, _ in self.homogeneity if test.df]
        if not tests:
            return " No two regions point different ways." if self.homogeneity else ""
        evidence = "; ".join(map(hypotheses.brief, tests))
        if all(test.p_value < 0.05 for test in tests):
            return f" The regions differ in direction ({evidence})."
        if any(test.p_value < 0.05 for test in tests):
            return f" The tests disagree on whether the directions differ ({evidence})."
        return f" There is no clear evidence that their directions differ ({evidence})."

    @property
    def finding(self) -> str:
        if not self.estimate.converged:
            return "The fit did not converge, so it supports no finding."
        if not self.estimate.admissible:
            return "The estimate is not admissible, so it supports no finding."
        if not self.process.is_directional:
            test = hypotheses.dependence(self.estimator, self.estimator.methods[0])[0]
            verdict = (
                "There is" if test.p_value < 0.05 else "There is no clear evidence of"
            )
            return (
                f"{verdict} spatial dependence ({hypotheses.brief(test)}); these"
                " weights cannot tell whether it has a direction."
            )
        test, direction = self.isotropy, self.direction
        robust, sides = (
            self.robust.get(n, [test])[0] for n in ("Isotropy", "Symmetry")
        )
        if "Symmetry" in self.robust and not sides.p_value < 0.05:
            direction = direction.even_part()
        evidence = "; ".join(dict.fromkeys(map(hypotheses.brief, (test, robust))))
        if test.p_value < 0.05 and not robust.p_value < 0.05:
            return self._doubt(direction, test, robust)
        sentence = direction_finding(direction, test.p_value, evidence)
        clauses, found = [sentence.removesuffix(".")], test.p_value < 0.05
        if robust.p_value < 0.05 <= test.p_value:
            clauses.append(
                "the two tests disagree, as only the robust one, which allows for"
                " unequal variances, rejects"
            )
        other = self.unit_free_twin and self.unit_free_twin.isotropy
        if other and (other.p_value < 0.05) != found:
            clauses.append(f"the unit-free test disagrees ({hypotheses.brief(other)})")
        sided = direction.terms.division.has_directions and not direction.evened
        sided = sided and not self.process.is_even
        if self.estimator.weakly_identified and found and sided:
            clauses.append("the data can barely tell that direction from its opposite")
        return "; ".join(clauses) + "." + (self._agreement if found else "")

    @property
    def finds_direction(self) -> bool:
        """Whether the usual test of isotropy and the robust one both reject."""
        robust = self.robust.get("Isotropy", [self.isotropy])[0]
        return bool(self.isotropy.p_value < 0.05 and robust.p_value < 0.05)

    @property
    def may_be_spacing(self) -> bool:
        """Whether the usual test rejects, where uneven links leave it unchecked."""
        robust = self.robust.get("Isotropy", [self.isotropy])[0]
        is_unchecked = robust.null != self.isotropy.null and not self.finds_direction
        return bool(self.isotropy.p_value < 0.05 and is_unchecked)

    def _doubt(
        self,
        direction: Direction,
        test: hypotheses.HypothesisTest,
        robust: hypotheses.HypothesisTest,
    ) -> str:
        """The finding where the usual test rejects and the robust one does not."""
        if self.may_be_spacing:
            return (
                f"Per link, dependence is {strongest_text(direction)}"
                f" ({hypotheses.brief(test)}). But links are longer in one direction"
                " than in another, so that may be the spacing; isotropy_verdict allows"
                " for it."
            )
        evidence = f" ({hypotheses.brief(robust)})"
        if not robust.df:
            evidence = ", since these data leave the robust test nothing to test"
        return (
            f"There is no clear evidence that dependence {claim(direction)}{evidence}."
            f" The usual test rejects ({hypotheses.brief(test)}), but unequal"
            " variances, the spacing of the units or a trend can make it do so."
        )
