"""A fit as text. Lays out numbers that the model supplies."""

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..inputs.options import check_choice
from .cautions import SMALL_SAMPLE, cautions
from .impacts import common_factor_test

if TYPE_CHECKING:
    from .model import SpatialModel

_WIDTH = 84
_RULE = "-" * _WIDTH


@dataclass(frozen=True)
class Sections:
    """The optional parts of a summary."""

    covariance: bool = False
    diagnostics: bool = True
    impacts: bool = True

    @classmethod
    def from_spreg(cls, vm: bool, spat_diag: bool, spat_impacts: Any) -> "Sections":
        for kind in (
            [spat_impacts] if isinstance(spat_impacts, str) else spat_impacts or []
        ):
            check_choice(
                "spat_impacts", str(kind).lower(), ("simple", "full", "power", "all")
            )
        return cls(bool(vm), bool(spat_diag), bool(spat_impacts))


def summarise(model: "SpatialModel") -> str:
    recipe, sections = model._design.recipe, model._sections
    title = model._title + (" WITH SLX" if recipe.lags else "")
    lines = [
        "REGRESSION RESULTS",
        "-" * 18,
        "",
        f"SUMMARY OF OUTPUT: MAXIMUM LIKELIHOOD {title}",
        _RULE,
    ]
    lines += _header(model)
    coefficients = model.output.set_index("var_names")
    lines += _table(
        coefficients,
        "Variable",
        ["Coefficient", "Std.Error", "z-Statistic", "Probability"],
    )
    lines += [
        "",
        "TESTS",
        *_table(_tests(model), "Null hypothesis", ["Statistic", "DF", "Probability"]),
    ]
    if sections.impacts and recipe.columns and ("lag" in model._roles or recipe.lags):
        impacts = model.impacts()[["direct", "indirect", "total"]]
        lines += [
            "",
            "IMPACTS",
            *_table(impacts, "Variable", ["Direct", "Indirect", "Total"]),
        ]
    if sections.covariance:
        covariance = pd.DataFrame(model.vm, model.name_x, model.name_x)
        lines += ["", "COEFFICIENTS VARIANCE MATRIX", covariance.to_string()]
    notes = _notes(model)
    if notes:
        lines += ["", "NOTES"]
        lines += [
            textwrap.fill(note, _WIDTH, initial_indent="- ", subsequent_indent="  ")
            for note in notes
        ]
    finding = textwrap.fill(model.finding, _WIDTH, break_on_hyphens=False)
    return "\n".join([*lines, "", "FINDING", finding])


def _header(model: "SpatialModel") -> list[str]:
    rows: list[list[tuple[str, Any]]] = [
        [("Data set", model.name_ds), ("Number of Observations", model.n)],
        [("Weights matrix", model.name_w), ("Number of Variables", model.k)],
        [
            ("Dependent Variable", model.name_y),
            ("Degrees of Freedom", model.n - model.k),
        ],
        [("Mean dependent var", model.mean_y), ("Log likelihood", model.logll)],
        [("S.D. dependent var", model.std_y), ("Akaike info criterion", model.aic)],
        [("Pseudo R-squared", model.pr2), ("Schwarz criterion", model.schwarz)],
        [("Sigma-square ML", model.sig2), ("Information matrix", model.information)],
    ]
    return [
        f"{left:<20}:{_cell(first, 4):>20}    {right:<22}:{_cell(second, 4):>16}"
        for (left, first), (right, second) in rows
    ]


def _cell(value: Any, decimals: int = 5) -> str:
    if not isinstance(value, float):
        return str(value)
    return (
        f"{value:.{decimals}f}"
        if value == 0 or 1e-3 <= abs(value) < 1e9
        else f"{value:.2e}"
    )


def _table(frame: pd.DataFrame, corner: str, heads: list[str]) -> list[str]:
    first = max(_WIDTH - 14 * len(heads), *(len(str(name)) for name in frame.index))
    rows = [(corner, *heads), *frame.itertuples()]
    head, *body = (
        f"{row[0]:>{first}}" + "".join(f"{_cell(v):>14}" for v in row[1:])
        for row in rows
    )
    return [_RULE, head, _RULE, *body, _RULE]


def _tests(model: "SpatialModel") -> pd.DataFrame:
    tests, likelihood = {}, model._likelihood
    if likelihood.is_directional:
        tests["Isotropy (LR)"] = model.isotropy_test()
        if model._unit_free_twin is not None:
            tests["Isotropy, unit-free (LR)"] = model._unit_free_twin.isotropy_test()
        odd = [block._asymmetry() for block in likelihood.blocks]
        if all(rows is not None for rows in odd) and any(map(len, odd)):  # type: ignore[arg-type]
            tests["Symmetry (LR)"] = model.symmetry_test()
    tests["No dependence (LR)"] = model.dependence_test()
    if model._sections.diagnostics and (common := common_factor_test(model)):
        tests["Common factor (Wald)"] = common
    return pd.DataFrame(
        [(t.statistic, t.df, t.p_value) for t in tests.values()], list(tests)
    )


def _notes(model: "SpatialModel") -> list[str]:
    notes = model._design.notes + [message for message, _ in cautions(model)]
    for block in model._likelihood.blocks:
        if block.dropped:
            notes.append(
                "Terms that the links cannot tell apart were dropped:"
                f" {', '.join(block.dropped)}."
            )
    if model._unit_free_twin is not None:
        notes.append(
            "This fit changes if a constant is added to y, as when a logged y changes "
            "its unit. The unit-free test (unit_free=True) does not."
        )
    if model._likelihood.is_directional and model.n < SMALL_SAMPLE:
        notes.append(
            "With so few units the chi-squared p-values tend to be too small. Confirm "
            "them with isotropy_test('bootstrap')."
        )
    if model._sign < 0:
        notes.append("In this model a negative coefficient means positive dependence.")
    return notes
