"""The Gaussian likelihood of a process."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np

from pysal_aniso.regression.inference.covariance import Information
from pysal_aniso.regression.processes.base import Process
from pysal_aniso.sparse.small_matrices import block_diagonal, solve_small
from pysal_aniso.sparse.system import System
from pysal_aniso.weights.terms import Terms

from .interpolation import LocalDeterminant
from .optimiser import Iterate
from .squares import Basis, Squares, least_squares


class Likelihood:
    """A Gaussian likelihood, concentrated in beta and sigma2.

    A model names its process, and defines ``absorb`` and ``squares``. The offset is
    added to X beta.
    """

    process_type: ClassVar[type[Process]]
    single_peaked: ClassVar[bool] = True  # in the isotropic case
    local: LocalDeterminant | None = None

    def __init__(
        self,
        process: Process,
        y: np.ndarray,
        x: np.ndarray,
        offset: np.ndarray | float = 0.0,
    ) -> None:
        self.y, self.x, self.offset, self.basis = y, x, offset, Basis(x)
        self.adopt(process, process.n)
        self.absorb(y)

    def adopt(self, process: Process, n: int, copies: int = 1) -> None:
        """Stand for independent copies of a process, with n innovations in all."""
        self.process, self.n, self.copies = process, n, copies
        self.m, self.embedding = process.m, process.embedding
        self.systems, self.is_directional = process.systems, process.is_directional
        self.determinants = [
            replace(part, power=copies * part.power) for part in process.determinants
        ]
        self._anchors: dict[bytes, tuple[float, np.ndarray]] = {}
        self._at_starts: dict[tuple[System, bytes], tuple[float, np.ndarray]] = {}
        self.null_curvature = self._gather(
            [d.system.null_products for d in self.determinants]
        )
        self.directions = block_diagonal([unit_directions(b) for b in process.blocks])
        self.cheap_curvature = process.n * self.m <= 300

    def absorb(self, y: np.ndarray) -> None:
        """Do whatever work on y can be done once, by setting new attributes."""

    def squares(self, r: np.ndarray) -> Squares:
        raise NotImplementedError

    @cached_property
    def isotropic(self) -> Self:
        """The likelihood of the nested process."""
        if not self.is_directional:
            return self
        return type(self)(self.process.isotropic, self.y, self.x, self.offset)

    def starts(self) -> list[np.ndarray]:
        """Where to climb from, in a likelihood without directions."""
        if self.single_peaked:
            return [np.zeros(self.m)]
        # The lag and the errors often have the same weights.
        blocks = self.process.blocks
        spreads = {block: _spread(block) for block in dict.fromkeys(blocks)}
        for block, starts in spreads.items():  # each is a part of several starts
            for own in starts[1:]:
                key = block.system, own.tobytes()
                if key not in self._at_starts and (factor := block.system.factor(own)):
                    self._at_starts[key] = factor.logdet, factor.traces
        each = (
            [part.sign * start for start in spreads[block]]
            for part, block in zip(self.determinants, blocks)
        )
        return list(map(np.concatenate, product(*each)))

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
            other.local = LocalDeterminant(part.system, part.sign * float(r[0]))
        return other

    def _determinants_at(
        self, r: np.ndarray, origin: np.ndarray | None
    ) -> tuple[float, np.ndarray] | None:
        if self.local is not None:
            part = self.determinants[0]
            if (found := self.local(part.sign * float(r[0]))) is not None:
                found = part.power * found
                return self.process.constant + found[0], part.sign * found[1:]
        value, gradient = self.process.constant, np.zeros(self.m)
        for part in self.determinants:
            own = part.sign * r[part.span]
            if not own.any():  # at zero it vanishes
                continue
            known = self._at_starts.get((part.system, own.tobytes()))
            if known is None:
                start = None if origin is None else part.sign * origin[part.span]
                if (known := part.system.determinant(own, start)) is None:
                    return None
            value += part.power * known[0]
            gradient[part.span] -= part.power * part.sign * known[1]
        return value, gradient

    def evaluate(
        self, r: np.ndarray, origin: np.ndarray | None = None
    ) -> Iterate | None:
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
        slope = weight * squares.gradient
        value = parts[0] - self.n / 2 * (math.log(2 * math.pi / weight) + 1)
        hessian = slope[:, None] * (slope * (2 / self.n)) - weight * squares.hessian
        return Iterate(r, value, parts[1] - slope, hessian, *parts, squares)

    def curvature(self, r: np.ndarray) -> np.ndarray:
        factors = (d.system.known_factor(d.sign * r[d.span]) for d in self.determinants)
        return self._gather([factor.products for factor in factors])

    def _gather(self, products: list[np.ndarray]) -> np.ndarray:
        curvature = np.zeros((self.m, self.m))
        for part, own in zip(self.determinants, products):
            curvature[part.span, part.span] -= part.power * own
        return curvature

    def admissible(self, r: np.ndarray) -> bool:
        return self.process.admissible(r)

    def may_peak_again(self, r: np.ndarray) -> bool:
        """Close to the boundary, a filter can trade one mean for another."""
        return self.x.shape[-1] > 0 and self.process.near_boundary(r, 0.05)

    def beta(self, point: Iterate) -> np.ndarray:
        return self.basis.to_beta @ point.squares.coefficients

    def local_errors(self, point: Iterate) -> np.ndarray:
        """The innovations, each of its own unit."""
        mean = self.process.mean(point.r, self.x @ self.beta(point) + self.offset)
        return self.process.local_filter(point.r, self.y - mean)

    def mean_information(self, point: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """What the mean alone tells about r, and the slope of the coefficients in r."""
        slopes = self.process.mean_slopes(
            point.r, self.x @ self.beta(point) + self.offset
        )
        if slopes is None:
            return np.zeros((self.m, self.m)), np.zeros((self.x.shape[1], self.m))
        slope, left = least_squares(self.filtered_basis(point.r), slopes)
        return left.T @ left * (self.n / point.squares.total), -slope

    def filtered_basis(self, r: np.ndarray) -> np.ndarray:
        """C K Q, for the orthonormal basis Q of the regressors."""
        return self.process.filter(r, self.process.mean(r, self.basis.q))

    def covariance_traces(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As those of the process, for all the innovations."""
        return self.process.covariance_traces(r)

    def information(self, point: Iterate, kind: str = "expected") -> Information:
        squares: Any = point.squares
        if kind == "observed":
            profile, slope = -point.hessian - self.curvature(point.r), squares.slope
        else:
            profile, slope = self.mean_information(point)
            traces, products = self.covariance_traces(point.r)
            profile = profile + products - 2 * np.outer(traces, traces) / self.n
        to_beta = self.basis.to_beta
        base = to_beta @ solve_small(squares.normal, to_beta.T) * squares.total / self.n
        return Information(profile, to_beta @ slope, base)

    def signal(self, point: Iterate) -> np.ndarray:
        """The information about r that does not rest on dependence being strong."""
        null = [s.null_products + s.null_cross_products for s in self.systems]
        return self.mean_information(point)[0] + self.copies * block_diagonal(null)

    @property
    def scale(self) -> np.ndarray:
        """tr(W_i' W_j), the yardstick for ``signal``."""
        return self.copies * block_diagonal(
            [s.null_cross_products for s in self.systems]
        )


def _spread(block: Terms) -> list[np.ndarray]:
    """Starts along the plain weights: zero, and well towards each boundary."""
    system = block.system
    unit = block.division.whole / system.bound(block.division.whole)
    starts = [0 * unit]
    for sign, share in (1, 0.9), (-1, 0.7):
        inside, outside = sign * unit, 4 * sign * unit
        # Row-standardised weights end at 1, which the nearest point shows at once.
        ended = sign > 0 and system.factor((1 + 3 / 64) * unit) is None
        for _ in range(0 if ended else 6):
            middle = (inside + outside) / 2
            fits = system.factor(middle) is not None
            inside, outside = (middle, outside) if fits else (inside, middle)
        starts.append(share * inside)
    return starts


def unit_directions(block: Terms) -> np.ndarray:
    """Steps that are orthogonal as matrices, each the size of a normalised W.

    Working in them makes a fit indifferent to the scale of W and to rotating the map.
    """
    system = block.system
    sizes, axes = np.linalg.eigh(system.null_cross_products)
    plain = block.division.whole
    if not (bound := system.bound(plain)):  # named terms that cancel
        plain = axes[:, -1]
        bound = system.bound(plain)
    length = np.sqrt(plain @ system.null_cross_products @ plain) / bound
    return axes * length / np.sqrt(np.maximum(sizes, 1e-14 * sizes[-1]) + 1e-300)
