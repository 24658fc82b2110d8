"""What a field is not, and which packages have it."""

from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso.geometry.new_places import OTHER_PACKAGES, refuse_three_dimensions
from pysal_aniso.inputs.formula_syntax import parse

_COKRIGING = (
    "ML_Matern fits one response, and has no cokriging. A variable that is known at"
    f" every place can be a regressor. For cokriging {OTHER_PACKAGES}."
)


def refuse_unsupported(y: Any, geometry: Any, smoothness: Any, family: str) -> None:
    refuse_three_dimensions(geometry)
    shape: tuple[int, ...] = getattr(y, "shape", ())
    if family == "gaussian" and len(shape) == 2 and min(shape) > 1:
        raise ValueError(f"y must be a single column, not {shape[1]}. {_COKRIGING}")
    if np.ndim(smoothness):
        raise TypeError(
            "smoothness must be one number: the field is one Matern structure and a"
            f" nugget. For nested variograms {OTHER_PACKAGES}."
        )


def refuse_several_responses(formula: str, data: Any, family: str) -> None:
    if family != "gaussian" or not isinstance(data, pd.DataFrame):
        return
    syntax = parse(formula, list(data.columns), [])
    if syntax.has_trials:
        raise ValueError(
            'cbind(...) gives successes and failures, which need family="binomial".'
            f" {_COKRIGING}"
        )
    if len(syntax.left) > 1:
        raise ValueError(
            f"The left side of {formula!r} has several variables. Put arithmetic in"
            f" I(...). {_COKRIGING}"
        )
