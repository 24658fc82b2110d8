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


class RateMaps:
    """``rates`` is the table of ``rates()``, in the order of ``locations``."""

    def __init__(
        self,
        locations: Locations,
        rates: pd.DataFrame,
        name: str,
        quantity: str,
        overall: float,
    ) -> None:
        self._locations, self._rates, self._name = locations, rates, literal(name)
        self.quantity = quantity
        self.raw_quantity = {"mean": "count", "probability": "share"}.get(
            quantity, quantity
        )
        # Rare events read better among many people.
        power = int(np.clip(np.ceil(-np.log10(overall) / 3 - 0.5), 0, 3))
        self._scale = 1000**power
        self._per = f" per {self._scale:,}" if power else ""
        self.overall = f"{self._scale * overall:.3g}{self._per}"

    def smoothed(self, ax: Axes) -> Axes:
        title = f"Smoothed {self.quantity} of {self._name}"
        return self._column("rate", title, self.quantity, "viridis", ax)

    def raw(self, ax: Axes) -> Axes:
        title = f"Raw {self.raw_quantity} of {self._name}"
        return self._column("raw", title, self.raw_quantity, "viridis", ax)

    def std_err(self, ax: Axes) -> Axes:
        label = "standard error"
        return self._column("std_err", f"Its {label}", label, "magma_r", ax)

    def exceedance(self, ax: Axes) -> Axes:
        canvas, colours = Map(self._locations, ax), colormaps[DIVERGING]
        chances = self._rates["exceedance"].to_numpy()
        norm = BoundaryNorm(_CHANCES, colours.N)
        drawn = canvas.fill(chances, cmap=colours, norm=norm)
        canvas.colour_bar(drawn, "chance", format="%g")
        ax.set_title(f"Chance that it exceeds the overall {self.overall}")
        canvas.finish()
        return ax

    def together(self, axes: Axes | Sequence[Axes] | np.ndarray | None) -> Axes:
        """The rate, its error and the chance; the first of them on fewer axes."""
        given = _new_axes(self._locations) if axes is None else np.array(axes)
        panels = np.ravel(given)
        if not 1 <= len(panels) <= 3:
            raise ValueError(f"ax must hold one, two or three axes, not {len(panels)}.")
        for ax, draw in zip(panels, (self.smoothed, self.std_err, self.exceedance)):
            draw(ax)
        return panels[0]

    def _column(
        self, column: str, title: str, label: str, colours: str, ax: Axes
    ) -> Axes:
        values = self._scale * self._rates[column].to_numpy()
        canvas = Map(self._locations, ax)
        low, high = np.quantile(values, [0.01, 0.99] if len(values) > 200 else [0, 1])
        if not high:  # nearly all raw rates are zero
            high = values.max()
        is_wide = high > 30 * low > 0 and self.quantity != "probability"
        if high - low < 1e-3 * high:  # do not paint rounding error as a pattern
            low, high = 0.9 * low, 1.1 * high
        norm = LogNorm(low, high) if is_wide else Normalize(low, high)
        drawn = canvas.fill(values, cmap=colours, norm=norm)
        label, extend = label + self._per, beyond(values, low, high)
        bar = canvas.colour_bar(drawn, label, extend=extend, format="%g")
        if is_wide:
            bar.locator = LogLocator(subs=(1, 3) if high < 1e4 * low else (1,))
            bar.minorformatter = NullFormatter()
        ax.set_title(title)
        canvas.finish()
        return ax


def _new_axes(locations: Locations) -> np.ndarray:
    """A wide map's panels go one above the other, and any other's side by side."""
    width, height = np.ptp(locations.unwrapped().on_map(), axis=0)
    if height < 0.6 * width:
        rows, size = 3, (7.5, 3 * (6.2 * max(height / width, 0.3) + 1))
    else:
        rows, size = 1, (14, 3.6 * min(height / max(width, 1e-300), 1.5) + 1)
    return plt.subplots(rows, 3 // rows, figsize=size, layout="constrained")[1]
