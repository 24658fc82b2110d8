"""What a paper needs of the report: its methods, their sources and the versions."""

import platform
from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

from pysal_aniso import __version__
from pysal_aniso._display import counted
from pysal_aniso.verdict.study import Study

from .fits import Fits

if TYPE_CHECKING:
    from .result import IsotropyReport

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


class Paragraph(NamedTuple):
    text: str
    references: list[str]


def versions() -> dict[str, str]:
    own = {"pysal_aniso": __version__, "Python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def provenance(study: Study) -> str:
    made = ", ".join(f"{name} {number}" for name, number in versions().items())
    if not study.has_published:
        return f"Made with {made}. No result depends on a seed."
    return f"Made with {made}. The seed was {study.entropy}."


def _size(study: Study) -> str:
    sample = study.sample
    size = counted(len(sample.locations), "unit")
    if sample.is_repeated:
        size += f" at {sample.plain.n:,} places"
    if sample.periods is not None:
        size += f" in {counted(len(sample.periods), 'period')}"
    return size


def steps(report: "IsotropyReport", study: Study) -> list[str]:
    """What was decided, in a line each."""
    family = study.sample.family
    family = "" if family == "gaussian" else f", in the {family} family"
    found = {
        "Data": f"{report.formula}, on {_size(study)}{family}.",
        "Weights": report.weights,
        "Model": report.choice,
        "Terms": report.field is None and report.terms,
    }
    return [f"{step}: {text}" for step, text in found.items() if text]


def paragraph(report: "IsotropyReport", study: Study, fits: Fits) -> Paragraph:
    """The methods and the finding, for a paper."""
    said = [
        "We tested whether spatial dependence varies with direction, using pysal_aniso"
        f" {__version__}. The regression was {report.formula}, on {_size(study)}."
        f" Spatial weights: {report.weights}",
        *_of_verdict(study),
        report.verdict.finding,
    ]
    cited = {"pysal_aniso", "Vecchia"}
    counts = study.sample.family != "gaussian"
    if fits.field is not None:
        how = "Laplace's approximation" if counts else "restricted maximum likelihood"
        said.append(
            f"To describe the dependence, we fitted a {'latent ' * counts}Matern field"
            f" with geometric anisotropy, by {how}."
        )
    elif fits.recommended is not None:
        model = "latent conditional autoregression"
        if fits.selection is not None:
            model = f"spatial {fits.kind} model"
        said.append(
            f"To describe the dependence, we fitted a {model} by maximum likelihood,"
            " with a coefficient that varies with the neighbour's bearing (Arbia, Bee,"
            f" Espa and Santi; terms {', '.join(report.model.spatial.index)})."
        )
        cited.add("Arbia")
        if fits.selection is not None:
            said.append(
                "It was chosen by Lagrange multiplier tests (Anselin et al. 1996) and"
                " AIC, and its standard errors allow for unequal variances."
            )
            cited.add("Anselin")
    if "travel" in fits.tests:
        values = "the empirical log rates or odds" if counts else "the values"
        said.append(
            f"Over time, we tested {values} for travel between neighbours and at"
            " several distances, as one family of tests, after removing any clear"
            " trend or season. The velocity is the shift that best matches the"
            " covariance one period apart to that within a period."
        )
    return Paragraph(" ".join(said), [_REFERENCES[name] for name in sorted(cited)])


def _of_verdict(study: Study) -> list[str]:
    evidence, null, family = study.evidence, study.evidence.null, study.sample.family
    family = "Poisson" if family == "poisson" else family
    trend = "quadratic" if null.is_curved else "linear"
    field = "Matern field by the approximation of Vecchia (1988)"
    data, signs = "normal scores of the residuals", "random signs"
    if family != "gaussian":
        data = f"the working residuals of a {family} regression"
    if study.is_panel:
        data += ", with effects for the units and the periods"
        data += f", and without {study.removed}" * bool(study.removed)
        signs = "one random sign for all of a unit's periods"
    better = "field" if null.is_field else "autoregression"
    fitted = (
        f"We fitted two isotropic models to {data}: an autoregression on the"
        f" neighbours, and a {field}. The {better} fitted better."
    )
    if null.links is None:
        fitted = (
            f"We fitted a {family} model with a {trend} trend and an isotropic latent"
            f" {field}."
        )
    elif not study.is_panel:
        fitted += f" Both had a {trend} trend."
    side = "" if evidence.side is None else ", or from one side"
    return [
        fitted,
        "The largest contrast between directions, among neighbours or at longer"
        f" distances{side}, was compared with that of {evidence.draws:,} isotropic"
        f" samples, made by giving the model's innovations {signs}. The ratio of ranges"
        " is that of the field with geometric anisotropy.",
    ]
