"""What a paper needs of the report: its methods, their sources and the versions."""

import platform
from importlib.metadata import version

from pysal_aniso import __version__
from pysal_aniso._display import counted, p_text
from pysal_aniso.verdict.evidence import Evidence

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
    drawn = "No random numbers were used" if seed is None else f"The seed was {seed}"
    return f"Made with {made}. {drawn}."


def _opening(report: Findings, sample: str) -> str:
    weights = report.weights
    if not weights.startswith("Delaunay"):
        weights = weights[0].lower() + weights[1:]
    given = weights.startswith(("as ", "from "))
    return (
        "We tested whether spatial dependence varies with direction, using pysal_aniso"
        f" {__version__}. The regression was {report.formula}, on {sample}. The spatial"
        f" weights were {'from the ' * (not given)}{weights}"
    )


def _outcome(null: str, p_value: float) -> str:
    rejected = "rejected" if p_value < 0.05 else "not rejected"
    return f"{null} was {rejected} at the 5% level ({p_text(p_value)})."


def basis(evidence: Evidence) -> str:
    """Which tests the verdict's p-value rests on."""
    if evidence.uneven.size:
        text = (
            "Since units are closer together along one axis, evidence along it counted"
            " only as far as it held both per neighbour and per unit of distance."
        )
    elif evidence.by_field:
        text = "The field fitted better, so its robust test for an axis was used."
    else:
        text = (
            "The field fitted no better, so the robust test for an axis between"
            " neighbours was used."
        )
    if evidence.side is not None:
        text += (
            " A test for a pull from one side was combined with it, by a weighted"
            " Sidak correction."
        )
    return text


def cross_section(report: Findings, kind: str, decided: str, places: int) -> str:
    model, tests = report.model, report.tests["p_value"]
    sample = counted(model.n, "unit")
    if places < model.n:
        sample += f" at {places:,} places, whose means were tested"
    said = [
        _opening(report, sample),
        "The null hypothesis was that nothing depends on direction. It allowed for"
        " unequal variances, a quadratic trend and dependence that falls with distance."
        " Two isotropic models were fitted: an autoregression on the neighbours, and a"
        " Matern field by the approximation of Vecchia (1988).",
        decided,
        _outcome("Isotropy", report.verdict.p_value),
        f"To describe the dependence, we fitted a spatial {kind} model by maximum"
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
        " tested whether the products of neighbours' residuals vary with their bearing,"
        " by harmonics as in Arbia, Bee, Espa and Santi. The test allowed for unequal"
        " variances, distance and any correlation over time.",
        _outcome("Isotropy", report.verdict.p_value),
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
