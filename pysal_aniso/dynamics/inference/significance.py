"""Tests at every lattice point: the choice of a scheme, and the result."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysal_aniso._display import Tabular, counted
from pysal_aniso._warnings import announced
from pysal_aniso.dynamics.field import Field
from pysal_aniso.inputs.argument_types import UnitChoice
from pysal_aniso.inputs.options import (
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from pysal_aniso.plotting.records import Look
from pysal_aniso.resampling.pvalues import false_discovery
from pysal_aniso.resampling.runner import Job

from .bootstrap import bootstrap_p_values
from .flips import flip_p_values
from .permutation import permutation_p_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FieldTest(Tabular):
    """P-values over the lattice, from `LDMS.bootstrap` or `LDMS.permute`.

    Attributes
    ----------
    table : DataFrame
        One row a lattice point: ``y, wy, dy, dwy, units, p_y, p_wy``. A point that
        was not tested has NaN p-values.
    adjusted : DataFrame
        The same, with Benjamini-Hochberg p-values. The false discovery rate is
        controlled over the tested points, for each component on its own.
    """

    def __init__(
        self,
        field: Field,
        p_values: np.ndarray,
        *,
        min_units: int,
        subject: str,
        method: str,
        note: str,
    ) -> None:
        self._field, self._subject, self._method = field, subject, method
        self._note = f"A test needs {counted(min_units, 'unit')} in reach. {note}"
        found = np.full((len(field.units), 2), np.nan)
        found[field.units >= min_units] = p_values
        self.table = field.table().assign(p_y=found[:, 0], p_wy=found[:, 1])

    @property
    def adjusted(self) -> pd.DataFrame:
        return self.table.assign(
            **{p: false_discovery(self.table[p].to_numpy()) for p in ("p_y", "p_wy")}
        )

    def significant(self, alpha: float = 0.05, *, fdr: bool = False) -> pd.DataFrame:
        """Whether each component's p-value is at most `alpha`.

        Parameters
        ----------
        alpha : float
            The level of each test, or with `fdr` the false discovery rate.
        fdr : bool
            Use the `adjusted` p-values.

        Returns
        -------
        DataFrame
            Booleans ``dy`` and ``dwy``, on the index of `table`.
        """
        alpha = check_number("alpha", alpha, 0, 1)
        table = self.adjusted if check_flag("fdr", fdr) else self.table
        return (table[["p_y", "p_wy"]] <= alpha).set_axis(["dy", "dwy"], axis=1)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        alpha: float = 0.05,
        fdr: bool = False,
        labels: UnitChoice = False,
        scale: float | None = None,
        every: int | None = None,
    ) -> "Axes":
        """Draw the field over cells coloured by which components are significant.

        `alpha` and `fdr` are as in `significant`, the rest as in `LDMS.plot`.
        """
        from pysal_aniso.plotting.dynamics.vector_field import plot_test

        marked = self.significant(alpha, fdr=fdr).to_numpy()
        level = (
            f"a {100 * alpha:g}% false discovery rate" if fdr else f"{100 * alpha:g}%"
        )
        title = f"{self._subject} at {level}"
        tested = self.table["p_y"].notna().to_numpy()
        look = Look(labels=labels, scale=scale, every=every)
        return plot_test(
            self._field.picture(), ax, look, tested=tested, marked=marked, title=title
        )

    def _caption(self) -> str:
        return f"{self._subject}: {self._method}"

    def _frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "tested": self.table[["p_y", "p_wy"]].count().to_numpy(),
                "p <= 0.05": self.significant().sum(),
                "at 5% false discovery": self.significant(fdr=True).sum(),
            }
        )

    def _remark(self) -> str:
        points = counted(len(self.table), "lattice point")
        remark = f"Counts among {points}; each has a row in .table. {self._note}"
        return f"{remark} {self._field.net_remark}".rstrip()


def movement_test(
    field: Field, job: Job, *, resample: str, min_units: int
) -> FieldTest:
    """As `LDMS.bootstrap`."""
    check_choice("resample", resample, ("periods", "units", "vectors"))
    least = 2 if resample == "units" else 1
    tested = _tested_points(field, check_count("min_units", min_units, least))
    if resample == "periods":
        p_values, method, note = _flip_periods(
            field, tested, job, given_own_level=False
        )
    else:
        p_values = bootstrap_p_values(field, tested, resample, job)
        method = f"{counted(job.count, 'bootstrap resample')} of {resample}"
        note = "Resampling vectors overstates significance."
        if resample == "units":
            note = "Shocks that units share overstate significance."
    subject = "Significant movement"
    return FieldTest(
        field, p_values, min_units=min_units, subject=subject, method=method, note=note
    )


def dependence_test(
    field: Field, job: Job, *, resample: str, min_units: int
) -> FieldTest:
    """As `LDMS.permute`."""
    check_choice("resample", resample, ("periods", "units"))
    tested = _tested_points(field, check_count("min_units", min_units))
    if resample == "periods":
        p_values, method, note = _flip_periods(field, tested, job, given_own_level=True)
    else:
        p_values, usable = announced(
            permutation_p_values(field, tested, min_units, job)
        )
        method = f"{counted(job.count, 'permutation')} of units"
        note = "Shocks that units share count as dependence."
        if weak := int((usable < 39).sum()):
            note += (
                f" At {counted(weak, 'point')} too few shuffled maps have enough units "
                "for p to reach 0.05; where none has, p is NaN."
            )
    subject = "Local spatial dependence"
    return FieldTest(
        field, p_values, min_units=min_units, subject=subject, method=method, note=note
    )


def _flip_periods(
    field: Field, tested: np.ndarray, job: Job, *, given_own_level: bool
) -> tuple[np.ndarray, str, str]:
    """The p-values, the name of the method, and a note on it."""
    p_values = flip_p_values(field, tested, job, given_own_level=given_own_level)
    note = "It allows for shocks that units share."
    return p_values, f"{counted(job.count, 'sign flip')} of whole periods", note


def _tested_points(field: Field, min_units: int) -> np.ndarray:
    if (most := field.units.max()) < min_units:
        raise ValueError(
            f"No lattice point has min_units={min_units} units in reach; the most "
            f"is {most}. Use a larger bandwidth, or lower min_units "
            "and trust the p-values less."
        )
    return field.units >= min_units
