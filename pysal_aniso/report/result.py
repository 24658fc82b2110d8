"""The report's findings, in words and as data."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pysal_aniso import __version__
from pysal_aniso._display import counted, p_text, text_table
from pysal_aniso._warnings import Caution, IslandWarning
from pysal_aniso.explore.correlogram import Correlogram
from pysal_aniso.files.text import write_whole
from pysal_aniso.regression.inference.hypotheses import HypothesisTest, brief
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.result import fit_of, present
from pysal_aniso.regression.results.summary import bullet
from pysal_aniso.studies.model_selection import Choice, ModelSelection

# The report has no argument with which to follow the advice that a model gives.
_REMEDIES: dict[type, str] = {IslandWarning: "Remove those rows to leave them out."}


class Analysis(NamedTuple):
    """What the report decided and fitted."""

    formula: str
    weights: str
    terms: str
    choice: Choice
    fit: Fit
    published: Fit
    tests: dict[str, HypothesisTest]
    correlogram: Correlogram
    cautions: list[Caution]


class IsotropyReport:
    """The result of :func:`isotropy_report`. It shows as a page in a notebook.

    Attributes
    ----------
    finding : str
        The answer in a sentence.
    formula, weights, terms, choice : str
        What was fitted, with which weights and terms, and why that model.
    tests : DataFrame
        ``statistic``, ``df`` and ``p_value`` of the ``unit-free`` test of isotropy, the
        ``published`` one and, below 200 units, the ``bootstrap``. In the error model
        the first two are the same test.
    changes : list of str
        What differs from the isotropic model.
    comparison : DataFrame
        The regressors' coefficients and standard errors under both.
    cautions : list of str
    model, published : ML_Lag or ML_Error
        The fits behind the first two tests.
    selection : ModelSelection
    correlogram : Correlogram
        Of y, by axis.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.formula, self.weights, self.terms = analysis[:3]
        choice, tests, self._fit = analysis.choice, analysis.tests, analysis.fit
        self._kind, kind = choice.spatial, model_named(choice.spatial).model
        self.selection, self.correlogram = ModelSelection(choice), analysis.correlogram
        self.model = self.published = model = present(kind, analysis.fit)
        if analysis.published is not analysis.fit:
            self.published = present(kind, analysis.published)
        self.choice = choice.sentence
        if choice.preferred == "ols":
            self.choice += (
                f" Directions can cancel out, so the {choice.spatial} model is tested"
                " all the same."
            )
        notes = [
            str(c._replace(remedy=c.remedy and _REMEDIES.get(c.category, c.remedy)))
            for c in analysis.cautions
        ]
        rows = [(test.statistic, test.df, test.p_value) for test in tests.values()]
        self.tests = pd.DataFrame(
            rows, pd.Index(list(tests), name="test"), ["statistic", "df", "p_value"]
        )
        self.finding = self._find(tests)
        self.comparison = _compare(model)
        self.changes = _changes(model, self.comparison)
        self.cautions = list(dict.fromkeys(notes + self._doubts(tests)))

    def _find(self, tests: dict[str, HypothesisTest]) -> str:
        lead, check = tests["unit-free"], tests.get("bootstrap")
        if (
            check is None
            or not self.model.converged
            or (check.p_value < 0.05) == (lead.p_value < 0.05)
        ):
            return self.model.finding
        strongest = self._fit.direction.extremes()[0]
        return (
            "The evidence that dependence is directional is borderline"
            f" ({brief(lead)}, but {p_text(check.p_value)} by the bootstrap); the fit"
            f" is strongest {strongest.place}."
        )

    def _doubts(self, tests: dict[str, HypothesisTest]) -> list[str]:
        doubts, (lead, published, *_) = [], tests.values()
        if (lead.p_value < 0.05) != (published.p_value < 0.05):
            doubts.append(
                f"The published test disagrees ({p_text(published.p_value)}). It"
                " changes when a constant is added to y, so the unit-free test is the"
                " one to trust."
            )
        if "bootstrap" in tests:
            doubts.append(
                f"The sample is small ({counted(self.model.n, 'unit')}), so only a"
                " strong direction would show, and the bootstrap p-value is the more"
                " exact. No evidence of a direction is not evidence of none."
            )
        left = self.selection.table.loc["LM error, lag residuals", "p_value"]
        if self._kind == "lag" and left < 0.05:
            doubts.append(
                f"The lag model leaves dependence in its residuals ({p_text(left)}),"
                " which can pass for a direction. Check the result with ML_SAC or"
                " slx_lags=1."
            )
        if lead.p_value < 0.05:
            doubts.append(
                "A trend or a missing regressor that runs across the map can look like"
                " directional dependence."
            )
        return doubts

    @property
    def summary(self) -> str:
        """The report as plain text."""
        sections = {
            "FINDING": [self.finding],
            "METHOD": [f"{name}: {text}" for name, text in self._method().items()],
            "AGAINST THE ISOTROPIC MODEL": self.changes,
            "BE CAREFUL": self.cautions or ["Nothing was flagged."],
        }
        blocks = ["\n".join([title, *map(bullet, v)]) for title, v in sections.items()]
        table = text_table(self.tests.rename_axis(None))
        blocks.insert(1, f"TESTS OF ISOTROPY (LR)\n{table}")
        return "\n\n".join(blocks)

    def _method(self) -> dict[str, str]:
        return {
            "Data": f"{self.formula}, on {counted(self.model.n, 'unit')}.",
            "Weights": self.weights,
            "Model": self.choice,
            "Terms": self.terms,
        }

    def to_dict(self) -> dict[str, Any]:
        """The results as plain types for JSON; an undefined number is None."""
        model = self.model
        coefficients = model.output.set_index("var_names").set_axis(
            ["estimate", "std_err", "z", "p_value"], axis=1
        )
        return {
            "version": __version__,
            "formula": self.formula,
            "n": model.n,
            "finding": self.finding,
            "tests": _plain(self.tests.to_dict("index")),
            "model": self._kind,
            "choice": self.choice,
            "weights": self.weights,
            "terms": list(model.spatial.index),
            "converged": bool(model.converged),
            "logll": model.logll,
            "aic": model.aic,
            "isotropic": {
                "coefficient": fit_of(model).isotropic_level,
                "logll": model.isotropic.logll,
                "aic": model.isotropic.aic,
            },
            "coefficients": _plain(coefficients.to_dict("index")),
            "dependence": _plain(model.dependence().reset_index().to_dict("records")),
            "correlogram": _plain(self.correlogram.table.to_dict("records")),
            "changes": list(self.changes),
            "cautions": list(self.cautions),
        }

    def to_html(self) -> str:
        """The report as one self-contained HTML page."""
        from .page import document

        return document(self, self._method())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write :meth:`to_html` to a file, whole or not at all."""
        write_whole({Path(path): self.to_html()})

    def __repr__(self) -> str:
        return self.summary

    def _repr_html_(self) -> str:
        from .page import article

        return article(self, self._method())


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value), parse_constant=lambda _: None)


def _compare(model: SpatialModel) -> pd.DataFrame:
    recipe = fit_of(model).design.recipe
    count = len(recipe.names) - len(recipe.row_sums)
    columns: dict[str, np.ndarray] = {}
    for name, fit in ("directional", model), ("isotropic", model.isotropic):
        columns |= {name: fit.betas[:count, 0], f"{name}_std_err": fit.std_err[:count]}
    return pd.DataFrame(columns, recipe.names[:count])


def _changes(model: SpatialModel, comparison: pd.DataFrame) -> list[str]:
    strongest, weakest = fit_of(model).direction.extremes()
    level = fit_of(model).isotropic_level
    gain = model.isotropic.aic - model.aic
    changes = [
        (
            f"In place of one coefficient of {level:.3g}, dependence"
            f" runs from {weakest.value:.3g} {weakest.place} to {strongest.value:.3g}"
            f" {strongest.place}."
        ),
        (
            f"AIC {'falls' if gain > 0 else 'rises'} by {abs(gain):.1f}, so it favours"
            f" the {'directional' if gain > 0 else 'isotropic'} model."
        ),
    ]
    slopes = comparison.iloc[1:]
    moves = (
        ((slopes["directional"] - slopes["isotropic"]) / slopes["isotropic_std_err"])
        .abs()
        .dropna()
    )
    if len(moves):
        name = moves.idxmax()
        changes.append(
            f"The regressor that moves most is {name}, from"
            f" {slopes['isotropic'][name]:.4g} to {slopes['directional'][name]:.4g}:"
            f" {moves[name]:.2f} standard errors."
        )
        if "lag" in fit_of(model).process.roles:
            before, after = (
                fit.impacts()["total"][name] for fit in (model.isotropic, model)
            )
            changes.append(f"Its total impact goes from {before:.4g} to {after:.4g}.")
    return changes
