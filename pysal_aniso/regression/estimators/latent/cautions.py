"""What a reader of any latent fit should be careful of."""

from pysal_aniso._warnings import BoundaryWarning, Caution, ConvergenceWarning

from .optimiser import LatentFit

_WILD = 9.0  # a variance of eta beyond which Laplace's approximation is in doubt


def latent_cautions(fit: LatentFit, isotropic: LatentFit) -> list[Caution]:
    found = []
    if not (fit.converged and isotropic.converged):
        which = "The nested isotropic fit" if fit.converged else "The fit"
        fact = (
            f"{which} did not converge to a maximum of the likelihood, so do not rely"
            " on its estimates or tests."
        )
        remedy = "Look for extreme counts or exposures, or try a simpler model."
        found.append(Caution(ConvergenceWarning, fact, remedy))
    if fit.point.is_held:
        fact = (
            "One outcome is rare, so the data cannot show how much the odds vary from"
            " one unit to the next. That variance was held at the most for which"
            " Laplace's approximation is sound. Do not interpret it."
        )
        found.append(Caution(BoundaryWarning, fact))
    data = fit.data
    spread = (fit.point.mode.eta - data.trend(fit.point.values)).var()
    is_wild = max(spread, fit.parameters.nugget) > _WILD
    if fit.runs_away or (is_wild and abs(data.counts.extremes).mean() > 0.25):
        fact = (
            "The latent variance is very large, and many units have no cases (or"
            " nothing but cases). Laplace's approximation is poor there, so the"
            " constant, the variances and the likelihood may be far off."
        )
        remedy = (
            "Leave out units that cannot have cases, or add the regressor that marks"
            " where they occur."
        )
        found.append(Caution(BoundaryWarning, fact, remedy))
    return found
