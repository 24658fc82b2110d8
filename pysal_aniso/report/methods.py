"""What a paper needs of the report: its methods, their sources and the versions."""

import platform
from importlib.metadata import version

from pysal_aniso import __version__
from pysal_aniso._display import counted, p_text
from pysal_aniso.regression.evidence.evidence import Evidence
from pysal_aniso.verdict.dissent import of_weights
from pysal_aniso.verdict.study import Study
from pysal_aniso.verdict.wording import heading_text

from .findings import Findings

_LIBRARIES = "numpy", "scipy", "pandas", "geopandas", "libpysal", "numba"
_REFERENCES = {
    "Anselin": (
        "Anselin, L., Bera, A. K., Florax, R. and Yoon, M. J. (1996). Simple diagnostic"
        " tests for spatial dependence. Regional Science and Urban Economics 26,"
        " 77-104."
    ),
    "Arbia": (
        "Arbia, G., Bee, M., Espa, G. and Santi, F. Testing for asymmetries and"
        " anisotropies in regional economic models. DEM Discussion Papers, University"
        " of Trento."
    ),
    "pysal_aniso": (
        f"The pysal_aniso developers. pysal_aniso, version {__version__}. Software."
    ),
    "Vecchia": (
        "Vecchia, A. V. (1988). Estimation and model identification for continuous"
        " spatial processes. Journal of the Royal Statistical Society B 50, 297-312."
    ),
}


def references(paragraph: str) -> list[str]:
    return [text for name, text in _REFERENCES.items() if name in paragraph]


def versions() -> dict[str, str]:
    own = {"pysal_aniso": __version__, "Python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def provenance(seed: int | None) -> str:
    made = ", ".join(f"{name} {number}" for name, number in versions().items())
    drawn = "No result depends on a seed" if seed is None else f"The seed was {seed}"
    return f"Made with {made}. {drawn}."


def _opening(report: Findings, sample: str) -> str:
    weights = report.weights
    if not weights.startswith("Delaunay"):
        weights = weights[0].lower() + weights[1:]
    if not weights.startswith(("as ", "from ")):
        weights = f"from the {weights}"
    return (
        "We tested whether spatial dependence varies with direction, using pysal_aniso"
        f" {__version__}. The regression was {report.formula}, on {sample}. The spatial"
        f" weights were {weights}"
    )


def _outcome(null: str, p_value: float) -> str:
    rejected = "rejected" if p_value < 0.05 else "not rejected"
    return f"{null} was {rejected} at the 5% level ({p_text(p_value)})."


def _result(report: Findings, study: Study) -> list[str]:
    said, evidence = [_outcome("Isotropy", report.verdict.p_value)], study.evidence
    if evidence.has_axis and evidence.axis is not None:
        said.append(f"Dependence was strongest {heading_text(evidence.axis)}.")
    return said + study.disagreements


def basis(evidence: Evidence) -> str:
    """How the verdict was reached, in a few words."""
    model = "a field" if evidence.field_fits else "an autoregression on the neighbours"
    opening = f"The isotropic model that fits best is {model}"
    if evidence.null.links is None:
        opening = "The isotropic model is a latent field"
    if evidence.null.follows_spacing:
        opening += ", which may be stretched as far as the spacing of the units is"
    side = "" if evidence.side is None else ", and for a pull from one side,"
    return (
        f"{opening}. Contrasts between directions"
        f" at {len(evidence.scales) - 1} scales{side} were compared with those of"
        f" {evidence.draws:,} look-alikes drawn from it."
    )


def why_field(evidence: Evidence) -> str:
    reason = "it fits better than an autoregression"
    if not evidence.field_fits:
        reason = "the direction lies beyond the linked neighbours"
    return f"A Matern field describes the data, since {reason}."


def cross_section(report: Findings, kind: str, study: Study) -> str:
    model, tests, evidence = report.model, report.tests["p_value"], study.evidence
    sample = counted(model.n, "unit")
    if len(study.y) < model.n:
        sample += f" at {len(study.y):,} places, whose means were tested"
    trend = "quadratic" if evidence.null.is_curved else "linear"
    better = "field" if evidence.field_fits else "autoregression"
    side = "" if evidence.side is None else ", or from one side"
    said = [
        _opening(report, sample),
        f"We fitted two isotropic models, each with a {trend} trend, to normal scores"
        " of the residuals: an autoregression on the neighbours, and a Matern field by"
        " the approximation of Vecchia (1988). The largest contrast between directions,"
        f" among neighbours or at longer scales{side}, was compared with that of"
        f" {evidence.draws:,} isotropic samples, made by giving random signs to the"
        f" innovations of the better model, the {better}.",
        *_result(report, study),
    ]
    purpose = "To describe the dependence"
    if report.field is not None:
        said.append(
            f"{purpose}, we fitted a Matern field with geometric anisotropy by maximum"
            " likelihood."
        )
        purpose = "For the likelihood-ratio (LR) test"
    said += [
        f"{purpose}, we fitted a spatial {kind} model by maximum"
        " likelihood, with a coefficient that varies with the neighbour's bearing"
        f" (Arbia, Bee, Espa and Santi; terms {', '.join(model.spatial.index)}).",
        "It was chosen by Lagrange multiplier tests (Anselin et al. 1996)."
        if report.selection.preferred != "ols"
        else "Lagrange multiplier tests (Anselin et al. 1996) called for neither a lag"
        " nor an error model, so it was chosen by AIC.",
    ]
    if model.unit_free:
        said.append(
            "The row sums of the terms were among the regressors, so that the fit does"
            " not change when a constant is added to the response."
        )
    if "homogeneity" in tests:
        null = "In a separate test on local windows, one axis or none for the whole map"
        said.append(_outcome(null, tests["homogeneity"]))
    return " ".join(said)


def panel(report: Findings, sample: str) -> str:
    said = [
        _opening(report, sample),
        "Within periods, we removed the means of the units and of the periods, and"
        " tested whether the products of neighbours' residuals, as normal scores, vary"
        " with their bearing,"
        " by harmonics as in Arbia, Bee, Espa and Santi. The test allowed for unequal"
        " variances, distance and any correlation over time.",
        _outcome("Isotropy", report.verdict.p_value),
        *filter(None, [of_weights(report.verdict.sensitivity)]),
    ]
    if "travel" in report.tests.index:
        null = "The hypothesis that opposite neighbours count alike"
        said += [
            "Over time, we regressed each unit on its own and its neighbours' values of"
            " the period before, by bearing, with unit effects, a correction for the"
            " bias of short panels, and standard errors clustered by period.",
            _outcome(null, report.tests["p_value"]["travel"]),
        ]
    return " ".join(said)


def counts(report: Findings, study: Study) -> str:
    model, evidence = report.model, study.evidence
    sample = counted(model.n, "unit")
    if len(study.y) < model.n:
        sample += f" at {len(study.y):,} places, whose totals were tested"
    trend = "quadratic" if evidence.null.is_curved else "linear"
    family = "Poisson" if model.family == "poisson" else model.family
    null = "an isotropic latent Matern field"
    if evidence.null.follows_spacing:
        null = "a latent Matern field, stretched no more than the spacing of the units"
    said = [
        _opening(report, sample),
        f"We fitted a {family} model with a {trend} trend and {null}, by the"
        " approximations of Laplace and of Vecchia (1988). The"
        " largest contrast between directions in its working response, among"
        " neighbours or at longer scales, was compared with that of"
        f" {evidence.draws:,} isotropic samples, made by giving random signs to its"
        " innovations.",
        *_result(report, study),
    ]
    field = "a latent Matern field with geometric anisotropy"
    kind = field
    if report.field is not model:
        terms = ", ".join(model.spatial.index)
        kind = f"a latent conditional autoregression (terms {terms})"
    said.append(
        f"To estimate the coefficients and smooth the rates, we fitted a {family} model"
        f" with {kind}, by maximum likelihood under Laplace's approximation."
    )
    if report.field is not None and report.field is not model:
        said.append(f"To describe the direction, we also fitted {field}.")
    return " ".join(said)
