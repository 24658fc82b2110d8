"""Plots of forecasts."""

import numpy as np
from matplotlib.axes import Axes

from pysal_aniso._display import counted
from pysal_aniso.inputs.argument_types import UnitChoice
from pysal_aniso.plotting.canvas import GREEN, ORANGE, literal, plain_axes
from pysal_aniso.plotting.records import ForecastTables, Look

from .field_view import FieldView
from .moran_space import chosen_units, draw_legend, use_log_scales

_MOST_DOTS = 200_000


def plot_density(forecast: ForecastTables, ax: Axes | None) -> Axes:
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
    name = f"observed in {literal(field.period)}"
    ax.plot(y, density["observed"], color="black", label=name)
    # The view follows the bulk; a far outlier would squeeze it into a spike.
    observed = forecast.table["observed"]
    bulk = np.append(
        observed[observed.between(*field.points[[0, -1], 0])],
        np.quantile(forecast.draws, [0.1, 0.9]),
    )
    low, high, margin = bulk.min(), bulk.max(), 0.3 * np.ptp(bulk)
    left = max(low - margin, 0) if field.log else low - margin
    ax.set(xlim=(left, high + margin), ylim=(0, None), ylabel="density")
    hidden = int((~observed.between(*ax.get_xlim())).sum())
    note = f" ({counted(hidden, 'unit')} beyond the axis)" if hidden else ""
    ax.set_xlabel(_axis_name(forecast) + note)
    ax.set_title(f"The distribution {_ahead(forecast)}")
    draw_legend(ax, 2, _held(forecast))
    return ax


def plot_cloud(forecast: ForecastTables, ax: Axes | None, look: Look) -> Axes:
    """Draw every unit of every replication, up to a number that can still be seen."""
    rows = max(_MOST_DOTS // forecast.draws.shape[1], 1)
    y, wy = (
        draws.to_numpy()[:rows].ravel()
        for draws in (forecast.draws, forecast.lag_draws)
    )
    bulk = np.quantile(np.column_stack([y, wy]), [0.005, 0.995], axis=0)
    view = FieldView(forecast.field, ax, look, include=bulk)
    ax = view.ax
    opacity = float(np.clip(3000 / len(y), 0.02, 0.5))
    ax.scatter(y, wy, s=5, color=GREEN, alpha=opacity, lw=0, rasterized=True, zorder=2)
    ax.scatter([], [], s=12, color=GREEN, label=counted(len(y), "forecast position"))
    view.draw_field("0.15")
    view.draw_units()
    ax.set_title(f"Moran space {_ahead(forecast)}")
    draw_legend(ax, note="\n".join(filter(None, [view.note, _held(forecast)])))
    return ax


def plot_unit_intervals(
    forecast: ForecastTables, ax: Axes | None, units: UnitChoice
) -> Axes:
    """Draw one interval a unit, in the order of the last observed values."""
    table = forecast.table
    if units is not None:
        table = table.iloc[chosen_units(table.index, units, "units")]
    table = table.sort_values("observed")
    rows = np.arange(len(table))
    ax = plain_axes(ax, (6.4, float(np.clip(1.8 + 0.13 * len(rows), 3, 9))))
    name = f"{100 * forecast.level:g}% interval"
    ax.hlines(
        rows, table["ci_lower"], table["ci_upper"], color=GREEN, alpha=0.7, label=name
    )
    ax.plot(table["median"], rows, "o", color=GREEN, ms=4, label="median forecast")
    name = f"observed in {literal(forecast.field.period)}"
    ax.plot(table["observed"], rows, "k|", label=name)
    step = -(-len(rows) // 60) or 1
    names = [
        literal(f"{unit} (extrapolated)" if share > 0.5 else unit)
        for unit, share in table["extrapolated"].items()
    ]
    ax.set_yticks(rows[::step], names[::step], fontsize=7)
    ax.set(xlabel=_axis_name(forecast), ylim=(-1, len(rows)))
    if forecast.field.log and len(table):
        ends = table[["observed", "ci_lower", "ci_upper"]].to_numpy()
        ax.set_xlim(ends.min() / 1.05, ends.max() * 1.05)
        use_log_scales(ax, "x")
    ax.set_title(f"Each unit {_ahead(forecast)}")
    draw_legend(ax, note=_held(forecast))
    return ax


def _ahead(forecast: ForecastTables) -> str:
    field = forecast.field
    return f"{field.timeline.span_text(forecast.horizon)} after {literal(field.period)}"


def _held(forecast: ForecastTables) -> str:
    if not forecast.held:
        return ""
    names = ", ".join(map(literal, forecast.held))
    return (
        f"Held at the last known values: {names if len(names) < 45 else 'covariates'}"
    )


def _axis_name(forecast: ForecastTables) -> str:
    return "y, relative to the mean" if forecast.field.relative else "y"
