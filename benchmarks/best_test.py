"""How often any test could find the axis behind the counts of ``rough_cases``.

By Neyman and Pearson's lemma, the test that has most power on average over axes is the
mean of their likelihood ratios. It is given the true variance, range and ratio. The
likelihoods are Laplace's, by dense algebra.
"""

import numpy as np
from rough_cases import correlations
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, logsumexp

AXES = 10


class BestTest:
    def __init__(self, world, spread, ratio):
        turns = (np.arange(AXES) + 0.25) * np.pi / AXES
        self.isotropic = spread**2 * correlations(world)
        self.stretched = [spread**2 * correlations(world, ratio, t) for t in turns]

    def __call__(self, table):
        x = np.column_stack([np.ones(len(table)), table["x"]])
        vague = 100 * x @ x.T  # the prior of the constant and the slope
        null, mode = laplace(table, self.isotropic + vague)
        others = [laplace(table, field + vague, mode)[0] for field in self.stretched]
        return logsumexp(others) - null


def laplace(table, covariance, eta=None):
    """The log-likelihood, less a constant, and the mode. Counts come with people."""
    y, is_count = table["y"].to_numpy(float), "people" in table
    people = table["people"].to_numpy() if is_count else None
    if eta is None:
        eta = np.log((y + 0.5) / people) if is_count else np.zeros(len(y))
    for _ in range(50):
        mean = people * np.exp(eta) if is_count else expit(eta)
        weight = mean if is_count else mean * (1 - mean)
        factor = cho_factor(covariance + np.diag(1 / weight), check_finite=False)
        pull = cho_solve(factor, eta + (y - mean) / weight, check_finite=False)
        before, eta = eta, covariance @ pull
        if np.abs(eta - before).max() < 1e-3:
            break
    cumulant = people * np.exp(eta) if is_count else np.logaddexp(0, eta)
    logdet = 2 * np.log(np.diag(factor[0])).sum() + np.log(weight).sum()
    return y @ eta - cumulant.sum() - (pull @ eta + logdet) / 2, eta
