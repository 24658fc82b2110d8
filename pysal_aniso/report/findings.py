"""What a report holds. Its page, its paragraph and its files are all made from this."""

from typing import Any, NamedTuple

import pandas as pd

from pysal_aniso.local.anisotropy import LocalAnisotropy
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.verdict.verdict import Verdict


class Findings:
    """The attributes that ``IsotropyReport`` documents. A panel's lacks some."""

    verdict: Verdict
    finding: str
    formula: str
    weights: str
    tests: pd.DataFrame
    changes: list[str]
    cautions: list[str]
    model: Any
    choice: Any = None
    terms: Any = None
    comparison: Any = None
    published: Any = None
    selection: Any = None
    correlogram: Any = None
    local: LocalAnisotropy | None = None
    field: ML_Matern | None = None


class Texts(NamedTuple):
    """What every page says, in the words of its kind of report."""

    name: str  # of y
    method: dict[str, str]
    tests: pd.DataFrame
    scales: pd.DataFrame
    paragraph: str
    seed: int | None
