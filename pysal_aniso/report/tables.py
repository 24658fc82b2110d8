"""The report's tables as a reader sees them. The data keep their own names."""

import pandas as pd

from pysal_aniso._display import length_text, p_cell
from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.regression.results.result import Result, fit_of
from pysal_aniso.studies.comparison import Comparison, compare

from .findings import Findings

_TESTS = {
    "unit-free": "Likelihood ratio, unit-free",
    "published": "Likelihood ratio, as published",
    "bootstrap": "Likelihood ratio, bootstrapped",
    "links": "Robust: an axis, between neighbours",
    "field": "Robust: an axis, in a field",
    "symmetry": "Robust: a pull from one side",
    "beyond spacing": "Robust: an axis, at any scale",
    "homogeneity": "Local: an axis that varies",
    "travel": "Travel over time",
}


def _numbers(column: pd.Series, form: str) -> pd.Series:
    return column.map(form.format, na_action="ignore")


def _test_columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "Statistic": _numbers(table["statistic"], "{:.2f}"),
        "df": _numbers(table["df"], "{:.0f}"),
        "p-value": table["p_value"].map(p_cell),
    }


def tests(table: pd.DataFrame, unit_free: bool) -> pd.DataFrame:
    """Unless the fit is ``unit_free``, its two likelihood-ratio tests are one."""
    names = _TESTS
    if not unit_free:
        table = table.drop("published", errors="ignore")
        names = names | {"unit-free": "Likelihood ratio"}
    # The local test is simulated, and has no chi-squared distribution.
    table = table.assign(df=table["df"].where(table.index != "homogeneity"))
    return pd.DataFrame(_test_columns(table)).rename(names).rename_axis("Test")


def scales(table: pd.DataFrame, unit: str) -> pd.DataFrame:
    """An axis is named only where it is more than chance."""
    clear = table["axis"].where(table["p_adjusted"] < 0.05)
    columns = {
        "Distance": table["distance"].map(lambda distance: length_text(distance, unit)),
        "Axis": clear.map(lambda a: f"{axis_name(a)}, {a:.0f} degrees", "ignore"),
        "Adjusted p-value": table["p_adjusted"].map(p_cell),
    }
    return pd.DataFrame(columns).rename(str.capitalize).rename_axis("Scale")


def ratios(table: pd.DataFrame, name: str) -> pd.DataFrame:
    heads = [name.capitalize(), "95% lower", "95% upper"]
    return table.map("{:.4g}".format).set_axis(heads, axis=1).rename_axis("Regressor")


def fits(report: Findings) -> Comparison:
    """The report's model beside its isotropic forms, with all that each one fitted."""
    model = report.field or report.model
    if report.field is not None:
        return compare({"Directional field": model, "Isotropic field": model.isotropic})
    if not isinstance(model, Result):
        return compare({"Directional": model})
    columns = {"Directional": model, "Isotropic": model.isotropic}
    if fit_of(model).design.recipe.row_sums:
        columns = {
            "Directional": model,
            "Isotropic with row sums": model.isotropic,
            "Usual lag model": report.published.isotropic,
        }
    return compare(columns)


def selection(table: pd.DataFrame) -> pd.DataFrame:
    heights = {"Log-likelihood": table["logll"], "AIC": table["aic"]}
    columns = {name: _numbers(column, "{:.1f}") for name, column in heights.items()}
    return pd.DataFrame(_test_columns(table) | columns).rename_axis("Test or model")
