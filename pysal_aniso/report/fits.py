"""The models that a report fits, to say what difference a direction makes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pysal_aniso._display import some
from pysal_aniso._kernels.threads import one_blas_thread
from pysal_aniso._progress import stage
from pysal_aniso._warnings import AnisoWarning, Caution, Message, silenced
from pysal_aniso.inputs.formulas import quoted
from pysal_aniso.regression.estimators.spacetime.fit import SpaceTimeFit, fit_spacetime
from pysal_aniso.regression.evidence.evidence import SAME_AXIS
from pysal_aniso.regression.evidence.heading import axis_gap
from pysal_aniso.regression.evidence.latent_null import LatentNull
from pysal_aniso.regression.inference import hypotheses
from pysal_aniso.regression.inference.hypotheses import LEVEL, HypothesisTest
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.models.car import ML_CAR
from pysal_aniso.regression.models.latent_car import CountFit
from pysal_aniso.regression.models.matern import ML_Matern, field_of, fit_from
from pysal_aniso.regression.models.maximum_likelihood import SpatialModel
from pysal_aniso.regression.models.spacetime import SpaceTime, present_spacetime
from pysal_aniso.regression.results.cautions import fit_cautions
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.isotropy import Isotropy
from pysal_aniso.regression.results.result import fit_of, present
from pysal_aniso.sparse.rank import independent_columns
from pysal_aniso.studies.model_selection import ModelSelection
from pysal_aniso.verdict.reading import has_geometry
from pysal_aniso.verdict.study import Study
from pysal_aniso.weights.divisions import Harmonics

MapModel = SpatialModel | ML_Matern


@dataclass
class Fits:
    """What a sample's kind lacks is None. ``IsotropyReport`` documents most of it."""

    kind: str  # of ``model``: lag, error, car, field or travel
    model: MapModel | SpaceTime | None = None
    published: MapModel | None = None
    choice: str | None = None
    terms: str | None = None
    selection: ModelSelection | None = None
    travel: SpaceTimeFit | None = None
    tests: dict[str, HypothesisTest] = field(
        default_factory=dict
    )  # beyond the verdict's
    cautions: list[Caution] = field(default_factory=list)
    field: ML_Matern | None = None

    @property
    def recommended(self) -> MapModel | None:
        """The one that describes a map."""
        return self.field or (None if isinstance(self.model, SpaceTime) else self.model)

    @property
    def lets_direction_vary(self) -> bool:
        """Whether that has the user's own terms, which differ over the map."""
        model = self.recommended
        if not isinstance(model, SpatialModel):
            return False
        return fit_of(model).process.blocks[0].division.varies


def fit_models(study: Study, data: gpd.GeoDataFrame) -> Fits:
    if study.is_panel:
        return _of_panel(study)
    return (_of_values if study.has_published else _of_counts)(study, data)


def _of_values(study: Study, data: gpd.GeoDataFrame) -> Fits:
    published, evidence = study.published, study.evidence
    choice, kind = published.choice, model_named(published.choice.spatial).model
    fits = Fits(choice.spatial, choice=choice.sentence, terms=published.terms)
    fits.selection = ModelSelection(choice)
    fits.model = fits.published = present(kind, published.fit)
    is_field = evidence.is_field and not fits.lets_direction_vary
    if not is_field:  # else the page shows none of its errors
        published.fit.settle()
    if published.as_published is not published.fit:
        fits.published = present(kind, published.as_published)
    for fit in published.fit, published.as_published:
        _share_verdict(fit, study)
        fit.process.release()
        fit.process.isotropic.release()
    if is_field:
        _add_field(fits, study, data)
    if fits.field is not None:
        why = "it fits better than an autoregression"
        if not evidence.null.is_field:
            why = "the direction lies beyond the linked neighbours"
        fits.choice = f"A Matern field, since {why}."
        return fits
    fits.cautions += _own_cautions(published.fit)
    left = fits.selection.table.loc["LM error, lag residuals", "p_value"]
    if choice.spatial == "lag" and left < LEVEL:
        fact = (
            "The lag model leaves dependence in its residuals, which can mislead its"
            " estimates. A SAC or Durbin model may fit better."
        )
        fits.cautions.append(Caution(AnisoWarning, fact))
    return fits


def _of_counts(study: Study, data: gpd.GeoDataFrame) -> Fits:
    """A CAR for areas and a field for points; both if the CAR misses the axis."""
    stage("fitting the regression")
    sample, fits = study.sample, Fits("car")
    why = "it lets rows at one place share their value"
    if not sample.is_repeated:
        why = "the units are points"
        if sample.locations.polygonal or sample.layout.has_terms:
            why = _add_car(fits, study)
    if why:
        fits.choice = f"A latent Matern field, since {why}."
        _add_field(fits, study, data)
    if fits.model is None:
        if fits.field is None:
            raise ValueError(fits.cautions[-1].fact)
        fits.kind, fits.model, fits.terms = "field", fits.field, ""
    assert not isinstance(fits.model, SpaceTime)
    with silenced():
        test = fits.model.isotropy_test("lr")
    fits.published, fits.tests = fits.model, {"unit-free": test, "published": test}
    return fits


def _add_car(fits: Fits, study: Study) -> str:
    """Returns why a field is needed too, if one is."""
    design, reason = study.sample.by_place, "As given"
    terms, axis = design.sample.blocks[0], study.evidence.axis
    if terms.is_plain:
        terms = terms.divided(Harmonics.of(2).even())
        reason = "The second harmonic, which compares axes"
    try:
        with one_blas_thread():
            design = design.with_terms(terms)
            fit = CountFit.of(design)
            fit.settle()
    except ValueError:
        return "a conditional autoregression (CAR) could not be fitted"
    _share_verdict(fit, study)
    fits.model = present(ML_CAR, fit)
    fits.choice = "A latent conditional autoregression (CAR) on the neighbours."
    fits.terms = f"{reason}: {', '.join(terms.names)}."
    fits.cautions += _own_cautions(fit)
    if axis is None or terms.division.varies:
        return ""
    is_shown = hypotheses.isotropy(fit.estimator, "lr")[0].p_value < LEVEL
    gap = axis_gap(fit.direction.extremes()[0].angle, axis.angle)
    if is_shown and gap <= SAME_AXIS:
        return ""
    return "a conditional autoregression (CAR) does not show the verdict's axis"


def _share_verdict(fit: Fit, study: Study) -> None:
    """On an uneven map a fit's own test is the verdict's, which is already made."""
    evidence, terms = study.evidence, fit.process.blocks[0]
    if evidence.terms.is_uneven and not terms.division.varies:
        fit.tested = Isotropy.of(evidence, terms)


def _own_cautions(fit: Fit) -> list[Caution]:
    """The verdict has those on the data, and the remedies are for a model's caller."""
    own = [c for c in fit_cautions(fit) if c not in fit.design.cautions]
    return [c._replace(remedy="", topic="") for c in own if c.topic != "islands"]


def _add_field(fits: Fits, study: Study, data: gpd.GeoDataFrame) -> None:
    """The user's own formula, with the trend that the verdict removed."""
    stage("fitting the field")
    sample, north = study.sample, study.sample.options.north
    assert sample.rows.formula is not None
    if sample.layout.has_terms:  # directional weights have settled north
        north = "true" if sample.locations.spherical else "grid"
    fit: Callable[..., ML_Matern] = ML_Matern.from_formula
    if isinstance(null := study.evidence.null, LatentNull):
        fit = partial(fit_from, null.peaks)
    try:
        with silenced():
            fits.field = fit(
                sample.rows.formula.with_terms(_trend_terms(study)),
                data[has_geometry(data)],
                family=sample.family,
                north=north,
                missing="drop",
                missing_codes=sample.options.missing_codes,
            )
    except ValueError as error:
        fact = "A field describes these data, but could not be fitted."
        fits.cautions.append(Caution(AnisoWarning, f"{fact} {Message.of(error).fact}"))
        return
    field_of(fits.field).robust_test.adopt(study.evidence)
    fits.cautions += [
        caution._replace(fact=f"In the field: {caution.fact}", remedy="")
        for caution in field_of(fits.field).field_cautions
    ]


def _trend_terms(study: Study) -> list[str]:
    """Without them, a strong trend would pass for a long ellipse."""
    trend, sample = study.evidence.null.trend, study.sample
    is_wide = sample.locations.spherical and np.ptp(sample.locations.xy[:, 0]) > 180
    if trend is None or is_wide:  # longitude is no straight line then
        return []
    shapes, points = sample.geometry[sample.rows.keep], quoted(sample.geometry.name)
    if not (shapes.geom_type == "Point").all():
        points += ".centroid"
    x, y = f"{points}.x", f"{points}.y"
    centres = shapely.get_coordinates(shapely.centroid(shapes.to_numpy()))
    east, north = (centres - centres.mean(axis=0)).T
    terms = {x: east, y: north}
    if trend.is_curved:
        terms[f"I({x} ** 2)"], terms[f"I({y} ** 2)"] = east**2, north**2
        terms[f"I({x} * {y})"] = east * north
    # The user may have some of them among the regressors, under any name.
    own = sample.rows.x - sample.rows.x.mean()
    columns = np.column_stack([np.ones(len(own)), own, *terms.values()])
    is_new = independent_columns(columns, np.linalg.norm(columns, axis=0), 1e-4)
    return [term for term, new in zip(terms, is_new[-len(terms) :]) if new]


def _of_panel(study: Study) -> Fits:
    """The model of travel, or a caution on why there is none."""
    stage("looking for travel")
    sample, fits = study.sample, Fits("travel")
    terms = sample.plain if sample.is_repeated else sample.layout.terms
    if terms.division.symmetry is None or not len(terms.division.symmetry):
        terms = terms.divided(Harmonics.of(2))
    y, x, names = sample.values, sample.x, pd.Index(sample.names_of_x)
    seen = ~np.isnan(y)
    changes = (x - np.nanmean(x, axis=1, keepdims=True))[seen]
    varying = independent_columns(changes, np.linalg.norm(x[seen], axis=0), 1e-7)
    if not varying.all():
        fact = (
            f"The test of travel leaves out the regressors {some(names[~varying])}:"
            " they do not change over time, or only as the others do."
        )
        fits.cautions.append(Caution(AnisoWarning, fact))
    try:
        fits.travel = fit = fit_spacetime(
            terms, y, x[..., varying], sample.periods, 1, list(names[varying])
        )
    except ValueError as error:
        fits.cautions.append(Caution(AnisoWarning, f"Travel is not tested. {error}"))
        return fits
    links, units = terms.neighbours, sample.locations.index
    assert units is not None
    units = units[units.isin(links.labels)]
    rows = links.matched(units, len(units), "data", "label")
    codes = sample.options.missing_codes
    fits.model = model = present_spacetime(fit, rows, sample.name, codes)
    fits.cautions += fit.cautions
    if fit.travel.test is not None:
        with silenced():
            fits.tests = {"travel": model.travel_test()}
    return fits
