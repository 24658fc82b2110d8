"""Where other tests or other weights give another answer, and why they may."""

import numpy as np
import pandas as pd

from pysal_aniso._display import p_text
from pysal_aniso.regression.evidence.decision import LEVEL
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.regression.inference.link_moments import LinkMoments
from pysal_aniso.regression.inference.link_terms import LinkTerms

from .published import Published

_SPACING = "the spacing of the units"


def of_weights(table: pd.DataFrame) -> str:
    """``table`` is the sensitivity, with the weights as used first."""
    rejects = table["p_value"] < LEVEL
    others = table[rejects != rejects.iloc[0]]
    if others.empty:
        return ""
    listed = " and ".join(
        f"the {name} neighbours ({p_text(p)})" for name, p in others["p_value"].items()
    )
    outcome = "no direction is found" if rejects.iloc[0] else "a direction is found"
    return f"The answer depends on the weights: with {listed}, {outcome}."


def of_likelihood_ratio(
    evidence: Evidence, published: Published, y: np.ndarray, x: np.ndarray
) -> str:
    """``y`` and ``x`` have one row a place."""
    p_value = published.fit.isotropy.p_value
    if np.isnan(p_value) or (p_value < LEVEL and evidence.directional):
        return ""
    if not (p_value < LEVEL or evidence.directional):
        return _as_published(published)
    if evidence.directional:
        return f"The LR test misses this ({p_text(p_value)}): {why_missed(evidence)}."
    opening = f"The LR test rejects ({p_text(p_value)}), but"
    if len(published.design.x) > len(y):
        return f"{opening} it takes repeated rows at one place as independent."
    if causes := _causes(evidence, published, y, x):
        return f"{opening} {' or '.join(causes)} could explain that."
    return (
        f"{opening} it makes no allowance for outliers, unequal variances, {_SPACING}"
        " or a trend, and looks at one scale alone."
    )


def _as_published(published: Published) -> str:
    p_value = published.as_published.isotropy.p_value
    if not p_value < LEVEL:
        return ""
    return (
        f"The LR test as published rejects ({p_text(p_value)}), but it changes when a"
        " constant is added to y, and its unit-free form does not reject."
    )


def why_missed(evidence: Evidence) -> str:
    """Why an autoregression may not show the direction that the verdict found."""
    if evidence.has_axis and not evidence.scales["links"].p_value < LEVEL:
        return "it compares linked neighbours alone, and the direction lies beyond them"
    return (
        "it takes the values as they are, so skew, outliers or unequal variances could"
        " explain that"
    )


def _causes(
    evidence: Evidence, published: Published, y: np.ndarray, x: np.ndarray
) -> list[str]:
    """The allowances that alone take a quarter off the statistic, largest first."""
    axes, lag = evidence.terms.axes, evidence.null.lag
    by_step = LinkTerms(axes.terms, np.eye(3)[1:], lengths=False)

    def statistic(links: LinkTerms, y: np.ndarray, equal_variances: bool) -> float:
        moments = LinkMoments(links, y, x, trend=False)
        return float(np.nan_to_num(moments.test(lag, equal_variances).statistic))

    before = statistic(by_step, y, True) + 1e-300
    kept = {
        "unequal variances": statistic(by_step, y, False) / before,
        _SPACING: 0 if evidence.terms.is_uneven else statistic(axes, y, True) / before,
        "skew and outliers": statistic(by_step, evidence.null.y, True) / before,
    }
    if (trended := published.with_trend(axes.trend)) is not None:
        kept["a trend across the map"] = (
            trended.statistic / published.fit.isotropy.statistic
        )
    return [cause for cause in sorted(kept, key=kept.__getitem__) if kept[cause] < 0.75]
