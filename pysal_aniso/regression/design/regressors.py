"""From the user's x to the matrix of regressors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.linalg import matrix_power

from pysal_aniso._display import some
from pysal_aniso._warnings import Caution, DroppedTermWarning, Message, Noted
from pysal_aniso.inputs.labels import require_unique
from pysal_aniso.inputs.options import check_count, check_flag
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.weights.terms import Terms


@dataclass(frozen=True)
class LaggedColumn:
    """A lagged regressor: a column of x under one term, or a power of plain W."""

    column: int
    power: int
    term: str | None = None

    @property
    def label(self) -> str:
        prefix = "W" if self.power == 1 else f"W{self.power}"
        return prefix if self.term is None else f"{prefix}_{self.term}"

    def matrix(self, terms: Terms) -> csr_array:
        return matrix_power(_matrix(terms, self.term), self.power)

    def times(self, terms: Terms, values: np.ndarray) -> np.ndarray:
        for _ in range(self.power):
            values = _matrix(terms, self.term) @ values
        return values


@dataclass(frozen=True)
class RegressorRecipe:
    """The regressors, in order: the constant, columns of x, lags and row sums."""

    names_of_x: list[str]
    constant: bool
    columns: list[int]
    lags: list[LaggedColumn] = field(default_factory=list)
    # For ``unit_free``: what the lags make of the origin of x, and the terms of y's.
    lag_sums: list[LaggedColumn] = field(default_factory=list)
    row_sums: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        names = ["CONSTANT"] if self.constant else []
        names += [self.names_of_x[c] for c in self.columns]
        names += [f"{lag.label}_{self.names_of_x[lag.column]}" for lag in self.lags]
        sums = [lag.term or lag.label for lag in self.lag_sums] + self.row_sums
        return names + [f"rowsum_{term}" for term in sums]

    def build(self, x: np.ndarray, terms: Terms) -> np.ndarray:
        """The regressors for this x and these weights."""
        columns = [np.ones((len(x), int(self.constant))), x[:, self.columns]]
        columns += [lag.times(terms, x[:, lag.column]) for lag in self.lags]
        columns += [lag.times(terms, np.ones(len(x))) for lag in self.lag_sums]
        columns += [_matrix(terms, term).sum(axis=1) for term in self.row_sums]
        return np.column_stack(columns)

    def with_lags(
        self,
        terms: Terms,
        slx_lags: int,
        slx_vars: str | Sequence[bool],
        by_direction: bool,
    ) -> "RegressorRecipe":
        """Add W x, W W x, ...; ``by_direction`` splits the first among the terms."""
        check_count("slx_lags", slx_lags, 0)
        by_direction = by_direction and not terms.is_plain
        if by_direction and not slx_lags:
            raise ValueError("slx_by_direction=True needs slx_lags of at least 1.")
        flags = lag_flags(slx_vars, len(self.names_of_x))
        chosen = [column for column in self.columns if flags[column]]
        if slx_lags and not chosen:
            raise ValueError("slx_lags needs a regressor to lag, and there is none.")
        lags = [
            LaggedColumn(column, power, term)
            for power in range(1, slx_lags + 1)
            for term in (terms.names if by_direction and power == 1 else [None])
            for column in chosen
        ]
        recipe = replace(self, lags=lags)
        require_unique(pd.Index(recipe.names), "The list of regressors")
        return recipe

    def with_lag_sums(self, x: np.ndarray, terms: Terms) -> "RegressorRecipe":
        """Add the lags of a constant, without which x's origin would move the fit."""
        lags = list({lag.label: lag for lag in self.lags}.values())
        if not lags:
            return self
        built, ones = self.build(x, terms), np.ones(len(x))
        sums = np.column_stack([lag.times(terms, ones) for lag in lags])
        # Sums that cancel to rounding error must not count against themselves.
        sizes = [lag.times(terms, np.cos(np.arange(len(x)) ** 2.0)) for lag in lags]
        lengths = np.linalg.norm(np.column_stack([built, ones, *sizes]), axis=0)
        new = independent_columns(np.column_stack([built, ones, sums]), lengths, 1e-9)
        if new[built.shape[1]]:  # a model without a constant fixes the origins
            return self
        return replace(self, lag_sums=list(compress(lags, new[-len(lags) :])))

    def with_row_sums(
        self, built: np.ndarray, terms: Terms
    ) -> "RegressorRecipe | None":
        """Add the row sums of each term where they add rank to ``built``.

        None if ``built`` spans no constant, so that the model fixes the origin of y.
        """
        ones = np.ones(len(built))
        columns = np.column_stack([built, ones, terms.system.lags(ones).T])
        # Sums that cancel to rounding error must not count against themselves.
        rows, values = terms.system.pattern.rows, terms.system.values
        sizes = [np.linalg.norm(np.bincount(rows, abs(term))) for term in values.T]
        lengths = np.linalg.norm(columns[:, : -len(terms)], axis=0)
        new = independent_columns(columns, np.concatenate([lengths, sizes]), 1e-9)
        if new[built.shape[1]]:
            return None
        return replace(self, row_sums=list(compress(terms.names, new[-len(terms) :])))


def lag_flags(slx_vars: str | Sequence[bool], count: int) -> np.ndarray:
    """Which of the ``count`` columns of x are to be lagged."""
    if isinstance(slx_vars, str) and slx_vars.lower() == "all":
        return np.ones(count, bool)
    flags = np.asarray(slx_vars)
    if flags.shape != (count,) or not np.isin(flags, (0, 1)).all():
        raise ValueError(
            "slx_vars must be 'All', or one True or False for each of the "
            f"{count} columns of x, not {slx_vars!r}."
        )
    return flags


def _matrix(terms: Terms, name: str | None) -> csr_array:
    if name is None:
        return terms.neighbours.matrix
    values = terms.system.values[:, terms.names.index(name)]
    return terms.system.pattern.matrix(np.ascontiguousarray(values))


def basic_recipe(
    x: np.ndarray, names: list[str], constant: bool
) -> Noted[RegressorRecipe]:
    """The constant and x. As in spreg, a constant column gives way to the constant."""
    flat = (np.ptp(x, axis=0) == 0) & check_flag("constant", constant)
    recipe = RegressorRecipe(names, bool(constant), np.flatnonzero(~flat).tolist())
    fact = (
        f"Left out the regressors {some(np.array(names)[flat])}: they are constant,"
        " and the model has its own constant."
    )
    return recipe, [Caution(DroppedTermWarning, fact)] if flat.any() else []


def require_full_rank(x: np.ndarray, y: np.ndarray, names: list[str]) -> None:
    """Refuse collinear regressors, and regressors that reproduce y."""
    columns = np.column_stack([x, y])
    lengths = np.linalg.norm(columns, axis=0)
    # A column may have a large origin, as long as digits remain.
    spreads = np.linalg.norm(columns - columns.mean(axis=0), axis=0)
    spreads[-1] = 0
    new = independent_columns(columns, np.maximum(spreads, 1e-3 * lengths), 1e-10)
    if new.all():
        return
    first = int(np.argmin(new))
    scaled = columns[:, : first + 1] / np.where(lengths > 0, lengths, 1)[: first + 1]
    shares = np.abs(np.linalg.lstsq(scaled[:, :-1], scaled[:, -1], rcond=None)[0])
    others = some(np.array(names[:first])[shares > 1e-7 * shares.max(initial=0)], 8)
    if first == len(names):
        raise ValueError(
            f"y is an exact linear combination of the regressors {others}, which "
            "leaves no error to model. Remove the regressor that repeats y."
        )
    cause = f"a linear combination of {others}" if others else "zero in every row"
    fact = f"The regressors are collinear: {names[first]!r} is {cause}."
    remedy = "Remove one of them, or leave it out of slx_vars if it is a lag."
    raise ValueError(Message(fact, remedy, "collinear"))
