"""The verdict's test of isotropy, for a regression that has places and no weights."""

import numpy as np

from pysal_aniso._warnings import Caution, Message, Noted, WeakIdentificationWarning
from pysal_aniso.regression.design.families import Counts
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.estimators.field.conditioning import distinct_points
from pysal_aniso.regression.estimators.latent.glm import added_up
from pysal_aniso.regression.evidence.by_place import FEWEST_PLACES
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.regression.evidence.weighing import weigh
from pysal_aniso.regression.inference.hypotheses import (
    ISOTROPY,
    HypothesisTest,
    not_made,
)
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.weights.automatic import automatic_weights
from pysal_aniso.weights.terms import placed

_SPARE_PLACES = 12  # beyond one for each regressor


class RobustTest:
    """It is made when it is first asked for, and only its outcome is kept."""

    def __init__(self, design: LocatedDesign) -> None:
        self._design = design
        self._outcome: Noted[HypothesisTest] | None = None

    def __call__(self) -> Noted[HypothesisTest]:
        """If the test cannot be made, its p-value is NaN and a caution says why."""
        if self._outcome is None:
            try:
                self.adopt(_weigh_places(self._design))
            except ValueError as error:
                fact = f"The robust test could not be made. {Message.of(error).fact}"
                why = Caution(WeakIdentificationWarning, fact)
                self._outcome = not_made(ISOTROPY, why)
        assert self._outcome is not None
        return self._outcome

    def adopt(self, evidence: Evidence) -> None:
        """Take a verdict that was already reached on these data."""
        own = evidence.axis_test  # a field has no sides
        test = HypothesisTest(
            own.statistic, own.df, own.p_value, ISOTROPY, "robust", evidence.draws
        )
        self._outcome = test, []


def _weigh_places(design: LocatedDesign) -> Evidence:
    """Units at one place share more than neighbours do, so they are pooled."""
    sample, place = design.sample, distinct_points(design.locations.cartesian())[1]
    first, units = np.unique(place, return_index=True, return_counts=True)[1:]
    x = np.column_stack([np.ones(len(place)), sample.x[:, design.recipe.columns]])
    x = x[:, independent_columns(x, np.linalg.norm(x, axis=0), 1e-9)]
    y: np.ndarray | Counts
    if sample.family == "gaussian":
        y = np.bincount(place, sample.y_less_offset) / units
    elif len(first) < len(place):
        y = added_up(sample.counts, x, place)
    else:
        y = sample.counts.take(first)
    # What varies only within a place, such as the year of a visit, averages out.
    means = np.column_stack([np.bincount(place, column) / units for column in x.T])
    sizes = np.sqrt(len(first) * np.mean(x**2, axis=0))
    means = means[:, independent_columns(means, sizes, 1e-9)][:, 1:]
    if len(first) < (needed := max(means.shape[1] + _SPARE_PLACES, FEWEST_PLACES)):
        raise ValueError(f"It needs {needed} places, and there are {len(first)}.")
    locations = design.locations.take(first)
    links = automatic_weights(locations)[0]
    return weigh(placed(links, locations, "directionless", "position"), y, means)
