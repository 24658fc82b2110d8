"""Plots of the vector field in Moran space."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb

from pysal_aniso._display import counted
from pysal_aniso.inputs.options import check_count, check_number

from .canvas import BLUE, GREEN, ORANGE, palette
from .moran_space import draw_arrows, draw_labels, draw_legend, moran_axes
from .records import VectorField

_WELL_COVERED = 10  # units in reach, as in the tests' default
_MOST_COLOURED = 6  # attractors


def plot_field(
    field: VectorField,
    ax: Axes | None,
    labels: Any,
    scale: float | None,
    every: int | None,
) -> Axes:
    """Draw the expected movements, small and pale where they rest on few units."""
    ax = field_axes(field, ax)
    note = draw_field(field, ax, scale, every, BLUE)
    return finish(field, ax, labels, "Expected movement", note)


def plot_observed(
    field: VectorField,
    vectors: np.ndarray,
    tau: int,
    ax: Axes | None,
    labels: Any,
    scale: float | None,
) -> Axes:
    """Draw every observed vector from its origin."""
    ax = field_axes(field, ax)
    origins, moves = np.hsplit(vectors, 2)
    if scale is None:
        typical = np.quantile(_lengths(field, moves), 0.9)
        scale = min(_rounded(0.04 / typical), tau) if typical else 1
    scale = check_number("scale", scale, 0)
    opacity = float(np.clip(20 / np.sqrt(len(moves)), 0.1, 0.8))
    draw_arrows(ax, origins, moves * scale, 0.002, color=BLUE, alpha=opacity)
    title = f"{counted(len(moves), 'observed vector')}, tau = {tau}"
    return finish(field, ax, labels, title, _scale_note(scale))


def plot_test(
    field: VectorField,
    tested: np.ndarray,
    marked: np.ndarray,
    title: str,
    ax: Axes | None,
    labels: Any,
    scale: float | None,
    every: int | None,
) -> Axes:
    """Colour each tested cell by its verdict, and darken the significant arrows."""
    ax = field_axes(field, ax)
    verdicts = np.where(tested, marked @ [1, 2], np.nan)
    colours = [(0.91,) * 3, *(_tint(colour) for colour in (BLUE, ORANGE, GREEN))]
    names = ["tested, not significant", "significant in y", "in Wy", "in both"]
    _draw_cells(field, ax, verdicts, colours, names)
    strong = marked[:, 0] | marked[:, 1], "significant movement", "other movement"
    note = draw_field(field, ax, scale, every, "black", strong)
    return finish(field, ax, labels, title, note)


def plot_attractors(
    field: VectorField,
    table: pd.DataFrame,
    basins: np.ndarray,
    ax: Axes | None,
    labels: Any,
    scale: float | None,
    every: int | None,
) -> Axes:
    """Colour each cell by where it flows, and star the attractors."""
    ax = field_axes(field, ax)
    # The table starts with the most populous; those that no unit reaches share grey.
    count = min(int((table["members"] > 0).sum()), _MOST_COLOURED)
    hues = [*palette(count), "0.6"]
    names = [
        f"basin {at}: {counted(members, 'unit')}"
        for at, members in table["members"].iloc[:count].items()
    ]
    if len(table) > count:
        names.append(f"other basins: {counted(table['members'][count:].sum(), 'unit')}")
    if len(table):
        tints = [_tint(hue, 0.25) for hue in hues]
        _draw_cells(field, ax, np.minimum(basins, count), tints, names)
        thin = (table["units"] < _WELL_COVERED).to_numpy()
        own = [hues[min(at, count)] for at in table.index]
        star: dict[str, Any] = {"marker": "*", "ec": "black", "zorder": 6}
        ax.scatter(table["y"], table["wy"], np.where(thin, 70, 260), own, **star)
        for size, name, present in (
            (140, "attractor", not thin.all()),
            (45, f"attractor, under {_WELL_COVERED} in reach", thin.any()),
        ):
            if present:
                ax.scatter([], [], size, "white", label=name, **star)
    note = draw_field(field, ax, scale, every, "0.2")
    return finish(field, ax, labels, "Attractors and their basins", note)


def field_axes(field: VectorField, ax: Axes | None) -> Axes:
    """Axes over the lattice, with the line on which a unit equals its lag."""
    ax = moran_axes(ax, field.relative, field.positions.mean(axis=0))
    if field.standardised:
        ends = field.extent[:2]
        ax.plot(
            ends,
            ends,
            color="0.6",
            linewidth=0.6,
            linestyle="--",
            zorder=1,
            label="y = Wy",
        )
    ax.set(xlim=field.extent[:2], ylim=field.extent[2:])
    return ax


def draw_field(
    field: VectorField,
    ax: Axes,
    scale: float | None,
    every: int | None,
    colour: str,
    marked: tuple[np.ndarray, str, str] | None = None,
) -> str:
    """Draw a readable share of the arrows, and say how they are scaled.

    The ``marked`` arrows, by default the well covered, are coloured, and the rest are
    pale. Unless ``scale`` is given, those on few units show only their direction.
    """
    covered = field.units >= min(_WELL_COVERED, field.units.max())
    strong, *names = marked or (
        field.units >= _WELL_COVERED,
        f"{_WELL_COVERED} or more units in reach",
        f"fewer than {_WELL_COVERED}",
    )
    every = -(-field.grid // 25) if every is None else check_count("every", every)
    shown = np.zeros((field.grid,) * 2, dtype=bool)
    shown[::every, ::every] = True
    shown = shown.ravel() & (field.units > 0)
    moves, note = np.nan_to_num(field.moves), ""
    if scale is None:
        room, lengths = every / (field.grid - 1), _lengths(field, moves)
        typical = np.quantile(lengths[covered], 0.8)
        scale = _rounded(room / typical) if typical else 1
        excess = np.maximum(lengths * scale / (1.4 * room), 1)
        # The least supported movements are the longest, and would fill the picture.
        faint = ~covered & ~strong & (lengths > 0)
        excess[faint] = lengths[faint] * scale / (0.42 * room)
        moves = moves / excess[:, None]
        note = "; the longest are shortened" * bool((excess[shown & ~faint] > 1).any())
        if (faint & shown).any():
            note += f".\nWith under {_WELL_COVERED} units in reach, only the direction"
    scale = check_number("scale", scale, 0)
    for chosen, hue, width, name in zip(
        (strong, ~strong), (colour, "0.7"), (0.0034, 0.0018), names
    ):
        if (chosen := chosen & shown).any():
            origins, steps = field.points[chosen], moves[chosen] * scale
            draw_arrows(ax, origins, steps, width, color=hue, label=name)
    return _scale_note(scale) + note


def finish(field: VectorField, ax: Axes, labels: Any, title: str, note: str) -> Axes:
    """Add the units in the last period, the title and the legend."""
    points, index = field.positions, field.index
    low, high = np.reshape(field.extent, (2, 2)).T
    inside = ((points >= low) & (points <= high)).all(axis=1)
    style: dict[str, Any] = {"color": "black", "linewidths": 0.4, "zorder": 5}
    size = float(np.clip(3000 / len(points), 2, 18))
    name = f"units in {field.period}"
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
    ax.set_title(title, pad=16 + 10 * note.count("\n"))
    ax.text(0.5, 1.01, note, transform=ax.transAxes, ha="center", va="bottom", size=8)
    draw_legend(ax)
    return ax


def _draw_cells(
    field: VectorField,
    ax: Axes,
    classes: np.ndarray,
    colours: list[Any],
    names: list[str],
) -> None:
    cells = np.column_stack([field.points, classes]).reshape(field.grid, field.grid, 3)
    ax.pcolormesh(
        *cells.T,
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=len(colours) - 0.5,
        zorder=0,
    )
    for colour, name in zip(colours, names):
        ax.fill([], [], color=colour, label=name)


def _lengths(field: VectorField, moves: np.ndarray) -> np.ndarray:
    """Lengths as shares of the axes."""
    return np.hypot(*(moves / np.diff(field.extent)[::2]).T)


def _rounded(value: float) -> float:
    return float(f"{value:.1g}")


def _scale_note(scale: float) -> str:
    return f"Arrows show {scale:g} × the movement per period"


def _tint(colour: Any, strength: float = 0.45) -> tuple[float, ...]:
    return tuple(1 - strength * (1 - part) for part in to_rgb(colour))
