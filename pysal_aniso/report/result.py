"""The report's findings, in words and as data."""

import json
import os
import textwrap
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from pysal_aniso import __version__
from pysal_aniso._display import (
    Block,
    Displayed,
    bullet,
    counted,
    p_text,
    set_context,
    text_table,
)
from pysal_aniso._importing import quick_imports
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._progress import progress, stage
from pysal_aniso._saving import write_whole
from pysal_aniso._warnings import Noted
from pysal_aniso.explore.correlogram import Correlogram
from pysal_aniso.local import anisotropy
from pysal_aniso.local.study import LocalStudy
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.models.cross_validated import prediction_gain
from pysal_aniso.regression.models.matern import ML_Matern
from pysal_aniso.regression.results.coefficients import Coefficients
from pysal_aniso.regression.results.result import fit_of, present
from pysal_aniso.studies.model_selection import ModelSelection
from pysal_aniso.verdict.sensitivity import readable
from pysal_aniso.verdict.study import Study, tests_table
from pysal_aniso.verdict.verdict import Verdict

from . import methods, saving, story, tables
from .findings import Findings, Texts
from .geopackage import geopackage

_PICTURES = 7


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
        below 200 units, the ``bootstrap``. Then the verdict's tests, each taken alone:
        for an axis on ``links`` and in a ``field``, for ``symmetry`` if there are
        regressors, and for an axis ``beyond spacing``, which is of all scales together.
        Last, the ``homogeneity`` test of ``local``, which has no part in the verdict.
    field : ML_Matern or None
        The fit of the formula, with any strong trend, where a field describes the data:
        it fits better than an autoregression, or shows an axis that the links miss.
    changes : list of str
        What differs from the isotropic model, and whether direction improves
        prediction. This and ``comparison`` are of ``field``, or else of ``model``.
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

    With a ``family``, ``model`` and ``published`` are an :class:`ML_CAR` for areas and
    an :class:`ML_Matern` for points, whose ``rates()`` the page maps. ``selection``,
    ``correlogram`` and ``local`` are None.
    """

    _seed: int | None
    _study: Any

    def __init__(
        self,
        study: Study,
        correlogram: Correlogram,
        local: LocalStudy | None,
        field: Noted[ML_Matern | None],
    ) -> None:
        published, self._study, self._seed = study.published, study, study.entropy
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
        self.field, field_cautions = field
        stage("comparing the fits")
        self._tell_story(study.evidence)
        self.cautions = self.verdict.cautions + self._doubts()
        self.cautions += map(str, field_cautions)
        self._varies = local is not None and local.varies
        if local is not None:
            self.local = shown = anisotropy.present_local(local)
            found = study.evidence.p_value if study.evidence.directional else None
            set_context(shown, partial(story.remark_on_local, local, found))
            test = local.homogeneity
            row = {"homogeneity": (test.statistic, test.df, test.p_value)}
            self.tests = pd.concat([self.tests, tests_table(row)])
            if self._varies:
                self.finding += " But that looks for one direction over the whole map."
                self.finding += f" {shown.finding}"

    def _tell_story(self, evidence: Evidence) -> None:
        for model in dict.fromkeys([self.model, self.published]):
            story.relate(model, evidence)
        self.comparison = story.comparison(self.field or self.model, self.published)
        self._tell_changes(self.field or fit_of(self.model), evidence)
        for model in self.model, self.published:
            fit_of(model).process.isotropic.release()
            fit_of(model).process.release()

    def _tell_changes(self, predictor: Any, evidence: Evidence) -> None:
        """What direction changes in the comparison, and in the predictor's errors."""
        if self.field is None:
            self.changes = story.changes_on_links(self.model, self.comparison, evidence)
        else:
            story.relate(self.field, evidence)
            self.changes = story.changes_in_field(
                self.field, self.comparison, evidence, self._study.table.x.columns
            )
        self._gain = prediction_gain(predictor, evidence.directional)
        if self._gain is not None:
            self.changes.append(self._gain.sentence)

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
        scales = text_table(tables.scales(self.verdict.scales, self._unit()))
        blocks[1:1] = (
            f"BY SCALE\n{scales}",
            f"P-VALUES UNDER OTHER WEIGHTS AND MODELS\n{others}",
            f"TESTS\n{table}",
        )
        made = textwrap.fill(methods.provenance(self._seed), 84)
        return "\n\n".join([*blocks, made])

    def _unit(self) -> str:
        return self._study.evidence.terms.locations.unit

    def _shown_tests(self) -> pd.DataFrame:
        return tables.tests(self.tests, self.published is not self.model)

    def _paragraph(self) -> str:
        return methods.cross_section(self, self._kind, self._study)

    def _method(self) -> dict[str, str]:
        return {
            "Data": f"{self.formula}, on {counted(self.model.n, 'unit')}.",
            "Weights": self.weights,
            "Verdict": methods.basis(self._study.evidence),
            **(
                {}
                if self.field is None
                else {"Field": methods.why_field(self._study.evidence)}
            ),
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
            "dependence": plain(model.dependence().reset_index().to_dict("records")),
            "correlogram": plain(self.correlogram.table.to_dict("records")),
            "changes": list(self.changes),
            "field": None if self.field is None else coefficients_of(self.field),
            "prediction": None if self._gain is None else plain(self._gain._asdict()),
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
            "scales": plain(self.verdict.scales.to_dict("index")),
            "sensitivity": plain(self.verdict.sensitivity.to_dict("index")),
            "tests": plain(self.tests.to_dict("index")),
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
        return Texts(
            name=self._name,
            method=self._method(),
            tests=self._shown_tests(),
            scales=tables.scales(self.verdict.scales, self._unit()),
            paragraph=self._paragraph(),
            seed=self._seed,
        )

    def to_html(self) -> str:
        """The report as one self-contained HTML page."""
        return self._drawn(whole=True)

    def _drawn(self, whole: bool) -> str:
        """The page as a ``whole`` document, or as a part of a notebook."""
        with progress(_PICTURES), one_blas_thread():
            with quick_imports():
                from .page import article, html_document
            parts = self._parts()
        return html_document(self._name, parts) if whole else article(parts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report to a file, whole or not at all, as its suffix says.

        ========= ====================================================================
        ``.html`` The page of :meth:`to_html`.
        ``.json`` The results of :meth:`to_dict`.
        ``.tex``  The tables, as a LaTeX document.
        ``.gpkg`` The units, with their residuals and any local results, for a GIS.
        ========= ====================================================================

        The suffix of another format, such as ``.docx`` or ``.pdf``, is refused. Any
        other name gets the page. Only an earlier report is replaced, and it keeps its
        permissions, and the columns and layers that you added to a GeoPackage.
        """
        write_whole({Path(path): contents_of(self, Path(path))})

    def _units(self) -> gpd.GeoDataFrame:
        return saving.cross_section_units(self, self._table)

    def _blocks(self, notebook: bool) -> list[Block]:
        if not notebook:
            return [Block(text=self.summary)]
        return [Block(html=self._drawn(whole=False))]


def contents_of(report: IsotropyReport, path: Path) -> str | bytes:
    """What a file of this name is to hold."""
    match saving.format_of(path):
        case "json":
            return json.dumps(report.to_dict(), indent=2, allow_nan=False) + "\n"
        case "tex":
            return saving.latex_document(report, report._texts())  # noqa: SLF001
        case "gpkg":
            return geopackage(report._units(), path)  # noqa: SLF001
    return report.to_html()


def coefficients_of(model: Coefficients) -> dict[str, Any]:
    names = ["estimate", "std_err", "z", "p_value"]
    table = model.output.set_index("var_names").set_axis(names, axis=1)
    return plain(table.to_dict("index"))


def plain(value: Any) -> Any:
    return json.loads(json.dumps(value), parse_constant=lambda _: None)
