"""What the results on one variable share: their table, and the verdict on direction."""

from functools import cached_property

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted, p_text, some
from pysal_aniso._progress import progress
from pysal_aniso.explore.variable import Variable
from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.regression.design.families import Counts, check_counts
from pysal_aniso.regression.evidence.by_place import FEWEST_PLACES, by_place
from pysal_aniso.regression.evidence.likelier_links import likelier_links
from pysal_aniso.regression.evidence.weighing import weigh
from pysal_aniso.weights.terms import Terms

# Above so many units the verdict takes minutes, which is too long for a display.
_MOST_SHOWN, _MOST_SHOWN_OF_RATES = 300_000, 30_000


class VariableTable(Tabular):
    """A table of statistics of one variable, shown with all its columns."""

    n: int
    permutations: int
    dropped: pd.Index
    _variable: Variable

    def _of_variable(self, statistic: str) -> str:
        name = self._variable.name
        return f"{statistic} of {name}" if name else statistic

    def _sizes(self) -> str:
        return f"{counted(self.n, 'unit')}, {counted(self.permutations, 'permutation')}"

    def _with_data_notes(self, *sentences: str) -> str:
        notes = list(sentences)
        if self._variable.cases is not None:
            notes.append("Rates are standardised for the size of each population.")
        if len(self.dropped):
            units = counted(len(self.dropped), "unit")
            notes.append(f"Left out {units} with missing values: {some(self.dropped)}.")
        return " ".join(filter(None, notes))


class DirectionsTable(VariableTable):
    """One whose directions invite the question whether they differ."""

    def _plain_weights(self) -> Terms:
        """With locations, and in the order of the variable."""
        raise NotImplementedError

    @property
    def _has_automatic_links(self) -> bool:
        return False

    @cached_property
    def finding(self) -> str:
        """Whether dependence differs by direction, by the test of `isotropy_verdict`.

        It is computed when first read or shown. Rates are tested as Poisson counts.
        """
        variable = self._variable
        y: np.ndarray | Counts = variable.values
        if variable.cases is not None:
            events, people = variable.cases.T
            y = check_counts("poisson", events.round(), np.log(people))
        everywhere, no_x = np.ones(self.n, bool), np.empty((self.n, 0))
        try:
            plain, y, x = by_place(self._plain_weights(), everywhere, y, no_x)
            if plain.n < FEWEST_PLACES:
                raise ValueError(f"It needs {FEWEST_PLACES} places, not {plain.n}.")
            with progress(2):
                is_settled = self._has_automatic_links
                links = plain if is_settled else likelier_links(plain, y, x)
                evidence = weigh(links, y, x)
        except (ValueError, MemoryError) as error:
            return f"The test of isotropy could not be made. {error}"
        p = f"test of isotropy, {p_text(evidence.p_value)}"
        trend = "" if evidence.null.trend is None else ", beyond a trend across the map"
        if evidence.axis is None:
            return (
                f"There is no clear evidence that dependence differs by"
                f" direction{trend} ({p})."
            )
        angle = evidence.axis.angle
        return (
            f"Dependence differs by direction{trend} ({p}): it is strongest along"
            f" {axis_name(angle)}, {round(angle) % 180} degrees from east."
        )

    def _shown_finding(self) -> str:
        most = _MOST_SHOWN if self._variable.cases is None else _MOST_SHOWN_OF_RATES
        if self.n <= most or "finding" in vars(self):
            return self.finding
        return "The test of isotropy takes minutes on so many units: .finding makes it."
