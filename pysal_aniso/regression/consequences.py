"""What a fit implies: impacts, predictions, samples and correlations."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._display import some
from ..geometry import Locations, locate
from ..inputs.labels import match
from ..inputs.options import check_choice, check_count
from ..inputs.values import as_table
from ..simulation.seeds import Seed, generator
from . import bootstrap, impacts, prediction
from .design import Sample, locations_of
from .fitted import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..explore import Correlogram

_ALL_CORRELATIONS_UP_TO = 5000  # units


class Consequences(Fitted):
    """The methods of a model that put its estimates to use."""

    @cached_property
    def _effects(self) -> impacts.Effects:
        return impacts.effects(self)

    def impacts(self) -> pd.DataFrame:
        """Average direct, indirect and total impact of each regressor.

        They are the mean diagonal and the mean row sum of the actual matrix dE[y]/dx',
        and their difference. The ``_std_err`` columns are from the delta method.
        """
        return self._effects.impacts()

    def spillovers(self) -> pd.DataFrame:
        """The indirect impacts, split by the term through which an effect first leaves.

        The part under ``N`` is what first passes to units that have the changed unit
        to their north. The parts add up to the ``indirect`` column of :meth:`impacts`.
        """
        return self._effects.spillovers()

    def shock(self, unit: Any) -> pd.Series:
        """The change in every y when the innovation of one unit rises by one."""
        impulse = np.zeros(self.n)
        impulse[self._positions([unit], "unit")] = 1
        response = self._likelihood.response(self._r, impulse)
        return pd.Series(
            self._alignment.to_caller(response), self.index, name="response"
        )

    def plot_shock(
        self, unit: Any, ax: "Axes | None" = None, *, geometry: Any = None
    ) -> "Axes":
        """Map :meth:`shock`. ``geometry`` is needed only if the weights have none."""
        from ..plotting.dependence import plot_shock

        return plot_shock(
            self._locations(geometry), self.shock(unit), self.index.get_loc(unit), ax
        )

    def predict(
        self, kind: str = "reduced", *, x: Any = None, unobserved: Any = None
    ) -> pd.DataFrame:
        """Predict y, also for units that were dropped because only y was missing.

        Parameters
        ----------
        kind : {"reduced", "trend", "conditional"}
            The trend is X beta. The reduced form is E[y] given X, with feedback among
            the units. The conditional mean also uses the y of all observed units, and
            is given for the unobserved ones.
        x : array or DataFrame, optional
            Other values of x, with the rows and columns of the x that was fitted.
        unobserved : list of labels, optional
            For the conditional mean: more units whose y is to be treated as unknown.

        Returns
        -------
        DataFrame
            ``prediction`` and ``std_err``. For the trend and the reduced form that is
            the standard error of the estimated mean. For the conditional mean it is
            that of y about it, taking the parameters as known.
        """
        check_choice("kind", kind, ("reduced", "trend", "conditional"))
        if unobserved is not None and kind != "conditional":
            raise ValueError("unobserved goes with kind='conditional'.")
        sample = self._sample_to_predict(x)
        likelihood, r, index = (
            prediction.extend(self, sample),
            self._r,
            sample.alignment.index,
        )
        if kind != "conditional":
            mean, slopes = prediction.mean_and_slopes(
                likelihood, r, self._beta, kind == "reduced"
            )
            error = np.sqrt(((slopes @ self._covariance) * slopes).sum(axis=1))
            table = sample.alignment.to_caller(np.column_stack([mean, error]))
            return pd.DataFrame(table, index, ["prediction", "std_err"])
        unknown = np.isnan(sample.y)
        if unobserved is not None:
            unknown[_positions(sample, unobserved, "unobserved")] = True
        if not unknown.any():
            raise ValueError(
                "Every y is observed. Fit with NaN in y and missing='drop', or name "
                "units with unobserved=[...]."
            )
        mean = likelihood.mean(r, self._beta)
        shift, variance = prediction.conditional(
            likelihood, r, likelihood.y - mean, unknown
        )
        table = np.zeros((len(mean), 2))
        table[unknown] = np.column_stack(
            [mean[unknown] + shift, np.sqrt(self.sig2 * variance)]
        )
        frame = pd.DataFrame(
            sample.alignment.to_caller(table), index, ["prediction", "std_err"]
        )
        return frame[sample.alignment.to_caller(unknown)]

    def _sample_to_predict(self, x: Any) -> Sample:
        """The fitted units and those that lack only y, with ``x`` if it is given."""
        whole = self._design.whole
        lacks_only_y = np.isnan(whole.y) & ~np.isnan(whole.x).any(axis=1)
        sample = (
            whole.subset(self._design.kept | lacks_only_y)
            if lacks_only_y.any()
            else self._design.sample
        )
        if x is None:
            return sample
        names = sample.names_of_x
        if isinstance(x, pd.DataFrame):
            x = x.rename(columns=str)
            if absent := [name for name in names if name not in x.columns]:
                raise ValueError(
                    f"x lacks the fitted columns {some(absent)}. Give it all of"
                    f" {some(names, 20)}."
                )
            x = x[names]
        table = as_table(x, "x")
        if table.values.shape[1] != len(names):
            raise ValueError(
                f"x must have the {len(names)} fitted columns, {some(names, 20)}."
            )
        table = replace(
            table,
            values=table.values[self._rows_for(table.index, len(table), sample, "x")],
            index=sample.alignment.index,
        )
        table.require_finite()
        return replace(sample, x=sample.alignment.to_weights(table.values))

    def _rows_for(
        self, index: pd.Index | None, rows: int, sample: Sample, name: str
    ) -> np.ndarray:
        """Where the sample's units are in data that may also cover the dropped ones."""
        wanted, whole = sample.alignment.index, self._design.whole.alignment.index
        covered = whole if rows == len(whole) else wanted
        positions = match(index, rows, covered, name, against="the model").positions
        return np.argsort(positions)[covered.get_indexer(wanted)]

    def simulate(self, replications: int = 1, seed: Seed = None) -> pd.DataFrame:
        """Draw y from the fitted model with normal innovations, one column a draw."""
        shape = check_count("replications", replications), self.n
        noise = np.sqrt(self.sig2) * generator(seed).standard_normal(shape).T
        draws = self._mean[:, None] + self._likelihood.unfilter(self._r, noise)
        return pd.DataFrame(self._alignment.to_caller(draws), self.index)

    def correlation(self, units: Any = None) -> pd.DataFrame:
        """The implied correlation of every y with those of ``units``, given X.

        ``units`` are labels. They may be left out, to mean all, up to n = 5,000.
        """
        if units is None:
            if self.n > _ALL_CORRELATIONS_UP_TO:
                raise ValueError(
                    f"All correlations of {self.n:,} units are a very large table. "
                    "Choose its columns with units=[...]."
                )
            units = self.index
        positions = self._positions(units, "units")
        columns = self._alignment.to_weights(np.arange(self.n))[positions]
        values = prediction.correlations(self._likelihood, self._r, positions)
        return pd.DataFrame(
            self._alignment.to_caller(values), self.index, self.index[columns]
        )

    def correlogram(
        self,
        geometry: Any = None,
        bands: Any = None,
        *,
        max_distance: float | None = None,
        statistic: str = "moran",
        directions: int | None = None,
        isolates: str = "skip",
        coincident: str = "raise",
        replications: int = 199,
        seed: Seed = None,
        n_jobs: int = 1,
    ) -> "Correlogram":
        """The :class:`Correlogram` of ``e_filtered``.

        Fitting takes correlation out of residuals, so the envelope is not from
        permutations but from the residuals of ``replications`` fits to samples from
        this model. ``geometry`` is needed only if the weights have none.
        """
        from ..explore import Correlogram

        locations = self._locations(geometry)
        draws = bootstrap.refitted_residuals(
            self._estimation, replications, seed, n_jobs
        )
        return Correlogram._from_draws(
            pd.Series(self.e_filtered[:, 0], self.index, name="filtered residuals"),
            locations,
            self._alignment.to_caller(draws),
            bands,
            max_distance=max_distance,
            statistic=statistic,
            directions=directions,
            isolates=isolates,
            coincident=coincident,
            n_jobs=n_jobs,
        )

    def _positions(self, labels: Any, name: str) -> np.ndarray:
        return _positions(self._design.sample, labels, name)

    def _locations(self, geometry: Any) -> Locations:
        """The fitted units' locations, in the caller's order and under their labels."""
        sample, given = self._design.sample, None
        if geometry is not None:
            given = locate(geometry)
            rows = self._rows_for(given.index, len(given), sample, "geometry")
            given = replace(given.take(rows), index=None)
        return locations_of(sample.blocks[0], self._alignment, given)


def _positions(sample: Sample, labels: Any, name: str) -> np.ndarray:
    """The places of labelled units in the weights."""
    single = isinstance(labels, tuple) and sample.alignment.index.nlevels > 1
    labels = (
        list(labels) if pd.api.types.is_list_like(labels) and not single else [labels]
    )
    if not labels or pd.api.types.infer_dtype(labels) == "boolean":
        raise ValueError(
            f"{name} must be a list of one or more labels, not a mask or an empty list."
        )
    rows = sample.alignment.index.get_indexer(labels)
    if (rows < 0).any():
        unknown = [label for label, row in zip(labels, rows) if row < 0]
        raise ValueError(
            f"{name} names {some(unknown)}, but the model has no such unit. Its labels "
            f"are {some(sample.alignment.index)}."
        )
    return sample.alignment.positions[rows]
