"""Seeded regression problems with a known truth."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

import pysal_aniso as aniso
from dense import MODELS, Dense, fourier_terms, triangulation

TEXTBOOK = {"robust": None, "unit_free": False}
TEXTBOOK_PANEL = {"time_effects": False, "cluster": None}


@dataclass
class Problem:
    model: str
    y: np.ndarray
    x: np.ndarray
    xy: np.ndarray
    w: sparse.csr_array
    dw: aniso.FourierWeights
    dense: Dense
    truth: np.ndarray

    def fit(self, y=None, **options):
        return MODELS[self.model](
            self.y if y is None else y, self.x, self.dw, **options
        )

    @property
    def default_dense(self):
        """The model of the default fit: with a lag of y, it is unit-free."""
        own = self.dense
        if self.model in ("error", "car"):
            return own
        x = np.column_stack([own.x, own.terms[1:].sum(axis=2).T])
        origin = self.y.mean() * (self.model == "mess")
        return Dense(self.model, x, own.terms, own.error_terms, own.d, origin)


def problem(model="lag", n=90, seed=0):
    rng = np.random.default_rng(seed)
    xy, links = triangulation(n, rng)
    w = links / links.sum(axis=1, keepdims=True)
    r = {"mean": 0.4, "cos2": 0.2, "sin2": -0.1}
    if model not in ("error", "car"):
        r = {"mean": 0.4, "sin1": 0.2, "cos2": -0.1}
    x = rng.normal(size=(n, 2))
    dense = Dense(
        model,
        np.column_stack([np.ones(n), x]),
        fourier_terms(w, xy, r),
        w[None],
        links.sum(axis=1),
    )
    spatial = np.array([*r.values()]) * (-1 if model == "mess" else 1)
    truth = np.array([1, 2, -1, *spatial, *[0.3] * (model in ("sac", "sarma")), 0.8])
    w = sparse.csr_array(w)
    dw = aniso.FourierWeights(w, xy, list(r))
    return Problem(model, dense.draw(truth, rng), x, xy, w, dw, dense, truth)
