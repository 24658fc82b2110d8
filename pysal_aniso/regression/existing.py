"""Testing a fit that the user already has."""

from typing import Any

import numpy as np

from .._warnings import ConvergenceWarning, WeakIdentificationWarning, warn
from ..simulation.seeds import Seed
from ..weights import DirectionalWeights
from ..weights.named import as_terms, reordered
from . import bootstrap
from .cautions import WEAK
from .estimation import Estimation
from .family import model_named
from .hypotheses import HypothesisTest
from .likelihood import Likelihood
from .model import SpatialModel

_OTHER_WEIGHTS = (
    "dw is not built on the weights that this model was fitted with. Build it from the "
    "same W, with the same transform and the same order of units."
)


def isotropy_test(
    fit: Any,
    dw: Any,
    method: str = "lr",
    *,
    replications: int = 999,
    resample: str = "parametric",
    seed: Seed = None,
    n_jobs: int = 1,
) -> HypothesisTest:
    """Test an existing isotropic fit, as it stands, for directional dependence.

    Parameters
    ----------
    fit : spreg.ML_Lag, spreg.ML_Error, or a model of this package with plain weights
        Its y and regressors, lagged ones included, are used unchanged.
    dw : DirectionalWeights or dict
        Built on the weights of the fit; others are refused.
    method, replications, resample, seed, n_jobs
        As for :meth:`SpatialModel.isotropy_test`. The score test makes no directional
        fit.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> fit = aniso.ML_Error(plots["yield"], None, w)
    >>> aniso.isotropy_test(fit, aniso.AxisWeights(w, plots), "score").p_value < 0.01
    True
    """
    likelihood = (
        _from_own(fit, dw)
        if isinstance(fit, SpatialModel)
        else _from_spreg(fit, as_terms(dw, "dw"))
    )
    estimation = Estimation(likelihood)
    test = bootstrap.isotropy_test(
        estimation, method, "expected", replications, resample, seed, n_jobs
    )
    if not estimation.converged_for(method):
        warn("A fit did not converge; do not rely on this test.", ConvergenceWarning)
    if len(estimation.weak):
        warn(WEAK, WeakIdentificationWarning)
    likelihood.release()
    return test


def _from_own(fit: SpatialModel, dw: Any) -> Likelihood:
    own, whole = fit._likelihood, fit._design.whole
    if own.is_directional:
        raise ValueError("This fit is directional already. Call its isotropy_test().")
    terms = as_terms(dw, "dw")
    if terms.n == len(whole.y):
        terms = reordered(terms, whole.blocks[0]._neighbours, "dw")
        if len(fit.dropped):
            terms = terms._subset(fit._design.kept)
    used = own.blocks[0]._neighbours.matrix
    if (
        terms.n != fit.n
        or abs(terms._neighbours.matrix - used).max() > 1e-10 * abs(used).max()
    ):
        raise ValueError(_OTHER_WEIGHTS)
    design = fit._design.with_terms(terms)
    return fit._estimate(design.unit_free() if fit.unit_free else design).likelihood


def _from_spreg(fit: Any, terms: DirectionalWeights) -> Likelihood:
    import spreg

    if type(fit) not in (spreg.ML_Lag, spreg.ML_Error) or hasattr(fit, "regimes"):
        raise TypeError(
            "fit must be a fitted spreg.ML_Lag or spreg.ML_Error without regimes, or a "
            f"model of this package, not {type(fit).__name__}."
        )
    y, x = np.asarray(fit.y, dtype=float).ravel(), np.array(fit.x, dtype=float)
    if len(y) != terms.n:
        raise ValueError(
            f"{_OTHER_WEIGHTS} The fit has {len(y)} units, and dw has {terms.n}."
        )
    # spreg does not keep W, but its residuals give away W y, or W u.
    lag = isinstance(fit, spreg.ML_Lag)
    if lag:
        source, lagged = y, y - x @ fit.betas[:-1, 0] - fit.u.ravel()
    else:
        source, lagged = fit.u.ravel(), (fit.u - fit.e_filtered).ravel()
    ours = fit.betas[-1, 0] * (terms._neighbours.matrix @ source)
    if (
        np.abs(ours - lagged).max()
        > 1e-8 * np.abs(lagged).max() + 1e-13 * np.abs(y).max()
    ):
        raise ValueError(_OTHER_WEIGHTS)
    return model_named("lag" if lag else "error")._likelihood_type(y.copy(), x, [terms])
