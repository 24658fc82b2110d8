"""Plots of the vector field in Moran space."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.typing import ColorType

from pysal_aniso._display import counted
from pysal_aniso.plotting.canvas import BLUE, GREEN, ORANGE, Style, palette
from pysal_aniso.plotting.records import Look, VectorField

from .field_view import WELL_COVERED, FieldView, net_of
from .moran_space import draw_legend

_MOST_COLOURED = 6  # attractors


def plot_field(field: VectorField, ax: Axes | None, look: Look) -> Axes:
    """Draw the expected movements, small and grey where they rest on few units."""
    view = FieldView(field, ax, look)
    view.draw_field(BLUE)
    return view.finish("Expected movement")


def plot_comparison(
    plain: VectorField,
    net: VectorField,
    ax: Sequence[Axes] | np.ndarray | None,
    look: Look,
) -> np.ndarray:
    """Draw the field without covariates and the field net of them, to one scale."""
    is_ours = ax is None
    if ax is None:
        ax = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")[1]
    panels = np.ravel(np.array(ax, dtype=object))
    if len(panels) != 2:
        raise ValueError("ax must be a pair of Axes, such as plt.subplots(1, 2) gives.")
    views = [FieldView(f, panel, look) for f, panel in zip((plain, net), panels)]
    span = min(view.fitting_span() for view in views)
    titles = "Without covariates", f"Net of {net_of(net)}"
    for view, title in zip(views, titles):
        view.draw_field(BLUE, default_span=span)
        view.draw_units()
        view.ax.set_title(title)
    # One legend serves both, so it tells of shortened arrows in either.
    note = max((view.note for view in views), key=len)
    if is_ours:
        panels[1].set_ylabel("")
        panels[0].figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=5,
            title=note,
            title_fontsize=9,
            fontsize=9,
            frameon=False,
        )
    else:
        for view in views:
            draw_legend(view.ax, 2, view.note)
    return panels


def plot_observed(
    field: VectorField, ax: Axes | None, look: Look, *, vectors: pd.DataFrame, tau: int
) -> Axes:
    """Draw every observed vector from its origin."""
    origins, moves = vectors[["y", "wy"]].to_numpy(), vectors[["dy", "dwy"]].to_numpy()
    view = FieldView(field._replace(covariates=[]), ax, look, whole=True)
    view.draw_observed(origins, moves, longest=tau)
    title = f"{counted(len(moves), 'observed vector')}, tau = "
    return view.finish(title + field.timeline.span_text(tau))


def plot_test(
    field: VectorField,
    ax: Axes | None,
    look: Look,
    *,
    tested: np.ndarray,
    marked: np.ndarray,
    title: str,
) -> Axes:
    """Colour each tested cell by its verdict, and darken the significant arrows."""
    view = FieldView(field, ax, look, include=field.points[tested])
    view.draw_cells(
        np.where(tested, marked @ [1, 2], np.nan),
        [(0.93,) * 3, *(_tint(colour) for colour in (BLUE, ORANGE, GREEN))],
        ["not significant", "significant in y", "significant in Wy", "in y and Wy"],
    )
    view.draw_field("black", significant=marked[:, 0] | marked[:, 1])
    return view.finish(title)


def plot_attractors(
    field: VectorField,
    ax: Axes | None,
    look: Look,
    *,
    table: pd.DataFrame,
    basins: np.ndarray,
) -> Axes:
    """Colour each cell by where it flows, and star the attractors."""
    view = FieldView(field, ax, look, include=table[["y", "wy"]].to_numpy())
    # The table starts with the most populous; those that no unit reaches share grey.
    count = min(int((table["members"] > 0).sum()), _MOST_COLOURED)
    hues = [*palette(count), "0.6"]
    names = [
        f"basin {at}: {counted(members, 'unit')}"
        for at, members in table["members"].iloc[:count].items()
    ]
    names.append(f"other basins: {counted(table['members'][count:].sum(), 'unit')}")
    if len(table):
        tints = [_tint(hue, 0.25) for hue in hues]
        view.draw_cells(np.minimum(basins, count), tints, names)
        thin = (table["units"] < WELL_COVERED).to_numpy()
        own = [hues[min(at, count)] for at in table.index]
        star: Style = {"marker": "*", "ec": "black", "zorder": 6}
        view.ax.scatter(table["y"], table["wy"], np.where(thin, 90, 280), own, **star)
        if not thin.all():
            view.ax.scatter([], [], 140, "white", label="attractor", **star)
        if thin.any():
            name = f"attractor, under {WELL_COVERED} units"
            view.ax.scatter([], [], 45, "white", label=name, **star)
    view.draw_field("0.15")
    return view.finish("Attractors and their basins")


def _tint(colour: ColorType, strength: float = 0.45) -> ColorType:
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(colour))
    return red, green, blue
