"""The map of directional weights."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba_array
from matplotlib.lines import Line2D

from pysal_aniso.geometry.locations import Locations

from .canvas import BLUE, GREEN, ORANGE, PINK, literal, palette
from .maps import Map, draw_arrows, thinned
from .records import DrawnLinks

_MOST_LINKED = 600  # units; with more, single links cannot be told apart
_ROSE = 0.5  # the fewest inches between roses
_PETALS = 16
_HUES = LinearSegmentedColormap.from_list(
    "bearing", [BLUE, GREEN, "#E69F00", ORANGE, PINK, BLUE]
).with_extremes(bad="0.6")


def plot_links(
    locations: Locations,
    links: DrawnLinks,
    wedges: dict[str, np.ndarray] | None,
    references: np.ndarray | None,
    title: str,
    name_of: Callable[[float], str],
    ax: Axes | None,
) -> Axes:
    """Each link or, on a large map, a rose for the links of each district."""
    canvas, handles, notes = Map(locations, ax), list[Artist](), []
    large = len(locations) > _MOST_LINKED
    if large:
        canvas.fill(to_rgba_array(["0.9"]).repeat(len(locations), axis=0))
    if large and references is not None:  # roses would hide what the user must check
        return canvas.finish([_draw_references(canvas, references, 0.3)])
    classes = np.zeros(len(links.origins), int)
    for at, inside in enumerate((wedges or {}).values()):
        classes[inside] = at
    colours = palette(len(wedges or ()))
    if large:
        petals, table = _roses(canvas, links, classes)
        hues = np.degrees(np.angle(table["turn"].to_numpy(complex))) % 360
        roses = PolyCollection(list(petals), edgecolor="face", linewidth=0.2, zorder=2)
        drawn = canvas.ax.add_collection(roses)
        if wedges:
            drawn.set_facecolor([colours[at] for at in table["class"]])
        notes.append(
            "Each rose shows how its district's weight is shared by direction."
        )
    else:
        canvas.outline()
        hues, halves = np.degrees(links.angles) % 360, _halves(canvas, links)
        width = float(np.clip(30 / np.sqrt(len(locations)), 1, 1.8))
        for at, colour in enumerate(colours or [None]):
            own = LineCollection(list(halves[classes == at]), color=colour, lw=width)
            drawn = canvas.ax.add_collection(own)
        notes.append("Each unit has the near half of its links.")
    if wedges:
        notes.append(f"{title.capitalize()}:")
        handles += [
            Line2D([], [], color=colour, lw=3, label=literal(name))
            for name, colour in zip(wedges, colours)
        ]
    else:
        drawn.set(array=hues, cmap=_HUES, norm=Normalize(0, 360))
        ticks = list(range(0, 361, 90))
        bar = canvas.colour_bar(drawn, title)
        bar.set_ticks(ticks, labels=[name_of(tick) for tick in ticks])
        if np.isnan(hues).any():
            handles.append(Line2D([], [], color="0.6", lw=3, label="no direction"))
    if references is not None:
        handles.append(_draw_references(canvas, references, 0.45))
    return canvas.finish(handles, "\n".join(notes))


def _halves(canvas: Map, links: DrawnLinks) -> np.ndarray:
    """The half of each link nearest its unit, so that both directions show."""
    locations, start = canvas.locations, canvas.points[links.origins]
    step = canvas.points[links.targets] - start
    if locations.spherical:
        # A link that leaves the map at its edge is drawn the way that it sets out.
        east, north = (locations.xy[links.targets] - locations.xy[links.origins]).T
        east = (east + 180) % 360 - 180
        nudged = locations.xy[links.origins] + 1e-6 * np.column_stack([east, north])
        outset = 1e6 * (locations.frame.to_map(nudged) - start)
        torn = np.hypot(*step.T) > 3 * np.hypot(*outset.T)
        step[torn] = outset[torn]
    return np.stack([start, start + step / 2], axis=1)


def _roses(
    canvas: Map, links: DrawnLinks, classes: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame]:
    """The petals and what is in each. Wedges that share a petal divide it."""
    screen = np.array([1, canvas.aspect])
    pitch = max(_ROSE, 5 * canvas.spacing()) * canvas.inch
    halves = _halves(canvas, links) * screen
    ways = np.angle((halves[:, 1] - halves[:, 0]) @ [1, 1j]) * _PETALS / (2 * np.pi)
    corner = canvas.view[0] * screen
    column, row = ((halves[:, 0] - corner) // pitch).T
    weight = np.abs(links.weights) * (halves[:, 0] != halves[:, 1]).any(axis=1)
    known = ~np.isnan(links.angles)
    parts = {"column": column, "row": row, "petal": ways.round() % _PETALS}
    parts |= {"class": classes, "weight": weight}
    parts["lean"] = weight * (ways - ways.round())
    parts["turn"] = weight * np.exp(1j * np.where(known, links.angles, 0)) * known
    table = pd.DataFrame(parts)[weight > 0]
    district, petal = ["column", "row"], ["column", "row", "petal"]
    table = table.groupby([*petal, "class"]).sum().reset_index()
    table["turn"] = table["turn"].where(table["turn"] != 0)
    table = table.iloc[np.argsort(table["lean"] / table["weight"], kind="stable")]
    whole = table.groupby(district)["weight"].transform("sum")
    own = table.groupby(petal)["weight"].transform("sum")
    end = table.groupby(petal)["weight"].cumsum() / own
    # A district of a few units, on a coast, gets a small rose.
    share = own / np.maximum(whole, 0.3 * whole.median())
    radius = 0.44 * pitch * np.sqrt(share / share.quantile(0.98)).clip(0, 1).to_numpy()
    arcs = np.linspace(end - table["weight"] / own, end, 4).T
    arcs = 2 * np.pi * (arcs - 0.5 + table[["petal"]].to_numpy()) / _PETALS
    rims = radius[:, None, None] * np.stack([np.cos(arcs), np.sin(arcs)], axis=-1)
    centres = corner + pitch * (table[district].to_numpy()[:, None] + 0.5)
    petals = np.concatenate([centres, centres + rims], axis=1) / screen
    canvas.widen(petals.reshape(-1, 2))
    return petals, table


def _draw_references(canvas: Map, references: np.ndarray, gap: float) -> Line2D:
    """Arrows at least ``gap`` inches apart, and their entry in the legend."""
    known = np.flatnonzero(~np.isnan(references))
    points = canvas.points[known] * [1, canvas.aspect]
    units = known[thinned(points, np.lexsort(points.T), gap * canvas.inch)]
    draw_arrows(canvas.locations.take(units), references[units], 0.24, canvas.ax)
    arrow = r"$\rightarrow$"
    return Line2D([], [], c="black", ls="", marker=arrow, ms=11, label="reference")
