"""What every model's likelihood shares.

Each model says that C (y - K X beta) is white noise of variance sigma2, for a *filter*
C and a *multiplier* K that depend on the spatial coefficients r.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from ..sparse.interpolation import LocalDeterminant
from ..sparse.system import System
from ..weights import DirectionalWeights
from ..weights.named import PlainWeights
from .multipliers import Multiplier
from .optimiser import Point
from .small import block_diagonal, solve
from .squares import Basis, Squares, least_squares


@dataclass(frozen=True, eq=False)
class Determinant:
    """The part ``power * log det(I - sign * S)`` of the log-likelihood."""

    system: System
    span: slice  # its coefficients within r
    power: float = 1.0
    sign: float = 1.0


@dataclass(frozen=True, eq=False)
class Information:
    """The information matrix, with beta and sigma2 profiled out."""

    profile: np.ndarray  # about r
    slope: np.ndarray  # how the estimate of beta moves with that of r
    base: np.ndarray  # covariance of beta if r were known

    def covariance(self) -> np.ndarray:
        """Of (beta, r). NaN if the information is not positive definite."""
        spatial = invert_definite(self.profile)
        across = self.slope @ spatial
        return np.block(
            [[self.base + across @ self.slope.T, across], [across.T, spatial]]
        )


def invert_definite(matrix: np.ndarray) -> np.ndarray:
    """The inverse, or NaN if the matrix is not safely positive definite."""
    diagonal = np.diag(matrix)
    if np.isfinite(matrix).all() and (diagonal > 0).all():
        scale = np.outer(diagonal, diagonal) ** 0.5
        if np.linalg.eigvalsh(matrix / scale)[0] > 1e-13:
            inverse = np.linalg.inv(matrix / scale) / scale
            return (inverse + inverse.T) / 2
    return np.full(matrix.shape, np.nan)


class Likelihood:
    """A Gaussian likelihood, concentrated in beta and sigma2.

    A model fills in the methods of the first section.
    """

    multiplier_type: ClassVar[type[Multiplier]] = Multiplier
    single_peaked: ClassVar[bool] = True  # in the isotropic case
    constant = 0.0  # a part of log det C that does not depend on r
    _local: LocalDeterminant | None = None

    def __init__(
        self, y: np.ndarray, x: np.ndarray, blocks: list[DirectionalWeights]
    ) -> None:
        self.n, self.blocks, self.basis = len(y), blocks, Basis(x)
        self.systems = [block._system for block in blocks]
        ends = np.cumsum([0, *map(len, blocks)]).tolist()
        self.spans, self.m = list(map(slice, ends, ends[1:])), ends[-1]
        self.multiplier = self.multiplier_type(self.systems[0])
        self.determinants = self.define_determinants()
        # The isotropic coefficients, one a block, as coefficients of all terms.
        self.embedding = block_diagonal(
            [block._isotropic()[:, None] for block in blocks]
        )
        self._anchors: dict[bytes, tuple[float, np.ndarray]] = {}
        self.null_curvature = self._gather(
            [d.system.null_products for d in self.determinants]
        )
        self.directions = block_diagonal([unit_directions(b) for b in blocks])
        self.cheap_curvature = self.n * self.m <= 300
        self.x, self.y = x, y
        self.absorb(y)

    # What a model defines.

    def define_determinants(self) -> list[Determinant]:
        return [
            Determinant(system, span) for system, span in zip(self.systems, self.spans)
        ]

    def absorb(self, y: np.ndarray) -> None:
        """Do whatever work on y can be done once, by setting new attributes."""

    def squares(self, r: np.ndarray) -> Squares:
        raise NotImplementedError

    def filter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """C v, or C' v."""
        raise NotImplementedError

    def unfilter(
        self, r: np.ndarray, v: np.ndarray, transposed: bool = False
    ) -> np.ndarray:
        """inv(C) v, or inv(C') v."""
        raise NotImplementedError

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With D_j = -dC/dr_j inv(C): tr(D_j), and tr(D_i D_j) + tr(D_i' D_j)."""
        raise NotImplementedError

    def mean_slopes(self, r: np.ndarray, beta: np.ndarray) -> np.ndarray | None:
        """C dE[y]/dr as columns; None if the mean does not depend on r."""
        return None

    def precision(self, r: np.ndarray) -> csr_array | None:
        """C'C, where that is sparse."""
        return None

    # What follows from it.

    def with_response(self, y: np.ndarray, isotropic: Self | None = None) -> Self:
        """The same model for other data, reusing all that does not depend on y.

        ``isotropic`` may stand in for the nested model.
        """
        other = copy.copy(self)
        other.y = y
        other.absorb(y)
        if self.is_directional:
            vars(other)["isotropic"] = (isotropic or self.isotropic).with_response(y)
        else:
            vars(other).pop("isotropic", None)
        return other

    @property
    def is_directional(self) -> bool:
        return self.m > len(self.blocks)

    @cached_property
    def isotropic(self) -> Self:
        """The nested model with one coefficient a block."""
        if not self.is_directional:
            return self
        plain = [b if isinstance(b, PlainWeights) else b._plain for b in self.blocks]
        return type(self)(self.y, self.x, plain)

    def anchor(self, r: np.ndarray) -> np.ndarray:
        """Remember the determinants at a start shared by many fits. Gives curvature."""
        parts = self._determinants_at(r, r)
        if parts is not None:
            self._anchors[r.tobytes()] = parts
        return self.curvature(r)

    def tabulated(self, r: np.ndarray) -> Self:
        """A copy that reads a single coefficient's determinant near r from a series."""
        other = copy.copy(self)
        if self.m == len(self.determinants) == 1:
            part = self.determinants[0]
            other._local = LocalDeterminant(part.system, part.sign * float(r[0]))
        return other

    def _determinants_at(
        self, r: np.ndarray, origin: np.ndarray | None
    ) -> tuple[float, np.ndarray] | None:
        if self._local is not None:
            part = self.determinants[0]
            if (found := self._local(part.sign * float(r[0]))) is not None:
                found = part.power * found
                return self.constant + found[0], part.sign * found[1:]
        value, gradient = self.constant, np.zeros(self.m)
        for part in self.determinants if r.any() else []:  # at zero they all vanish
            start = None if origin is None else part.sign * origin[part.span]
            factor = part.system.factor(part.sign * r[part.span], start)
            if factor is None:
                return None
            value += part.power * factor.logdet
            gradient[part.span] -= part.power * part.sign * factor.traces
        return value, gradient

    def evaluate(self, r: np.ndarray, origin: np.ndarray | None = None) -> Point | None:
        parts = self._anchors.get(r.tobytes()) or self._determinants_at(r, origin)
        if parts is None:
            return None
        try:
            squares = self.squares(r)
        except np.linalg.LinAlgError:  # the filter is singular, to rounding
            return None
        if not 0 < squares.total < math.inf:
            return None
        weight = self.n / squares.total
        pull = weight * squares.gradient
        value = parts[0] - self.n / 2 * (math.log(2 * math.pi / weight) + 1)
        hessian = pull[:, None] * (pull * (2 / self.n)) - weight * squares.hessian
        return Point(r, value, parts[1] - pull, hessian, *parts, squares)

    def curvature(self, r: np.ndarray) -> np.ndarray:
        factors = (d.system.known_factor(d.sign * r[d.span]) for d in self.determinants)
        return self._gather([factor.products for factor in factors])

    def _gather(self, products: list[np.ndarray]) -> np.ndarray:
        curvature = np.zeros((self.m, self.m))
        for part, product in zip(self.determinants, products):
            curvature[part.span, part.span] -= part.power * product
        return curvature

    def admissible(self, r: np.ndarray) -> bool:
        return all(d.system.admissible(d.sign * r[d.span]) for d in self.determinants)

    def near_boundary(self, r: np.ndarray, margin: float = 1 / 99) -> bool:
        """Whether slightly larger coefficients would leave the admissible region."""
        for part in self.determinants:
            own = part.sign * r[part.span]
            larger = own * (1 + margin)
            if (
                part.system.bound(larger) >= 1
                and part.system.factor(larger, own) is None
            ):
                return True
        return False

    def may_peak_again(self, r: np.ndarray) -> bool:
        """Close to the boundary, a filter can trade one mean for another."""
        return self.x.shape[1] > 0 and self.near_boundary(r, 0.05)

    def release(self) -> None:
        """Free the factors that are kept for reuse."""
        for system in self.systems + self.isotropic.systems:
            system.release()

    def beta(self, point: Point) -> np.ndarray:
        return self.basis.to_beta @ point.squares.coefficients

    def mean(self, r: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return self.multiplier.apply(r[self.spans[0]], self.x @ beta)

    def filtered_residuals(self, r: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return self.filter(r, self.y - self.mean(r, beta))

    def response(self, r: np.ndarray, shock: np.ndarray) -> np.ndarray:
        """How y answers a shock to the innovations."""
        return self.unfilter(r, shock)

    def mean_information(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """What the mean alone tells about r, and the slope of the coefficients in r."""
        slopes = self.mean_slopes(point.r, self.beta(point))
        if slopes is None:
            return np.zeros((self.m, self.m)), np.zeros((self.x.shape[1], self.m))
        slope, left = least_squares(self.filtered_basis(point.r), slopes)
        return left.T @ left * (self.n / point.squares.total), -slope

    def filtered_basis(self, r: np.ndarray) -> np.ndarray:
        """C K Q, for the orthonormal basis Q of the regressors."""
        return self.filter(r, self.multiplier.apply(r[self.spans[0]], self.basis.q))

    def information(self, point: Point, kind: str = "expected") -> Information:
        squares: Any = point.squares
        if kind == "observed":
            profile, slope = -point.hessian - self.curvature(point.r), squares.slope
        else:
            profile, slope = self.mean_information(point)
            traces, products = self.covariance_traces(point.r)
            profile = profile + products - 2 * np.outer(traces, traces) / self.n
        to_beta = self.basis.to_beta
        base = to_beta @ solve(squares.normal, to_beta.T) * squares.total / self.n
        return Information(profile, to_beta @ slope, base)

    def signal(self, point: Point) -> np.ndarray:
        """The information about r that does not rest on dependence being strong."""
        null = (s.null_products + s.null_cross_products for s in self.systems)
        return self.mean_information(point)[0] + block_diagonal(list(null))

    @property
    def scale(self) -> np.ndarray:
        """tr(W_i' W_j), the yardstick for ``signal``."""
        return block_diagonal([system.null_cross_products for system in self.systems])


def unit_directions(block: DirectionalWeights) -> np.ndarray:
    """Steps that are orthogonal as matrices, each the size of a normalised W.

    Working in them makes a fit indifferent to the scale of W and to rotating the map.
    """
    system = block._system
    sizes, axes = np.linalg.eigh(system.null_cross_products)
    plain = block._isotropic()
    if not system.bound(plain):  # named terms that cancel
        plain = axes[:, -1]
    length = np.sqrt(plain @ system.null_cross_products @ plain) / system.bound(plain)
    return axes * length / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]) + 1e-300)
