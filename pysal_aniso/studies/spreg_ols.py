"""Least squares as an object of spreg's, for its diagnostics and its summary."""

from typing import TYPE_CHECKING

import numpy as np

from pysal_aniso.regression.estimators.ml.squares import Basis

if TYPE_CHECKING:
    from spreg import OLS


def spreg_ols(y: np.ndarray, x: np.ndarray, name_y: str, name_x: list[str]) -> "OLS":
    """The first column of x is the constant, which has no name in ``name_x``."""
    import spreg

    try:
        return _on_orthonormal_basis(y, x, name_y, name_x)
    except (ImportError, AttributeError, KeyError, TypeError):
        # spreg has changed the inner names that this needs, but not its public call.
        return spreg.OLS(y, x[:, 1:], nonspat_diag=False, name_y=name_y, name_x=name_x)


def _on_orthonormal_basis(
    y: np.ndarray, x: np.ndarray, name_y: str, name_x: list[str]
) -> "OLS":
    """spreg inverts X'X, which regressors with a large origin leave without digits.

    So it fits an orthonormal basis, under its own constant, and we turn it back.
    """
    import spreg
    from spreg.output import output

    basis = Basis(x)
    ols = spreg.OLS(
        y, basis.q[:, 1:], nonspat_diag=False, name_y=name_y, name_x=list(name_x)
    )
    back = basis.to_beta.copy()
    back[:, 0] /= basis.q[0, 0]
    ols.x, ols.xtx, ols.betas = x, x.T @ x, back @ ols.betas
    ols.xtxi = basis.to_beta @ basis.to_beta.T
    ols.vm = ols.sig2 * ols.xtxi
    ols.std_err, ols.t_stat = spreg.se_betas(ols), spreg.diagnostics.t_stat(ols)
    kinds = ["o"] + ["x"] * (ols.k - 1)
    ols.output = ols.output[["var_names"]].assign(var_type=kinds, regime=0, equation=0)
    output(ols, vm=False, other_end="")
    return ols
