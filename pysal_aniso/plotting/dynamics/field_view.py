"""A window on Moran space, and the layers that plots of the field draw in it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.typing import ColorType

from pysal_aniso.inputs.options import check_count, check_number
from pysal_aniso.plotting.canvas import BLUE, Style, literal
from pysal_aniso.plotting.records import Look, VectorField

from .moran_space import (
    draw_labels,
    draw_legend,
    draw_movement_arrows,
    moran_axes,
    use_log_scales,
)

WELL_COVERED = 10  # units in reach, as in the tests' default
_ARROWS = 20  # along each side, by default


class FieldView:
    """Axes over the part of the lattice that matters.

    Lengths are worked out in the space that the field moves in, which may be of
    logarithms. What is drawn is on the user's scale.
    """

    def __init__(
        self,
        field: VectorField,
        ax: Axes | None,
        look: Look,
        *,
        include: np.ndarray | None = None,
        whole: bool = False,
    ) -> None:
        """Show the units, the well-covered points and ``include``; or the ``whole``."""
        self.field, self.note, self._look = field, "", look
        self._points = self._inward(field.points)
        self._covered = field.units >= min(WELL_COVERED, field.units.max())
        self._low, self._high = self._points[0], self._points[-1]
        cell = (self._high - self._low) / (field.grid - 1)
        if not (whole or field.extent_is_given):
            wanted = [field.positions, field.points[self._covered]]
            if include is not None:
                wanted.append(include)
            bulk = self._inward(np.vstack(wanted)).clip(self._low, self._high)
            margin = np.maximum(0.06 * np.ptp(bulk, axis=0), cell)
            self._low = np.maximum(bulk.min(axis=0) - margin, self._low)
            self._high = np.minimum(bulk.max(axis=0) + margin, self._high)
        self._size = self._high - self._low
        strides = np.maximum(np.rint(self._size / cell / _ARROWS), 1).astype(int)
        if look.every is not None:
            strides[:] = check_count("every", look.every)
        chosen = np.zeros((field.grid, field.grid), dtype=bool)
        chosen[:: strides[0], :: strides[1]] = True
        self._has_arrow = chosen.ravel() & (field.units > 0)
        self._room = float(np.mean(strides * cell / self._size))  # between arrows
        offsets = (self._points - self._low) / self._size
        self._in_view = ((offsets > -1e-9) & (offsets < 1 + 1e-9)).all(axis=1)
        self.ax = self._axes(ax)

    def _inward(self, positions: np.ndarray) -> np.ndarray:
        return np.log(positions) if self.field.log else positions

    def _outward(self, positions: np.ndarray) -> np.ndarray:
        return np.exp(positions) if self.field.log else positions

    def _lengths(self, moves: np.ndarray) -> np.ndarray:
        """As shares of the axes."""
        return np.hypot(*(moves / self._size).T)

    def _axes(self, ax: Axes | None) -> Axes:
        field = self.field
        ax = moran_axes(ax, field.relative, field.positions.mean(axis=0))
        across, up = self._outward(np.array([self._low, self._high])).T
        if field.row_standardised and across[0] < up[1] and up[0] < across[1]:
            ax.plot(across, across, "--", color="0.5", lw=0.7, zorder=1, label="y = Wy")
        ax.set(xlim=across, ylim=up)
        if field.log:
            use_log_scales(ax)
        return ax

    def fitting_span(self) -> float:
        """The time over which most well-covered arrows just fill the room they have."""
        typical = np.quantile(self._lengths(self.field.moves[self._covered]), 0.75)
        return _rounded(self._room / typical) if typical else 1.0

    def draw_field(
        self,
        colour: str,
        *,
        significant: np.ndarray | None = None,
        default_span: float | None = None,
    ) -> None:
        """Draw a readable share of the arrows.

        Unless a scale is given, the longest are shortened, and those on few units
        show only their direction: they are the longest, and would fill the picture.
        """
        field, thin = self.field, self.field.units < WELL_COVERED
        moves, visible = np.nan_to_num(field.moves), self._has_arrow & self._in_view
        if significant is not None:
            thin = thin & ~significant
        thin_name, shortened = f"under {WELL_COVERED} units in reach", False
        if (scale := self._look.scale) is None:
            span = default_span or self.fitting_span()
            lengths = self._lengths(moves) * span / self._room
            excess = np.maximum(lengths / 1.4, 1)
            plain = thin & ~self._covered & (lengths > 0)
            excess[plain] = lengths[plain] / 0.42
            moves = moves / excess[:, None]
            drawn = visible  # others would poke in at the edges
            shortened = bool((excess[visible & ~plain] > 1).any())
            if field.units.max() >= WELL_COVERED:
                thin_name = f"direction only: under {WELL_COVERED} units"
        else:
            span, drawn = check_number("scale", scale, 0), self._has_arrow
        kinds = [(~thin, colour, 0.0042, "expected movement")]
        if significant is not None:
            other = "expected movement"
            if (significant & visible).any():
                other = "movement elsewhere"
            kinds = [
                (significant, colour, 0.0046, "movement where significant"),
                (~thin & ~significant, "0.35", 0.003, other),
            ]
        for kind, hue, width, name in [*kinds, (thin, "0.55", 0.0022, thin_name)]:
            if (chosen := kind & drawn).any():
                label = name if (kind & visible).any() else None
                steps = moves[chosen] * span
                self._draw(field.points[chosen], steps, width, color=hue, label=label)
        self.note = f"An arrow spans {field.timeline.span_text(span)}"
        if shortened:
            self.note += "; the longest are shortened"

    def draw_observed(
        self, origins: np.ndarray, moves: np.ndarray, longest: int
    ) -> None:
        """Draw observed vectors; by default over a time that keeps them apart."""
        if (scale := self._look.scale) is None:
            typical = np.quantile(self._lengths(moves), 0.9)
            room = np.clip(1.5 / np.sqrt(len(moves)), 0.03, 0.15)
            scale = min(_rounded(room / typical), longest) if typical else 1
        span = check_number("scale", scale, 0)
        opacity = float(np.clip(25 / np.sqrt(len(moves)), 0.15, 0.9))
        width = 0.003 if len(moves) < 500 else 0.002
        self._draw(origins, moves * span, width, color=BLUE, alpha=opacity)
        lead = "Arrows are shortened to span" if span < longest else "An arrow spans"
        self.note = f"{lead} {self.field.timeline.span_text(span)}"

    def _draw(
        self, origins: np.ndarray, steps: np.ndarray, width: float, **style: Any
    ) -> None:
        if self.field.log:
            steps = origins * np.expm1(steps)
        draw_movement_arrows(self.ax, origins, steps, width, **style)

    def draw_cells(
        self, classes: np.ndarray, colours: list[ColorType], names: list[str]
    ) -> None:
        """Colour each lattice cell by its class, and key the classes that show."""
        grid = self.field.grid
        first, last = self._points[0], self._points[-1]
        half = (last - first) / (grid - 1) / 2
        edges = self._outward(np.linspace(first - half, last + half, grid + 1))
        self.ax.pcolormesh(
            *edges.T,
            classes.reshape(grid, grid).T,
            cmap=ListedColormap(colours),
            vmin=-0.5,
            vmax=len(colours) - 0.5,
            zorder=0,
        )
        for number, (colour, name) in enumerate(zip(colours, names)):
            if (classes[self._in_view] == number).any():
                self.ax.fill([], [], color=colour, label=name)

    def draw_units(self) -> None:
        """Add the units in the last period."""
        points = self.field.positions
        low, high = self._outward(self._low), self._outward(self._high)
        inside = ((points >= low) & (points <= high)).all(axis=1)
        style: Style = {"color": "black", "linewidths": 0.5, "zorder": 5}
        # A unit beyond the lattice is pinned to the edge, so that it is not forgotten.
        points = np.clip(points, low, high)
        if inside.any():
            style |= {"label": f"units in {literal(self.field.period)}", "ec": "white"}
            size = float(np.clip(3000 / len(points), 2, 22))
            self.ax.scatter(points[inside, 0], points[inside, 1], s=size, **style)
        if not inside.all():
            style |= {"label": "unit beyond the edge", "ec": "black", "fc": "white"}
            self.ax.scatter(*points[~inside].T, marker="D", clip_on=False, **style)
        draw_labels(self.ax, points, self.field.index, self._look.labels)

    def finish(self, title: str) -> Axes:
        """Add the units, a title of one line, and the legend."""
        self.draw_units()
        if self.field.covariates:
            title += f", net of {net_of(self.field)}"
        self.ax.set_title(title)
        draw_legend(self.ax, note=self.note)
        return self.ax


def net_of(field: VectorField) -> str:
    """The covariates, in few enough words for a title."""
    names = " and ".join(map(literal, field.covariates))
    if len(field.covariates) <= 2 and len(names) <= 18:
        return names
    return "the covariates" if len(field.covariates) > 1 else "the covariate"


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")
