"""The verdict on one table, with all that supports it, each part made on demand."""

from functools import cached_property

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, p_text
from pysal_aniso._warnings import AnisoWarning, Caution, Noted
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.results.cautions import SMALL_SAMPLE, fit_cautions
from pysal_aniso.resampling.seeds import Seed, root_entropy

from . import wording
from .evidence import Evidence, Survey
from .published import Published
from .sensitivity import sensitivity
from .table import CrossSection


class Study:
    """What ``Verdict`` and the report show."""

    def __init__(self, table: CrossSection, seed: Seed, n_jobs: int) -> None:
        self.table, self.entropy, self.n_jobs = table, root_entropy(seed), n_jobs
        design = table.by_place
        survey = Survey(design.sample.blocks[0].plain)
        self.evidence = Evidence(survey, design.sample.y, design.x[:, 1:])

    @cached_property
    def published(self) -> Published:
        return Published(self.table.design, self.table.map.has_terms)

    @cached_property
    def finding(self) -> str:
        evidence, dissent = self.evidence, ""
        if self.table.map.has_terms and self.table.map.terms.division.varies:
            return wording.finding(evidence) + (
                " That is for one direction over the whole map. Your weights"
                " let the direction vary, and give this."
                f" {self.published.fit.finding}"
            )
        if not evidence.directional:
            dissent = wording.dissent(evidence, self.published, self.table.is_repeated)
        return wording.finding(evidence, dissent)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        own = self.evidence
        return sensitivity(
            own,
            own.survey.locations,
            lambda terms: Evidence(Survey(terms), own.y, own.x, own.field),
        )

    @cached_property
    def tests(self) -> Noted[pd.DataFrame]:
        tests, failures = self.published.tests(self.entropy, self.n_jobs)
        return tabulate(tests, self.evidence), failures

    def cautions(self) -> list[Caution]:
        fit, evidence, facts = self.published.fit, self.evidence, []
        if len(evidence.y) < SMALL_SAMPLE:
            units = counted(len(evidence.y), "place")
            effect = "only a strong direction would show"
            if evidence.directional:
                effect = (
                    "the direction is imprecise, and its strength may be overstated"
                )
            facts.append(f"The sample is small ({units}), so {effect}.")
        if evidence.directional:
            facts.append(
                "A missing regressor that runs across the map can look like directional"
                " dependence, and a direction is not a cause."
            )
            if not fit.isotropy.p_value < 0.05:
                facts.append(
                    "The verdict is more sensitive here than the LR test"
                    f" ({p_text(fit.isotropy.p_value)}), so the curve of the fitted"
                    " model may not show its direction."
                )
        if fit.estimate.converged and (top := fit.direction.extremes()[0].value) > 1:
            facts.append(
                f"Fitted dependence reaches {top:.2f} in its strongest direction. A"
                " value above 1 is still stable, since only some of a unit's neighbours"
                " lie that way and the others count for less."
            )
        own = [Caution(AnisoWarning, fact) for fact in facts]
        return self.table.cautions() + fit_cautions(fit) + self.tests[1] + own


def tabulate(tests: dict[str, HypothesisTest], evidence: Evidence) -> pd.DataFrame:
    """These tests, and then those of the verdict that exist."""
    rows = {name: (t.statistic, t.df, t.p_value) for name, t in tests.items()}
    links = evidence.moments.test(evidence.lag)
    scores = {"links": links, "field": evidence.shape, "symmetry": evidence.side}
    for name, score in scores.items():
        if score is not None and np.isfinite(score.statistic):
            rows[name] = score.statistic, len(score.value), score.p_value
    if evidence.uneven.size:
        rows["beyond spacing"] = evidence.axis_test
    return tests_table(rows)


def tests_table(rows: dict[str, tuple[float, int, float]]) -> pd.DataFrame:
    index = pd.Index(list(rows), name="test")
    return pd.DataFrame(list(rows.values()), index, ["statistic", "df", "p_value"])
