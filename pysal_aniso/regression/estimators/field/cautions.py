"""What a reader of a fitted field should be careful of."""

from pysal_aniso._display import counted
from pysal_aniso._warnings import (
    BoundaryWarning,
    Caution,
    ConvergenceWarning,
    DroppedDataWarning,
    WeakIdentificationWarning,
)

from .estimator import FieldFit
from .scoring import LARGEST_RATIO

_NOISE = Caution(
    WeakIdentificationWarning,
    "The errors at different places cannot be told from independent noise, so there is "
    "no axis, and the range and the smoothness mean nothing.",
    "A regression without a field will do, unless dependence is negative, which a "
    "field cannot show and ML_Error can.",
    "options of a model",
)
_ON_BOUND = {
    "least range": (
        "The range is at its lower limit, a quarter of the usual distance to the "
        "nearest place: only the very closest places are related.",
        "Look for one place entered twice with slightly different coordinates.",
    ),
    "greatest range": (
        "The range is at its upper limit, far beyond the map, so the range and sig2 "
        "are not identified separately. Slopes and predictions still hold.",
        "A missing trend or regressor is a common cause.",
    ),
    "greatest nugget": (
        "The nugget is at its upper limit: the field is a thousandth of the variance.",
        "",
    ),
    "greatest ratio": (
        f"The ratio is at its upper limit of {LARGEST_RATIO:.0f}: the field hardly "
        "changes along the axis.",
        "Effects of rows, columns or transects are a common cause.",
    ),
}


def bound_cautions(reached: list[str], finds_field: bool) -> list[Caution]:
    """That there is no field, or else each limit that the estimate is on."""
    if not finds_field:
        return [_NOISE]
    return [Caution(BoundaryWarning, *_ON_BOUND[b]) for b in reached if b in _ON_BOUND]


def field_cautions(fit: FieldFit, finds_field: bool) -> list[Caution]:
    """Each caution that applies to the sample or to the estimate."""
    found = []
    if copies := fit.likelihood.copies:
        fact = (
            "All units that share a place have the same values, so each place counts "
            f"once: left out {counted(copies, 'repeated unit')}."
        )
        found.append(Caution(DroppedDataWarning, fact))
    found += bound_cautions(fit.bounds_reached, finds_field)
    if finds_field and not fit.converged:
        fact = "The optimiser did not reach a maximum of the likelihood."
        other = "fix the" if fit.smoothness_chosen else "try another"
        remedy = f"Look for outliers, or {other} smoothness."
        found.append(Caution(ConvergenceWarning, fact, remedy))
    return found
