"""What ``ML_Matern`` says of new places, and of its own units."""

import os
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._warnings import announce, announced
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, TableLike
from pysal_aniso.inputs.options import check_count, check_flag
from pysal_aniso.regression.design.located import LocatedDesign
from pysal_aniso.regression.estimators.field.estimator import FieldFit
from pysal_aniso.regression.kriging.gaussian import GaussianPredictor
from pysal_aniso.regression.kriging.predictor import FieldPredictor
from pysal_aniso.regression.kriging.raster import write_raster
from pysal_aniso.regression.kriging.request import PredictionRequest
from pysal_aniso.regression.kriging.response_scale import ResponseScale
from pysal_aniso.regression.validation.field import given_others
from pysal_aniso.resampling.seeds import Seed, generator


class FieldPredictions:
    _design: LocatedDesign
    _fit: FieldFit
    _scale: ResponseScale | None = None  # if a formula took a logarithm or a root of y

    def _predictor(self, original_scale: bool = False) -> FieldPredictor:
        if original_scale and self._scale is None:
            raise ValueError(
                "original_scale=True undoes a logarithm or a root on the left of a"
                f" formula, and {self._design.sample.name_y!r} was not fitted as one."
                " Fit with from_formula, as in 'np.log(y) ~ x', 'np.log(y + 1) ~ x' or"
                " 'np.sqrt(y) ~ x'. For another transformation, undo it on the draws of"
                " simulate(geometry=...)."
            )
        scale = self._scale if original_scale else None
        return GaussianPredictor(self._design, self._fit, scale)

    def predict(
        self,
        geometry: GeometryLike,
        x: TableLike | None = None,
        *,
        offset: ColumnLike | None = None,
        block: bool = False,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """Krige y at new places, from the ``2 * neighbours`` nearest in the ellipse.

        Parameters
        ----------
        geometry : GeoDataFrame, GeoSeries or m x 2 array
            It is converted to the CRS of the data. Without a CRS it is taken to be in
            that one. Places beyond the reach of the data give a warning.
        x : array or DataFrame, optional
            The regressors there, or the columns that the formula reads. By default
            they are taken from the GeoDataFrame. A place that lacks one gives NaN.
        offset : array or Series, optional
            The offset there. That of a formula is evaluated on the same table as x.
        block : bool
            Predict the mean over each polygon, and not the value at its centroid. Its
            regressors are then taken as its means.
        original_scale : bool
            Undo the logarithm or the root on the left of the formula. The result is the
            mean on that scale, which is above the plain inverse of the prediction.

        Returns
        -------
        DataFrame
            ``mean`` and ``std_err``, and on the original scale a 95% interval,
            ``ci_lower`` to ``ci_upper``. The error of a point is that of a new unit's
            y, with the nugget; over a polygon the nugget averages out. Both include the
            error of beta, and take the parameters of the field as known. With a
            ``family``, all four columns are of the expected count or the probability.
        """
        check_flag("block", block)
        with one_blas_thread():
            predictor = self._predictor(check_flag("original_scale", original_scale))
            request = PredictionRequest(self._design, geometry, x, offset)
            found = predictor.blocks(request) if block else predictor.points(request)
        return announced(found)

    def simulate(
        self,
        replications: int = 1,
        seed: Seed = None,
        *,
        geometry: GeometryLike | None = None,
    ) -> pd.DataFrame:
        """Draw y from the fitted model, one column a draw.

        Without ``geometry`` these are new samples at the fitted units, each with a new
        field. With it they are joint draws at those places given the data, whose mean
        and spread are those of :meth:`predict`. Any regressors are its columns.
        """
        check_count("replications", replications)
        with one_blas_thread():
            if geometry is None:
                return self._simulate(replications, seed)
            request = PredictionRequest(self._design, geometry)
            found = self._predictor().draws(request, replications, generator(seed))
        return announced(found)

    def _simulate(self, replications: int, seed: Seed) -> pd.DataFrame:
        predictor = GaussianPredictor(self._design, self._fit)
        errors = predictor.draw_errors(replications, generator(seed))
        return pd.DataFrame(self.predy + self._to_caller(errors), self.index)

    def to_raster(
        self,
        path: str | os.PathLike[str],
        *,
        cell: float | None = None,
        like: str | os.PathLike[str] | None = None,
    ) -> None:
        """Write a GeoTIFF whose two bands are ``mean`` and ``std_err``.

        Each cell has what :meth:`predict` gives at its centre. Cells beyond the reach
        of the data, or with a missing regressor, have NaN, the file's no-data value.
        It needs rasterio.

        Parameters
        ----------
        path : str or Path
            Ending in ``.tif``.
        cell : float, optional
            The side of a cell, in the unit of the data's CRS. The grid covers the data.
        like : str or Path, optional
            A raster whose grid and CRS are used, and whose bands hold the columns that
            the model reads, each under its name.
        """
        with one_blas_thread():
            cautions = write_raster(self._predictor(), path, cell, like)
        announce(cautions)

    def _to_caller(self, values: np.ndarray) -> Any:
        return self._design.sample.alignment.to_caller(values)

    def _residuals(self) -> np.ndarray:
        sample = self._design.sample
        return sample.y_less_offset - self._design.regressors(sample.x) @ self._fit.beta

    @property
    def index(self) -> pd.Index:
        """Labels of the rows of ``y``, ``u`` and the other columns."""
        return self._design.sample.alignment.index

    @property
    def y(self) -> np.ndarray:
        """The dependent variable, n x 1."""
        return self._to_caller(self._design.sample.y)[:, None]

    @property
    def x(self) -> np.ndarray:
        """The regressors, with the constant."""
        return self._to_caller(self._design.regressors(self._design.sample.x))

    @property
    def u(self) -> np.ndarray:
        """Residuals from the trend, y - X beta: the field plus the nugget."""
        return self._to_caller(self._residuals())[:, None]

    @property
    def predy(self) -> np.ndarray:
        """The trend, y - u."""
        return self.y - self.u

    @property
    def e_filtered(self) -> np.ndarray:
        """y less its mean given all other units, as for :class:`ML_CAR`."""
        with one_blas_thread():
            errors = given_others(self._fit, self._residuals())[0]
        return self._to_caller(errors)[:, None]
