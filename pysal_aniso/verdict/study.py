"""The verdict on one table, with all that supports it, each part made on demand."""

from functools import cached_property, partial

import pandas as pd

from pysal_aniso._display import counted
from pysal_aniso._kernels.threads import one_blas_thread, together
from pysal_aniso._progress import stage
from pysal_aniso._warnings import AnisoWarning, Caution, Noted
from pysal_aniso.regression.design import family_advice
from pysal_aniso.regression.evidence.decision import Decision
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.regression.evidence.map_terms import MapTerms, Places
from pysal_aniso.regression.evidence.null_model import GaussianNull, NullModel
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.results.cautions import SMALL_SAMPLE, fit_cautions
from pysal_aniso.resampling.seeds import Seed, root_entropy
from pysal_aniso.weights.terms import Terms

from . import dissent, wording
from .published import Published
from .sensitivity import sensitivity
from .table import CrossSection


class Study:
    """What ``Verdict`` and the report show."""

    def __init__(self, table: CrossSection, seed: Seed, n_jobs: int) -> None:
        self.table, self.entropy, self.n_jobs = table, root_entropy(seed), n_jobs
        design, self.name = table.by_place, str(table.y.name)
        self.y, self.x = design.sample.y, design.x[:, 1:]  # one row a place
        with one_blas_thread():
            stage("fitting the isotropic models")
            null = self._null_model(MapTerms(design.sample.blocks[0].plain))
            stage("comparing directions")
            self.evidence = Evidence(null)

    def _null_model(self, terms: MapTerms) -> NullModel:
        places = Places(terms.locations, self.y + terms.walk @ self.y)
        return GaussianNull(terms, places, self.y, self.x)

    @cached_property
    def published(self) -> Published:
        stage("fitting the regression")
        return Published(self.table.design, self.table.map.has_terms)

    @property
    def weights_vary(self) -> bool:
        """Whether the user's own terms let the direction differ over the map."""
        return self.table.map.has_terms and self.table.map.terms.division.varies

    @cached_property
    def disagreements(self) -> list[str]:
        """A sentence for the tests, and one for the weights, that say otherwise."""
        evidence, tests = self.evidence, ""
        if not self.weights_vary:
            tests = dissent.of_likelihood_ratio(
                evidence, self.published, self.y, self.x
            )
        found = (
            tests or wording.lone_test(evidence),
            dissent.of_weights(self.sensitivity),
        )
        return list(filter(None, found))

    @cached_property
    def finding(self) -> str:
        sentences = [wording.finding(self.evidence), *self.disagreements]
        if self.weights_vary:
            sentences.append(
                "That is for one direction over the whole map. Your weights let the"
                f" direction vary, and give this. {self.published.fit.finding}"
            )
        return " ".join(sentences)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        def under(weights: list[Terms]) -> list[Evidence]:
            terms = together(
                *(partial(MapTerms, plain, lengths=False) for plain in weights)
            )
            return self.evidence.with_neighbours(terms) if terms else []

        stage("trying other neighbours")
        with one_blas_thread():
            return sensitivity(self.evidence, self.evidence.terms.locations, under)

    @cached_property
    def tests(self) -> Noted[pd.DataFrame]:
        tests, failures = self.published.tests(self.entropy, self.n_jobs)
        return tabulate(tests, self.evidence), failures

    def cautions(self) -> list[Caution]:
        fit = self.published.fit
        # The table words its own advice on counts, with the user's formula.
        of_fit = [c for c in fit_cautions(fit) if c.topic != family_advice.TOPIC]
        found = self.table.cautions() + of_fit + self.tests[1] + self._of_the_answer()
        is_shown = fit.estimate.converged and not self.evidence.is_field
        if is_shown and (top := fit.direction.extremes()[0].value) > 1:
            fact = (
                f"Fitted dependence reaches {top:.2f} in its strongest direction. A"
                " value above 1 is still stable, since only some of a unit's neighbours"
                " lie that way and the others count for less."
            )
            found.append(Caution(AnisoWarning, fact))
        return found

    def _of_the_answer(self) -> list[Caution]:
        directional, facts = self.evidence.directional, []
        if len(self.y) < SMALL_SAMPLE:
            units = counted(len(self.y), "place")
            effect = "only a strong direction would show"
            if directional:
                effect = (
                    "the direction is imprecise, and its strength may be overstated"
                )
            facts.append(f"The sample is small ({units}), so {effect}.")
        if directional:
            facts.append(
                "A missing regressor that runs across the map can look like directional"
                " dependence, and a direction is not a cause."
            )
        return [Caution(AnisoWarning, fact) for fact in facts]


def tabulate(tests: dict[str, HypothesisTest], evidence: Decision) -> pd.DataFrame:
    """These tests, and then those of the verdict that exist."""
    rows = {name: (t.statistic, t.df, t.p_value) for name, t in tests.items()}
    own = {name: evidence.scales.get(name) for name in ("links", "field")}
    own["symmetry"] = evidence.side
    if len(evidence.scales) > 1:
        own["beyond spacing"] = evidence.axis_test
    for name, test in own.items():
        if test is not None and test.df:
            rows[name] = test.statistic, test.df, test.p_value
    return tests_table(rows)


def tests_table(rows: dict[str, tuple[float, int, float]]) -> pd.DataFrame:
    index = pd.Index(list(rows), name="test")
    return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "p_value"])
