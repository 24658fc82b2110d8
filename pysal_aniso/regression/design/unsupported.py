"""What a field is not, and which packages have it."""

import numpy as np

from pysal_aniso.geometry.new_places import OTHER_PACKAGES, refuse_three_dimensions
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike

_COKRIGING = (
    "ML_Matern fits one response, and has no cokriging. A variable that is known at"
    f" every place can be a regressor. For cokriging {OTHER_PACKAGES}."
)


def refuse_unsupported(
    y: ColumnLike, geometry: GeometryLike, smoothness: float | None, family: str
) -> None:
    refuse_three_dimensions(geometry)
    shape: tuple[int, ...] = getattr(y, "shape", ())
    if family == "gaussian" and len(shape) == 2 and min(shape) > 1:
        raise ValueError(f"y must be a single column, not {shape[1]}. {_COKRIGING}")
    if smoothness is not None and np.ndim(smoothness):
        raise TypeError(
            "smoothness must be one number: the field is one Matern structure and a"
            f" nugget. For nested variograms {OTHER_PACKAGES}."
        )
