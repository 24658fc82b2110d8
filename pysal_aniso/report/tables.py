"""The report's tables as a reader sees them. The data keep their own names."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysal_aniso._display import p_cell
from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.regression.inference.hypotheses import LEVEL
from pysal_aniso.regression.models.matern import ML_Matern, slope_limits
from pysal_aniso.studies.comparison import Comparison, compare
from pysal_aniso.verdict.sensitivity import readable
from pysal_aniso.verdict.study import Study
from pysal_aniso.verdict.wording import distance_text

from .fits import Fits, MapModel

if TYPE_CHECKING:
    from .result import IsotropyReport

_TESTS = {
    "unit-free": "Likelihood ratio, unit-free",
    "published": "Likelihood ratio, as published",
    "bootstrap": "Likelihood ratio, bootstrapped",
    "links": "Robust: an axis, between neighbours",
    "field": "Robust: an axis, in a field",
    "symmetry": "Robust: a pull from one side",
    "beyond spacing": "Robust: an axis, at any distance",
    "homogeneity": "Local: an axis that varies",
    "travel": "Travel over time",
}
_COMPARED = {"neighbours": "neighbours", "field": "nearby places"}


def distances(report: "IsotropyReport", study: Study, p_values: bool) -> pd.DataFrame:
    """The verdict's scales. An axis is named only where it is more than chance."""
    table, unit = report.verdict.scales, study.sample.locations.unit
    table = table.loc[[*table.index.drop("all scales"), "all scales"]]
    names = [distance_text(distance, unit) for distance in table["distance"][:-1]]
    axes = table["axis"].map(axis_name).where(table["p_adjusted"] < LEVEL, "none clear")
    columns = {
        "Between": [*(_COMPARED.get(n, "patches") for n in table.index[:-1]), ""],
        "Axis": axes.to_list(),
    }
    if p_values:
        columns["Adjusted p-value"] = table["p_adjusted"].map(p_cell).to_list()
    return pd.DataFrame(columns, pd.Index([*names, "All together"], name="Distance"))


def _slopes(model: MapModel, study: Study) -> pd.DataFrame:
    """Of the formula's regressors, with their intervals."""
    names = model.params.index.intersection(study.sample.rows.x.columns)
    limits = (
        slope_limits(model, LEVEL) if isinstance(model, ML_Matern) else model.conf_int()
    )
    return pd.concat([model.params[names], limits.loc[names]], axis=1)


def ratios(model: MapModel, study: Study) -> pd.DataFrame:
    """The rate or odds ratio of each of the formula's regressors."""
    slopes = _slopes(model, study).set_axis(["ratio", "ci_lower", "ci_upper"], axis=1)
    with np.errstate(over="ignore"):
        return np.exp(slopes)


def effects(model: MapModel, study: Study) -> pd.DataFrame:
    """Of the formula's regressors, with their intervals."""
    if (counts := study.sample.rows.counts) is not None:
        table, name = ratios(model, study), counts.ratio_name.capitalize()
    else:
        table, name = _slopes(model, study), "Coefficient"
    heads = [name, "95% lower", "95% upper"]
    # Each row has the decimals that show the width of its interval to two digits.
    widths = (table.iloc[:, 2] - table.iloc[:, 1]).fillna(0.01).clip(1e-12, 10)
    rows = [
        [f"{value:,.{max(1 - int(np.log10(width) // 1), 0)}f}" for value in row]
        for row, width in zip(table.to_numpy(), widths)
    ]
    return pd.DataFrame(rows, table.index, heads).rename_axis("Regressor")


def side_by_side(fits: Fits) -> Comparison | None:
    """The recommended model beside its isotropic forms, with all that each fitted."""
    model = fits.recommended
    if model is None:
        return None if fits.model is None else compare({"Directional": fits.model})
    columns = {"Directional": model, "Isotropic": model.isotropic}
    if not isinstance(model, ML_Matern) and fits.published not in (None, model):
        columns["Isotropic with row sums"] = columns.pop("Isotropic")
        columns["Usual lag model"] = fits.published.isotropic
    return compare(columns)


def technical(
    report: "IsotropyReport", study: Study, fits: Fits
) -> dict[str, pd.DataFrame]:
    """The tables of p-values, by their captions."""
    tests, names = report.tests, _TESTS
    if fits.published is fits.model:  # the two likelihood-ratio tests are one
        tests = tests.drop("published", errors="ignore")
        names = names | {"unit-free": "Likelihood ratio"}
    # The local test is simulated, and has no chi-squared distribution.
    tests = tests.assign(df=tests["df"].where(tests.index != "homogeneity"))
    found = {
        "Each test, taken alone": _tests(tests).rename(names).rename_axis("Test"),
        "The verdict by distance": distances(report, study, p_values=True),
        "P-values under other weights and models": readable(report.verdict.sensitivity),
    }
    if fits.selection is not None and fits.field is None:
        table = fits.selection.table
        heights = {"Log-likelihood": table["logll"], "AIC": table["aic"]}
        heights = {name: _numbers(column, "{:.1f}") for name, column in heights.items()}
        found["Choice of model"] = _tests(table).assign(**heights).rename_axis("Test")
    return found


def _numbers(column: pd.Series, form: str) -> pd.Series:
    return column.map(form.format, na_action="ignore")


def _tests(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Statistic": _numbers(table["statistic"], "{:.2f}"),
        "df": _numbers(table["df"], "{:.0f}"),
        "p-value": table["p_value"].map(p_cell),
    }
    return pd.DataFrame(columns)
