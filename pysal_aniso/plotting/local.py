"""Maps of an axis that varies from place to place."""

import textwrap
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.geometry.locations import Locations

from .canvas import BLUE, Style, literal
from .maps import Map, thinned
from .web import WebPlane, import_folium, web_text

if TYPE_CHECKING:
    import folium

_FADED, _GROUND, _TINT = "#808080", "#ebebeb", "#c6def0"


def _lines(
    points: np.ndarray, steps: np.ndarray, places: pd.DataFrame, alpha: float, most: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Which places get a line, its two ends, and the strength of the longest.

    Points and steps are as on the screen. About ``most`` lines fit across the map.
    """
    low, high = np.quantile(points, [0.002, 0.998], axis=0)  # a far islet is no matter
    gap = np.hypot(*(high - low)) / most
    clear, strength = (places["p_adjusted"] <= alpha).to_numpy(), places["strength"]
    shown = thinned(points, np.lexsort((*points.T, ~clear)), gap)
    apart = KDTree(points[shown]).query(points[shown], [2])[0]
    longest = np.clip(np.median(apart), gap, 5 * gap)
    top = float(np.quantile(strength.iloc[shown], 0.95))
    halves = longest / 2 * np.clip(strength.to_numpy()[shown] / top, 0.15, 1)
    reach = steps[shown] * (halves / np.hypot(*steps[shown].T))[:, None]
    ends = np.stack([points[shown] - reach, points[shown] + reach], axis=1)
    return shown, ends, top


def plot_axes(
    locations: Locations,
    places: pd.DataFrame,
    alpha: float,
    title: str,
    note: str,
    ax: Axes | None,
) -> Axes:
    """Tint the supported units, and draw the lines over them."""
    canvas, clear = Map(locations, ax), (places["p_adjusted"] <= alpha).to_numpy()
    canvas.fill(to_rgba_array([_GROUND, _TINT])[clear.astype(int)])
    canvas.ax.set_title(literal(title), fontsize="medium")
    notes = textwrap.wrap(note, 70, break_on_hyphens=False)
    if places["axis"].isna().all():
        return canvas.finish([], "\n".join(notes))
    screen, handles = np.array([1, canvas.aspect]), []
    steps = locations.arrows(np.radians(places["axis"].to_numpy())) * screen
    shown, ends, top = _lines(canvas.points * screen, steps, places, alpha, 52)
    for chosen, label, colour, width in (
        (clear[shown], f"supported: adjusted p ≤ {alpha:g}", BLUE, 1.7),
        (~clear[shown], "not supported", _FADED, 0.8),
    ):
        style: Style = {"color": colour, "linewidth": width}
        canvas.ax.add_collection(LineCollection(list(ends[chosen] / screen), **style))
        handles.append(Line2D([], [], label=label, **style))
    canvas.widen(ends.reshape(-1, 2) / screen)
    tint = [Patch(color=_TINT, label="its units")] if clear.any() else []
    notes.append(f"The longest lines have a strength of {top:.2g} or more.")
    return canvas.finish([handles[0], *tint, handles[1]], "\n".join(notes))


def explore_axes(
    locations: Locations, places: pd.DataFrame, alpha: float, m: "folium.Map | None"
) -> "folium.Map":
    """On web tiles if the map has a place on the Earth, and else on a blank plane."""
    folium, plane, on_map = import_folium(), WebPlane(locations), locations.on_map()
    ahead = on_map + locations.arrows(np.radians(places["axis"].to_numpy()))
    points = plane.from_map(on_map)
    shown, ends, _ = _lines(points, plane.from_map(ahead) - points, places, alpha, 130)
    places, ends = places.iloc[shown], plane.to_leaflet(ends)
    fields = {
        "unit": list(map(web_text, places.index)),
        "axis": [f"{axis:.0f}° ({axis_name(axis)})" for axis in places["axis"]],
        "strength": [float(f"{strength:.3g}") for strength in places["strength"]],
        "p_adjusted": places["p_adjusted"].to_numpy(),
    }
    lines = gpd.GeoDataFrame(fields, geometry=shapely.linestrings(ends))
    m = plane.new_map(ends) if m is None else m
    clear = {"color": BLUE, "weight": 3, "opacity": 1}
    faded = {"color": "#555555", "weight": 2, "opacity": 0.4}
    folium.GeoJson(
        lines.to_geo_dict(na="keep"),
        lambda line: clear if line["properties"]["p_adjusted"] <= alpha else faded,
        name="local axis",
        tooltip=folium.GeoJsonTooltip(list(fields)),
    ).add_to(m)
    return m
