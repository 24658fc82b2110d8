"""A fit as text. Lays out numbers that a fit supplies."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pysal_aniso._display import cell, text_table
from pysal_aniso._warnings import Noted
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.inference import hypotheses

from .cautions import SMALL_SAMPLE, cautions
from .fit import Fit
from .impacts import common_factor_test, effects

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


Tests = dict[str, hypotheses.HypothesisTest]


def compose(
    title: str,
    facts: dict[str, Any],
    output: pd.DataFrame,
    tests: Tests,
    extras: list[str],
    notes: Iterable[Any],
    finding: str,
) -> str:
    """The one layout. ``facts`` fill two columns, and ``extras`` are further lines."""
    lines = ["REGRESSION RESULTS", "-" * 18, "", f"SUMMARY OF OUTPUT: {title}", _RULE]
    items, half = list(facts.items()), -(-len(facts) // 2)
    left = [f"{name:<20}:{cell(value):>20}" for name, value in items[:half]]
    right = [f"    {name:<22}:{cell(value):>16}" for name, value in items[half:]]
    lines += map(str.__add__, left, [*right, ""])
    heads = "Variable", "Coefficient", "Std.Error", "z-Statistic", "Probability"
    lines += table(output.set_index("var_names"), *heads)
    if tests:
        rows = [(test.statistic, test.df, test.p_value) for test in tests.values()]
        shown = "Null hypothesis", "Statistic", "DF", "Probability"
        lines += ["", "TESTS", *table(pd.DataFrame(rows, list(tests)), *shown)]
    lines += extras
    if notes := [bullet(str(note)) for note in dict.fromkeys(notes)]:
        lines += ["", "NOTES", *notes]
    finding = textwrap.fill(finding, _WIDTH, break_on_hyphens=False)
    return "\n".join([*lines, "", "FINDING", finding])


def bullet(text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent="- ",
        subsequent_indent="  ",
        break_on_hyphens=False,
    )


def table(frame: pd.DataFrame, *heads: str) -> list[str]:
    """Ruled lines, under a head for the index and one for each column."""
    first = max(_WIDTH - 14 * frame.shape[1], *(len(str(name)) for name in frame.index))
    head, *body = (
        f"{row[0]:>{first}}" + "".join(f"{cell(v, 5):>14}" for v in row[1:])
        for row in [heads, *frame.itertuples()]
    )
    return [_RULE, head, _RULE, *body, _RULE]


def summarise(
    fit: Fit, facts: dict[str, Any], output: pd.DataFrame, sections: Sections
) -> str:
    recipe, process, extras = fit.design.recipe, fit.process, []
    if sections.impacts and recipe.columns and ("lag" in process.roles or recipe.lags):
        impacts = effects(fit).impacts()[["direct", "indirect", "total"]]
        extras += [
            "",
            "IMPACTS",
            *table(impacts, "Variable", "Direct", "Indirect", "Total"),
        ]
    if sections.covariance:
        covariance = pd.DataFrame(fit.covariance, fit.names, fit.names)
        extras += ["", "COEFFICIENTS VARIANCE MATRIX", text_table(covariance)]
    title = f"{fit.estimator.name} {process.title}" + " WITH SLX" * bool(recipe.lags)
    tests, doubts = _tests(fit, sections)
    notes = [*cautions(fit), *doubts, *_notes(fit)]
    return compose(title, facts, output, tests, extras, notes, fit.finding)


def _tests(fit: Fit, sections: Sections) -> Noted[Tests]:
    estimator, method, odd = (
        fit.estimator,
        fit.estimator.methods[0],
        fit.process.symmetry,
    )
    noted: dict[str, Noted[hypotheses.HypothesisTest]] = {}
    if fit.process.is_directional:
        noted["Isotropy"] = fit.isotropy, []
        if fit.unit_free_twin is not None:
            noted["Isotropy, unit-free"] = fit.unit_free_twin.isotropy, []
        if odd is not None and len(odd):
            noted["Symmetry"] = hypotheses.symmetry(estimator, method)
    noted["No dependence"] = hypotheses.dependence(estimator, method)
    if sections.diagnostics and (common := common_factor_test(fit)):
        noted["Common factor"] = common, []
    tests = {f"{n} ({hypotheses.TITLES[t.method]})": t for n, (t, _) in noted.items()}
    return tests, [caution for _, own in noted.values() for caution in own]


def _notes(fit: Fit) -> list[str]:
    notes = [
        f"Terms that the links cannot tell apart were dropped: {', '.join(b.dropped)}."
        for b in fit.process.blocks
        if b.dropped
    ]
    if fit.unit_free_twin is not None:
        notes.append(
            "This fit changes if a constant is added to y, as when a logged y changes "
            "its unit. The unit-free test (unit_free=True) does not."
        )
    if fit.process.is_directional and fit.n < SMALL_SAMPLE:
        notes.append(
            "With so few units the chi-squared p-values tend to be too small. Confirm "
            "them with isotropy_test('bootstrap')."
        )
    if fit.process.sign < 0:
        notes.append("In this model a negative coefficient means positive dependence.")
    return notes
