"""The models written out in dense algebra, as the tests' independent answer."""

import numpy as np
from scipy import linalg, spatial, stats

import pysal_aniso as aniso

MODELS = {
    "lag": aniso.ML_Lag,
    "error": aniso.ML_Error,
    "car": aniso.ML_CAR,
    "sac": aniso.ML_SAC,
    "sarma": aniso.ML_SARMA,
    "mess": aniso.ML_MESS,
}


def triangulation(n, rng):
    """Points, and their binary Delaunay matrix."""
    xy = rng.random((n, 2))
    indptr, indices = spatial.Delaunay(xy).vertex_neighbor_vertices
    links = np.zeros((n, n))
    links[np.repeat(np.arange(n), np.diff(indptr)), indices] = 1
    return xy, links


def fourier_terms(w, xy, names):
    step = xy[None] - xy[:, None]
    angle = np.arctan2(step[..., 1], step[..., 0])
    waves = [
        1 if n == "mean" else getattr(np, n[:3])(int(n[3:]) * angle) for n in names
    ]
    return np.array([wave * w for wave in waves])


class Dense:
    """Parameters are (beta, r, sigma2), in one vector. The model is of y - origin."""

    def __init__(self, model, x, terms, error_terms=(), d=None, origin=0.0):
        self.model, self.x, self.terms, self.d = model, x, terms, d
        self.error_terms, self.n, self.k = error_terms, *x.shape
        self.origin = origin

    def operators(self, theta):
        """The multiplier K, and the covariance of y."""
        r, eye, m = theta[self.k : -1], np.eye(self.n), len(self.terms)
        s = np.tensordot(r[:m], self.terms, 1)
        if self.model == "car":
            return eye, theta[-1] * np.linalg.inv(self.d[:, None] * (eye - s))
        k = root = linalg.expm(-s) if self.model == "mess" else np.linalg.inv(eye - s)
        if self.model in ("sac", "sarma"):
            s2 = np.tensordot(r[m:], self.error_terms, 1)
            root = k @ (np.linalg.inv(eye - s2) if self.model == "sac" else eye + s2)
        return eye if self.model == "error" else k, theta[-1] * root @ root.T

    def moments(self, theta):
        k, covariance = self.operators(theta)
        mean = self.origin + k @ self.x @ theta[: self.k]
        return mean, (covariance + covariance.T) / 2

    def draw(self, theta, rng, size=None):
        return rng.multivariate_normal(*self.moments(theta), size, method="cholesky")

    def logll(self, theta, y):
        mean, covariance = self.moments(theta)
        root = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
        return stats.multivariate_normal(mean, root).logpdf(y)

    def fisher(self, theta):
        inverse = np.linalg.inv(self.moments(theta)[1])
        means = slopes(lambda t: self.moments(t)[0], theta)
        spreads = inverse @ slopes(lambda t: self.moments(t)[1], theta)
        return (
            means @ inverse @ means.T + np.einsum("iab,jba->ij", spreads, spreads) / 2
        )


def slopes(function, theta, step=1e-6):
    """Central differences, along a new first axis."""
    steps = step * np.eye(len(theta))
    return np.array(
        [(function(theta + h) - function(theta - h)) / (2 * step) for h in steps]
    )


def parameters(fit):
    return np.append(fit.betas, fit.sig2)
