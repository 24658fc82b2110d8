"""What a reader of a fit should be careful of."""

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, some
from pysal_aniso._warnings import (
    AnisoWarning,
    BoundaryWarning,
    Caution,
    IslandWarning,
    WeakIdentificationWarning,
)
from pysal_aniso.regression.protocols import Estimator
from pysal_aniso.weights.groups import SMALL_REGION

from .fit import Fit

SMALL_SAMPLE = 200  # units; with fewer, a chi-squared p-value needs the bootstrap
NEAR_BOUNDARY = (
    "within 1% of the boundary of the admissible region, where standard errors and "
    "Wald intervals are unreliable"
)
OUTSIDE = Caution(
    BoundaryWarning,
    "The estimate is outside the admissible region: the process that it describes is "
    "explosive, so it has no reduced form, impacts or predictions. Weak instruments, "
    "or a missing trend or regressor, are common causes.",
    "Maximum likelihood stays inside the region.",
)
_OPPOSITES = Caution(
    WeakIdentificationWarning,
    "Opposite directions are weakly identified: unless regressors explain y through "
    "its lag, influence from one side looks much like influence from the other, and "
    "the fitted difference may be large by chance.",
    "Use even harmonics (harmonics=['cos2', 'sin2']) or AxisWeights.",
    "options of a model",
)
_WEAK_AXES = Caution(
    WeakIdentificationWarning,
    "Some directional terms are weakly identified, so the fitted differences between "
    "directions may be large by chance.",
    "Use fewer spatial terms or a simpler model.",
    "too many terms",
)
_SINGULAR = (
    "The covariance cannot be estimated, so there are no standard errors: the data do "
    "not identify every coefficient."
)


def weak_identification(estimator: Estimator) -> list[Caution]:
    """Opposites are blamed only if the terms tell them apart."""
    if not estimator.weakly_identified:
        return []
    return [_WEAK_AXES if estimator.process.is_even else _OPPOSITES]


def fit_cautions(fit: Fit) -> list[Caution]:
    """Each caution that applies to the data, the weights or the estimate."""
    found = fit.design.cautions + fit.process.cautions()
    found += [c for block in fit.process.blocks for c in block.division.cautions]
    found += _unequal_regions(fit)
    islands = fit.sample.labels(fit.sample.blocks[0].neighbours.islands)
    if len(islands):
        count, (effect, remedy) = counted(len(islands), "island"), _island_effect(fit)
        fact = (
            f"The weights have {count} with no neighbours ({some(islands)}). {effect}"
        )
        found.append(Caution(IslandWarning, fact, remedy, "islands"))
    found += (own := fit.estimator.cautions())
    is_explained = any(caution.topic == "no field" for caution in own)
    if fit.estimate.converged and np.isnan(fit.covariance).any() and not is_explained:
        remedy = "Use fewer spatial terms." if fit.process.m > 1 else ""
        found.append(
            Caution(WeakIdentificationWarning, _SINGULAR, remedy, "too many terms")
        )
    if not fit.estimate.admissible:
        found.append(OUTSIDE)
    elif fit.near_boundary:
        cause = "A missing trend or regressor is a common cause."
        fact = f"The estimate is {NEAR_BOUNDARY}. {cause}"
        found.append(Caution(BoundaryWarning, fact))
    return found + weak_identification(fit.estimator)


def _unequal_regions(fit: Fit) -> list[Caution]:
    terms = fit.process.blocks[0]
    has_one_variance = fit.estimate.covariance.name != "white"
    if terms.regions is None or fit.estimate.logll is None or not has_one_variance:
        return []
    squares = pd.Series((fit.innovations**2).reshape(terms.n, -1).mean(axis=1))
    table = squares.groupby(terms.regions, observed=True).agg(["mean", "size"])
    variances = table["mean"][table["size"] >= SMALL_REGION]
    if not variances.max() > 2 * variances.min():
        return []
    high, low = variances.idxmax(), variances.idxmin()
    fact = (
        f"The residual variance is {variances[high] / variances[low]:.1f} times as"
        f" large in region {some([high])} as in {some([low])}. The likelihood has one"
        " variance, so the regions' coefficients are biased. The robust tests are not."
    )
    remedy = "robust='white' gives each region its own."
    if fit.sample.y.ndim > 1:
        remedy = "Clustered intervals are widened by that bias."
    return [Caution(AnisoWarning, fact, remedy)]


def _island_effect(fit: Fit) -> tuple[str, str]:
    if "lag" not in fit.process.roles:
        return (
            "They count as independent of all other units, and say nothing of lambda "
            "or rho.",
            "Pass islands='drop' to leave them out.",
        )
    if fit.unit_free:
        own = "In a unit-free fit they have their own constant"
        if fit.sample.y.ndim > 1:
            own = "Each has its own effect"
        return f"{own}, so they do not pull rho down.", ""
    other = ""
    if fit.process.takes_unit_free:
        other = ", or fit the model with unit_free=True"
    return (
        "An island's lag is 0 whatever the level of y, so even a few can pull rho far "
        "towards 0 and make it depend on the unit of y.",
        f"Pass islands='drop'{other}.",
    )
