"""What the global and local Moran statistics by sector share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pysal_aniso._display import some
from pysal_aniso._warnings import announce
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.labels import Alignment
from pysal_aniso.inputs.neighbours import Neighbours
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.weights.builders import AxisWeights, SectorWeights
from pysal_aniso.weights.directional import as_terms, wedges_of
from pysal_aniso.weights.terms import Terms

from .variable import Reading, Variable, dropped_cautions, read_variable, standardise


@dataclass(frozen=True, eq=False)
class Sectors:
    """A variable and the transformed weights of each sector, in the weights' order."""

    variable: Variable
    z: np.ndarray
    alignment: Alignment
    dropped: pd.Index
    names: pd.Index
    matrices: list[csr_array]
    angles: np.ndarray  # units x sectors: compass degrees of the middle, or NaN
    axes: bool
    plain: Terms  # the undivided weights

    @property
    def linked(self) -> np.ndarray:
        """Whether each unit (a row) has a neighbour in each sector."""
        return np.column_stack([np.diff(m.indptr) > 0 for m in self.matrices])

    @property
    def lags(self) -> np.ndarray:
        """The lag of z in each sector; 0 with no neighbour."""
        return np.column_stack([matrix @ self.z for matrix in self.matrices])

    def position(self, name: str) -> int:
        """The number of the sector with this name."""
        names = self.names.tolist()
        if name not in names:
            raise KeyError(
                f"There is no direction {name!r}; the directions are {names}."
            )
        return names.index(name)

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        """Units x sectors, labelled and ordered as the caller's data."""
        ordered = self.alignment.to_caller(values)
        return pd.DataFrame(ordered, self.alignment.index, self.names)

    def through_esda(self, statistic: Any, *attributes: str) -> dict[str, np.ndarray]:
        """Attributes of an esda statistic, with the sector as last axis.

        esda permutes with numpy's global state, so it is asked for no permutations.
        """
        found = []
        for matrix in self.matrices:
            w = Neighbours(matrix, pd.RangeIndex(len(self.z)), True).export(matrix)
            with np.errstate(all="ignore"):  # a variance may be zero
                result = statistic(self.z.copy(), w, "o", permutations=0)
            found.append([getattr(result, name) for name in attributes])
        return {n: np.stack(v, axis=-1) for n, v in zip(attributes, zip(*found))}


def read_sectors(
    y: ColumnLike,
    dw: SectorWeights | AxisWeights,
    transformation: str,
    match: str | None,
    reading: Reading,
) -> Sectors:
    """Check the arguments, and match ``y`` to the weights."""
    if not isinstance(dw, SectorWeights | AxisWeights):
        raise TypeError(
            f"dw must be SectorWeights or AxisWeights, not {type(dw).__name__}: only "
            "they divide the links among directions. Try SectorWeights(w, geometry)."
        )
    if isinstance(transformation, str):
        transformation = transformation.lower()
    check_choice("transformation", transformation, ("r", "b", "o"))
    terms, variable = as_terms(dw), read_variable(y, 4, reading)
    alignment = terms.neighbours.matched(variable.index, len(variable), "y", match)
    dropped = alignment.index[~variable.known]
    variable = variable.take(np.argsort(alignment.positions))
    if len(dropped):
        terms = terms.subset(variable.known)
        alignment = alignment.subset(variable.known)
        variable = variable.take(variable.known)
        lost = terms.cautions if len(terms) < len(dw.names) else []
        announce(dropped_cautions(dropped) + lost)
    wedges, axes = wedges_of(terms), isinstance(dw, AxisWeights)
    assert wedges is not None and terms.locations is not None
    turns = np.zeros(terms.n) if terms.references is None else terms.references
    angles = np.add.outer(np.degrees(turns), wedges["centre"].to_numpy())
    neighbours = terms.neighbours
    negative = np.unique(neighbours.origins[neighbours.matrix.data < 0])
    if len(negative) and transformation != "b":
        raise ValueError(
            f"The weights are negative in rows {some(neighbours.labels[negative])}, "
            "so a lag is no average of neighbours. Pass transformation='b'."
        )
    matrices = [terms.matrix(name) for name in terms.names]
    for matrix in matrices:
        if transformation == "r":
            matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        elif transformation == "b":
            matrix.data[:] = 1
    return Sectors(
        variable=variable,
        z=standardise(variable.values)[0],
        alignment=alignment,
        dropped=dropped,
        names=pd.Index(terms.names, name="direction"),
        matrices=matrices,
        angles=angles % (180 if axes else 360),
        axes=axes,
        plain=terms.plain,
    )
