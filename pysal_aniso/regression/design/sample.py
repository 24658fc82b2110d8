"""The user's y and x, checked and lined up with the weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pysal_aniso._display import listed, some
from pysal_aniso._warnings import Caution, Noted
from pysal_aniso.geometry.locations import Locations, locate
from pysal_aniso.inputs.argument_types import ColumnLike, GeometryLike, TableLike
from pysal_aniso.inputs.formulas import FittedFormula, formula_of, yes_or_no
from pysal_aniso.inputs.labels import Alignment, positions_in, require_unique
from pysal_aniso.inputs.labels import match as match_rows
from pysal_aniso.inputs.missing_codes import (
    MissingCodes,
    columns_without_codes,
    without_codes,
)
from pysal_aniso.inputs.neighbours import settled
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.inputs.ratios import as_successes, find_empty
from pysal_aniso.inputs.values import Table, as_column, as_table, require_varying
from pysal_aniso.weights.directional import ModelWeights, as_terms
from pysal_aniso.weights.terms import Terms

from .families import Counts, check_counts, refuse_panel, require_exposure
from .regressors import require_full_rank


@dataclass(frozen=True, eq=False)
class Sample:
    """The user's y and x, in the order of the weights."""

    y: np.ndarray
    x: np.ndarray
    blocks: list[Terms]  # w, then w_error if the model has one
    alignment: Alignment
    name_y: str = "dep_var"
    names_of_x: list[str] = field(default_factory=list)
    formula: FittedFormula | None = None  # that made x
    endogenous: int = 0  # how many of the last columns of x are
    offset: np.ndarray | None = None  # a regressor whose slope is 1; y still holds it
    trials: np.ndarray | None = None  # of a binomial y
    name_offset: str = "offset"
    family: str = "gaussian"
    cautions: list[Caution] = field(default_factory=list)  # from reading the values

    @property
    def counts(self) -> Counts:
        """y as a checked Poisson or binomial response. No value may be missing."""
        return check_counts(
            self.family,
            self.y,
            self.offset,
            self.trials,
            labels=self.ordered_labels,
            name_y=self.name_y,
        )

    @property
    def ordered_labels(self) -> pd.Index:
        """The caller's labels, in the order of the weights."""
        return self.alignment.index[self.alignment.to_weights(np.arange(len(self.y)))]

    def without_codes(self, codes: MissingCodes, missing: str) -> "Sample":
        """With NaN for codes such as -9999. A formula has seen to its columns."""
        formula, rows, cautions = self.formula, self.alignment, list(self.cautions)

        def cleaned(name: str, values: np.ndarray) -> np.ndarray:
            own = rows.to_caller(values)
            own, found = without_codes(name, own, rows.index, codes, missing)
            cautions.extend(found)
            return rows.to_weights(own)

        y, x, offset, trials = self.y, self.x, self.offset, self.trials
        if formula is None:
            y = cleaned(self.name_y, y)
            trials = None if trials is None else cleaned("trials", trials)
            x, found = columns_without_codes(
                self.names_of_x, rows.to_caller(x), rows.index, codes, missing
            )
            x, cautions = rows.to_weights(x), cautions + found
        if offset is not None and (formula is None or formula.offsets is None):
            offset = cleaned(self.name_offset, offset)
        return replace(self, y=y, x=x, offset=offset, trials=trials, cautions=cautions)

    def require_model(self, x: np.ndarray, names: list[str]) -> None:
        """Refuse a y that cannot be modelled with these regressors."""
        if self.family == "gaussian":
            require_varying(self.y, "y")
            require_full_rank(x, self.y_less_offset, names)
            return
        if np.ptp(self.counts.exposure) == 0:
            require_varying(self.y, "y")
        # Counts that the regressors fit exactly still have their own noise.
        require_full_rank(x, np.cos(np.arange(len(x)) ** 2.0), names)

    @property
    def lacks_x(self) -> np.ndarray:
        """The units without a regressor or an offset, whose mean is unknown."""
        return _has_gaps(self.x) | _has_gaps(self.offset)

    @property
    def incomplete(self) -> np.ndarray:
        """The units with any missing value."""
        return self.lacks_x | _has_gaps(self.y) | _has_gaps(self.trials)

    @property
    def y_less_offset(self) -> np.ndarray:
        return self.y if self.offset is None else self.y - self.offset

    def labels(self, marked: np.ndarray) -> pd.Index:
        """The caller's labels of units marked in the order of the weights."""
        return self.alignment.index[self.alignment.to_caller(marked)]

    def positions(self, given: object, name: str) -> np.ndarray:
        """The places of labelled units in the weights."""
        index = self.alignment.index
        is_one = isinstance(given, tuple) and isinstance(index[0], tuple)
        labels = [given] if is_one else listed(given)
        if not labels or pd.api.types.infer_dtype(labels) == "boolean":
            raise ValueError(
                f"{name} must be a list of one or more labels, not a mask or an empty"
                " list."
            )
        rows = positions_in(index, pd.Index(labels, tupleize_cols=False))
        if unknown := [label for label, row in zip(labels, rows) if row < 0]:
            raise ValueError(
                f"{name} names {some(unknown)}, but the model has no such unit. Its"
                f" labels are {some(index)}."
            )
        return self.alignment.positions[rows]

    def subset(self, keep: np.ndarray) -> "Sample":
        if keep.all():
            return self
        if keep.sum() < 3:
            raise ValueError(
                f"Too few rows: only {keep.sum()} of {len(keep)} remain once the "
                "missing values and islands are dropped."
            )
        return replace(
            self,
            y=self.y[keep],
            x=self.x[keep],
            offset=None if self.offset is None else self.offset[keep],
            trials=None if self.trials is None else self.trials[keep],
            blocks=[block.subset(keep) for block in self.blocks],
            alignment=self.alignment.subset(keep),
        )


def _has_gaps(values: np.ndarray | None) -> np.ndarray:
    if values is None:
        return np.zeros(1, bool)
    return np.isnan(values).any(axis=tuple(range(1, values.ndim)))


def locations_of(
    terms: Terms, alignment: Alignment, geometry: GeometryLike | Locations | None
) -> Locations:
    """Where the units are, in the caller's order and under the caller's labels."""
    if geometry is not None:
        given = locate(geometry)
        rows = match_rows(
            given.index, len(given), alignment.index, "geometry", against="the data"
        )
        locations = given.take(np.argsort(rows.positions))
    elif terms.locations is not None:
        locations = terms.locations.take(alignment.positions)
    else:
        raise ValueError("These weights carry no locations. Pass geometry=.")
    return replace(locations, index=alignment.index)


def weights_for(
    data: pd.DataFrame, w: ModelWeights | None, match: str | None
) -> ModelWeights | Terms | None:
    """``w`` for a fit to this table, whose geometry settles the order of its rows."""
    if match is not None or w is None:
        return w
    terms = as_terms(w)
    links = settled(terms.neighbours, data)
    return terms if links is terms.neighbours else replace(terms, neighbours=links)


def read_sample(
    y: ColumnLike,
    x: TableLike | None,
    blocks: list[Terms],
    missing: str = "raise",
    name_y: str | None = None,
    name_x: Sequence[str] | None = None,
    roles: tuple[str, str] = ("y", "x"),
    match: str | None = None,
    align: Callable[..., Alignment] | None = None,
    *,
    offset: ColumnLike | None = None,
    trials: ColumnLike | None = None,
    family: str = "gaussian",
    missing_codes: MissingCodes = "auto",
) -> Sample:
    """Convert y and x, and match their rows to each other and to the weights.

    Doubts about the match are in ``alignment.cautions``, and :func:`prepare` passes
    them on. A model without weights has no ``blocks``, and gives its own ``align``.
    ``offset`` and ``trials`` are matched to y by label, or else are in its order.
    """
    check_choice("missing", missing, ("raise", "drop"))
    if family != "gaussian":
        _require_one_map(y, blocks, family)
    response = as_column(_scored(y) if family == "binomial" else y, roles[0])
    table = as_table(np.empty((len(response), 0)) if x is None else x, roles[1], True)
    names = _names(table, name_x)
    table = replace(table, columns=pd.Index(names))
    values = table.values
    if response.index is not None and table.index is not None:
        require_unique(response.index, roles[0])
        rows = match_rows(
            table.index,
            len(table),
            response.index,
            roles[1],
            against=roles[0],
            exact=True,
        )
        values = rows.to_weights(values)
    elif len(table) != len(response):
        raise ValueError(
            f"The lengths do not match: {roles[0]} has {len(response)} rows and "
            f"{roles[1]} has {len(table)}. Use the same units in both."
        )
    leader = table if response.index is None and table.index is not None else response
    align = align or blocks[0].neighbours.matched
    alignment = align(leader.index, len(leader), leader.name, match)
    if match == "position" and leader.index is not None:
        # Weights that meet this fit later must find the same units under its labels.
        blocks = [
            replace(b, neighbours=b.neighbours.labelled(alignment)) for b in blocks
        ]
    if name_y is None:
        name_y = "dep_var" if response.columns is None else response.columns[0]
    parts = {"y": response, "x": replace(table, values=values)}
    for name, given in ("offset", offset), ("trials", trials):
        if given is not None:
            parts[name] = _beside_y(given, name, alignment.index)
    checked, cautions = _checked(parts, alignment, missing, family)
    sample = Sample(
        checked["y"],
        checked["x"],
        blocks,
        alignment,
        str(name_y),
        names,
        formula_of(x),
        offset=checked.get("offset"),
        trials=checked.get("trials"),
        family=family,
        name_offset=str(getattr(offset, "name", None) or "offset"),
        cautions=cautions,
    ).without_codes(missing_codes, missing)
    if sample.trials is None:
        return sample
    return replace(sample, y=as_successes(sample.y, sample.trials))


def _scored(y: ColumnLike) -> ColumnLike:
    """y with 1 and 0 for words such as "yes" and "no"."""
    if isinstance(y, pd.DataFrame):
        return y.apply(yes_or_no)
    if isinstance(y, pd.Series):
        return yes_or_no(y)
    is_text = np.asarray(y).dtype.kind in "OU"
    return yes_or_no(pd.Series(np.ravel(y))).to_numpy() if is_text else y


def _checked(
    parts: dict[str, Table], alignment: Alignment, missing: str, family: str
) -> Noted[dict[str, np.ndarray]]:
    """The values in the order of the weights; NaN in units without an exposure."""
    values = {
        n: own.values if n == "x" else own.values[:, 0] for n, own in parts.items()
    }
    index, offset = alignment.index, values.get("offset")
    empty, cautions = np.zeros(len(index), bool), list[Caution]()
    if family != "gaussian":
        empty, cautions = find_empty(values["y"], offset, values.get("trials"), index)
        if offset is not None:
            require_exposure(np.isneginf(offset) & ~empty, index)
    for name, part in parts.items():
        others = replace(part, values=part.values[~empty], index=index[~empty])
        others.require_finite("Fill them, or pass missing='drop'.", missing == "drop")
        values[name][empty] = np.nan  # a Table holds a copy
    return {name: alignment.to_weights(own) for name, own in values.items()}, cautions


def _require_one_map(y: ColumnLike, blocks: list[Terms], family: str) -> None:
    shape = np.shape(y)
    if len(shape) == 2 and shape[1] > 1:
        if family == "binomial" and shape[1] == 2:
            raise ValueError(
                "y has two columns. Pass the successes as y and the totals as trials=,"
                " or write cbind(yes, no) in a formula. A panel takes no family."
            )
        refuse_panel(family, f"y has {shape[1]} columns, as a panel has")
    if blocks and shape and shape[0] > blocks[0].n and shape[0] % blocks[0].n == 0:
        periods = shape[0] // blocks[0].n
        refuse_panel(family, f"y has {periods} rows for each unit, as a panel has")


def per_unit(
    values: ColumnLike | None, name: str, alignment: Alignment
) -> np.ndarray | None:
    """A further column beside y, or one number for all, in the order of the weights."""
    if values is None:
        return None
    column = _beside_y(values, name, alignment.index)
    column.require_finite()
    return alignment.to_weights(column.values[:, 0])


def _beside_y(values: ColumnLike, name: str, index: pd.Index) -> Table:
    if isinstance(values, int | float | np.number):
        values = np.full(len(index), values)
    column = as_column(values, name)
    rows = match_rows(column.index, len(column), index, name, against="y", exact=True)
    return replace(column, values=rows.to_weights(column.values), index=index)


def _names(x: Table, given: Sequence[str] | None) -> list[str]:
    count = x.values.shape[1]
    if given is None:
        given = (
            [f"var_{at + 1}" for at in range(count)] if x.columns is None else x.columns
        )
    names = [given] if isinstance(given, str) else list(map(str, given))
    if len(names) != count:
        raise ValueError(
            f"name_x has {len(names)} names for the {count} columns of x. Name each "
            "column, and not the constant."
        )
    require_unique(pd.Index(names), "The column axis of x")
    return names
