"""Plots of forecasts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pysal_aniso._display import counted

from .canvas import GREEN, ORANGE, plain_axes
from .field import draw_field, field_axes, finish
from .moran_space import chosen_units, draw_legend
from .records import Outlook

_MOST_DOTS = 200_000


def plot_density(forecast: Outlook, ax: Axes | None) -> Axes:
    """Draw the mean forecast density with its band, and its two rivals."""
    ax, field, density = plain_axes(ax), forecast.field, forecast.density
    y, band = density.index, f"{100 * forecast.level:g}% band"
    ax.fill_between(
        y,
        density["ci_lower"],
        density["ci_upper"],
        color=GREEN,
        alpha=0.2,
        lw=0,
        label=band,
    )
    ax.plot(y, density["mean"], color=GREEN, label="LDMS forecast")
    name = "stochastic kernel (no space)"
    ax.plot(y, density["stochastic_kernel"], "--", color=ORANGE, label=name)
    name = f"observed in {field.period}"
    ax.plot(y, density["observed"], color="black", label=name)
    # The view follows the bulk; a far outlier would squeeze it into a spike.
    observed = forecast.table["observed"]
    bulk = np.append(
        observed[observed.between(*field.extent[:2])],
        np.quantile(forecast.draws, [0.1, 0.9]),
    )
    low, high, margin = bulk.min(), bulk.max(), 0.3 * np.ptp(bulk)
    ax.set(xlim=(low - margin, high + margin), ylim=(0, None), ylabel="density")
    hidden = int((~observed.between(*ax.get_xlim())).sum())
    note = f" ({counted(hidden, 'unit')} beyond the axis)" if hidden else ""
    ax.set_xlabel(_axis_name(forecast) + note)
    ax.set_title(f"The distribution {_ahead(forecast)}")
    draw_legend(ax, 2)
    return ax


def plot_cloud(
    forecast: Outlook,
    ax: Axes | None,
    labels: Any,
    scale: float | None,
    every: int | None,
) -> Axes:
    """Draw every unit of every replication, up to a number that can still be seen."""
    field = forecast.field
    ax = field_axes(field, ax)
    rows = max(_MOST_DOTS // forecast.draws.shape[1], 1)
    y, wy = (
        draws.to_numpy()[:rows].ravel()
        for draws in (forecast.draws, forecast.lag_draws)
    )
    opacity = float(np.clip(4000 / len(y), 0.02, 0.6))
    ax.scatter(y, wy, s=5, color=GREEN, alpha=opacity, lw=0, rasterized=True, zorder=2)
    ax.scatter([], [], s=12, color=GREEN, label=counted(len(y), "forecast position"))
    note = draw_field(field, ax, scale, every, "0.2")
    return finish(field, ax, labels, f"Moran space {_ahead(forecast)}", note)


def plot_units(forecast: Outlook, ax: Axes | None, units: Any) -> Axes:
    """Draw one interval a unit, in the order of the last observed values."""
    table = forecast.table
    if units is not None:
        table = table.iloc[chosen_units(table.index, units, "units")]
    table = table.sort_values("observed")
    rows = np.arange(len(table))
    ax = plain_axes(ax, (6.4, float(np.clip(1.8 + 0.13 * len(rows), 3, 9))))
    name = f"{100 * forecast.level:g}% interval"
    ax.hlines(
        rows, table["ci_lower"], table["ci_upper"], color=GREEN, alpha=0.5, label=name
    )
    ax.plot(table["median"], rows, "o", color=GREEN, ms=4, label="median forecast")
    name = f"observed in {forecast.field.period}"
    ax.plot(table["observed"], rows, "k|", label=name)
    step = -(-len(rows) // 60) or 1
    names = [
        f"{unit} (extrapolated)" if share > 0.5 else str(unit)
        for unit, share in table["extrapolated"].items()
    ]
    ax.set_yticks(rows[::step], names[::step], fontsize=7)
    ax.set(xlabel=_axis_name(forecast), ylim=(-1, len(rows)))
    ax.set_title(f"Each unit {_ahead(forecast)}")
    draw_legend(ax)
    return ax


def _ahead(forecast: Outlook) -> str:
    return f"{counted(forecast.horizon, 'period')} ahead"


def _axis_name(forecast: Outlook) -> str:
    return "y, relative to the mean" if forecast.field.relative else "y"
