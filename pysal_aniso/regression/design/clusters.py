"""The groups of a panel's cells within which errors may be correlated."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pysal_aniso._display import some
from pysal_aniso.inputs.argument_types import ColumnLike
from pysal_aniso.inputs.labels import match
from pysal_aniso.inputs.options import check_choice

from .within import PanelDesign

Labels: TypeAlias = ColumnLike | dict[Hashable, Hashable]


@dataclass(frozen=True, eq=False)
class Clusters:
    """Groups of units over all periods, or single periods over all units."""

    name: str
    codes: np.ndarray  # the cluster of each unit, or of each period
    by_period: bool = False

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def by_unit(self) -> bool:
        return not self.by_period and self.count == len(self.codes)

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """Each cluster's sum of a row for each unit, or for each period."""
        size = len(self.codes)
        return csr_array((np.ones(size), (self.codes, np.arange(size)))) @ values

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Each cluster's sums of products of two units x periods x columns arrays."""
        kept = "t" if self.by_period else "a"
        return self.add_up(np.einsum(f"atj,atj->{kept}j", first, second))


def read_clusters(cluster: str | Labels | None, design: PanelDesign) -> Clusters | None:
    """From None, "unit", "period", or a label for each unit or each long row."""
    if cluster is None:
        return None
    n, t = design.sample.y.shape
    if not pd.api.types.is_list_like(cluster):
        by_period = check_choice("cluster", cluster, ("unit", "period")) == "period"
        clusters = Clusters(str(cluster), np.arange(t if by_period else n), by_period)
    else:
        name = getattr(cluster, "name", None)
        codes = pd.factorize(_codes(cluster, design))[0]
        clusters = Clusters("group" if name is None else str(name), codes)
    if clusters.count < (least := len(design.sample.blocks[0]) + 2):
        finer = "cluster='unit'" if clusters.by_period else "smaller groups"
        raise ValueError(
            f"Too few clusters: clustering by {clusters.name} gives {clusters.count}, "
            f"and these weights need at least {least}. Use "
            f"{'more units' if clusters.by_unit else finer}, or fewer spatial terms."
        )
    return clusters


def _codes(cluster: Labels, design: PanelDesign) -> np.ndarray:
    """A number for the label of each fitted unit, in the order of the weights."""
    if not isinstance(cluster, dict) and np.ndim(cluster) != 1:
        raise ValueError(
            "cluster must be 'unit', 'period', or one column of labels with one for "
            "each unit."
        )
    labels = pd.Series(cluster)
    codes, panel = pd.factorize(labels)[0], design.panel
    index = labels.index if isinstance(cluster, pd.Series | dict) else None
    if len(codes) == panel.length:
        is_keyed = index is not None and index.nlevels > 1 and panel.keys is not None
        if is_keyed or _is_reordering(index, panel.labels):
            ids = panel.keys if is_keyed else panel.labels
            rows = match(index, len(codes), ids, "cluster", against="y")
            codes = rows.to_weights(codes)
        codes = codes[panel.rows]
    else:
        codes = codes[design.rows_in(index, len(codes), "cluster"), None]
        codes = design.sample.alignment.to_weights(codes)
    faults = {
        "no label": (codes < 0).any(axis=1),
        "labels that change over time": np.ptp(codes, axis=1) > 0,
    }
    for fault, marked in faults.items():
        if marked.any():
            raise ValueError(
                f"cluster has {fault} for units {some(design.sample.labels(marked))}. "
                "Give each unit one label, or pass cluster='unit' or 'period'."
            )
    return codes[:, 0]


def _is_reordering(index: pd.Index | None, rows: pd.Index | None) -> bool:
    if index is None or rows is None or len(rows) != len(index) or index.equals(rows):
        return False
    return bool(index.to_flat_index().isin(rows).all())
