"""Covariates as functions of time: each value holds until the next one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

SLACK = 1e-6  # times this close are the same


@dataclass(frozen=True, eq=False)
class Covariate:
    """One variable, with units in the order of the weights."""

    name: str
    values: np.ndarray  # units x times; for categories, positions in ``levels``
    times: np.ndarray  # ascending; a fixed covariate has the one time -inf
    levels: pd.Index | None = None  # of categories; the first is the reference

    @property
    def column_names(self) -> list[str]:
        if self.levels is None:
            return [self.name]
        return [f"{self.name}[T.{level}]" for level in self.levels[1:]]

    def means(self, edges: np.ndarray) -> np.ndarray:
        """Units x intervals x columns: the mean between successive edges of time."""
        columns = self.values[:, :, None]
        if self.levels is not None:
            columns = (columns == np.arange(1, len(self.levels))).astype(float)
        begins, ends = self.times, np.append(self.times[1:], np.inf)
        lengths = np.minimum(ends, edges[1:, None]) - np.maximum(
            begins, edges[:-1, None]
        )
        lengths[lengths < SLACK] = 0
        shares = lengths / lengths.sum(axis=1, keepdims=True)
        return np.tensordot(shares, columns, (1, 1)).swapaxes(0, 1)

    def at(self, kept: np.ndarray) -> "Covariate":
        """At only some of its times."""
        return replace(self, values=self.values[:, kept], times=self.times[kept])

    def followed_by(self, future: "Covariate") -> "Covariate":
        """With later values, which replace its own from their first time on."""
        past = self.at(self.times < future.times[0] - SLACK)
        return replace(
            self,
            values=np.hstack([past.values, future.values]),
            times=np.append(past.times, future.times),
        )


@dataclass(frozen=True, eq=False)
class Covariates:
    """All of ``x``."""

    variables: list[Covariate]

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @property
    def column_names(self) -> list[str]:
        """A name for each slope: categories have several."""
        return [name for variable in self.variables for name in variable.column_names]

    def means(self, edges: np.ndarray) -> np.ndarray:
        """As for one covariate, with all their columns."""
        return np.dstack([variable.means(edges) for variable in self.variables])

    def until(self, time: float) -> "Covariates":
        """As they were known at one time."""
        return Covariates([one.at(one.times <= time + SLACK) for one in self.variables])
