"""Past shocks at the size that they have now, where that has a trend.

Those of a yield or an income grow with its level, so the early years would understate
the next one.
"""

import numpy as np
from scipy.stats import linregress

_CLEAR = 0.001
# Too narrow an interval is the worse error, so in a short panel growth needs less.
_GROWING = 0.4  # over the number of periods


def to_present_size(
    squares: np.ndarray, times: np.ndarray, may_shrink: bool = False
) -> np.ndarray:
    """A factor for each period's shocks, from their mean square. The present is 0."""
    known = squares > 0
    if known.sum() < 5:
        return np.ones(len(times))
    line = linregress(times[known], np.log(squares[known]) / 2)
    level = _GROWING / known.sum() if line.slope > 0 else _CLEAR * may_shrink
    return np.exp(-line.slope * times * (line.pvalue < level))
