"""The report's findings, in words and as data."""

import json
import os
import textwrap
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from pysal_aniso import __version__
from pysal_aniso._display import Block, Displayed, bullet, counted, p_text, text_table
from pysal_aniso._saving import write_whole
from pysal_aniso.explore.correlogram import Correlogram
from pysal_aniso.local import anisotropy
from pysal_aniso.local.study import LocalStudy
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel
from pysal_aniso.regression.results.coefficients import Coefficients
from pysal_aniso.regression.results.result import fit_of, present
from pysal_aniso.studies.model_selection import ModelSelection
from pysal_aniso.verdict.sensitivity import readable
from pysal_aniso.verdict.study import Study, tests_table
from pysal_aniso.verdict.verdict import Verdict

from . import methods, saving, tables
from .findings import Findings, Texts


class IsotropyReport(Findings, Displayed):
    """The result of :func:`isotropy_report`. It shows as a page in a notebook.

    Attributes
    ----------
    verdict : Verdict
    finding : str
        The verdict's sentence, and that of ``local`` if the axis varies across the map.
    formula, weights, terms, choice : str
        What was fitted, with which weights and terms, and why that model.
    tests : DataFrame
        ``statistic``, ``df`` and ``p_value``. First the LR tests of isotropy: the
        ``unit-free`` one, the ``published`` one (the same in the error model) and,
        below 200 units, the ``bootstrap``. Then the verdict's robust tests, where they
        exist: for an axis on ``links`` and in a ``field``, for ``symmetry`` and, on a
        map with uneven spacing, for an axis ``beyond spacing``. Last, the
        ``homogeneity`` test of ``local``, which has no part in the verdict.
    changes : list of str
        What differs from the isotropic model.
    comparison : DataFrame
        Every regressor's coefficient and standard error in the ``directional`` model
        and in the ``isotropic`` one. A lag model has the row sums of its terms among
        them, so the ``usual`` lag model, which is spreg's, has columns of its own.
    cautions : list of str
    model, published : ML_Lag or ML_Error
        The fits behind the first two tests.
    selection : ModelSelection
    correlogram : Correlogram
        Of y, by axis.
    local : LocalAnisotropy or None
        None below 500 places, for a panel, and where the links can show no axis.

    Notes
    -----
    For a panel, ``model`` is a :class:`SpaceTime`, or None if the periods are too few.
    ``finding`` gives the verdict and the direction of travel, and ``tests`` starts with
    ``travel``. ``choice``, ``terms``, ``comparison``, ``published``, ``selection`` and
    ``correlogram`` are None.
    """

    _seed: int | None

    def __init__(
        self, study: Study, correlogram: Correlogram, local: LocalStudy | None
    ) -> None:
        published, self._basis = study.published, methods.basis(study.evidence)
        self._seed, self._places = study.entropy, len(study.evidence.y)
        self.verdict, self.correlogram = Verdict(study), correlogram
        self.finding, self.tests = self.verdict.finding, self.verdict.tests.copy()
        self.formula, self.weights = study.table.formula, study.table.map.sentence
        choice, self.terms = published.choice, published.terms
        self._kind, kind = choice.spatial, model_named(choice.spatial).model
        self.selection, self.choice = ModelSelection(choice), choice.sentence
        self.model = self.published = model = present(kind, published.fit)
        if published.as_published is not published.fit:
            self.published = present(kind, published.as_published)
        if choice.preferred == "ols":
            self.choice += (
                f" Directions can cancel out, so the {choice.spatial} model is tested"
                " all the same."
            )
        self._name, self._table = model.name_y, study.table
        self.comparison = _compare(model, self.published)
        self.changes = _changes(model, self.comparison, self.verdict)
        self.cautions = self.verdict.cautions + self._doubts()
        self._varies = local is not None and local.varies
        if local is not None:
            self.local = shown = anisotropy.present(local)
            test = local.homogeneity
            row = {"homogeneity": (test.statistic, test.df, test.p_value)}
            self.tests = pd.concat([self.tests, tests_table(row)])
            if self._varies:
                self.finding += " But that looks for one direction over the whole map."
                self.finding += f" {shown.finding}"

    def _doubts(self) -> list[str]:
        doubts, (lead, published) = [], self.tests["p_value"].iloc[:2]
        if (lead < 0.05) != (published < 0.05):
            doubts.append(
                f"The LR test as published ({p_text(published)}) disagrees with the"
                " unit-free one. Prefer the second, since the first changes when a"
                " constant is added to y."
            )
        left = self.selection.table.loc["LM error, lag residuals", "p_value"]
        if self._kind == "lag" and left < 0.05:
            doubts.append(
                f"The lag model leaves dependence in its residuals ({p_text(left)}),"
                " which can mislead its estimates and its LR test. A SAC or Durbin"
                " model may fit better."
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
        blocks = [
            "\n".join([title, *map(bullet, v)]) for title, v in sections.items() if v
        ]
        table = text_table(self._shown_tests())
        others = text_table(readable(self.verdict.sensitivity))
        blocks[1:1] = (
            f"P-VALUES UNDER OTHER WEIGHTS AND MODELS\n{others}",
            f"TESTS\n{table}",
        )
        made = textwrap.fill(methods.provenance(self._seed), 84)
        return "\n\n".join([*blocks, made])

    def _shown_tests(self) -> pd.DataFrame:
        return tables.tests(self.tests, self.published is not self.model)

    def _paragraph(self) -> str:
        return methods.cross_section(self, self._kind, self._basis, self._places)

    def _method(self) -> dict[str, str]:
        return {
            "Data": f"{self.formula}, on {counted(self.model.n, 'unit')}.",
            "Weights": self.weights,
            "Verdict": "Two isotropic models were fitted: an autoregression on the"
            f" neighbours, and a field that goes by distance. {self._basis}",
            "Model": self.choice,
            "Terms": self.terms,
        }

    def to_dict(self) -> dict[str, Any]:
        """The results as plain types for JSON; an undefined number is None."""
        model = self.model
        return {
            **self._shared(model.n),
            "model": self._kind,
            "choice": self.choice,
            "terms": list(model.spatial.index),
            "converged": bool(model.converged),
            "logll": model.logll,
            "aic": model.aic,
            "isotropic": {
                "coefficient": fit_of(model).isotropic_level,
                "logll": model.isotropic.logll,
                "aic": model.isotropic.aic,
            },
            "coefficients": coefficients_of(model),
            "dependence": _plain(model.dependence().reset_index().to_dict("records")),
            "correlogram": _plain(self.correlogram.table.to_dict("records")),
            "changes": list(self.changes),
        }

    def _shared(self, n: int) -> dict[str, Any]:
        return {
            "version": __version__,
            "formula": self.formula,
            "n": n,
            "finding": self.finding,
            "verdict": {
                name: getattr(self.verdict, name)
                for name in ("p_value", "directional", "axis", "source")
            },
            "sensitivity": _plain(self.verdict.sensitivity.to_dict("index")),
            "tests": _plain(self.tests.to_dict("index")),
            "weights": self.weights,
            "cautions": list(self.cautions),
            "methods": (paragraph := self._paragraph()),
            "references": methods.references(paragraph),
            "versions": methods.versions(),
            "seed": self._seed,
        }

    def _parts(self) -> list[str]:
        from .page import cross_section_page

        return cross_section_page(self, self._texts(), self._varies)

    def _texts(self) -> Texts:
        shared = self._method(), self._shown_tests(), self._paragraph(), self._seed
        return Texts(self._name, *shared)

    def to_html(self) -> str:
        """The report as one self-contained HTML page."""
        from .page import document

        return document(self._name, self._parts())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report to a file, whole or not at all, as its suffix says.

        ========= ====================================================================
        ``.html`` The page of :meth:`to_html`.
        ``.json`` The results of :meth:`to_dict`.
        ``.tex``  The tables, as a LaTeX document.
        ``.gpkg`` The units, with their residuals and any local results, for a GIS.
        ========= ====================================================================

        The suffix of another format, such as ``.docx`` or ``.pdf``, is refused, and so
        is a GeoPackage that holds other layers. Any other name gets the page.
        """
        write_whole({Path(path): contents_of(self, Path(path))})

    def _units(self) -> gpd.GeoDataFrame:
        return saving.cross_section_units(self, self._table)

    def _blocks(self, notebook: bool) -> list[Block]:
        if not notebook:
            return [Block(text=self.summary)]
        from .page import article

        return [Block(html=article(self._parts()))]


def contents_of(report: IsotropyReport, path: Path) -> str | bytes:
    """What a file of this name is to hold."""
    match saving.format_of(path):
        case "json":
            return json.dumps(report.to_dict(), indent=2, allow_nan=False) + "\n"
        case "tex":
            return saving.latex_document(report, report._texts())  # noqa: SLF001
        case "gpkg":
            return saving.geopackage(report._units())  # noqa: SLF001
    return report.to_html()


def coefficients_of(model: Coefficients) -> dict[str, Any]:
    names = ["estimate", "std_err", "z", "p_value"]
    table = model.output.set_index("var_names").set_axis(names, axis=1)
    return _plain(table.to_dict("index"))


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value), parse_constant=lambda _: None)


def _compare(model: SpatialModel, published: SpatialModel) -> pd.DataFrame:
    fits = {"directional": model, "isotropic": model.isotropic}
    if published is not model:
        fits["usual"] = published.isotropic
    columns = {}
    for name, fit in fits.items():
        regressors = fit_of(fit).design.recipe.names
        count = len(regressors)
        columns[name] = pd.Series(fit.betas[:count, 0], regressors)
        columns[f"{name}_std_err"] = pd.Series(fit.std_err[:count], regressors)
    return pd.DataFrame(columns, fit_of(model).design.recipe.names)


def _changes(
    model: SpatialModel, comparison: pd.DataFrame, verdict: Verdict
) -> list[str]:
    direction = fit_of(model).direction
    if verdict.source is None:
        direction = direction.even_part()
    strongest, weakest = direction.extremes()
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
    if gain > 0 and not (verdict.directional or direction.terms.division.varies):
        changes[1] += " It makes none of the verdict's allowances."
    # The strongest direction would be one of chance, or is in the finding already.
    if not verdict.directional or direction.terms.division.varies:
        del changes[0]
    row_sums = fit_of(model).design.recipe.row_sums
    slopes = comparison.iloc[1 : len(comparison) - len(row_sums)]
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
        # A regressor that shares its variable with others has no impact of its own.
        if "lag" in fit_of(model).process.roles and name in model.impacts().index:
            before, after = (
                fit.impacts()["total"][name] for fit in (model.isotropic, model)
            )
            changes.append(f"Its total impact goes from {before:.4g} to {after:.4g}.")
    if row_sums:
        changes.append(
            "Both models have the row sums of the terms among their regressors, so this"
            " isotropic model is not the usual lag model, which is shown beside it."
        )
    return changes
