"""Maps of smoothed rates, and of how sure they are."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullFormatter

from pysal_aniso.geometry.locations import Locations

from .canvas import literal
from .maps import DIVERGING, Map, beyond

_CHANCES = 0, 0.05, 0.2, 0.8, 0.95, 1


def plot_rates(
    locations: Locations,
    rates: pd.DataFrame,
    name: str,
    overall: float,
    quantity: str = "rate",
    axes: Axes | Sequence[Axes] | np.ndarray | None = None,
) -> np.ndarray:
    """The rate, its standard error, and the chance that it exceeds ``overall``.

    ``rates`` is the table of ``rates()``, in the order of ``locations``. Fewer than
    three ``axes`` get the first maps.
    """
    panels = np.ravel(_new_axes(locations) if axes is None else np.array(axes))
    if not 1 <= len(panels) <= 3:
        raise ValueError(f"ax must hold one, two or three axes, not {len(panels)}.")
    # Rare events read better among many people.
    power = int(np.clip(np.ceil(-np.log10(overall) / 3 - 0.5), 0, 3)) * 3
    scale, per = 10**power, f" per {10**power:,}" if power else ""
    maps = (
        ("rate", f"Smoothed {quantity} of {literal(name)}", "viridis"),
        ("std_err", "Its standard error", "magma_r"),
    )
    for ax, (column, title, colours) in zip(panels, maps):
        values, canvas = scale * rates[column].to_numpy(), Map(locations, ax)
        low, high = np.quantile(values, [0.01, 0.99] if len(values) > 200 else [0, 1])
        is_wide = high > 30 * low > 0 and quantity != "probability"
        if high - low < 1e-3 * high:  # do not paint rounding error as a pattern
            low, high = 0.9 * low, 1.1 * high
        norm = LogNorm(low, high) if is_wide else Normalize(low, high)
        drawn = canvas.fill(values, cmap=colours, norm=norm)
        bar = canvas.colour_bar(
            drawn, quantity + per, extend=beyond(values, low, high), format="%g"
        )
        if is_wide:
            bar.locator = LogLocator(subs=(1, 3) if high < 1e4 * low else (1,))
            bar.minorformatter = NullFormatter()
        ax.set_title(title)
        canvas.finish()
    for ax in panels[2:]:
        canvas, colours = Map(locations, ax), colormaps[DIVERGING]
        chances = rates["exceedance"].to_numpy()
        norm = BoundaryNorm(_CHANCES, colours.N)
        drawn = canvas.fill(chances, cmap=colours, norm=norm)
        canvas.colour_bar(drawn, "chance", format="%g")
        ax.set_title(f"Chance that it exceeds the overall {scale * overall:.3g}{per}")
        canvas.finish()
    return panels


def _new_axes(locations: Locations) -> np.ndarray:
    """A wide map's panels go one above the other, and any other's side by side."""
    width, height = np.ptp(locations.unwrapped().on_map(), axis=0)
    if height < 0.6 * width:
        rows, size = 3, (7.5, 3 * (6.2 * max(height / width, 0.3) + 1))
    else:
        rows, size = 1, (14, 3.6 * min(height / max(width, 1e-300), 1.5) + 1)
    return plt.subplots(rows, 3 // rows, figsize=size, layout="constrained")[1]
