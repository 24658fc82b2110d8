"""The local study in words. Nothing here decides."""

import numpy as np
import pandas as pd

from pysal_aniso._display import counted, p_text
from pysal_aniso.geometry.compass import axis_name, compass, wedge_of
from pysal_aniso.regression.inference.hypotheses import LEVEL

from .study import ENOUGH, LocalStudy

_WIDESPREAD = 0.1  # share of places whose hidden axis is worth a word


def blind_spot(study: LocalStudy) -> str:
    """What these links cannot show, if anything."""
    axes = study.terms.axes
    why = "cannot be told from link length, or has no links"
    if study.is_blind:
        return (
            "Nothing is tested: these links cannot tell an axis from the spacing of the"
            " units, as on a grid of oblong cells or a single line."
        )
    if not axes.visible.all():
        angle = np.angle(axes.directions[:, axes.visible][:, 0] @ [1, 1j], deg=True) / 2
        seen, unseen = (
            " against ".join(sorted(axis_name(angle + turn + a) for a in (0, 90)))
            for turn in (0, 45)
        )
        return (
            f"Only {seen} is tested, so an axis is just the nearer of those two."
            f" {unseen} is left out: it {why}."
        )
    if study.contributions.hidden > _WIDESPREAD:
        return (
            f"Around {study.contributions.hidden:.0%} of the places some axis {why},"
            " and is left out there."
        )
    return ""


def by_axis(study: LocalStudy) -> pd.DataFrame:
    """The supported places under the nearest of four axes, the commonest first."""
    places = study.places[study.places["p_adjusted"] <= LEVEL]
    wedges = wedge_of(np.radians(places["axis"].to_numpy()), -22.5, 45, 4)
    rows = {
        axis_name(45 * wedge): (
            len(group),
            _where(study, group.index.to_numpy()),
            group["strength"].median(),
            group["p_adjusted"].min(),
        )
        for wedge, group in places.groupby(wedges)
    }
    columns = ["places", "where", "median strength", "least p_adjusted"]
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="axis"), columns)
    return table.sort_values("places", ascending=False, kind="stable")


def _where(study: LocalStudy, members: np.ndarray) -> str:
    points, locations = study.patches.points, study.terms.locations
    if len(members) > 0.7 * len(points):
        return "over most of the map"
    squares = (points**2).sum(axis=1)
    if squares[members].mean() < 0.25 * squares.mean():
        return "near the middle"
    middle = np.argmin(squares, keepdims=True)
    way = np.nanmean(np.exp(1j * locations.bearings(middle, members)))
    if abs(way) < 0.7:
        return "in several parts"
    return f"mostly in the {compass(45 * round(np.angle(way, deg=True) / 45))}"


def local_finding(study: LocalStudy) -> str:
    if study.is_blind:
        return blind_spot(study)
    anywhere, varies = study.isotropy.p_value, study.homogeneity.p_value
    if study.varies:
        text = (
            "The axis of dependence, or how marked it is, varies across the map"
            f" ({p_text(varies)}).{_support(study)}"
        )
    elif anywhere <= LEVEL:
        text = (
            f"Dependence has an axis ({p_text(anywhere)}), with no clear evidence that"
            f" it varies across the map ({p_text(varies)}).{_support(study)}"
        )
    else:
        text = (
            f"There is no clear evidence of an axis anywhere ({p_text(anywhere)}), or"
            f" of one that varies across the map ({p_text(varies)})."
        )
    if not study.varies and len(study.y) < ENOUGH:
        text += f" With {len(study.y)} places, only very strong variation would show."
    if study.moments.is_negative:
        has_axis = study.varies or anywhere <= LEVEL
        how = "differ most along the axis" if has_axis else "tend to differ"
        text += f" Dependence is negative: neighbours {how}."
    return f"{text} {blind_spot(study)}".rstrip()


def _support(study: LocalStudy) -> str:
    table = by_axis(study)
    if table.empty:
        return " The evidence is too thinly spread to show an axis at any one place."
    parts = (
        f"{name} around {count:,} ({where})"
        for name, count, where in table[["places", "where"]].itertuples()
    )
    return (
        f" An axis is clear around {table['places'].sum():,} of"
        f" {counted(len(study.y), 'place')}: {', '.join(parts)}."
    )
