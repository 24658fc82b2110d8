"""The correlogram, as lines and as a polar map."""

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .canvas import BLUE, GREY, compass_axes, literal, palette, plain_axes, radial_ruler
from .records import CorrelogramRows

_SIGNIFICANT = "adjusted p ≤ 0.05"


def plot_correlogram(result: CorrelogramRows, ax: Axes | None) -> Axes:
    """A line for each direction, over its envelope and null level."""
    ax = plain_axes(ax)
    x, table = result.positions, result.table
    q = len(table) // len(x)
    handles: list[Artist] = []
    for at, colour in enumerate(palette(q)):
        rows = slice(at * len(x), (at + 1) * len(x))
        part = table.iloc[rows]
        shade = colour if q > 1 else GREY
        name = part["direction"].iloc[0] if q > 1 else None
        (line,) = ax.plot(
            x, part["statistic"], "o-", color=colour, ms=5, mfc="white", label=name
        )
        if q > 1:
            handles.append(line)
        marked = (part["p_adjusted"] <= 0.05).to_numpy()
        ax.plot(x[marked], part["statistic"][marked], "o", color=colour, ms=5)
        # Steps, since an envelope belongs to its whole ring and some stand alone.
        half = (part["upper"] - part["lower"]).to_numpy() / 2
        steps = np.column_stack([x - half, x + half]).ravel()
        level = result.expected.iloc[rows].repeat(2)
        ax.plot(steps, level, "--", color=GREY, lw=0.8, zorder=1)
        if result.source:
            limits = (part[name].repeat(2) for name in ("ci_lower", "ci_upper"))
            ax.fill_between(steps, *limits, color=shade, alpha=0.25 / q**0.5, lw=0)
    if result.source:
        dot = BLUE if q == 1 else "black"
        handles += [
            Line2D([], [], marker="o", ls="", ms=5, color=dot, label=_SIGNIFICANT),
            Patch(color=GREY, alpha=0.25, lw=0, label=f"95% of {result.source}"),
        ]
    handles.append(Line2D([], [], ls="--", color=GREY, lw=0.8, label="null level"))
    ax.legend(
        handles=handles, fontsize="small", edgecolor="none", ncols=2 if q > 3 else 1
    )
    ax.set(xlabel=_distance_label(result), ylabel=literal(result.label))
    whole = result.unit is None
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
    ax.xaxis.set_major_locator(ticks)
    ax.set_xlim(steps[0], steps[-1])
    return ax


def plot_polar(result: CorrelogramRows, ax: Axes | None) -> Axes:
    """Each axis is drawn at both its ends. Red is similarity, for Geary's C too."""
    assert result.angles is not None
    polar, table, q = compass_axes(ax), result.table, len(result.angles)
    rings = len(table) // q
    radii = np.append(table["lower"].iloc[:rings], table["upper"].iloc[-1])
    radii = radii + (0.5 if result.unit is None else 0)  # an order is a ring's middle
    values = np.tile(table["statistic"].to_numpy().reshape(q, rings), (2, 1))
    slices = -(-90 // q)  # of each wedge, to make its edges round
    angles = np.radians(np.linspace(0, 360, 2 * q * slices + 1) - 90 / q)
    geary = result.statistic == "geary"
    mesh = polar.pcolormesh(
        angles,
        radii,
        np.ma.masked_invalid(values.repeat(slices, axis=0).T),
        cmap=colormaps["RdBu" if geary else "RdBu_r"].with_extremes(bad="0.75"),
        norm=CenteredNorm(1 if geary else 0),
        rasterized=True,
    )
    polar.figure.colorbar(
        mesh, ax=polar, label=literal(result.label), shrink=0.7, pad=0.08
    )
    marked = table.index[table["p_adjusted"] <= 0.05].to_numpy()
    middles = np.radians(result.angles[marked // rings])
    polar.scatter(
        np.append(middles, middles + np.pi),
        np.tile(result.positions[marked % rings], 2),
        s=12,
        color="black",
        edgecolors="white",
        linewidths=0.5,
    )
    polar.set_ylim(0, radii[-1])
    radial_ruler(polar, _distance_label(result), result.unit is None)
    notes = []
    if table["statistic"].isna().any():
        notes.append("grey: undefined")
    if result.source:
        notes.append(f"dots: {_SIGNIFICANT}, from {result.source}")
    polar.set_xlabel("\n".join(notes), fontsize="small")
    return polar


def _distance_label(result: CorrelogramRows) -> str:
    if result.unit is None:
        return "neighbour order"
    return f"distance ({result.unit})" if result.unit else "distance"
