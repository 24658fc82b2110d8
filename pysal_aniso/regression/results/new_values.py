"""A check on the values at which a model on weights is to predict."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pysal_aniso.inputs.argument_types import TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes, without_codes
from pysal_aniso.inputs.values import as_column
from pysal_aniso.regression.design.sample import Sample


def refuse_codes(
    sample: Sample, x: TableLike | None, offset: ArrayLike | None, codes: MissingCodes
) -> None:
    """A code for a missing value is refused, as NaN is. A fitted value is real."""
    if sample.offset is not None and offset is not None and np.ndim(offset):
        given, real = as_column(offset, "offset"), np.unique(sample.offset).tolist()
        without_codes("offset", given.values[:, 0], given.rows, codes, None, real)
    if x is None or np.ndim(x) not in (1, 2):
        return
    table, formula = pd.DataFrame(x), sample.formula
    fitted = pd.DataFrame(sample.x, columns=sample.names_of_x)
    if not isinstance(x, pd.DataFrame) and table.shape[1] == fitted.shape[1]:
        table = table.set_axis(fitted.columns, axis=1)
    known = dict(fitted.items())
    if formula is not None:
        known |= {formula.labels[name]: own for name, own in formula.variables.items()}
    for name, column in table.select_dtypes("number").items():
        if name in known:
            values = column.to_numpy(float, na_value=np.nan)
            real = values[column.isin(known[name])]
            without_codes(
                name, values, table.index, codes, None, np.unique(real).tolist()
            )
