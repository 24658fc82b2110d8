"""The default test of isotropy: on the links, or by the verdict where they mislead.

Dependence falls with distance. So where links are longer along one axis, as on
transects and oblong cells, a test on links alone takes that spacing for a direction.
Which test is made depends on the map and the weights, and never on the data.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysal_aniso._warnings import Caution, Noted, WeakIdentificationWarning
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.evidence.by_place import FEWEST_PLACES, by_place
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.regression.evidence.heading import Heading
from pysal_aniso.regression.evidence.likelier_links import likelier_links
from pysal_aniso.regression.evidence.weighing import weigh
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.bootstrap import bootstrap_test
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.inference.link_terms import LinkTerms
from pysal_aniso.regression.inference.link_test import Regression, link_tests
from pysal_aniso.regression.protocols import Estimator
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.weights.divisions import Harmonics
from pysal_aniso.weights.terms import Terms

# The share of a tested term that the length of links may explain, and what chance adds
# to that on a small map, over the number of units.
_MOST_EXPLAINED, _BY_CHANCE = 0.03, 2.0
_LEAST_ALIGNED = 0.5  # the resultant of the references, as axes
ON_THE_GROUND = (
    "Links are longer in some directions than in others, so the test of isotropy is"
    " made as in isotropy_verdict, which allows for spacing. The coefficients are per"
    " link, and partly reflect that spacing."
)


class Isotropy(NamedTuple):
    """The outcome of the default test."""

    test: HypothesisTest
    cautions: list[Caution]
    by_verdict: bool = False
    # What the verdict found, if it found a direction over the whole map.
    axis: Heading | None = None
    source: Heading | None = None
    without: str = ""  # the patterns in time that a panel lost for the test

    @property
    def remark(self) -> str:
        """What follows the finding."""
        said = f" That is without {self.without}, which the coefficients include."
        return said if self.without else ""

    def made_without(self, patterns: str) -> "Isotropy":
        if not patterns:
            return self
        test = replace(self.test, null=f"{self.test.null}, without {patterns}")
        return self._replace(test=test, without=patterns)

    @classmethod
    def of(cls, evidence: Evidence, terms: Terms) -> "Isotropy":
        """The verdict as a test of these terms. A side counts only if they have one."""
        sides, scale = terms.division.symmetry, evidence.axis_test
        has_sides = sides is not None and len(sides) > 0
        p_value = evidence.p_value if has_sides else scale.p_value
        null = hypotheses.isotropy_null([terms])
        test = HypothesisTest(
            scale.statistic, scale.df, p_value, null, "robust", evidence.draws
        )
        return cls(
            test, [], True, evidence.axis, evidence.source if has_sides else None
        )


class IsotropyTest:
    """Prepared for one model and one map. Call it with an estimator on any response."""

    def __init__(self, estimator: Estimator) -> None:
        process = estimator.process
        hypotheses.require_directions(process.is_directional)
        self._null = hypotheses.isotropy_null(process.blocks)
        self._tests = link_tests(estimator, process.isotropy)
        uneven = [test.terms for test in self._tests if is_uneven(test.links)]
        self._uneven = uneven[0] if uneven else None

    @property
    def by_verdict(self) -> bool:
        return self._uneven is not None

    def __call__(self, estimator: Estimator) -> Isotropy:
        sample = estimator.design.sample
        if self._uneven is None:
            rows = estimator.process.isotropy
            test = hypotheses.robust(estimator, rows, self._null, self._tests)
            return Isotropy(*test)
        if sample.family != "gaussian":
            return by_verdict(self._uneven, sample.counts, estimator.design.x)
        if (data := Regression.of(estimator)) is None:
            return Isotropy(*hypotheses.not_made(self._null, hypotheses.EXPLOSIVE))
        return by_verdict(self._uneven, *data)


def isotropy_by(
    method: str,
    estimator: Estimator,
    default: Callable[[], Isotropy],
    replications: int,
    resample: str,
    seed: Seed,
    n_jobs: int,
) -> Noted[HypothesisTest]:
    """Any test of isotropy, by name. ``default`` gives the robust one."""
    check_choice("method", method, ("robust", *estimator.methods, "bootstrap"))
    if method == "robust":
        return default()[:2]
    if method == "bootstrap":
        return bootstrap_test(estimator, replications, resample, seed, n_jobs)
    return hypotheses.isotropy(estimator, method)


def suits_the_verdict(terms: Terms) -> bool:
    """It looks for one compass axis, and would miss one that turns with a reference."""
    if terms.locations is None or terms.bearings is None:
        return False
    if terms.references is None:
        return True
    known = terms.references[np.isfinite(terms.references)]
    return bool(abs(np.exp(2j * known).mean()) >= _LEAST_ALIGNED)


def is_uneven(links: LinkTerms) -> bool:
    """Whether the length of links can pass for the directions that are tested."""
    if not suits_the_verdict(terms := links.terms):
        return False
    most = _MOST_EXPLAINED + _BY_CHANCE / terms.n
    if links.explained[links.visible].max(initial=0) > most:
        return True
    if not (links.present & ~links.visible).any():
        return False
    # The diagonals of a square grid are longer too, but they hide no axis.
    axes = terms.plain.divided(Harmonics.of(["cos2", "sin2"]))
    if len(axes) == 1:
        return False
    own = LinkTerms(axes, axes.division.isotropy)
    return bool(own.explained[own.present].max(initial=0) > most)


def by_verdict(terms: Terms, y: np.ndarray | Counts, x: np.ndarray) -> Isotropy:
    """The verdict's test. Regimes are tested each alone, and share the level."""
    null, regions = hypotheses.isotropy_null([terms]), terms.regions
    parts = [np.ones(terms.n, bool)]
    if regions is not None:
        parts = [np.asarray(regions == label) for label in regions.categories]
    found = []
    for part in parts:
        plain, own_y, own_x = by_place(terms.plain, part, y, x)
        if plain.n < FEWEST_PLACES:
            fact = (
                "The robust test could not be made: links are longer in some directions"
                f" than in others, and {plain.n} places are too few to allow for that."
            )
            caution = Caution(WeakIdentificationWarning, fact)
            return Isotropy(*hypotheses.not_made(null, caution), by_verdict=True)
        links = likelier_links(plain, own_y, own_x)
        evidence = weigh(links, own_y, own_x, for_links=True)
        found.append(Isotropy.of(evidence, terms))
    if len(found) == 1:
        return found[0]
    return Isotropy(hypotheses.strongest([own.test for own in found]), [], True)
