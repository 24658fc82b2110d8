"""Tests of linear restrictions, for any estimator."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from pysal_aniso._display import (
    Block,
    Displayed,
    counted,
    p_text,
    paragraph_block,
    table_block,
)
from pysal_aniso._warnings import Caution, Noted, WeakIdentificationWarning
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.design.within import PanelDesign
from pysal_aniso.regression.protocols import Estimator
from pysal_aniso.weights.groups import Grouped
from pysal_aniso.weights.terms import Terms

from . import shared_direction
from .covariance import invert_definite
from .link_moments import Score
from .link_test import LinkTest, Regression, independence_score, link_tests

LEVEL = 0.05  # of every test that a finding rests on
ISOTROPY = "dependence is the same in every direction"
EQUALITY = "the named weights share one coefficient"
HOMOGENEITY = "the regions share one direction, whatever its strength in each"
SYMMETRY = "dependence is the same from opposite directions"
INDEPENDENCE = "there is no spatial dependence in any direction"
TITLES = {
    "lr": "LR",
    "wald": "Wald",
    "score": "Score",
    "bootstrap": "Bootstrap",
    "robust": "Robust",
    "scan": "Scan",
}
EXPLOSIVE = Caution(
    WeakIdentificationWarning,
    "The robust test could not be made: it needs the isotropic fit, which is outside"
    " the admissible region.",
    "Use stronger instruments.",
)
_ALL_LENGTH = Caution(
    WeakIdentificationWarning,
    "The robust test could not be made: on this map the tested terms cannot be told"
    " from the length of links.",
)
_NO_LAG = Caution(
    WeakIdentificationWarning,
    "The robust test could not be made: only regressors that act through a lag can"
    " tell these directions from their opposites.",
)


@dataclass(frozen=True, repr=False)
class HypothesisTest(Displayed):
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
    df : int
        Number of restrictions; for a "scan", of those in one window.
    p_value : float
        From the chi-squared distribution. Where errors are clustered, it is from
        Hotelling's T², which is a multiple of F. For the methods "bootstrap" and
        "scan" it is simulated, as it is for "robust" where links are uneven. It is NaN
        if the test could not be made.
    null : str
        The null hypothesis in words.
    method : str
    replications, failed : int
        Simulated samples used, and those left out because a fit failed.
    """

    statistic: float
    df: int
    p_value: float
    null: str
    method: str
    replications: int = 0
    failed: int = 0

    def _blocks(self, notebook: bool) -> list[Block]:
        if not notebook or np.isnan(self.p_value):
            return [
                paragraph_block(f"H0: {self.null}", width=200),
                paragraph_block(brief(self)),
            ]
        cells = {
            "test": TITLES[self.method],
            "statistic": f"{self.statistic:.4f}",
            "df": self.df,
            "p_value": f"{self.p_value:.4g}",
        }
        if self.method != "bootstrap" and self.replications:
            del cells["df"]
            cells["draws"] = self.replications
        row = pd.DataFrame(cells, pd.Index([self.null], name="null hypothesis"))
        return [table_block(row)]


def brief(test: HypothesisTest) -> str:
    """A test as it reads in a sentence."""
    if np.isnan(test.p_value):
        return "the test could not be made"
    if test.method == "scan":  # degrees of freedom would suggest a chi-squared
        draws = f" from {test.replications} draws" if test.replications else ""
        return f"Scan statistic = {test.statistic:.2f}, {p_text(test.p_value)}{draws}"
    if test.method == "robust" and test.replications:
        return f"robust test, {p_text(test.p_value)}"
    statistic = f"{TITLES[test.method]} = {test.statistic:.2f}"
    return f"{statistic}, {test.df} df, {p_text(test.p_value)}"


def chi_squared(
    statistic: float, df: int, null: str, method: str, covariance_df: float = np.inf
) -> HypothesisTest:
    """With a finite ``covariance_df``, the p-value is that of Hotelling's T-squared."""
    statistic = 0.0 if statistic < 0 else float(statistic)
    p_value, left = chdtrc(df, statistic), covariance_df - df + 1
    if left < np.inf:  # NaN if there are too few clusters
        p_value = fdtrc(df, left, statistic * left / (df * covariance_df))
    return HypothesisTest(statistic, df, float(p_value), null, method)


def wald(gap: np.ndarray, covariance: np.ndarray) -> float:
    return float(gap @ invert_definite(covariance) @ gap)


def linear(
    estimator: Estimator,
    rows: np.ndarray,
    values: np.ndarray | None,
    null: str,
    method: str,
) -> Noted[HypothesisTest]:
    """Test ``rows @ r = values``, or with wider rows ``rows @ (beta, r) = values``."""
    values = np.zeros(len(rows)) if values is None else values
    m, width = estimator.process.m, rows.shape[1]
    cautions: list[Caution] = []
    if check_choice("method", method, estimator.methods) == "wald":
        estimate = estimator.estimate
        covariance = rows @ estimate.covariance.matrix[-width:, -width:] @ rows.T
        statistic = wald(rows @ estimate.values[-width:] - values, covariance)
    elif rows[:, :-m].any():
        raise ValueError("Restrictions on regressors need method='wald'.")
    else:
        statistic, cautions = estimator.statistic(rows[:, -m:], values, method)
    covariance_df = np.inf if method == "lr" else estimator.design.covariance_df
    return chi_squared(statistic, len(rows), null, method, covariance_df), cautions


def require_directions(is_directional: bool) -> None:
    if not is_directional:
        raise ValueError(
            "The weights have a single term, so there is no direction to test. Pass "
            "FourierWeights, SectorWeights or AxisWeights with several terms."
        )


def not_made(null: str, why: Caution) -> Noted[HypothesisTest]:
    return HypothesisTest(np.nan, 0, np.nan, null, "robust"), [why]


def strongest(tests: list[HypothesisTest]) -> HypothesisTest:
    """The one with the least p-value, times their number, as Bonferroni has it."""
    best = min(tests, key=lambda test: test.p_value)
    return replace(best, p_value=min(best.p_value * len(tests), 1.0))


def robust(
    estimator: Estimator,
    rows: np.ndarray,
    null: str,
    tests: list[LinkTest] | None = None,
) -> Noted[HypothesisTest]:
    """The test on links, in each block of terms. ``tests`` are those of the rows."""
    design, clusters = estimator.design, getattr(estimator, "clusters", None)
    if isinstance(design, PanelDesign) and not (clusters and clusters.by_unit):
        # The user has said how the errors depend on each other.
        return linear(estimator, rows, None, null, estimator.methods[0])
    if (data := Regression.of(estimator)) is None:
        return not_made(null, EXPLOSIVE)
    tests = tests or link_tests(estimator, rows)
    statistics = [test.statistic(data, design) for test in tests]
    return on_links(statistics, sum(test.links.hidden for test in tests), null)


def on_links(
    statistics: list[tuple[float, int]], hidden: int, null: str
) -> Noted[HypothesisTest]:
    """From each block's chi-squared and df, and the restrictions that length hides."""
    statistics, cautions = [(value, df) for value, df in statistics if df], []
    if not statistics:
        return not_made(null, _ALL_LENGTH if hidden else _NO_LAG)
    if hidden:
        null += ", as far as that can be told from link length"
        fact = (
            f"The robust test leaves out {counted(hidden, 'restriction')} that cannot"
            " be told from the length of links, as on the diagonals of a grid."
        )
        cautions.append(Caution(WeakIdentificationWarning, fact))
    found = [chi_squared(value, df, null, "robust") for value, df in statistics]
    return strongest(found), cautions


def _of_shape(
    estimator: Estimator, rows: np.ndarray, null: str, method: str
) -> Noted[HypothesisTest]:
    if check_choice("method", method, (*estimator.methods, "robust")) == "robust":
        return robust(estimator, rows, null)
    return linear(estimator, rows, None, null, method)


def isotropy_null(blocks: list[Terms]) -> str:
    """What the weights declare as isotropy, in words."""
    divisions = [block.division for block in blocks if len(block) > 1]
    if not any(division.has_directions for division in divisions):
        return EQUALITY
    grouped = any(isinstance(division, Grouped) for division in divisions)
    return f"{ISOTROPY}, though its strength may vary" if grouped else ISOTROPY


def isotropy(estimator: Estimator, method: str) -> Noted[HypothesisTest]:
    require_directions(estimator.process.is_directional)
    null = isotropy_null(estimator.process.blocks)
    return _of_shape(estimator, estimator.process.isotropy, null, method)


def _measured(estimator: Estimator, rows: np.ndarray, method: str) -> Score:
    """Evidence on ``rows @ r``. Unequal variances bias a fit, so "robust" avoids it."""
    on_links = method == "robust" and estimator.design.sample.y.ndim == 1
    if on_links and (data := Regression.of(estimator)) is not None:
        return link_tests(estimator, rows)[0].score(data)
    estimate, m = estimator.estimate, estimator.process.m
    covariance = rows @ estimate.covariance.matrix[-m:, -m:] @ rows.T
    return Score(rows @ estimate.r, covariance, np.eye(len(rows)))


def homogeneity(estimator: Estimator, method: str) -> Noted[HypothesisTest]:
    check_choice("method", method, (*estimator.methods, "robust"))
    process, parts = estimator.process, []
    for block, span in zip(process.blocks, process.spans):
        if isinstance(block.division, Grouped):
            own = shared_direction.departures(block.division) @ np.eye(process.m)[span]
            score = _measured(estimator, np.concatenate(own), method)
            parts.append(shared_direction.restrictions(own, score))
    if not parts:
        raise ValueError(
            "These weights have no regions to compare. Build them with regimes=."
        )
    if not len(rows := np.vstack(parts)):  # two axes, and all favour the same one
        return HypothesisTest(0.0, 0, 1.0, HOMOGENEITY, method), []
    return _of_shape(estimator, rows, HOMOGENEITY, method)


def symmetry(estimator: Estimator, method: str) -> Noted[HypothesisTest]:
    rows = estimator.process.symmetry
    if rows is None:
        raise ValueError(
            "These terms have no opposites, so symmetry is not defined. Use "
            "FourierWeights or an even number of sectors, or state the restriction "
            "with test(...)."
        )
    if not len(rows):
        raise ValueError(
            "These terms are symmetric by construction, so there is nothing to test. "
            "Use odd harmonics or SectorWeights."
        )
    return _of_shape(estimator, rows, SYMMETRY, method)


def dependence(estimator: Estimator, method: str) -> Noted[HypothesisTest]:
    rows = np.eye(estimator.process.m)
    if check_choice("method", method, (*estimator.methods, "robust")) != "robust":
        return linear(estimator, rows, None, INDEPENDENCE, method)
    sample = estimator.design.sample
    if sample.y.ndim > 1 or sample.endogenous or sample.family != "gaussian":
        return linear(estimator, rows, None, INDEPENDENCE, estimator.methods[0])
    scores = [
        independence_score(estimator, at) for at in range(len(estimator.process.blocks))
    ]
    found = [
        chi_squared(s.statistic, len(s.value), INDEPENDENCE, method) for s in scores
    ]
    return strongest(found), []
