"""The report's findings, in words and as data."""

import json
import os
import textwrap
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysal_aniso._display import Block, Displayed, bullet, text_table
from pysal_aniso._importing import quick_imports
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._progress import progress, stage
from pysal_aniso._saving import write_whole
from pysal_aniso.explore.linking import by_distance
from pysal_aniso.local.anisotropy import present_local
from pysal_aniso.local.study import LocalStudy
from pysal_aniso.regression.evidence.map_terms import LARGE_MAP
from pysal_aniso.regression.models.cross_validated import prediction_gain
from pysal_aniso.regression.moran.correlogram import Correlogram, correlogram_of
from pysal_aniso.regression.results.cautions import SMALL_SAMPLE
from pysal_aniso.verdict.study import Study, tests_table
from pysal_aniso.verdict.verdict import Verdict

from . import changes, export, methods, saving, tables
from .fits import Fits
from .geopackage import geopackage

_PICTURES = 4
_LARGE = 5000  # units; above it, the correlogram keeps to short distances


class IsotropyReport(Displayed):
    """The result of :func:`isotropy_report`. It shows as a page in a notebook.

    Attributes
    ----------
    verdict : Verdict
    finding : str
        The verdict's, with a sentence if the axis varies across the map.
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
        The model to use, and what a direction does to its coefficients and its
        predictions. That model is ``field``, or else ``model``.
    comparison : DataFrame
        Every regressor's coefficient and standard error in the ``directional`` model
        and in the ``isotropic`` one. A lag model has the row sums of its terms among
        them, so the ``usual`` lag model, which is spreg's, has columns of its own.
    cautions : list of str
    model, published : ML_Lag or ML_Error
        The fits behind the first two tests.
    selection : ModelSelection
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

    def __init__(self, study: Study, fits: Fits, local: LocalStudy | None) -> None:
        self._study, self._fits, self.verdict = study, fits, Verdict(study)
        self.formula, self.weights = study.sample.formula, study.sample.layout.sentence
        self.model: Any = fits.model
        self.published, self.field = fits.published, fits.field
        self.choice, self.terms, self.selection = (
            fits.choice,
            fits.terms,
            fits.selection,
        )
        found = study.cautions() + study.tests[1] + fits.cautions
        self.cautions = list(dict.fromkeys(map(str, found)))

        self.local = None if local is None else present_local(local)
        self._varies = local is not None and local.varies
        parts = [tests_table(fits.tests), self.verdict.tests]
        if local is not None:
            parts.append(tests_table({"homogeneity": local.homogeneity}))
        self.tests = pd.concat([part for part in parts if len(part)])
        self.finding = self.verdict.finding
        if self._varies:
            self.finding += (
                " That looks for one direction over the whole map, and a second test"
                " finds that the axis, or how marked it is, varies across the map."
            )
        if fits.model is not None and fits.lets_direction_vary:
            self.finding += f" Your weights give this. {fits.model.finding}"
        if study.is_panel:
            travel = self.model.finding if self.model else "Travel could not be tested."
            self.finding = f"Within a period: {self.finding} Over time: {travel}"

        stage("comparing the fits")
        self.comparison, self._gain = changes.comparison(fits), None
        if (model := fits.recommended) is not None:
            is_plain = study.has_published and fits.field is None
            predictor = study.published.fit if is_plain else model
            self._gain = prediction_gain(predictor, self.verdict.directional)
        self.changes = changes.changes(study, fits, self.comparison, self._gain)
        if study.has_published:
            for fit in study.published.fit, study.published.as_published:
                fit.process.isotropic.release()
                fit.process.release()

    @cached_property
    def correlogram(self) -> Correlogram | None:
        """Of y, by axis, in rings about one link wide."""
        if not self._study.has_published:
            return None
        fit, study = self._study.published.fit, self._study
        width = float(f"{1.25 * study.evidence.terms.axes.typical_length:.2g}")
        rings = 5 if fit.n > _LARGE else int(np.clip(np.sqrt(fit.n) / 2, 3, 10))
        y = fit.sample.alignment.to_caller(fit.sample.y_less_offset)
        edges, axes = width * np.arange(rings + 1), 2 if fit.n < SMALL_SAMPLE else 4
        locations = fit.design.locations()
        linked = by_distance(y, locations, edges, None, axes, "directionless")
        draws = linked.permuted(99 if fit.n > LARGE_MAP else 999, study.entropy)
        return correlogram_of(linked, draws, "moran", "skip", study.n_jobs)

    @property
    def summary(self) -> str:
        """The report as plain text."""
        study = self._study
        sections = {
            "FINDING": map(bullet, [self.finding]),
            "WHAT DIFFERENCE IT MAKES": map(bullet, self.changes),
            "BE CAREFUL": map(bullet, self.cautions or ["Nothing was flagged."]),
            "BY DISTANCE": [text_table(tables.distances(self, study, p_values=False))],
            "METHOD": map(bullet, methods.steps(self, study)),
        }
        blocks = ["\n".join([title, *lines]) for title, lines in sections.items()]
        return "\n\n".join([*blocks, textwrap.fill(methods.provenance(study), 84)])

    def to_dict(self) -> dict[str, Any]:
        """The results as plain types for JSON; an undefined number is None."""
        found = export.numbers(self, self._study, self._fits)
        if not self._study.is_panel:
            found["prediction"] = self._gain and self._gain._asdict()
        return export.plain(found)

    def to_html(self) -> str:
        """The report as one self-contained HTML page."""
        return self._drawn(whole=True)

    def _drawn(self, whole: bool) -> str:
        """The page as a ``whole`` document, or as a part of a notebook."""
        with progress(_PICTURES), one_blas_thread():
            with quick_imports():
                from .page import article, html_document, page
            parts = page(self, self._study, self._fits, self._varies)
        return (
            html_document(self._study.sample.name, parts) if whole else article(parts)
        )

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

    def _blocks(self, notebook: bool) -> list[Block]:
        if not notebook:
            return [Block(text=self.summary)]
        return [Block(html=self._drawn(whole=False))]


def contents_of(report: IsotropyReport, path: Path) -> str | bytes:
    """What a file of this name is to hold."""
    parts = report, report._study, report._fits  # noqa: SLF001
    match saving.format_of(path):
        case "json":
            return json.dumps(report.to_dict(), indent=2, allow_nan=False) + "\n"
        case "tex":
            shown = tables.side_by_side(parts[2]), tables.technical(*parts)
            return saving.latex_document(parts[1].sample.name, report.finding, *shown)
        case "gpkg":
            return geopackage(export.units(*parts), path)
    return report.to_html()
