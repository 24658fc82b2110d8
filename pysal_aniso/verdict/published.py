"""The published analysis of a table: the model, its terms, and the LR test."""

from functools import cached_property

from pysal_aniso._warnings import Noted
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.evidence.map_terms import FEW_DIRECTIONS
from pysal_aniso.regression.inference import bootstrap, hypotheses
from pysal_aniso.regression.inference.hypotheses import LEVEL, HypothesisTest
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.results.cautions import SMALL_SAMPLE
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.studies.model_selection import LagOrError
from pysal_aniso.weights.divisions import Harmonics


class Published:
    """The lag or the error model, with terms that the data can identify.

    Both are chosen from the isotropic fit alone, so they do not bias the test.
    """

    def __init__(self, design: Design, has_terms: bool) -> None:
        terms, self.design = design.sample.blocks[0], design
        self.choice = LagOrError(design.with_terms(terms.plain), LEVEL)
        kind, reason = model_named(self.choice.spatial), "As given"
        unit_free = self.choice.spatial == "lag"
        fitted = design.unit_free() if unit_free else design
        if not has_terms or terms.is_plain:
            full = terms.divided(Harmonics.of(2))
            roomy = len(design.x) >= 3 * (design.x.shape[1] + 2 * len(full))
            if (
                unit_free
                and roomy
                and not kind.on(fitted.with_terms(full)).weakly_identified
            ):
                terms, reason = (
                    full,
                    "Two harmonics, which show both axes and one-sided pull",
                )
            else:
                terms = terms.divided(Harmonics.of(2).even())
                reason = (
                    "The second harmonic alone, as these data can compare axes but not"
                    " a direction with its opposite"
                )
        if len(terms) == 1:
            raise ValueError(FEW_DIRECTIONS)
        self.terms = f"{reason}: {', '.join(terms.names)}."
        if terms.dropped:
            self.terms += f" The links cannot identify {', '.join(terms.dropped)}."
        self.fit = Fit(kind.on(fitted.with_terms(terms)))

    @cached_property
    def as_published(self) -> Fit:
        """The fit without the row sums that make a lag model unit-free."""
        if not self.fit.unit_free:
            return self.fit
        return Fit(
            self.fit.estimator.on(self.design.with_terms(self.fit.sample.blocks[0]))
        )

    def tests(self, seed: Seed, n_jobs: int) -> Noted[dict[str, HypothesisTest]]:
        fits = {"unit-free": self.fit, "published": self.as_published}
        tests = {
            name: hypotheses.isotropy(fit.estimator, "lr")[0]
            for name, fit in fits.items()
        }
        if self.fit.n >= SMALL_SAMPLE:
            return tests, []
        options = 499, "residuals", seed, n_jobs
        test, failures = bootstrap.bootstrap_test(self.fit.estimator, *options)
        return tests | {"bootstrap": test}, failures
