"""What a reader of a fit should be careful of."""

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


def cautions(model: "SpatialModel") -> list[tuple[str, type[AnisoWarning]]]:
    """Each caution that applies, with the class of its warning."""
    found: list[tuple[str, type[AnisoWarning]]] = []
    sample = model._design.sample
    islands = sample.labels(sample.blocks[0]._neighbours.islands)
    if len(islands):
        found.append(
            (
                f"The weights have {counted(len(islands), 'island')} with no neighbours "
                f"({some(islands)}). {_island_effect(model)}",
                IslandWarning,
            )
        )
    if not (model.converged and model._estimation.isotropic.converged):
        which = "The fit" if not model.converged else "The nested isotropic fit"
        found.append(
            (
                f"{which} did not converge to a maximum of the likelihood, so do not rely "
                "on its estimates or tests. Try fewer spatial terms or a simpler model.",
                ConvergenceWarning,
            )
        )
    elif np.isnan(model.std_err).any():
        found.append(
            (
                "The information matrix is singular, so there are no standard errors: the "
                "data do not identify every coefficient. Use fewer spatial terms.",
                WeakIdentificationWarning,
            )
        )
    if model.near_boundary:
        found.append(
            (
                f"The estimate is {NEAR_BOUNDARY}. A missing trend or regressor is a common cause.",
                BoundaryWarning,
            )
        )
    if model.weakly_identified:
        found.append((WEAK, WeakIdentificationWarning))
    return found


def _island_effect(model: "SpatialModel") -> str:
    if "lag" not in model._roles:
        return (
            "They count as independent of all other units, and say nothing of lambda "
            "or rho. Pass islands='drop' to leave them out."
        )
    if model.unit_free:
        return "With unit_free=True they have their own constant, so they do not pull rho down."
    remedy = "islands='drop'" + (
        " or unit_free=True" if "unit_free" in model._extras else ""
    )
    return (
        "An island's lag is 0 whatever the level of y, so even a few can pull rho far "
        f"towards 0 and make it depend on the unit of y. Pass {remedy}."
    )
