"""The map of clusters, each with its direction: on paper, and on the web."""

from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from pysal_aniso._display import p_cell

from .canvas import literal
from .maps import Map, draw_arrows, thinned
from .records import Clusters
from .web import WebPlane, import_folium, web_text

if TYPE_CHECKING:
    import folium

# By esda's quadrant number, in the colours that LISA maps usually have.
_KINDS = "not significant", "high-high", "low-high", "low-low", "high-low", "not tested"
# Light enough for black marks to show on them.
_COLOURS = "#e6e6e6", "#ee6a5f", "#bfe0f0", "#5b9bd5", "#fdc97f", "#999999"
_UNTESTED = 5
_SHORTEST, _LONGEST = 0.2, 0.3  # inches; a shorter mark shows no direction in print


def plot_lisa(clusters: Clusters, ax: Axes | None) -> Axes:
    """Colour the significant units by quadrant, and mark their directions."""
    canvas, kinds = Map(clusters.locations, ax), _kinds(clusters)
    colours = to_rgba_array(_COLOURS)[kinds]
    canvas.fill(colours)
    if not canvas.has_areas:  # the significant dots must not lie under the others
        canvas.fill(colours * clusters.significant[:, None])
    units, angles = _marks(clusters)
    length = float(np.clip(0.85 * canvas.spacing(), _SHORTEST, _LONGEST))
    note, marked = _meaning(clusters), np.unique(units)
    if len(marked):
        order = np.argsort(clusters.p_values[marked], kind="stable")
        page = canvas.points[marked] * [1, canvas.aspect] / canvas.inch
        kept = np.isin(units, marked[thinned(page, order, 0.9 * length)])
        if not kept.all():
            note += "\nWhere they would overlap, the unit of least p has one."
        origins, ax = canvas.locations.take(units[kept]), canvas.ax
        draw_arrows(origins, angles[kept], length, ax, "middle", not clusters.both_ways)
    canvas.ax.set_title(literal(clusters.title), fontsize="medium")
    handles = [Patch(color=_COLOURS[k], label=_KINDS[k]) for k in _listed(kinds)]
    return canvas.finish(handles, note)


def explore_lisa(clusters: Clusters, m: "folium.Map | None") -> "folium.Map":
    """The units and their marks as two layers, with a legend."""
    folium, locations = import_folium(), clusters.locations
    plane, kinds, table = WebPlane(locations), _kinds(clusters), clusters.table
    shapes = shapely.points(locations.on_map())
    if locations.shapes is not None and locations.polygonal:
        shapes = locations.shapes.to_numpy()
    shapes = shapely.transform(
        np.append(shapes, locations.absent),
        lambda xy: plane.to_leaflet(plane.from_map(xy)),
    )
    fields = ["unit", "cluster", "direction", "local I", clusters.column]
    rows = [
        (
            web_text(label),
            _KINDS[kind],
            web_text(way),
            f"{value:.3g}",
            web_text(p_cell(p)),
        )
        if kind != _UNTESTED
        else (web_text(label), _KINDS[kind], "", "", "")
        for label, kind, way, value, p in zip(
            table.index, kinds, table["direction"], table["Is"], clusters.p_values
        )
    ]
    rows += [("", "no data", "", "", "")] * len(locations.absent)
    fills = dict(zip(_KINDS, _COLOURS)) | {"no data": "#ffffff"}
    edge = {"color": "#666666", "weight": 0.5, "fillOpacity": 0.8}
    m = plane.new_map(shapely.get_coordinates(shapes)) if m is None else m
    # The significant dots must not lie under the others.
    order = np.argsort([row[1] in _KINDS[1:_UNTESTED] for row in rows], kind="stable")
    units = gpd.GeoDataFrame(rows, columns=fields, geometry=shapes)
    folium.GeoJson(
        units.iloc[order].to_geo_dict(),
        lambda unit: edge | {"fillColor": fills[unit["properties"]["cluster"]]},
        name="clusters",
        tooltip=folium.GeoJsonTooltip(fields),
        marker=folium.CircleMarker(radius=6 if len(rows) < 1000 else 4, fill=True),
    ).add_to(m)
    if len(marks := _web_marks(clusters, plane)):
        folium.GeoJson(
            gpd.GeoDataFrame(geometry=marks).to_geo_dict(),
            lambda _: {"color": "black", "weight": 2.5},
            name="directions",
            interactive=False,  # so that the unit beneath shows its numbers
        ).add_to(m)
    listed = [_KINDS[k] for k in _listed(kinds)] + ["no data"] * bool(
        len(locations.absent)
    )
    legend = _web_legend(clusters, {name: fills[name] for name in listed})
    page: Any = m.get_root()  # folium types it as an element without html
    page.html.add_child(folium.Element(legend))
    return m


def _kinds(clusters: Clusters) -> np.ndarray:
    quadrants = np.where(clusters.significant, clusters.table["q"], 0)
    return np.where(np.isnan(clusters.p_values), _UNTESTED, quadrants)


def _listed(kinds: np.ndarray) -> list[int]:
    return [1, 3, 4, 2, 0] + [_UNTESTED] * bool((kinds == _UNTESTED).any())


def _marks(clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """The unit and the bearing, in radians, of each mark. Ties each get one."""
    wanted = clusters.significant[:, None] & ~np.isnan(clusters.directions)
    return np.nonzero(wanted)[0], np.radians(clusters.directions[wanted])


def _meaning(clusters: Clusters) -> str:
    level = "False discovery rate" if clusters.column == "p_fdr" else "Adjusted p"
    marks = "Lines run through" if clusters.both_ways else "Arrows point to"
    return f"{level} ≤ {clusters.alpha:g}. {marks} the neighbours most associated."


def _web_marks(clusters: Clusters, plane: WebPlane) -> np.ndarray:
    """Lines or arrows about as long as their units are wide."""
    units, angles = _marks(clusters)
    if not len(units):
        return np.empty(0, object)
    marked = clusters.locations.take(units)
    middles = plane.from_map(marked.on_map())
    ahead = plane.from_map(marked.on_map() + marked.arrows(angles))
    steps = (ahead - middles) @ [1, 1j]
    places = np.unique(plane.from_map(clusters.locations.on_map()), axis=0)
    gaps = KDTree(places).query(middles, [min(3, len(places))])[0][:, 0]
    # In units of half a mark, with its direction as the real axis.
    outline = [-1, 1] if clusters.both_ways else [-1, 1, 0.4 + 0.35j, 1, 0.4 - 0.35j]
    offsets = np.outer(0.4 * gaps * steps / np.abs(steps), outline)
    corners = middles[:, None] + np.dstack([offsets.real, offsets.imag])
    return shapely.linestrings(plane.to_leaflet(corners))


def _web_legend(clusters: Clusters, fills: dict[str, str]) -> str:
    keys = "".join(
        f'<span style="background: {colour}; border: 1px solid #666; padding: 0 7px">'
        f"</span>&ensp;{name}<br>"
        for name, colour in fills.items()
    )
    return (
        '<div style="position: fixed; left: 10px; bottom: 24px; z-index: 1000; width:'
        ' 190px; padding: 8px; background: white; font: 12px/1.5 sans-serif">'
        f"<b>{web_text(clusters.title)}</b><br>{keys}{_meaning(clusters)}</div>"
    )
