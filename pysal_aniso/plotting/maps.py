"""Units on their map, as polygons, cells or dots, and what every map has."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from pysal_aniso.geometry.locations import Locations

from .canvas import Style, literal, plain_axes
from .cells import grid_cells
from .orientation import orient

DIVERGING = "coolwarm"  # grey at zero, and so unlike the white of the page
_MANY = 5000  # units, above which a PDF or SVG file holds them as an image
_CROWD, _PIXELS = 20_000, 600  # more points than that become a picture so wide
# Dotted, since stripes would suggest a direction.
_NO_DATA: Style = {"fc": "white", "ec": "0.65", "hatch": "......", "lw": 0.3}


class Map:
    """Frameless axes in the CRS that was given, on which shapes keep their form."""

    def __init__(self, locations: Locations, ax: Axes | None) -> None:
        self.locations = locations = locations.unwrapped()
        self.points = locations.on_map()
        self.aspect = 1.0
        if locations.spherical and locations.globe is None:  # the map is in angles
            degrees = self.points if locations.note else locations.xy  # rotated pole
            self.aspect /= max(np.cos(np.radians(np.median(degrees[:, 1]))), 0.1)
        self._gone = gone = locations.absent
        self._gone_at = shapely.get_coordinates(shapely.centroid(gone))
        self._cells, corners = None, self.points
        if locations.shapes is not None and locations.polygonal:
            corners = locations.shapes.total_bounds.reshape(2, 2)
        elif len(self.points) <= _CROWD:
            self._cells = grid_cells(np.vstack([self.points, self._gone_at]))
            if self._cells is not None:
                corners = self._cells[: len(self.points)].reshape(-1, 2)
        self._look_at(self._extent(corners))
        width, height = np.ptp(self.view, axis=0) * [1, self.aspect]
        shape = min(height / width, 1.5)
        across = min(6.2, 5.2 / shape)
        self.ax = plain_axes(ax, (max(across + 1.3, 5.5), across * shape + 1.2))
        self.ax.set_aspect(self.aspect)
        self.ax.set_axis_off()

    @property
    def has_areas(self) -> bool:
        return self._cells is not None or self.locations.polygonal

    def _extent(self, corners: np.ndarray) -> np.ndarray:
        """That of the units, and of those without data that lie close to them."""
        low, high = corners.min(axis=0), corners.max(axis=0)
        size = (high - low).max() or 1.0
        ends = shapely.bounds(self._gone).reshape(-1, 2, 2)
        near = ((ends >= low - 0.2 * size) & (ends <= high + 0.2 * size)).all((1, 2))
        ends = np.vstack([low, high, *ends[near]])
        margin = size * (0.01 if self.has_areas else 0.03)
        return np.array([ends.min(axis=0) - margin, ends.max(axis=0) + margin])

    def _look_at(self, box: np.ndarray) -> None:
        """A narrow map is padded, to leave room for its scale and colour bar."""
        width, height = np.ptp(box, axis=0) * [1, self.aspect]
        spans = max(width, 0.6 * height), max(height, 0.3 * width) / self.aspect
        self.view = box.mean(axis=0) + np.outer([-0.5, 0.5], spans)

    def widen(self, points: np.ndarray) -> None:
        """Take these into the view."""
        ends = np.vstack([self.view, points])
        self.view = np.array([ends.min(axis=0), ends.max(axis=0)])

    def zoom(self, centre: int, units: np.ndarray) -> None:
        """Narrow the view to a square about one unit that holds these."""
        screen = np.array([1, self.aspect])
        reach = 1.1 * np.abs((self.points[units] - self.points[centre]) * screen).max()
        if reach > 0:
            square = self.points[centre] + np.outer([-reach, reach], 1 / screen)
            self._look_at(square.clip(*self.view))

    def in_view(self, points: np.ndarray, margin: float = 0) -> np.ndarray:
        """Which of these are, with a margin as a share of the view."""
        low, high = self.view + margin * np.outer([-1, 1], np.ptp(self.view, axis=0))
        return ((points >= low) & (points <= high)).all(axis=1)

    @property
    def inch(self) -> float:
        """About how far an inch on the page is along x."""
        box, spans = self.ax.get_position(True), np.ptp(self.view, axis=0)
        room = np.multiply(box.size, self.ax.figure.bbox.size) / self.ax.figure.dpi
        return float((spans * [1, self.aspect] / room).max())

    def spacing(self) -> float:
        """The usual gap between neighbouring units in view, in inches on the page."""
        places = np.unique(self.points[self.in_view(self.points)] @ [1, 1j])
        if len(places) < 3:
            return 1.0
        shown = np.column_stack([places.real, places.imag * self.aspect]) / self.inch
        sample = shown[:: -(-len(shown) // 2000)]
        return float(
            np.median(KDTree(shown, balanced_tree=False).query(sample, [3])[0])
        )

    def _dot(self) -> float:
        """A diameter, in points, at which dots about touch."""
        spacing = self.spacing()
        return float(np.clip(72 * spacing + 1, 1.5, 18))

    def fill(self, values: np.ndarray, **style: Any) -> Collection | AxesImage:
        """Draw each unit, from numbers for a colour map or from rows of RGBA."""
        shown = np.flatnonzero(self.in_view(self.points, 0.5))
        values, many = values[shown], len(shown) > _MANY
        if not self.has_areas and len(shown) > _CROWD:
            return self._picture(self.points[shown], values, **style)
        if not self.has_areas:
            x, y = self.points[shown].T
            style |= {"s": self._dot() ** 2, "linewidths": 0, "rasterized": many}
            return self.ax.scatter(x, y, c=values, **style)
        # An edge in the cell's own colour closes the seams between cells.
        style |= {"edgecolor": "face", "linewidth": 0.3, "rasterized": many}
        style["array" if values.ndim == 1 else "facecolor"] = values
        if self._cells is not None:
            cells: Any = self._cells[shown]  # an array is quicker than the typed list
            return self.ax.add_collection(PolyCollection(cells, **style))
        assert self.locations.shapes is not None
        if (spacing := self.spacing()) > 0.04:
            style |= {"edgecolor": "white", "linewidth": min(2.5 * spacing, 0.6)}
        paths = _paths(self.locations.shapes.to_numpy()[shown])
        return self.ax.add_collection(PathCollection(paths, **style), autolim=False)

    def _one_a_pixel(self, points: np.ndarray, pixels: int) -> np.ndarray:
        """A grid over the view, with one of its points in each cell, or else -1."""
        spans = np.ptp(self.view, axis=0)
        sizes = spans * [1, self.aspect]
        counts = np.ceil(pixels * sizes / sizes.max()).astype(int)
        inside = np.flatnonzero(self.in_view(points))
        cells = ((points[inside] - self.view[0]) / spans * counts).astype(int)
        owners = np.full(counts[::-1], -1)
        owners[tuple(np.minimum(cells, counts - 1).T[::-1])] = inside
        return owners

    def _picture(
        self, points: np.ndarray, values: np.ndarray, **style: Any
    ) -> AxesImage:
        """More points than marks could show. A pixel takes the value of a near one."""
        owners = self._one_a_pixel(points, _PIXELS)
        taken = np.argwhere(owners >= 0)
        spacing = np.median(KDTree(taken).query(taken[::50], [3])[0])
        gaps, nearest = distance_transform_edt(owners < 0, return_indices=True)
        image = values[owners[tuple(nearest)]].astype(float)
        image[gaps > 1.5 * spacing] = np.nan if values.ndim == 1 else 0
        style |= {"origin": "lower", "aspect": self.aspect, "interpolation": "nearest"}
        return self.ax.imshow(image, extent=tuple(self.view.T.ravel()), **style)

    def outline(self) -> None:
        """Put any polygons under what is drawn."""
        if self.locations.shapes is not None and self.locations.polygonal:
            whole = Path.make_compound_path(*_paths(self.locations.shapes.to_numpy()))
            self.ax.add_artist(PathPatch(whole, fc="0.92", ec="white", zorder=0))

    def colour_bar(
        self, drawn: Collection | AxesImage, label: str, **options: Any
    ) -> Colorbar:
        """One as tall as the map."""
        holder = self.ax.inset_axes((1.03, 0.1, 0.03, 0.8))
        text = literal(textwrap.fill(label, 34, max_lines=3, placeholder="..."))
        bar = self.ax.figure.colorbar(drawn, cax=holder, label=text, **options)
        holder.tick_params(labelsize="small")
        return bar

    def finish(self, handles: Sequence[Artist] = (), title: str = "") -> Axes:
        """Add the units without data, north, the scale and the legend."""
        ax, handles = self.ax, [*handles, *self._draw_absent()]
        ax.set(xlim=self.view[:, 0], ylim=self.view[:, 1])
        shown = np.flatnonzero(self.in_view(self.points, 0.01))
        orient(ax, self.locations.take(shown[:: 1 + len(shown) // _CROWD]))
        if handles or title:
            self._legend(handles, title)
        return ax

    def _legend(self, handles: list[Artist], title: str) -> Legend:
        under = ScaledTranslation(0, -0.3, self.ax.figure.dpi_scale_trans)
        rows = -(-len(handles) // 4) or 1
        legend = self.ax.legend(
            handles=handles or [Patch(visible=False, label=" ")],
            title=title or None,
            title_fontsize="small",
            fontsize="small",
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=self.ax.transAxes + under,
            ncols=-(-len(handles) // rows) or 1,
            columnspacing=1.2,
            handlelength=1.4,
            frameon=False,
        )
        legend.get_title().set_multialignment("center")
        return legend

    def _draw_absent(self) -> list[Artist]:
        """Returns their entries for the legend."""
        near = self.in_view(self._gone_at, 0.5)
        if not self.in_view(self._gone_at).any():
            return []
        style: Style = _NO_DATA | {"zorder": 0.5, "gid": "no data"}
        style["rasterized"] = near.sum() > _MANY
        if self._cells is not None or self.spacing() < 0.1:
            style["lw"] = 0  # crowded edges would merge into the grey of zero
        if self._cells is not None:
            cells = self._cells[len(self.points) :][near]
            self.ax.add_collection(PolyCollection(cells, **style))
        elif self.has_areas and (shapely.get_dimensions(self._gone) == 2).all():
            self.ax.add_collection(PathCollection(_paths(self._gone[near]), **style))
        else:
            cross: Style = {"marker": "x", "ls": "", "color": "0.45"}
            cross |= {
                "ms": np.clip(0.8 * self._dot(), 2.5, 6),
                "mew": 0.6,
                "label": "no data",
            }
            if near.sum() > _CROWD / 10:
                owners = self._one_a_pixel(self._gone_at, _PIXELS // 8)
                near = owners[owners >= 0]
            self.ax.plot(*self._gone_at[near].T, gid="no data", **cross)
            cross["ms"] = 6
            return [Line2D([], [], **cross)]
        return [Patch(label="no data", **_NO_DATA)]


def _paths(shapes: np.ndarray) -> list[Path]:
    """One for each shape. Most are a single ring, and those are quick."""
    is_ring = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
    is_ring &= shapely.get_num_interior_rings(shapes) == 0
    corners = shapely.get_coordinates(shapes[is_ring])
    ends = shapely.get_num_coordinates(shapes[is_ring]).cumsum().tolist()
    rings = (Path(corners[start:end]) for start, end in pairwise([0, *ends]))
    others = iter(_compound_paths(shapes[~is_ring]))
    return [next(rings if ring else others) for ring in is_ring]


def _compound_paths(shapes: np.ndarray) -> list[Path]:
    """One for each shape, with all its parts and holes."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    parts, within = shapely.get_parts(parts, return_index=True)  # of collections
    rings, of = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
    cuts = np.searchsorted(owners[within[of[ring]]], np.arange(1, len(shapes)))
    return list(map(Path, np.split(corners, cuts), np.split(codes, cuts)))


def plot_values(
    locations: Locations, values: np.ndarray, label: str, ax: Axes | None
) -> Axes:
    """Colour each unit by its value, on a scale that diverges if they are signed."""
    canvas = Map(locations, ax)
    # A few outliers would leave all other units one colour.
    low, high = np.nanquantile(values, [0.01, 0.99] if len(values) > 200 else [0, 1])
    if low == high:
        low, high = np.nanmin(values), np.nanmax(values)
    if signed := low < 0 < high:
        low, high = -max(-low, high), max(-low, high)
    drawn = canvas.fill(
        values, cmap=DIVERGING if signed else "viridis", norm=Normalize(low, high)
    )
    canvas.colour_bar(drawn, label, extend=beyond(values, low, high))
    return canvas.finish()


def beyond(values: np.ndarray, low: float, high: float) -> str:
    """Which ends of a colour bar the values run past, in Matplotlib's words."""
    ends = int(np.nanmin(values) < low) + 2 * int(np.nanmax(values) > high)
    return ("neither", "min", "max", "both")[ends]


def thinned(points: np.ndarray, order: np.ndarray, gap: float) -> np.ndarray:
    """Points taken in this order, less any within ``gap`` of one that was taken."""
    tree, free, taken = KDTree(points), np.ones(len(points), bool), []
    for at in order:
        if free[at]:
            taken.append(at)
            free[tree.query_ball_point(points[at], gap)] = False
    return np.array(taken, dtype=int)


def draw_arrows(
    marked: Locations,
    angles: np.ndarray,
    length: float,
    ax: Axes,
    pivot: str = "tail",
    heads: bool = True,
) -> None:
    """Arrows, or plain lines, of so many inches, at bearings in radians."""
    steps = marked.arrows(angles) * [1, ax.get_aspect()]  # as on the screen
    ax.quiver(
        *marked.on_map().T,
        *(steps.T / np.hypot(*steps.T)),
        angles="uv",
        units="inches",
        scale_units="inches",
        scale=1 / length,
        pivot=pivot,
        width=max(length / (11 if heads else 8), 0.013),
        headwidth=4.5 if heads else 1,
        headlength=4 * heads,
        headaxislength=3.6 * heads,
        edgecolor="white",
        snap=False,  # or upright lines would differ in width
        linewidth=0.3,
        zorder=3,
    )
