"""Regressors that hold an earlier period's y, which biases a fit with unit effects."""

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import rankdata

from pysal_aniso._display import some
from pysal_aniso._warnings import AnisoWarning, Caution, Message, Noted
from pysal_aniso.inputs.options import check_choice

from .sample import Sample

# A jackknife needs this many periods, and this many times the memory of the regressor.
LONG_PANEL, _MEMORIES = 50, 12
_MOST_LAGS = 3
_MOST_CELLS = 400  # that are compared


def check_past_y(sample: Sample, columns: list[int], rule: str) -> Noted[bool]:
    """Whether to correct the fit for these ``columns``. A short panel is refused."""
    check_choice("lagged_y", rule, ("correct", "allow"))
    lagged = sample.formula.past_y if sample.formula else []
    w = sample.blocks[0].neighbours.matrix
    found = _following_y(sample.y, sample.x, w, columns)
    if sample.formula is not None:
        found += [c for c in columns if sample.formula.names[c] in lagged]
    if not found:
        return False, []
    periods = sample.y.shape[1]
    needed = max(LONG_PANEL, *(_MEMORIES * _memory(sample.x[..., c]) for c in found))
    if rule == "correct" and periods >= needed:
        return True, []
    names = dict.fromkeys(sample.names_of_x[column] for column in found)
    fact = (
        f"The regressors {some(names)} hold y of an earlier period. With unit effects,"
        f" that biases the fit however many units there are: over {periods} periods,"
        f" the slope of last period's y can be too low by {1 / periods:.2g} or more,"
        " and its interval is misleading."
    )
    remedy = "SpaceTime(Y, w, x) has the lags of y built in, and corrects that bias."
    if rule == "correct":
        fact += f" To correct that here would take at least {needed:.0f} periods."
        remedy += " To replicate a fit that has it, pass lagged_y='allow'."
        raise ValueError(Message(fact, remedy, "options of a model"))
    return False, [Caution(AnisoWarning, fact, remedy, "options of a model")]


def _memory(values: np.ndarray) -> float:
    """For how many periods a deviation lasts: 1 / (1 - its serial correlation)."""
    values = values - values.mean(axis=0)
    steps = np.mean(np.diff(values) ** 2)
    return float(2 * values.var(axis=1).mean() / steps) if steps else 1.0


def _following_y(
    y: np.ndarray, x: np.ndarray, w: csr_array, columns: list[int]
) -> list[int]:
    """Columns that rise and fall with an earlier y or W y, whatever their name or unit.

    So does the earlier level behind a y that is a change, as in a growth regression.
    """
    units = slice(None, None, -(-y.size // _MOST_CELLS))
    sources, found = [y[units], (w @ y)[units]], []
    for column in columns:
        own = x[units, :, column]
        pairs = [(np.diff(own), sources[0], 1)]
        for lag in range(1, min(_MOST_LAGS, y.shape[1] - 1) + 1):
            pairs += [(own[:, lag:], source, lag) for source in sources]
        for later, source, lag in pairs:
            # Two series that both barely change would match at any lag.
            to_past = _rank_gap(later, source[:, :-lag])
            if to_past < 1e-3 and to_past < 0.01 * _rank_gap(later, source[:, lag:]):
                found.append(column)
                break
    return found


def _rank_gap(one: np.ndarray, other: np.ndarray) -> float:
    """One less the size of the rank correlation."""
    first, second = (rankdata(own) - (own.size + 1) / 2 for own in (one, other))
    size = np.linalg.norm(first) * np.linalg.norm(second)
    return float(1 - abs(first @ second) / size) if size else 1.0
