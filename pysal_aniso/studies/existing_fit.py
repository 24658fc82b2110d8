"""Testing a fit that the user already has."""

import numpy as np

from pysal_aniso._warnings import announce
from pysal_aniso.inputs.labels import Alignment, is_positional
from pysal_aniso.inputs.values import as_table
from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.regressors import RegressorRecipe
from pysal_aniso.regression.design.sample import Sample
from pysal_aniso.regression.inference.hypotheses import HypothesisTest
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.protocols import Estimator
from pysal_aniso.regression.results.cautions import OUTSIDE, weak_identification
from pysal_aniso.regression.results.coefficients import Coefficients
from pysal_aniso.regression.results.fit import Fit
from pysal_aniso.regression.results.isotropy import IsotropyTest, isotropy_by
from pysal_aniso.regression.results.result import Result, fit_of
from pysal_aniso.resampling.seeds import Seed
from pysal_aniso.weights.directional import ModelWeights, as_terms
from pysal_aniso.weights.terms import Terms

from .spreg_columns import SpregFit
from .spreg_moments import CLASSES, moment_estimator

_OTHER_WEIGHTS = (
    "dw is not built on the weights that this model was fitted with. Build it from the "
    "same W, with the same transform and the same order of units."
)


def isotropy_test(
    fit: object,
    dw: ModelWeights,
    method: str = "robust",
    *,
    replications: int = 999,
    resample: str = "parametric",
    seed: Seed = None,
    n_jobs: int = 1,
) -> HypothesisTest:
    """Test an existing isotropic fit, as it stands, for directional dependence.

    Parameters
    ----------
    fit : a regression of spreg, or of this package, on plain weights
        spreg's ``ML_Lag``, ``ML_Error``, ``GM_Lag``, ``GMM_Error`` or a class that
        ``GMM_Error`` wraps. Its y and regressors, lagged ones included, are used
        unchanged.
    dw : DirectionalWeights or dict
        Built on the weights of the fit; others are refused.
    method, replications, resample, seed, n_jobs
        As for :meth:`SpatialModel.isotropy_test`. The robust and the score test make no
        directional fit. A fit by moments has no likelihood, so for it "lr" means
        its usual test: Wald's if it has a lag of y, and otherwise the score test.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> fit = aniso.ML_Error(plots["yield"], None, w)
    >>> aniso.isotropy_test(fit, aniso.AxisWeights(w, plots)).p_value < 0.01
    True
    """
    if isinstance(fit, Coefficients) and not isinstance(fit, Result):
        raise TypeError(
            f"fit must be a regression on plain weights, and {type(fit).__name__} is"
            " not. It has tests of its own: see its summary."
        )
    if isinstance(fit, Result):
        estimator = _from_own(fit_of(fit), as_terms(dw, "dw"))
    else:
        estimator = _from_spreg(fit, as_terms(dw, "dw"))
    if method == "lr" and method not in estimator.methods:
        method = estimator.methods[0]
    test, cautions = isotropy_by(
        method,
        estimator,
        lambda: IsotropyTest(estimator)(estimator),
        replications,
        resample,
        seed,
        n_jobs,
    )
    if method != "robust":  # which rests on no fit
        fitted = estimator.isotropic if method == "score" else estimator
        cautions += fitted.cautions()
        if not fitted.estimate.admissible:
            cautions.append(OUTSIDE)
        cautions += weak_identification(estimator)
    announce(cautions)
    estimator.process.release()
    return test


def _from_own(fit: Fit, terms: Terms) -> Estimator:
    whole = fit.design.whole
    if whole.family != "gaussian":
        raise TypeError(
            "fit must be Gaussian. For counts, fit ML_CAR with the directional weights"
            " and the same family, and call its isotropy_test()."
        )
    if fit.process.is_directional:
        raise ValueError("This fit is directional already. Call its isotropy_test().")
    if terms.n == len(whole.y):
        own, labels, rule = whole.blocks[0].neighbours, terms.neighbours.labels, None
        if own.is_in_doubt(labels):  # a wrong guess shows when the weights are compared
            is_bare = is_positional(labels) and is_positional(own.ids)
            rule = "position" if is_bare else "label"
        rows = own.matched(labels, terms.n, "dw", rule)
        terms = terms.reordered(np.argsort(rows.positions))
        if len(fit.design.dropped):
            terms = terms.subset(fit.design.kept)
    used = fit.process.blocks[0].neighbours.matrix
    if (
        terms.n != fit.process.n
        or abs(terms.neighbours.matrix - used).max() > 1e-10 * abs(used).max()
    ):
        raise ValueError(_OTHER_WEIGHTS)
    return fit.estimator.on(fit.design.with_terms(terms))


def _from_spreg(fit: SpregFit, terms: Terms) -> Estimator:
    import spreg

    likelihoods = {spreg.ML_Lag: "lag", spreg.ML_Error: "error"}
    known = [*likelihoods, *(getattr(spreg, name, None) for name in CLASSES)]
    if type(fit) not in known or hasattr(fit, "regimes"):
        raise TypeError(
            "fit must be a fitted spreg.ML_Lag, ML_Error, GM_Lag or GMM_Error without "
            "regimes, or a regression of this package on plain weights, such as ML_Lag,"
            f" not {type(fit).__name__}."
        )
    y, x = np.asarray(fit.y, dtype=float).ravel(), as_table(fit.x, "x").values
    if len(y) != terms.n:
        raise ValueError(
            f"{_OTHER_WEIGHTS} The fit has {len(y)} units, and dw has {terms.n}."
        )
    _require_same_weights(fit, terms)
    rows = Alignment(terms.neighbours.labels, np.arange(len(y)))
    sample = Sample(y.copy(), x, [terms], rows)
    if type(fit) not in likelihoods:
        return moment_estimator(fit, sample)
    k, kind = x.shape[1], model_named(likelihoods[type(fit)])
    recipe = RegressorRecipe(list(fit.name_x[:k]), False, list(range(k)))
    return kind.on(Design(sample, sample, recipe, x), robust=False)


def _require_same_weights(fit: SpregFit, terms: Terms) -> None:
    """spreg does not keep W, but its residuals give away W y, or W u."""
    y, u = np.asarray(fit.y, dtype=float).ravel(), fit.u.ravel()
    if hasattr(fit, "e_filtered"):
        source, lagged = u, u - fit.e_filtered.ravel()
    else:
        others = getattr(fit, "z", fit.x)[:, : len(fit.betas) - 1]
        source, lagged = y, y - others @ fit.betas[:-1, 0] - u
    ours = fit.betas[-1, 0] * (terms.neighbours.matrix @ source)
    rounding = 1e-8 * np.abs(lagged).max() + 1e-13 * np.abs(y).max()
    if np.abs(ours - lagged).max() > rounding:
        raise ValueError(_OTHER_WEIGHTS)
