"""The verdict on one sample, with all that supports it, each part made on demand."""

from functools import cached_property

import numpy as np
import pandas as pd

from pysal_aniso._display import counted
from pysal_aniso._limits import MOST_HOURS, TooLargeError, budget, check_jobs
from pysal_aniso._progress import stage
from pysal_aniso._warnings import AnisoWarning, Caution, Message, Noted
from pysal_aniso.regression.evidence.map_terms import LARGE_MAP
from pysal_aniso.regression.evidence.own_patterns import without_own_patterns
from pysal_aniso.regression.evidence.weighing import weigh
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.results.cautions import SMALL_SAMPLE
from pysal_aniso.resampling.seeds import Seed, root_entropy

from .finding import Finding
from .published import Published
from .sample import Sample
from .sensitivity import dissenters, sensitivity

# Of a report on a smooth field of counts at 100,000 places. Time grows as this power.
_HOURS, _BYTES_A_PLACE, _GROWTH = 0.13, 17_000, 1.4
_HOURS_A_CELL, _BYTES_A_CELL = 3e-8, 1000  # of a panel's units by periods


class Study:
    """What ``Verdict`` and the report show."""

    def __init__(self, sample: Sample, seed: Seed, n_jobs: int) -> None:
        self.sample, self.n_jobs = sample, check_jobs(n_jobs)
        self.entropy = root_entropy(seed)
        self.is_panel = sample.periods is not None
        # Laplace's likelihood is too rough for a verdict to quote its LR test.
        self.has_published = sample.family == "gaussian" and not self.is_panel
        self._require_feasible()
        self.y, x, self.removed = sample.y, sample.x, ""
        if sample.periods is not None:
            self.y, x, self.removed = without_own_patterns(
                sample.y, x, sample.periods, sample.plain.neighbours.matrix
            )
        self.evidence = weigh(sample.plain, self.y, x)
        if sample.plain.n > LARGE_MAP:
            _ = self.finding
            self.evidence.null.shed()

    def _require_feasible(self) -> None:
        places, periods = self.sample.x.shape[:2]
        if self.is_panel and periods == 1:
            fact = "A panel needs two periods, and these data have one."
            remedy = "For a cross-section, leave out period=."
            raise ValueError(Message(fact, remedy, "one period"))
        if self.is_panel:
            what, cells = f"{places:,} places in {periods:,} periods", places * periods
            hours, needed = _HOURS_A_CELL * cells, _BYTES_A_CELL * cells
            remedy, topic = "Take fewer periods or fewer units.", "panel memory"
        elif self.sample.family != "gaussian":
            what, topic = f"counts at {places:,} places", ""
            hours, needed = _HOURS * (places / 1e5) ** _GROWTH, _BYTES_A_PLACE * places
            remedy = (
                "Add up the counts and their exposures over larger cells, or take a"
                " part of the map."
            )
        else:
            return
        if hours > MOST_HOURS or needed > budget():
            fact = (
                f"A report on {what} would take up to about {60 * hours:,.0f} minutes"
                f" and {needed / 1e9:.2g} GB of memory. The limits are"
                f" {60 * MOST_HOURS} minutes and {budget() / 1e9:.2g} GB."
            )
            remedy += " If there is more memory, set PYSAL_ANISO_MEMORY_GB."
            raise TooLargeError(Message(fact, remedy, topic))

    @cached_property
    def finding(self) -> Finding:
        return Finding.of(self.evidence)

    @cached_property
    def published(self) -> Published:
        stage("fitting the regression")
        return Published(self.sample.by_row, self.sample.layout.has_terms)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        stage("trying other neighbours")
        return sensitivity(self.evidence)

    @cached_property
    def tests(self) -> Noted[pd.DataFrame]:
        """Any LR tests, and then those of the verdict that exist."""
        evidence = self.evidence
        tests, failures = (
            self.published.tests(self.entropy, self.n_jobs)
            if self.has_published
            else ({}, [])
        )
        own = {name: evidence.scales[name] for name in ("links", "field")}
        own |= {} if evidence.side is None else {"symmetry": evidence.side}
        own["beyond spacing"] = evidence.axis_test
        for name, test in own.items():
            if test.df:
                tests[name] = HypothesisTest(*test[1:4], "", "robust")
        return tests_table(tests), failures

    def cautions(self) -> list[Caution]:
        evidence, null, facts = self.evidence, self.evidence.null, []
        if self.removed:
            facts.append(f"The verdict is on what is left without {self.removed}.")
        ratio = np.exp(np.hypot(*evidence.terms.spacing_shape))
        if null.follows_spacing:
            facts.append(
                f"Neighbours lie {ratio:.1f} times as far apart on one axis as across"
                " it. Dependence that is stretched in the same way is alike for all"
                " neighbours, so the verdict does not count it as a direction."
            )
        elif (
            evidence.has_axis
            and self.finding.follows_spacing
            and self.finding.limits[0] < ratio
        ):
            facts.append(
                f"Neighbours lie {ratio:.1f} times as far apart along this axis as"
                " across it. That alone can stretch the dependence, if the values are"
                " means over oblong cells, or if all neighbours count alike."
            )
        layout = self.sample.layout
        if layout.has_terms and layout.terms.division.varies:
            facts.append(
                "Your weights let the direction vary, but the verdict looks for one"
                " direction over the whole map."
            )
        if others := dissenters(self.sensitivity):
            outcome = "no direction" if evidence.directional else "a direction"
            facts.append(
                f"The answer depends on the weights: with the {' or the '.join(others)}"
                f" neighbours, {outcome} is found."
            )
        if null.y.size < SMALL_SAMPLE:
            effect = "only a strong direction would show"
            if evidence.directional:
                effect = "the direction is imprecise, and may be overstated"
            facts.append(
                f"The sample is small ({counted(len(null.y), 'place')}), so {effect}."
            )
        if evidence.directional:
            facts.append(
                "A missing regressor that runs across the map can look like directional"
                " dependence, and a direction is not a cause."
            )
        found = self.sample.cautions() + [c._replace(remedy="") for c in null.cautions]
        return found + [Caution(AnisoWarning, fact) for fact in facts]


def tests_table(tests: dict[str, HypothesisTest]) -> pd.DataFrame:
    rows = [(test.statistic, test.df, test.p_value) for test in tests.values()]
    index = pd.Index(list(tests), name="test")
    return pd.DataFrame(rows, index, ["statistic", "df", "p_value"])
