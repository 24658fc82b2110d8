"""Axes and colours shared by all plots."""

from typing import Any, cast

import matplotlib.pyplot as plt
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

from pysal_aniso.geometry.compass import compass

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"
PINK = "#CC79A7"
_DISTINCT = BLUE, ORANGE, GREEN, PINK, "#E69F00", "#56B4E9", "#000000", "#F0E442"

Style = dict[str, Any]  # keywords for Matplotlib


def palette(count: int) -> list[ColorType]:
    """So many colours, all different."""
    if count <= len(_DISTINCT):
        return list(_DISTINCT[:count])
    return [colormaps["turbo"]((at + 0.5) / count) for at in range(count)]


def literal(text: object) -> str:
    """Text that holds a user's names, so that Matplotlib draws it as it is written."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # or a legend would skip it


def in_km(longest: float, unit: str) -> tuple[int, str]:
    """What to divide distances by, and their unit then."""
    return (1000, "km") if unit == "m" and longest >= 10_000 else (1, unit)


def plain_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    """The caller's axes, or those of a new figure."""
    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def polar_axes(ax: Axes | None) -> PolarAxes:
    """The caller's polar axes, or those of a new figure."""
    if ax is None:
        ax = plt.figure(figsize=(6.2, 5.6), layout="constrained").add_subplot(
            polar=True
        )
    if ax.name != "polar":
        raise ValueError(
            "This plot needs polar axes: "
            "plt.subplots(subplot_kw={'projection': 'polar'})."
        )
    return cast(PolarAxes, ax)


def compass_axes(ax: Axes | None) -> PolarAxes:
    """Polar axes with north up and compass points around."""
    polar = polar_axes(ax)
    polar.set_theta_zero_location("E")
    polar.set_theta_direction(1)
    angles = list(range(0, 360, 45))
    polar.set_thetagrids(angles, [compass(angle) for angle in angles])
    return polar


def radial_ruler(polar: PolarAxes, label: str, integer: bool = False) -> None:
    """Give the radius on a ruler beside the circle, where no curve can cross it."""
    low, high = polar.get_ylim()
    locator = MaxNLocator(6, integer=integer, steps=[1, 2, 2.5, 5, 10])
    ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
    polar.set_yticks(ticks)
    polar.tick_params(axis="y", labelleft=False)
    polar.grid(color="0.85", linewidth=0.6)
    polar.spines["polar"].set_color("0.6")
    polar.set_axisbelow(True)
    ruler = polar.inset_axes((0, 0.5, 1e-3, 0.5), yticks=ticks, ylim=(low, high))
    ruler.patch.set_visible(False)
    ruler.xaxis.set_visible(False)
    ruler.spines[["top", "right", "bottom"]].set_visible(False)
    longest = max(
        len(w) for t in polar.get_xticklabels() for w in t.get_text().split("\n")
    )
    ruler.spines["left"].set_position(("outward", 20 + 6 * longest))
    ruler.tick_params(labelsize="small")
    ruler.set_ylabel(label, fontsize="small")
    polar.callbacks.connect("ylim_changed", lambda ax: ruler.set_ylim(ax.get_ylim()))
