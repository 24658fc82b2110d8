"""Tests that flip the signs of whole periods, keeping the shocks that units share."""

from functools import partial

import numpy as np

from pysal_aniso._display import counted
from pysal_aniso.dynamics.field import Field
from pysal_aniso.dynamics.increments import Increments, random_signs
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import Job, run_tasks
from pysal_aniso.resampling.seeds import generator

from .reversion_bias import invented_steps

_FEWEST = 6  # steps; with fewer, over 2.5% of all flips change nothing


def flip_p_values(
    field: Field, tested: np.ndarray, job: Job, *, given_own_level: bool
) -> np.ndarray:
    """Two-sided p-values of dy and dWy at the tested lattice points.

    The null hypothesis is that no step is expected, or with ``given_own_level`` none
    but what the period and a smooth function of the unit's own y explain. Steps are
    net of any covariates.
    """
    increments = Increments(field)
    _require_steps(int((increments.uses > 0).sum()))
    points, steps = field.lattice.points[tested], increments.values
    job.require_room(kept=steps.shape[1], seconds=3e-8 * len(points))
    regressors, fit_errors = np.empty((*steps.shape, 0)), np.empty((0, steps.shape[1]))
    if given_own_level:
        fit = increments.fit()
        steps, regressors, fit_errors = fit.residuals, fit.regressors, fit.errors
    slope_parts = np.zeros((len(points), steps.shape[1], 2))
    if field.slopes is not None:
        x_steps = increments.covariate_steps
        invented = invented_steps(increments, shocks_decay=given_own_level)
        if given_own_level:
            x_steps = fit.residuals_of(x_steps)
            invented = fit.residuals_of(invented[:, :, None])[:, :, 0]
        steps = steps - invented
        slope_parts = increments.slope_parts(points, x_steps)
    columns = np.dstack([steps, regressors])
    lengths = np.broadcast_to(increments.gaps, steps.shape)
    signs = random_signs(generator(job.seed), (job.count + 1, steps.shape[1]))
    signs[0] = 1  # the data
    test = partial(
        _test_points,
        increments=increments,
        columns=np.dstack([lengths, columns, field.panel.lag(columns)]),
        fit_errors=fit_errors,
        signs=signs,
        persistence=increments.persistence,
    )
    blocks = zip(
        *(field.smoother.blocks(part, job.count) for part in (points, slope_parts))
    )
    found = run_tasks(test, list(blocks), n_jobs=job.n_jobs, description="sign flips")
    return np.vstack(list(found))


def _test_points(
    block: tuple[np.ndarray, np.ndarray],
    *,
    increments: Increments,
    columns: np.ndarray,
    fit_errors: np.ndarray,
    signs: np.ndarray,
    persistence: float,
) -> np.ndarray:
    points, slope_parts = block
    sums = increments.by_period(points, columns)
    shares = sums[:, :, 0] / increments.field.tau
    p_values = []
    for axis, component in enumerate(np.split(sums[:, :, 1:], 2, axis=2)):
        # A period also moves the fitted effect of y, and through it every residual.
        terms = component[:, :, 0] - component[:, :, 1:].sum(axis=1) @ fit_errors
        ratios = _t_ratios(signs, terms + slope_parts[:, :, axis], shares)
        p_values.append(simulated_p(ratios[0] / persistence, ratios[1:]))
    return np.column_stack(p_values)


def _t_ratios(signs: np.ndarray, terms: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Flips x points: the terms' sum, over their spread about their shares of it."""
    total, squares = signs @ terms.T, (terms**2).sum(axis=1)
    spread = total * (shares**2).sum(axis=1) - signs @ (2 * terms * shares).T
    # The floor keeps equal flips tied, where rounding is all the spread there is.
    return total / np.sqrt(
        np.maximum(squares + total * spread, 1e-4 * squares + 1e-300)
    )


def _require_steps(steps: int) -> None:
    if steps < _FEWEST:
        raise ValueError(
            f"With {counted(steps, 'step')} between periods, this test cannot tell a "
            f"pattern from a shock that units share: it needs {_FEWEST} to reach 5%. "
            'Add periods, or pass resample="units" if the units share no shocks.'
        )
