"""How a shock moves over the next periods."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pysal_aniso.geometry.locations import Locations

from .canvas import draw_values


def plot_travel(
    locations: Locations, responses: pd.DataFrame, origin: int, axes: Any
) -> np.ndarray:
    """A map for each column. Each has its own scale, since the shock fades."""
    count = responses.shape[1]
    if axes is None:
        rows, columns = -(-count // 3), min(count, 3)
        figure = plt.figure(figsize=(3.8 * columns, 3.4 * rows), layout="constrained")
        figure.suptitle(
            f"How a shock of 1 to {responses.index[origin]} moves", parse_math=False
        )
        axes = [figure.add_subplot(rows, columns, at + 1) for at in range(count)]
    axes = np.ravel(axes)
    if len(axes) != count:
        raise ValueError(f"ax must hold {count} axes, one a step, not {len(axes)}.")
    sizes = responses.abs().to_numpy()
    reached = (sizes > 0.02 * sizes.max(axis=0)).any(axis=1)
    centre = locations.xy[origin]
    reach = 1.3 * np.abs(locations.xy[reached] - centre).max()
    # On a large map the shock would be a speck, so show only its surroundings.
    near = (np.abs(locations.xy - centre) <= reach).all(axis=1)
    shown = np.flatnonzero(near) if reach and len(near) > 100 else np.arange(len(near))
    for ax, (step, response), size in zip(axes, responses.items(), sizes.T):
        top = np.delete(size, origin).max() or 1.0
        values, style = response.to_numpy()[shown], {"vmin": -top, "vmax": top}
        draw_values(locations.take(shown), values, "", ax, cmap="coolwarm", **style)
        ax.plot(*centre, "*", color="black", mec="white", ms=11)
        ax.set_title(f"after {step} period{'s' * (step != 1)}")
    return axes
