"""A fit as text. Lays out numbers that a fit supplies."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from pysal_aniso._display import bullet, cell, text_table
from pysal_aniso._latex import tabular, with_stand_ins
from pysal_aniso._warnings import Noted
from pysal_aniso.inputs.options import check_choice
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.weights.directional import reference_notes

from .cautions import fit_cautions
from .fit import Fit
from .impacts import KINDS, PER_COLUMN, common_factor_test, effects
from .isotropy import ON_THE_GROUND

_WIDTH = 84
_RULE = "-" * _WIDTH


@dataclass(frozen=True)
class Sections:
    """The optional parts of a summary."""

    covariance: bool = False
    diagnostics: bool = True
    impacts: bool = True
    latex: bool = False  # the coefficients as a LaTeX table

    @classmethod
    def from_spreg(
        cls,
        vm: bool,
        spat_diag: bool,
        spat_impacts: str | Sequence[str] | None,
        latex: bool = False,
    ) -> "Sections":
        for kind in (
            [spat_impacts] if isinstance(spat_impacts, str) else spat_impacts or []
        ):
            check_choice(
                "spat_impacts", str(kind).lower(), ("simple", "full", "power", "all")
            )
        return cls(bool(vm), bool(spat_diag), bool(spat_impacts), bool(latex))


Tests = dict[str, hypotheses.HypothesisTest]


def compose(
    title: str,
    facts: Mapping[str, object],
    output: pd.DataFrame,
    tests: Tests,
    extras: list[str],
    notes: Iterable[object],
    finding: str,
    latex: bool = False,
) -> str:
    """The one layout. ``facts`` fill two columns, and ``extras`` are further lines."""
    lines = ["REGRESSION RESULTS", "-" * 18, "", f"SUMMARY OF OUTPUT: {title}", _RULE]
    items, half = list(facts.items()), -(-len(facts) // 2)
    left = [f"{name:<20}:{cell(value):>20}" for name, value in items[:half]]
    right = [f"    {name:<22}:{cell(value):>16}" for name, value in items[half:]]
    lines += map(str.__add__, left, [*right, ""])
    heads = "Variable", "Coefficient", "Std.Error", "z-Statistic", "Probability"
    lines += table(output.set_index("var_names"), *heads, latex=latex)
    if tests:
        rows = [(test.statistic, test.df, test.p_value) for test in tests.values()]
        shown = "Null hypothesis", "Statistic", "DF", "Probability"
        lines += ["", "TESTS", *table(pd.DataFrame(rows, list(tests)), *shown)]
    lines += extras
    if notes := [bullet(str(note)) for note in dict.fromkeys(notes)]:
        lines += ["", "NOTES", *notes]
    finding = textwrap.fill(finding, _WIDTH, break_on_hyphens=False)
    return "\n".join([*lines, "", "FINDING", finding])


def table(frame: pd.DataFrame, *heads: str, latex: bool = False) -> list[str]:
    """Ruled lines, under a head for the index and one for each column."""
    if latex:
        rows = [[cell(value, 5) for value in row] for row in frame.itertuples()]
        return [_RULE, *with_stand_ins(tabular([heads], [rows], maths=False)), _RULE]
    first = max([_WIDTH - 14 * frame.shape[1], *map(len, map(str, frame.index))])
    head, *body = (
        f"{row[0]:>{first}}" + "".join(f"{cell(v, 5):>14}" for v in row[1:])
        for row in [heads, *frame.itertuples()]
    )
    return [_RULE, head, _RULE, *body, _RULE]


def title_of(fit: Fit) -> str:
    lags = " WITH SLX" if fit.design.recipe.lags else ""
    return f"{fit.estimator.name} {fit.process.title}{lags}"


def summarise(
    fit: Fit,
    facts: Mapping[str, object],
    output: pd.DataFrame,
    sections: Sections,
    own: list[str],
    own_notes: Iterable[str] = (),
) -> str:
    recipe, process, extras = fit.design.recipe, fit.process, list(own)
    shown = sections.impacts and fit.estimate.admissible
    if shown and recipe.columns and ("lag" in process.roles or recipe.lags):
        extras += _impacts(fit)
    if sections.covariance:
        covariance = pd.DataFrame(fit.covariance, fit.names, fit.names)
        extras += ["", "COEFFICIENTS VARIANCE MATRIX", text_table(covariance)]
    tests, doubts = _tests(fit, sections)
    notes = [*fit_cautions(fit), *doubts, *own_notes, *_notes(fit)]
    return compose(
        title_of(fit),
        facts,
        output,
        tests,
        extras,
        notes,
        fit.finding,
        latex=sections.latex,
    )


def _impacts(fit: Fit) -> list[str]:
    impacts = effects(fit).impacts()
    rows = {
        f"{name}  {kind:<8}": row[[kind, f"{kind}_std_err", f"{kind}_p_value"]].tolist()
        for name, row in impacts.iterrows()
        for kind in KINDS
    }
    heads = "Variable" + " " * 10, "Impact", "Std.Error", "Probability"
    lines = ["", "IMPACTS", *table(pd.DataFrame(rows).T, *heads)]
    recipe = fit.design.recipe
    if list(impacts.index) != [recipe.names_of_x[c] for c in recipe.columns]:
        note = "A variable that is in several terms has one impact, through them all."
        if impacts.index.str.endswith(PER_COLUMN).any():
            note = (
                "A row marked per column changes that column alone, though its variable"
                " is in other terms too. Any other variable acts through all its terms."
            )
        lines += textwrap.wrap(note, _WIDTH)
    return lines


def _tests(fit: Fit, sections: Sections) -> Noted[Tests]:
    noted: dict[str, Noted[hypotheses.HypothesisTest] | None] = {}
    if fit.process.is_directional:
        is_equality = fit.isotropy.null.startswith(hypotheses.EQUALITY)
        noted["Equality" if is_equality else "Isotropy"] = fit.tested[:2]
        noted["Symmetry"], noted["Homogeneity"] = fit.symmetry, fit.homogeneity
    noted["No dependence"] = hypotheses.dependence(fit.estimator, "robust")
    if sections.diagnostics and (common := common_factor_test(fit)):
        noted["Common factor"] = common, []
    tests, doubts = {}, []
    for name, found in noted.items():
        if found is not None:
            test, own = found
            doubts += own
            if test.df:
                tests[f"{name} ({hypotheses.TITLES[test.method]})"] = test
    return tests, doubts


def _notes(fit: Fit) -> list[str]:
    notes = [
        f"Terms that the links cannot tell apart were dropped: {', '.join(b.dropped)}."
        for b in fit.process.blocks
        if b.dropped
    ]
    if (locations := fit.sample.blocks[0].locations) is not None and locations.note:
        notes.append(locations.note)
    notes += [note for block in fit.process.blocks for note in reference_notes(block)]
    if fit.process.is_directional and fit.tested.by_verdict:
        notes.append(ON_THE_GROUND)
    if fit.design.recipe.row_sums or fit.design.recipe.lag_sums:
        notes.append(
            "The rowsum regressors make the fit independent of the origins of y and x,"
            " and so of the unit of a logged variable."
        )
    if fit.design.origin:
        notes.append(f"The model is of y less its mean, {fit.design.origin:.6g}.")
    if fit.process.sign < 0:
        notes.append("In this model a negative coefficient means positive dependence.")
    if fit.estimate.logll is not None and fit.sample.family == "gaussian":
        notes.append(
            "AIC and Schwarz count sigma2 and every spatial coefficient. spreg's leave"
            " out sigma2 and lambda, so add 2 to the AIC of its OLS before comparing."
        )
    return notes
