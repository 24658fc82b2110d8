"""Plots of the vector field in Moran space."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb

from .._display import counted
from ..dynamics import LDMS
from ..dynamics.attractors import Attractors
from ..dynamics.significance import FieldTest
from ..inputs.options import check_count, check_number
from .canvas import BLUE, GREEN, ORANGE
from .moran_space import draw_arrows, draw_labels, draw_legend, moran_axes

_WELL_COVERED = 10  # units in reach, as in the tests' default


def plot_field(
    model: LDMS, ax: Axes | None, labels: Any, scale: float | None, every: int | None
) -> Axes:
    """Draw the expected movements, paler where they rest on few units."""
    ax = field_axes(model, ax)
    note = draw_field(model, ax, scale, every, BLUE)
    return finish(model, ax, labels, "Expected movement", note)


def plot_observed(
    model: LDMS, ax: Axes | None, labels: Any, scale: float | None
) -> Axes:
    """Draw every observed vector from its origin."""
    ax = field_axes(model, ax)
    origins, moves = np.hsplit(model.vectors.to_numpy(), 2)
    if scale is None:
        typical = np.quantile(_lengths(model, moves), 0.9)
        scale = min(_rounded(0.04 / typical), model.tau) if typical else 1
    scale = check_number("scale", scale, 0)
    opacity = float(np.clip(20 / np.sqrt(len(moves)), 0.1, 0.8))
    draw_arrows(ax, origins, moves * scale, 0.002, color=BLUE, alpha=opacity)
    title = f"{counted(len(moves), 'observed vector')}, tau = {model.tau}"
    return finish(model, ax, labels, title, _scale_note(scale))


def plot_test(
    test: FieldTest,
    marked: np.ndarray,
    title: str,
    ax: Axes | None,
    labels: Any,
    scale: float | None,
    every: int | None,
) -> Axes:
    """Colour each tested cell by its verdict, and darken the significant arrows."""
    model = test._model
    ax = field_axes(model, ax)
    verdicts = np.where(test.table["p_y"].isna(), np.nan, marked @ [1, 2])
    colours = [(0.91,) * 3, *(_tint(colour) for colour in (BLUE, ORANGE, GREEN))]
    names = ["tested, not significant", "in y", "in Wy", "in both"]
    _draw_cells(model, ax, verdicts, colours, names)
    note = draw_field(model, ax, scale, every, "black", marked[:, 0] | marked[:, 1])
    return finish(model, ax, labels, title, note)


def plot_attractors(
    found: Attractors,
    ax: Axes | None,
    labels: Any,
    scale: float | None,
    every: int | None,
) -> Axes:
    """Colour each cell by where it flows, and star the attractors."""
    model, table = found._model, found.table
    ax = field_axes(model, ax)
    palette = [colormaps["tab10"](at % 10)[:3] for at in table.index]
    names = [
        f"attractor {at}: {counted(members, 'unit')}" if members else ""
        for at, members in table["members"].items()
    ]
    if len(table):
        basins = found.basins.to_numpy(dtype=float, na_value=np.nan)
        _draw_cells(model, ax, basins, [_tint(hue, 0.3) for hue in palette], names)
        ax.scatter(
            table["y"], table["wy"], s=220, marker="*", c=palette, ec="black", zorder=6
        )
    note = draw_field(model, ax, scale, every, "0.2")
    return finish(model, ax, labels, "Attractors and their basins", note)


def field_axes(model: LDMS, ax: Axes | None) -> Axes:
    """Axes over the lattice, with the line on which a unit equals its lag."""
    panel = model._panel
    ax = moran_axes(ax, model.relative, panel.positions().mean(axis=0))
    if np.allclose(panel.matrix.sum(axis=1), 1):
        ends = model.extent[:2]
        ax.plot(ends, ends, color="0.6", linewidth=0.6, linestyle="--", zorder=1)
    ax.set(xlim=model.extent[:2], ylim=model.extent[2:])
    return ax


def draw_field(
    model: LDMS,
    ax: Axes,
    scale: float | None,
    every: int | None,
    colour: str,
    strong: np.ndarray | None = None,
) -> str:
    """Draw a readable share of the arrows, and say how they are scaled.

    The ``strong`` arrows, by default the well covered, are coloured; the rest are pale.
    """
    names = ("", "")
    if strong is None:
        strong = model._units >= _WELL_COVERED
        names = (
            f"{_WELL_COVERED} or more units in reach",
            f"fewer than {_WELL_COVERED}",
        )
    every = -(-model.grid // 25) if every is None else check_count("every", every)
    shown = np.zeros(model._lattice.shape, dtype=bool)
    shown[::every, ::every] = True
    shown = shown.ravel() & (model._units > 0)
    moves, note = np.nan_to_num(model._field), ""
    if scale is None:
        room, lengths = every / (model.grid - 1), _lengths(model, moves)
        covered = model._units >= min(_WELL_COVERED, model._units.max())
        typical = np.quantile(lengths[covered], 0.8)
        scale = _rounded(room / typical) if typical else 1
        excess = np.maximum(lengths * scale / (1.4 * room), 1)
        moves = moves / excess[:, None]
        note = "; the longest are shortened" if (excess[shown] > 1).any() else ""
    scale = check_number("scale", scale, 0)
    for chosen, hue, name in zip((strong, ~strong), (colour, "0.72"), names):
        if (chosen := chosen & shown).any():
            origins = model._lattice.points[chosen]
            draw_arrows(
                ax, origins, moves[chosen] * scale, 0.0028, color=hue, label=name
            )
    return _scale_note(scale) + note


def finish(model: LDMS, ax: Axes, labels: Any, title: str, note: str) -> Axes:
    """Add the units in the last period, the title and the legend."""
    panel = model._panel
    points, index = panel.alignment.to_caller(panel.positions()), panel.alignment.index
    low, high = np.reshape(model.extent, (2, 2)).T
    inside = ((points >= low) & (points <= high)).all(axis=1)
    style: dict[str, Any] = {"color": "black", "linewidths": 0.4, "zorder": 5}
    size = float(np.clip(3000 / len(points), 2, 18))
    name = f"units in {panel.periods[-1]}"
    ax.scatter(
        points[inside, 0], points[inside, 1], s=size, ec="white", label=name, **style
    )
    # A unit beyond the lattice is pinned to the edge, so that it is not forgotten.
    points = np.clip(points, low, high)
    if not inside.all():
        name = "beyond the edge"
        ax.scatter(
            *points[~inside].T,
            marker="D",
            fc="white",
            clip_on=False,
            label=name,
            **style,
        )
    draw_labels(ax, points, index, labels)
    ax.set_title(title, pad=16)
    ax.text(0.5, 1.01, note, transform=ax.transAxes, ha="center", va="bottom", size=8)
    draw_legend(ax, 2 if len(ax.get_legend_handles_labels()[1]) == 4 else 3)
    return ax


def _draw_cells(
    model: LDMS, ax: Axes, classes: np.ndarray, colours: list[Any], names: list[str]
) -> None:
    lattice = model._lattice
    ax.pcolormesh(
        *(lattice.y, lattice.wy, classes.reshape(lattice.shape).T),
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=len(colours) - 0.5,
        zorder=0,
    )
    for colour, name in zip(colours, names):
        ax.fill([], [], color=colour, label=name)


def _lengths(model: LDMS, moves: np.ndarray) -> np.ndarray:
    """Lengths as shares of the axes."""
    return np.hypot(*(moves / np.diff(model.extent)[::2]).T)


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")


def _scale_note(scale: float) -> str:
    return f"Arrows show {scale:g} × the movement per period"


def _tint(colour: Any, strength: float = 0.45) -> tuple[float, ...]:
    return tuple(1 - strength * (1 - part) for part in to_rgb(colour))
