"""The instruments of a design, and how strong they are."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from pysal_aniso._display import counted
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.regressors import LaggedColumn
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.sparse.small_matrices import compress
from pysal_aniso.weights.terms import Terms

from .options import Endogeneity

_BLOCK = 1024  # rows; a block's QR factorisation then stays in the cache


class _Candidate(NamedTuple):
    name: str
    values: np.ndarray
    size: float  # against which what it adds to the others may count as nothing


def triangle(columns: np.ndarray) -> np.ndarray:
    """R in the QR factorisation of a tall matrix."""
    starts = range(0, len(columns), _BLOCK)
    return compress(np.vstack([compress(columns[at : at + _BLOCK]) for at in starts]))


class Instruments:
    """The exogenous regressors, q and spatial lags, less those that add nothing.

    ``lag`` holds the terms under which y is lagged, if it is. Nothing here reads y.
    """

    def __init__(self, design: Design, lag: Terms | None, options: Endogeneity) -> None:
        recipe, x = design.recipe, design.sample.x
        first = x.shape[1] - options.count
        # Places among the design's regressors.
        self.endogenous = [
            recipe.constant + at for at, c in enumerate(recipe.columns) if c >= first
        ]
        self.exogenous = [
            at for at in range(design.x.shape[1]) if at not in self.endogenous
        ]
        candidates = [
            _candidate(recipe.names[at], design.x[:, at]) for at in self.exogenous
        ]
        outside = []
        if options.q is not None:
            outside = list(
                map(_candidate, options.names_of_q, options.q[design.kept].T)
            )
        candidates += outside
        if lag is not None:
            own = candidates[recipe.constant : len(self.exogenous)]
            own = own[: len(recipe.columns) - len(self.endogenous)]
            slx_lags = max((item.power for item in recipe.lags), default=0)
            # With both SLX and yend, spreg's instruments start one order later.
            skipped = slx_lags + bool(slx_lags and options.count)
            outside = outside if options.lag_q else []
            if design.sample.offset is not None:
                # It is exogenous and needs no coefficient, so it serves as q does.
                offset = _candidate(design.sample.name_offset, design.sample.offset)
                candidates.append(offset)
                outside = [*outside, offset]
            candidates += _lags(lag, own, outside, skipped, options.w_lags)
            if design.is_unit_free and skipped + options.w_lags > 1:
                # Higher lags carry the origin of x by more than the row sums.
                ones = [_candidate("CONSTANT", np.ones(len(x)))]
                candidates += _lags(lag, ones, [], 0, skipped + options.w_lags)
        self._needed = len(self.endogenous) + (0 if lag is None else len(lag))
        self._choose(candidates, len(x))

    def _choose(self, candidates: list[_Candidate], n: int) -> None:
        matrix = np.array([c.values for c in candidates]).reshape(-1, n).T
        small = triangle(matrix) if candidates else np.empty((0, 0))
        keep = independent_columns(small, np.array([c.size for c in candidates]), 1e-10)
        self.names = [c.name for c, kept in zip(candidates, keep) if kept]
        excluded = len(self.names) - len(self.exogenous)
        if excluded < self._needed:
            raise ValueError(
                f"The model has {counted(self._needed, 'endogenous regressor')}, lags "
                f"of y included, but only {counted(excluded, 'instrument')} that are "
                "not combinations of the exogenous regressors. Add regressors or "
                "columns of q, raise w_lags, or fit by maximum likelihood."
            )
        if len(self.names) >= n:
            raise ValueError(
                f"Too few rows: the instruments fit all {n} exactly. Use fewer "
                "regressors or spatial terms, or a lower w_lags."
            )
        self.matrix = matrix if keep.all() else matrix[:, keep]
        root = compress(small[:, keep])
        self.basis = self.matrix @ solve_triangular(root, np.eye(len(root)))

    def strength(self, endogenous: np.ndarray, names: list[str]) -> pd.DataFrame:
        """First-stage statistics of each endogenous regressor.

        The conditional F is that of the combination of the regressor with the other
        endogenous ones which the instruments explain least (Sanderson and Windmeijer).
        """
        (n, width), count = self.basis.shape, endogenous.shape[1]
        scores = self.basis.T @ endogenous
        left = endogenous - self.basis @ scores
        excluded, noise = scores[len(self.exogenous) :], left.T @ left / (n - width)
        signal = (excluded**2).sum(axis=0)
        inverse = solve_triangular(compress(excluded), np.eye(count))
        mixes = inverse @ inverse.T
        conditional = np.diag(mixes) / (len(excluded) - count + 1)
        with np.errstate(divide="ignore"):  # a regressor that is its own instrument
            columns = {
                "first_stage_f": signal / len(excluded) / np.diag(noise),
                "conditional_f": conditional / np.abs(np.diag(mixes @ noise @ mixes)),
                "partial_r2": signal / (signal + (n - width) * np.diag(noise)),
            }
        return pd.DataFrame(columns, pd.Index(names, name="regressor"))


def _candidate(name: str, values: np.ndarray) -> _Candidate:
    return _Candidate(name, values, float(np.linalg.norm(values)))


def _lags(
    terms: Terms, x: list[_Candidate], q: list[_Candidate], skipped: int, orders: int
) -> list[_Candidate]:
    """W_j W^(p-1) v for each term j and order p, and v a column of x or q.

    One term gets spreg's instruments, whose orders for x start after ``skipped``.
    Several get the lower orders too, as W x among the regressors is not W_j x, and
    their row sums, which carry the level of y into its lags.
    """
    several = len(terms) > 1
    found: dict[int, list[_Candidate]] = {}  # by order, counted from spreg's first
    for sources, skip in (x, skipped), (q, 0):
        for name, values, _ in sources:
            for power in range(1, skip + orders + 1):
                lags = terms.system.lags(values)
                values = terms.division.whole @ lags
                if several or power > skip:
                    labels = [
                        LaggedColumn(0, power, t if several else None)
                        for t in terms.names
                    ]
                    names = [f"{lag.label}_{name}" for lag in labels]
                    found.setdefault(power - skip, []).extend(_family(names, lags))
    candidates = [candidate for order in sorted(found) for candidate in found[order]]
    if several:
        names = [f"rowsum_{term}" for term in terms.names]
        candidates += _family(names, terms.system.lags(np.ones(terms.n)))
    return candidates


def _family(names: list[str], lags: np.ndarray) -> list[_Candidate]:
    """A lag that cancels to rounding error must not be measured against itself."""
    size = max(float(np.linalg.norm(lag)) for lag in lags)
    return [_Candidate(name, lag, size) for name, lag in zip(names, lags)]
