"""What a reader of a fit should be careful of."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._display import counted, some
from .._warnings import (
    AnisoWarning,
    BoundaryWarning,
    ConvergenceWarning,
    IslandWarning,
    WeakIdentificationWarning,
)

if TYPE_CHECKING:
    from .model import SpatialModel

SMALL_SAMPLE = 200  # units; with fewer, a chi-squared p-value needs the bootstrap
NEAR_BOUNDARY = (
    "within 1% of the boundary of the admissible region, where standard errors and "
    "Wald intervals are unreliable; prefer the LR or bootstrap test"
)
WEAK = (
    "Opposite directions are weakly identified: unless regressors explain y through "
    "its lag, influence from one side looks much like influence from the other, and "
    "the fitted difference may be large by chance. Use even harmonics "
    "(harmonics=['cos2', 'sin2']) or AxisWeights."
)
_UNCONVERGED = (
    "did not converge to a maximum of the likelihood, so do not rely on its estimates "
    "or tests. Try fewer spatial terms or a simpler model."
)
_SINGULAR = (
    "The information matrix is singular, so there are no standard errors: the data do "
    "not identify every coefficient. Use fewer spatial terms."
)


def cautions(model: "SpatialModel") -> Iterator[tuple[str, type[AnisoWarning]]]:
    """Each caution that applies, with the class of its warning."""
    sample, estimation = model._design.sample, model._estimation
    islands = sample.labels(sample.blocks[0]._neighbours.islands)
    if len(islands):
        count = counted(len(islands), "island")
        fact = f"The weights have {count} with no neighbours ({some(islands)})."
        yield f"{fact} {_island_effect(model)}", IslandWarning
    if not (model.converged and estimation.isotropic.converged):
        which = "The nested isotropic fit" if model.converged else "The fit"
        yield f"{which} {_UNCONVERGED}", ConvergenceWarning
    elif np.isnan(model.std_err).any():
        yield _SINGULAR, WeakIdentificationWarning
    if model.near_boundary:
        cause = "A missing trend or regressor is a common cause."
        yield f"The estimate is {NEAR_BOUNDARY}. {cause}", BoundaryWarning
    if model.weakly_identified:
        yield WEAK, WeakIdentificationWarning


def _island_effect(model: "SpatialModel") -> str:
    if "lag" not in model._roles:
        return (
            "They count as independent of all other units, and say nothing of lambda "
            "or rho. Pass islands='drop' to leave them out."
        )
    if model.unit_free:
        return (
            "With unit_free=True they have their own constant, so they do not pull rho"
            " down."
        )
    remedy = "islands='drop'" + (
        " or unit_free=True" if "unit_free" in model._extras else ""
    )
    return (
        "An island's lag is 0 whatever the level of y, so even a few can pull rho far "
        f"towards 0 and make it depend on the unit of y. Pass {remedy}."
    )
