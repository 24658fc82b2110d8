"""Points and centroids on the sphere."""

import numpy as np
import shapely

EARTH_RADIUS_KM = 6371.0088


def centre_of_wide_shape(shape: shapely.Geometry) -> np.ndarray:
    """The centroid of a shape that may cross the date line or circle a pole."""
    paths, signs = _paths(shape)
    cut = _free_meridian(paths)
    if cut is None and shapely.get_dimensions(shape) == 2:
        return _centre_round_pole(paths, signs)
    if cut is None:
        points = shapely.get_coordinates(shape)
        return _longitude_latitude(unit_vectors(points).sum(axis=0))
    whole = shapely.transform(
        shape, lambda xy: np.column_stack([(xy[:, 0] - cut) % 360, xy[:, 1]])
    )
    centre = shapely.make_valid(whole, method="structure").centroid
    return np.array([(centre.x + cut + 180) % 360 - 180, centre.y])


def unwrapped(polygon: shapely.Polygon) -> shapely.Polygon:
    """With longitudes that run on past the date line, closed at a pole it circles."""
    rings: list[np.ndarray] = []
    for path in _paths(polygon)[0]:
        lon, lat = _longitudes(path), path[:, 1]
        if rings:  # a hole goes in the same turn as its shell
            lon = lon - 360 * np.floor((lon.mean() - rings[0][:, 0].min()) / 360)
        if abs(lon[-1] - lon[0]) > 180:
            pole = np.copysign(90, lat.mean())
            lon, lat = np.append(lon, lon[[-1, 0]]), np.append(lat, [pole, pole])
        rings.append(np.column_stack([lon, lat]))
    return shapely.Polygon(rings[0], rings[1:])


def _paths(shape: shapely.Geometry) -> tuple[list[np.ndarray], list[int]]:
    """The vertices of each part, and 1 for a shell, -1 for a hole, else 0."""
    paths, signs = [], []
    for part in shapely.get_parts(shapely.get_parts(shape)):
        rings = shapely.get_rings(part)
        paths += [shapely.get_coordinates(line) for line in list(rings) or [part]]
        signs += [1] + [-1] * (len(rings) - 1) if len(rings) else [0]
    return paths, signs


def _free_meridian(paths: list[np.ndarray]) -> float | None:
    """The middle of the widest span of longitude that no edge enters, if any."""
    west, east = [], []
    for path in paths:
        if len(path):
            lon = _longitudes(path)
            west.append(lon.min() % 360)
            east.append(west[-1] + np.ptp(lon))
    # Over two turns, the second sees every span that wraps round from the first.
    order = np.argsort(west)
    starts, ends = (
        np.add.outer([0, 360], np.take(a, order)).ravel() for a in (west, east)
    )
    reached = np.maximum.accumulate(ends)[len(order) - 1 : -1]
    gaps = starts[len(order) :] - reached
    widest = gaps.argmax()
    return reached[widest] + gaps[widest] / 2 if gaps[widest] > 1e-6 else None


def _longitudes(path: np.ndarray) -> np.ndarray:
    """Longitudes without jumps: each edge goes the short way round."""
    lon = np.unwrap(path[:, 0], period=360)
    # A box from -180 to 180 has no short way.
    return path[:, 0] if np.ptp(lon) < 1e-6 else lon


def _centre_round_pole(paths: list[np.ndarray], signs: list[int]) -> np.ndarray:
    """The centre of mass on the sphere, by Green's theorem about the nearer pole."""
    pole = np.copysign(np.pi / 2, np.concatenate(paths)[:, 1].mean())
    nodes, weights = np.polynomial.legendre.leggauss(12)
    total = np.zeros(3)
    for path, sign in zip(paths, signs):
        if sign == 0 or not len(path):
            continue
        corners = np.radians([_longitudes(path), path[:, 1]])
        steps = np.diff(corners)[..., None]
        lon, lat = corners[:, :-1, None] + steps * (nodes + 1) / 2
        along = steps[0] * weights
        level = (pole - lat) / 2 - np.sin(2 * lat) / 4
        moments = level * np.cos(lon), level * np.sin(lon), np.cos(lat) ** 2 / 2
        area = np.sum((np.sin(pole) - np.sin(lat)) * along)
        total += sign * np.sign(area) * np.sum(moments * along, axis=(1, 2))
    return _longitude_latitude(total)


def _longitude_latitude(vector: np.ndarray) -> np.ndarray:
    x, y, z = vector
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def unit_vectors(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lonlat).T
    return np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
