"""Weights times the harmonics of each link's bearing."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..inputs.options import check_count
from .base import DirectionalWeights


class FourierWeights(DirectionalWeights):
    r"""Weights for dependence that varies smoothly with direction.

    With :math:`\theta_{ij}` the bearing from unit *i* to its neighbour *j*, the terms
    are :math:`w_{ij}`, :math:`\cos(m\theta_{ij}) w_{ij}` and
    :math:`\sin(m\theta_{ij}) w_{ij}` (Arbia, Bee, Espa and Santi).

    Parameters
    ----------
    w : W, Graph or scipy sparse
        Used as given.
    geometry : GeoDataFrame, GeoSeries or (n, 2) array
        Polygons count as their centroids. A geographic CRS means the sphere.
    harmonics : int or list of str
        How many harmonics, or which terms, such as ``["cos2", "sin2"]``. The term
        ``mean`` always comes first.
    coincident : {"raise", "directionless"}
        What to do with neighbours at one location. A directionless link counts in
        ``mean`` alone.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> counties, w = aniso.datasets.load_turnout()
    >>> aniso.FourierWeights(w, counties, harmonics=2).names
    ['mean', 'cos1', 'sin1', 'cos2', 'sin2']
    """

    def __init__(
        self,
        w: Any,
        geometry: Any,
        harmonics: int | Iterable[str] = 2,
        *,
        coincident: str = "raise",
    ) -> None:
        names = term_names(harmonics)
        self._place(w, geometry, coincident)
        self._split(names)
        self._report_dropped()

    def _up_to(self, harmonics: int, even: bool = False) -> "FourierWeights":
        """The same links with another number of harmonics, or just the even ones."""
        names = [
            n for n in term_names(harmonics)[1:] if not even or int(n[3:]) % 2 == 0
        ]
        other = self._copy()
        other._split(["mean", *names], self._system.pattern)
        return other

    def _orders(self) -> np.ndarray:
        return np.array([0] + [int(name[3:]) for name in self.names[1:]])

    def _basis(self, bearings: np.ndarray) -> np.ndarray:
        basis = np.empty((len(bearings), len(self)))
        for at, (name, order) in enumerate(zip(self.names, self._orders())):
            basis[:, at] = (np.sin if name[:3] == "sin" else np.cos)(order * bearings)
        basis[np.abs(basis) < 1e-14] = 0  # so that a link due north has no cos1
        return basis

    def _isotropic(self) -> np.ndarray:
        return np.eye(len(self))[0]

    def _average(self) -> np.ndarray:
        return self._isotropic()

    def _asymmetry(self) -> np.ndarray:
        return np.eye(len(self))[self._orders() % 2 == 1]

    def _rank_scale(self, values: np.ndarray) -> np.ndarray:
        # A harmonic that is zero but for rounding must not count against itself.
        return np.full(values.shape[1], np.linalg.norm(values[:, 0]))


def term_names(harmonics: Any) -> list[str]:
    if isinstance(harmonics, str):
        harmonics = [harmonics]
    if not isinstance(harmonics, Iterable):
        orders = range(1, check_count("harmonics", harmonics, 0) + 1)
        harmonics = [f"{wave}{order}" for order in orders for wave in ("cos", "sin")]
    names = [name for name in harmonics if name != "mean"]
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"(cos|sin)[1-9]\d*", name):
            raise ValueError(
                "harmonics must be a count or names such as 'cos2' and 'sin2', "
                f"but has {name!r}."
            )
        if names.count(name) > 1:
            raise ValueError(f"harmonics lists {name!r} twice; list each term once.")
    return ["mean", *map(str, names)]
