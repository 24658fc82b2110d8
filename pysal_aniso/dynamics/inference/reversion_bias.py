"""The convergence that fitting covariates invents, as fixed effects do (Nickell 1981).

The slopes are fitted to all periods. Units that were lucky early are rich later, and
the slopes have by then credited that luck to their covariates. Net of those, they seem
to fall back. The tests take this out; it grows with the number of fixed covariates.
"""

import numpy as np

from pysal_aniso.dynamics.field import with_lag
from pysal_aniso.dynamics.increments import Increments


def invented_steps(increments: Increments, *, shocks_decay: bool) -> np.ndarray:
    """Units x steps: the bias of the net steps, to first order linear in y and Wy.

    Shocks last for ever, as they do if no movement is expected. With ``shocks_decay``
    they die away as fast as the units' own y is seen to revert.
    """
    field, panel = increments.field, increments.field.panel
    assert field.slopes is not None
    (starts, ends), times = field.windows, field.timeline.times
    positions = with_lag(panel, panel.y[:, :-1])
    positions -= positions.mean(axis=0)
    x = field.slopes.x_by_window
    basis = np.linalg.qr(x.reshape(-1, x.shape[2]))[0]
    origins = positions[:, starts].reshape(-1, 2)
    origins = origins - basis @ (basis.T @ origins)
    basis = basis.reshape(x.shape)

    kept = 1.0  # of a shock, after one unit of time
    if shocks_decay:
        y, dy = origins[:, 0], field.net[:, :, 0].ravel()
        kept = np.clip(1 + field.tau * (y @ dy) / (y @ y), 0, 1) ** (1 / field.tau)

    def left_at(columns: np.ndarray) -> np.ndarray:
        """Columns x steps: what is left there of each step's shock."""
        ages = times[columns, None] - times[1:]
        return np.where(ages >= 0, kept ** np.abs(ages), 0)

    in_origin = left_at(starts)
    in_move = left_at(ends) * (np.arange(len(times) - 1) >= starts[:, None]) / field.tau
    # Each shock, projected on x: as a part of later origins, and of the movements.
    shocks = with_lag(panel, increments.shocks)
    later = np.einsum("itk,itc->tkc", in_origin.T @ basis, shocks)
    moved = np.einsum("itk,it->tk", in_move.T @ basis, increments.shocks)
    covariance = increments.persistence**2 * np.einsum("tkc,tk->c", later, moved)
    bias = -np.linalg.pinv(origins.T @ origins) @ covariance
    return positions @ bias * increments.gaps
