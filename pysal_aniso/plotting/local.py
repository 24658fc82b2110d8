"""Maps of an axis that varies from place to place."""

import textwrap
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from pysal_aniso.geometry.compass import axis_name
from pysal_aniso.geometry.crs import globe_frame
from pysal_aniso.geometry.locations import Locations

from .canvas import BLUE, literal
from .maps import Map, thinned
from .web import import_folium, web_text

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
        style: dict[str, Any] = {"color": colour, "linewidth": width}
        canvas.ax.add_collection(LineCollection(list(ends[chosen] / screen), **style))
        handles.append(Line2D([], [], label=label, **style))
    canvas.widen(ends.reshape(-1, 2) / screen)
    tint = [Patch(color=_TINT, label="its units")] if clear.any() else []
    notes.append(f"The longest lines have a strength of {top:.2g} or more.")
    return canvas.finish([handles[0], *tint, handles[1]], "\n".join(notes))


def explore_axes(
    locations: Locations, places: pd.DataFrame, alpha: float, m: Any
) -> Any:
    """On web tiles if the map has a place on the Earth, and else on a blank plane."""
    folium = import_folium()
    points = locations.on_map()
    ahead = points + locations.arrows(np.radians(places["axis"].to_numpy()))
    crs = None if locations.shapes is None else locations.shapes.crs
    globe = None if crs is None else globe_frame(crs)
    on_earth = globe is not None and _is_earth(crs)
    if on_earth:
        points, ahead = _mercator(np.vstack([points, ahead]), crs).reshape(2, -1, 2)
    shown, ends, _ = _lines(points, ahead - points, places, alpha, 130)
    if on_earth:
        ends[..., 1] = np.arctan(np.sinh(ends[..., 1]))
        ends = np.degrees(ends)
    features = [
        {
            "type": "Feature",
            "id": number,
            "geometry": {"type": "LineString", "coordinates": line.tolist()},
            "properties": {
                "unit": web_text(label),
                "axis": f"{axis:.0f}° ({axis_name(axis)})",
                "strength": float(f"{strength:.3g}"),
                "p_adjusted": p,
            },
        }
        for number, (line, (label, axis, strength, p)) in enumerate(
            zip(ends, places.iloc[shown].itertuples(name=None))
        )
    ]
    if m is None:
        plane: dict[str, Any] = {"crs": "Simple", "tiles": None, "minZoom": -30}
        m = folium.Map(**({} if on_earth else plane))
        m.fit_bounds([f(ends, axis=(0, 1))[::-1].tolist() for f in (np.min, np.max)])
    clear = {"color": BLUE, "weight": 3, "opacity": 1}
    faded = {"color": "#555555", "weight": 2, "opacity": 0.4}
    folium.GeoJson(
        {"type": "FeatureCollection", "features": features},
        lambda line: clear if line["properties"]["p_adjusted"] <= alpha else faded,
        name="local axis",
        tooltip=folium.GeoJsonTooltip(["unit", "axis", "strength", "p_adjusted"]),
    ).add_to(m)
    return m


def _is_earth(crs: Any) -> bool:
    return abs(crs.ellipsoid.semi_major_metre / 6.378e6 - 1) < 0.01


def _mercator(xy: np.ndarray, crs: Any) -> np.ndarray:
    """In radians, and in one piece across the date line."""
    moved = gpd.GeoSeries.from_xy(*xy.T, crs=crs).to_crs(4326)
    lon, lat = np.radians([moved.x, moved.y])
    middle = np.angle(np.exp(1j * lon).mean())
    lon = middle + (lon - middle + np.pi) % (2 * np.pi) - np.pi
    return np.column_stack([lon, np.arcsinh(np.tan(lat))])
