"""The manual's pictures that have no code on their page."""

import base64
import io
import re

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
from libpysal.weights import lat2W
from matplotlib.patches import Arc
from PIL import Image
from scipy.spatial.distance import cdist

import pysal_aniso as aniso
from pysal_aniso._display import p_text
from pysal_aniso.geometry.locations import locate
from pysal_aniso.plotting.canvas import BLUE, GREY, ORANGE
from pysal_aniso.plotting.maps import DIVERGING, Map

TURN = np.linspace(0, 2 * np.pi, 361)


def shape(ax, f, mean, title):
    ax.plot(TURN, f, color=BLUE, lw=2.5)
    ax.plot(TURN, np.full_like(TURN, mean), "--", color=ORANGE, lw=1)
    ax.set_thetagrids([0, 90, 180, 270], list("ENWS"))
    ax.set(ylim=(0, 0.95), yticks=[], title=title)
    ax.tick_params(pad=0)
    ax.grid(color="0.88")
    ax.spines["polar"].set_color("0.75")


def bearing():
    def f(angle):
        return 0.5 + 0.3 * np.cos(2 * (angle - np.radians(30)))

    cells, w = aniso.simulators.voronoi_design(60, seed=4)
    points = cells.centroid.get_coordinates()
    unit = (points - 0.5).abs().sum(axis=1).idxmin()
    here, figure = points.loc[unit].to_numpy(), plt.figure(figsize=(8.4, 4.1))
    left, right = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2, polar=True)
    cells.plot(ax=left, fc="0.93", ec="white", lw=1.5)
    cells.loc[[unit]].plot(ax=left, fc="#c6def0")
    shape(right, f(TURN), 0.5, "f, with a dot for each of those neighbours")
    steps = points.loc[list(w.neighbors[unit])].to_numpy() - here
    angles = np.arctan2(steps[:, 1], steps[:, 0]) % (2 * np.pi)
    for step, angle in zip(steps, angles):
        style = {"arrowstyle": "-|>", "color": BLUE, "lw": 5 * f(angle), "shrinkA": 0}
        left.annotate("", here + step, here, arrowprops=style)
        beyond = here + step * (1 + 0.025 / np.hypot(*step))
        left.text(*beyond, f"{np.degrees(angle):.0f}°", ha="center", va="center")
    right.plot(angles, f(angles), "o", color="black")
    left.plot(here[0] + [0, 0.2], here[[1, 1]], ":", color=GREY)
    left.text(here[0] + 0.205, here[1], "east", color=GREY, va="center")
    left.add_patch(Arc(here, 0.12, 0.12, theta2=np.degrees(angles.min()), color=ORANGE))
    left.set(xlim=here[0] + [-0.27, 0.27], ylim=here[1] + [-0.25, 0.25])
    left.set_title("A unit's links, as thick as f is large")
    left.set_axis_off()
    figure.set_layout_engine("constrained")


def harmonics():
    terms = {
        "mean\nno direction": 0 * TURN,
        "+ cos1\nfrom the east": np.cos(TURN),
        "+ sin1\nfrom the north": np.sin(TURN),
        "+ cos2\nW-E axis": np.cos(2 * TURN),
        "+ sin2\nSW-NE axis": np.sin(2 * TURN),
    }
    polar = {"subplot_kw": {"polar": True}, "layout": "constrained"}
    axes = plt.subplots(1, 5, figsize=(9.5, 2.5), **polar)[1]
    for ax, (title, term) in zip(axes, terms.items()):
        shape(ax, 0.5 + 0.3 * term, 0.5, title)


def axis_or_side():
    w = lat2W(21, 21)
    w.transform = "r"
    xy = np.indices((21, 21)).reshape(2, -1)[::-1].T
    dw = aniso.FourierWeights(w, xy, ["cos1", "cos2"])
    cases = {
        "no direction": {},
        "an axis: W-E": {"cos2": 0.6},
        "a side: from the west": {"cos1": -0.6},
    }
    figure = plt.figure(figsize=(8.4, 5.2), layout="constrained")
    for at, (title, terms) in enumerate(cases.items()):
        f = (
            0.75
            + 0 * TURN
            + sum(r * np.cos(int(name[-1]) * TURN) for name, r in terms.items())
        )
        shape(figure.add_subplot(2, 3, at + 1, polar=True), f / 1.7, 0.44, title)
        s = 0.75 * dw.sparse("mean") + sum(r * dw.sparse(n) for n, r in terms.items())
        response = np.linalg.inv(np.eye(441) - s.toarray())[:, 220].reshape(21, 21)
        ax = figure.add_subplot(2, 3, at + 4, xticks=[], yticks=[])
        ax.imshow(response[5:16, 5:16] ** 0.5, "YlOrRd", vmin=0.03, vmax=0.55)
        ax.plot(5, 5, "*", color="black", mec="white", ms=13)
        ax.set_xlabel("where a shock at the star lands")


def impostors():
    def field(xy, reach, rng):
        covariance = np.exp(-cdist(xy, xy) / reach)
        return np.linalg.cholesky(covariance) @ rng.normal(size=len(xy))

    def spacing(rng):
        xy = np.indices((36, 15)).reshape(2, -1).T * [1.0, 2.4]
        return xy, field(xy, 4, rng)

    def variance(rng):
        xy = rng.random((600, 2)) * 36
        return xy, field(xy, 1.5, rng) * np.where(abs(xy[:, 1] - 18) < 4, 3.5, 1)

    def trend(rng):
        xy = rng.random((600, 2)) * 36
        return xy, rng.normal(size=600) + 0.03 * ((xy[:, 0] - 18) ** 2 - 108)

    cases = {
        "oblong cells": (spacing, 0),
        "a band of high variance": (variance, 3),
        "a trend": (trend, 0),
    }
    axes = plt.subplots(1, 3, figsize=(9, 3.6), layout="constrained")[1]
    for ax, (title, (draw, seed)) in zip(axes, cases.items()):
        xy, y = draw(np.random.default_rng(seed))
        data = gpd.GeoDataFrame({"y": y}, geometry=gpd.points_from_xy(*xy.T))
        verdict = aniso.isotropy_verdict(data, "y ~ 1")
        usual = verdict.tests["p_value"].iloc[0]
        assert usual < 0.05 < verdict.p_value
        top = np.quantile(abs(y), 0.97)
        Map(locate(xy), ax).fill(y, cmap=DIVERGING, norm=plt.Normalize(-top, top))
        ax.set(xlim=(-1.5, 37), ylim=(-2, 37))
        tests = f"LR {p_text(usual)}; verdict {p_text(verdict.p_value)}"
        ax.set_title(f"{title}\n{tests}", fontsize="medium")


def finding(report):
    """The first picture of the report's page."""
    found = re.search(r'src="[^,]*,([^"]*)', report.to_html())
    return Image.open(io.BytesIO(base64.b64decode(found[1])))


DRAWN = bearing, harmonics, axis_or_side, impostors
