"""What ``ML_Matern`` says of new places, and of its own units."""

import os

import numpy as np
import pandas as pd

from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._limits import require_draws
from pysal_aniso._warnings import announce, announced
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import check_count, check_flag
from pysal_aniso.regression.kriging.predictor import FieldPredictor
from pysal_aniso.regression.kriging.raster import write_raster
from pysal_aniso.regression.kriging.request import PredictionRequest
from pysal_aniso.regression.kriging.response_scale import ResponseScale
from pysal_aniso.resampling.seeds import Seed, generator

from .fields.counts import CountField
from .fields.gaussian import GaussianField


class FieldPredictions:
    _field: GaussianField | CountField
    _scale: ResponseScale | None = None  # if a formula took a logarithm or a root of y

    def _predictor(self, original_scale: bool = False) -> FieldPredictor:
        sample = self._field.design.sample
        check_flag("original_scale", original_scale)
        if original_scale and self._scale is None and sample.family == "gaussian":
            raise ValueError(
                "original_scale=True undoes a logarithm or a root on the left of a"
                f" formula, and {sample.name_y!r} was not fitted as one."
                " Fit with from_formula, as in 'np.log(y) ~ x', 'np.log(y + 1) ~ x' or"
                " 'np.sqrt(y) ~ x'. For another transformation, undo it on the draws of"
                " simulate(geometry=...)."
            )
        return self._field.predictor(self._scale, original_scale)

    def predict(
        self,
        geometry: GeometryLike,
        x: TableLike | None = None,
        *,
        offset: ColumnLike | None = None,
        block: bool | None = None,
        original_scale: bool = False,
        missing_codes: MissingCodes = "auto",
    ) -> pd.DataFrame:
        """Krige y at new places, from the ``2 * neighbours`` nearest in the ellipse.

        Parameters
        ----------
        geometry : GeoDataFrame, GeoSeries or m x 2 array
            It is converted to the CRS of the data. Without a CRS it is taken to be in
            that one. Places beyond the reach of the data give a warning.
        x : array or DataFrame, optional
            The regressors there, or the columns that the formula reads. By default
            they are taken from the GeoDataFrame. A place that lacks one gives NaN. So
            does one of a class that was not sampled, or with no exposure.
        offset : array or Series, optional
            The offset there. That of a formula is evaluated on the same table as x.
        block : bool, optional
            Predict the mean over each polygon, and not the value at its centroid. Its
            regressors are then taken as its means. That is the default if the data
            were points. If they were polygons, a new one is a unit like them.
        original_scale : bool
            Undo the logarithm or the root on the left of the formula. The result is the
            mean on that scale, which is above the plain inverse of the prediction.
        missing_codes : "auto" or list of numbers
            Values of the regressors that count as missing, as in the fit.

        Returns
        -------
        DataFrame
            ``mean`` and ``std_err``, and on the original scale a 95% interval,
            ``ci_lower`` to ``ci_upper``. The error of a point is that of a new unit's
            y, with the nugget; over a polygon the nugget averages out. Both include the
            error of beta, and unless ``robust`` is None that of the field's parameters.
            With a ``family``, all columns are of the expected count or the probability.
        """
        if block is not None:
            check_flag("block", block)
        with one_blas_thread():
            predictor = self._predictor(original_scale)
            request = PredictionRequest(
                self._field.design, geometry, x, offset, missing_codes
            )
            found = predictor.predict(request, block)
        return announced(found)

    def simulate(
        self,
        replications: int = 1,
        seed: Seed = None,
        *,
        geometry: GeometryLike | None = None,
        missing_codes: MissingCodes = "auto",
    ) -> pd.DataFrame:
        """Draw y from the fitted model, one column a draw.

        Without ``geometry`` these are new samples at the fitted units, each with a new
        field. With it they are joint draws at those points given the data, whose mean
        and spread are those of :meth:`predict`. Any regressors are its columns.
        """
        check_count("replications", replications)
        with one_blas_thread():
            if geometry is None:
                require_draws(replications, "replications", kept=len(self.index))
                draws = self._field.draw(replications, generator(seed))
                return pd.DataFrame(self._to_caller(draws), self.index)
            request = PredictionRequest(
                self._field.design, geometry, missing_codes=missing_codes
            )
            require_draws(replications, "replications", kept=len(request.rows))
            found = self._predictor().draws(request, replications, generator(seed))
        return announced(found)

    def to_raster(
        self,
        path: str | os.PathLike[str],
        *,
        cell: float | None = None,
        like: str | os.PathLike[str] | None = None,
        original_scale: bool = False,
        missing_codes: MissingCodes = "auto",
    ) -> None:
        """Write a GeoTIFF whose two bands are ``mean`` and ``std_err``.

        Each cell has what :meth:`predict` gives at its centre. Cells beyond the reach
        of the data have NaN, the file's no-data value, as do those with a missing
        regressor, a class that was not sampled or no exposure. It needs rasterio.

        Parameters
        ----------
        path : str or Path
            Ending in ``.tif``.
        cell : float, optional
            The side of a cell, in the unit of the data's CRS. The grid covers the data.
        like : str or Path, optional
            A raster whose grid and CRS are used, and whose bands hold the columns that
            the model reads, each under its name.
        original_scale, missing_codes
            As for :meth:`predict`.
        """
        with one_blas_thread():
            predictor = self._predictor(original_scale)
            cautions = write_raster(predictor, path, cell, like, missing_codes)
        announce(cautions)

    def _to_caller(self, values: np.ndarray) -> np.ndarray:
        return self._field.design.sample.alignment.to_caller(values)

    @property
    def index(self) -> pd.Index:
        """Labels of the rows of ``y``, ``u`` and the other columns."""
        return self._field.design.sample.alignment.index

    @property
    def y(self) -> np.ndarray:
        """The dependent variable, n x 1."""
        return self._to_caller(self._field.design.sample.y)[:, None]

    @property
    def x(self) -> np.ndarray:
        """The regressors, with the constant."""
        design = self._field.design
        return self._to_caller(design.regressors(design.sample.x))

    @property
    def u(self) -> np.ndarray:
        """y less its mean given the regressors alone: the field plus the nugget."""
        return self._to_caller(self._field.residuals())[:, None]

    @property
    def predy(self) -> np.ndarray:
        """The trend, y - u."""
        return self.y - self.u

    @property
    def e_filtered(self) -> np.ndarray:
        """y less its mean given all other units, as for :class:`ML_CAR`."""
        return self._to_caller(self._field.surprises())[:, None]
