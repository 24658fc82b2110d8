"""Weights split by harmonic, by sector and by axis."""

from collections.abc import Iterable

from pysal_aniso.inputs.argument_types import (
    ColumnLike,
    GeometryLike,
    ReferenceLike,
    WeightsLike,
)

from .by_unit import PlacedWeights
from .directional import DirectionalWeights
from .divisions import Harmonics, Wedges


class FourierWeights(DirectionalWeights):
    r"""Weights for dependence that varies smoothly with direction.

    With :math:`\theta_{ij}` the bearing from unit *i* to its neighbour *j*, the terms
    are :math:`w_{ij}`, :math:`\cos(m\theta_{ij}) w_{ij}` and
    :math:`\sin(m\theta_{ij}) w_{ij}` (Arbia, Bee, Espa and Santi).

    Parameters
    ----------
    w : W, Graph or scipy sparse
        Used as given.
    geometry : GeoDataFrame, GeoSeries or (n, 2) array
        Polygons count as their centroids. A geographic CRS means the sphere.
    harmonics : int or list of str
        How many harmonics, or which terms, such as ``["cos2", "sin2"]``. The term
        ``mean`` always comes first.
    coincident : {"raise", "directionless"}
        What to do with neighbours at one location. A directionless link counts in
        ``mean`` alone.
    north : {"auto", "true", "grid"}
        Whether bearings are taken on the globe or on the map's own axes.
        "auto" keeps a projected map while it is true to 5 degrees and 5% of length.
    match : {"label", "position"}, optional
        How the rows of the geometry meet the units of ``w``, if labels leave a doubt.
    reference : Series, array, str, number, Point or one-row GeoSeries, optional
        Each unit's own direction :math:`\phi_i`, from which its links are measured:
        :math:`\theta_{ij} - \phi_i` takes the place of :math:`\theta_{ij}`. Give
        degrees, the name of a column of ``geometry`` that holds them, or a point to
        face. An array follows the rows of ``geometry``. NaN, or standing at the point,
        makes a unit's links directionless.
    convention : {"cartesian", "azimuth", "wind"}, optional
        What those degrees mean: where the reference points, anticlockwise from east
        (the default) or clockwise from north; or where the wind comes from, clockwise
        from north. It must be stated if the column's name suggests a compass.
    regimes : Series, array or str, optional
        Each unit's region. Every region gets its own terms, such as ``west_cos2``,
        which hold the links from its units to all their neighbours.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> counties, w = aniso.datasets.load_turnout()
    >>> aniso.FourierWeights(w, counties, harmonics=2).names
    ['mean', 'cos1', 'sin1', 'cos2', 'sin2']
    """

    def __init__(
        self,
        w: WeightsLike,
        geometry: GeometryLike,
        harmonics: int | Iterable[str] = 2,
        *,
        coincident: str = "raise",
        north: str = "auto",
        match: str | None = None,
        reference: ReferenceLike | None = None,
        convention: str | None = None,
        regimes: ColumnLike | str | None = None,
    ) -> None:
        waves = Harmonics.of(harmonics)
        plain = PlacedWeights(w, geometry, coincident, north, match)
        self._divide(plain, waves, reference, convention, regimes)


class SectorWeights(DirectionalWeights):
    """Weights cut into q equal wedges, anticlockwise.

    The wedges are not standardised again, so they add up to ``w``. A link belongs to
    the wedge in which the neighbour lies: ``N`` is the influence from the north.

    Parameters
    ----------
    w, geometry, north, match
        As for :class:`FourierWeights`.
    q : int
        Number of wedges. Each is named by the compass point nearest its middle, or
        in degrees if two would clash.
    start : float, optional
        Lower edge of the first wedge, in degrees anticlockwise from east. By default
        the first wedge is centred on east. A wedge includes its lower edge.
    coincident : {"raise", "directionless"}
        What to do with neighbours at one location. A directionless link is shared
        equally among the wedges.
    reference, convention, regimes : optional
        As for :class:`FourierWeights`. With a reference, ``start`` is measured from
        it, and a wedge is named by where the neighbour lies: ``against`` is upwind.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> dw = aniso.SectorWeights(w, plots)
    >>> dw.names, dw.sparse("N").nnz
    (['E', 'N', 'W', 'S'], 475)
    >>> aniso.SectorWeights(w, plots, reference=270, convention="wind").names
    ['along', 'across_left', 'against', 'across_right']
    """

    def __init__(
        self,
        w: WeightsLike,
        geometry: GeometryLike,
        q: int = 4,
        start: float | None = None,
        *,
        coincident: str = "raise",
        north: str = "auto",
        match: str | None = None,
        reference: ReferenceLike | None = None,
        convention: str | None = None,
        regimes: ColumnLike | str | None = None,
    ) -> None:
        wedges = Wedges.of(q, start, axes=False)
        self.q, self.start = int(q), wedges.start
        plain = PlacedWeights(w, geometry, coincident, north, match)
        self._divide(plain, wedges, reference, convention, regimes)


class AxisWeights(DirectionalWeights):
    """Weights cut into q axes, each a pair of opposite wedges.

    The axes add up to ``w``, and are symmetric whenever ``w`` is, so they suit
    :class:`ML_CAR`, unless a reference varies or links join two regimes.

    Parameters
    ----------
    w, geometry, coincident, north, match, reference, convention, regimes
        As for :class:`SectorWeights`.
    q : int
        Number of axes; each wedge is 180 / q degrees wide.
    start : float, optional
        Lower edge of the first wedge, in degrees anticlockwise from east. By default
        the first axis is centred on west-east.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> plots, w = aniso.datasets.load_wheat()
    >>> aniso.AxisWeights(w, plots).names
    ['W-E', 'S-N']
    """

    def __init__(
        self,
        w: WeightsLike,
        geometry: GeometryLike,
        q: int = 2,
        start: float | None = None,
        *,
        coincident: str = "raise",
        north: str = "auto",
        match: str | None = None,
        reference: ReferenceLike | None = None,
        convention: str | None = None,
        regimes: ColumnLike | str | None = None,
    ) -> None:
        wedges = Wedges.of(q, start, axes=True)
        self.q, self.start = int(q), wedges.start
        plain = PlacedWeights(w, geometry, coincident, north, match)
        self._divide(plain, wedges, reference, convention, regimes)
