"""Least squares as an object of spreg's, for its diagnostics and its summary."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pysal_aniso.regression.estimators.ml.squares import Basis

if TYPE_CHECKING:
    from spreg import OLS


def spreg_ols(
    y: np.ndarray, x: np.ndarray, name_y: str, name_x: list[str], robust: str | None
) -> "OLS":
    """The first column of x is the constant, which has no name in ``name_x``."""
    import spreg

    def fit(regressors: np.ndarray) -> "OLS":
        names = {"name_y": name_y, "name_x": list(name_x)}
        return spreg.OLS(y, regressors, robust=robust, nonspat_diag=False, **names)

    try:
        return _on_orthonormal_basis(fit, x)
    except (ImportError, AttributeError, KeyError, TypeError):
        # spreg has changed the inner names that this needs, but not its public call.
        return fit(x[:, 1:])


def _on_orthonormal_basis(fit: Callable[[np.ndarray], "OLS"], x: np.ndarray) -> "OLS":
    """spreg inverts X'X, which regressors with a large origin leave without digits.

    So it fits an orthonormal basis, under its own constant, and we turn it back.
    """
    import spreg
    from spreg.output import output

    basis = Basis(x)
    ols = fit(basis.q[:, 1:])
    back = basis.to_beta.copy()
    back[:, 0] /= basis.q[0, 0]
    ols.x, ols.xtx, ols.betas = x, x.T @ x, back @ ols.betas
    ols.xtxi = basis.to_beta @ basis.to_beta.T
    ols.vm = back @ ols.vm @ back.T
    ols.std_err, ols.t_stat = spreg.se_betas(ols), spreg.diagnostics.t_stat(ols)
    kinds = ["o"] + ["x"] * (ols.k - 1)
    ols.output = ols.output[["var_names"]].assign(var_type=kinds, regime=0, equation=0)
    output(ols, vm=False, robust=ols.robust, other_end="")
    return ols
