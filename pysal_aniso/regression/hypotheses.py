"""Likelihood-ratio, Wald and score tests of linear restrictions."""

import re
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.special import chdtrc

from .._display import p_text, some
from .._warnings import ConvergenceWarning, warn
from ..sparse.rank import independent_columns
from .estimation import Estimation
from .likelihood import invert_definite
from .optimiser import Point, climb

METHODS = ("lr", "wald", "score")
_TITLES = {"lr": "LR", "wald": "Wald", "score": "Score", "bootstrap": "Bootstrap LR"}


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    statistic : float
    df : int
        Number of restrictions.
    p_value : float
        From the chi-squared distribution, or from the bootstrap.
    null : str
        The null hypothesis in words.
    method : str
    replications, failed : int
        Bootstrap samples used, and those left out because a fit failed.
    """

    statistic: float
    df: int
    p_value: float
    null: str
    method: str
    replications: int = 0
    failed: int = 0

    def _brief(self) -> str:
        return (
            f"{_TITLES[self.method]} = {self.statistic:.2f}, {self.df} df,"
            f" {p_text(self.p_value)}"
        )

    def __repr__(self) -> str:
        return f"H0: {self.null}\n{self._brief()}"

    def _repr_html_(self) -> str:
        cells = {
            "null hypothesis": self.null,
            "test": _TITLES[self.method],
            "statistic": f"{self.statistic:.4f}",
            "df": self.df,
            "p_value": f"{self.p_value:.4g}",
        }
        head = "".join(f"<th>{name}</th>" for name in cells)
        row = "".join(f"<td>{escape(str(value))}</td>" for value in cells.values())
        return f"<table><tr>{head}</tr><tr>{row}</tr></table>"


def chi_squared(statistic: float, df: int, null: str, method: str) -> HypothesisTest:
    statistic = 0.0 if statistic < 0 else float(statistic)
    return HypothesisTest(statistic, df, float(chdtrc(df, statistic)), null, method)


def wald(gap: np.ndarray, covariance: np.ndarray) -> float:
    return float(gap @ invert_definite(covariance) @ gap)


def score(likelihood: Any, point: Point) -> float:
    """The score statistic at a restricted fit, from the expected information."""
    return wald(point.gradient, likelihood.information(point).profile)


ISOTROPY = "dependence is the same in every direction"


def require_directions(likelihood: Any) -> None:
    if not likelihood.is_directional:
        raise ValueError(
            "The weights have a single term, so there is no direction to test. Pass "
            "FourierWeights, SectorWeights or AxisWeights with several terms."
        )


def isotropy(
    estimation: Estimation, method: str, information: str = "expected"
) -> HypothesisTest:
    """Test the isotropic model. The score test never makes the directional fit."""
    likelihood = estimation.likelihood
    require_directions(likelihood)
    if method == "score":
        statistic = score(likelihood, estimation.null_point)
    elif method == "lr":
        statistic = 2 * (estimation.peak.height - estimation.isotropic.height)
    else:
        point, rows = estimation.peak.point, null_space(likelihood.embedding.T).T
        covariance = invert_definite(likelihood.information(point, information).profile)
        statistic = wald(rows @ point.r, rows @ covariance @ rows.T)
    return chi_squared(
        statistic, likelihood.m - likelihood.embedding.shape[1], ISOTROPY, method
    )


def restricted_statistic(
    estimation: Estimation, rows: np.ndarray, values: np.ndarray, method: str
) -> float:
    """The LR or score statistic for ``rows @ r = values``."""
    likelihood, within = estimation.likelihood, null_space(rows)
    if not values.any() and np.allclose(rows @ likelihood.embedding, 0):
        peak = estimation.search(within)
    else:
        nearest = np.linalg.pinv(rows)
        free = estimation.peak.point.r
        starts = nearest @ values, free - nearest @ (rows @ free - values)
        peaks = [
            climb(likelihood, start, within=within)
            for start in starts
            if likelihood.admissible(start)
        ]
        if not peaks:
            raise ValueError(
                "Found no admissible coefficients that meet the restriction. Check its "
                "values, or use method='wald'."
            )
        peak = max(peaks, key=lambda p: (p.converged, p.height))
    if not peak.converged:
        warn(
            "The restricted fit did not converge; do not rely on this test.",
            ConvergenceWarning,
        )
    if method == "lr":
        return 2 * (estimation.peak.height - peak.height)
    return score(likelihood, peak.point)


def asymmetry_rows(likelihood: Any) -> np.ndarray:
    """The combinations of r that vanish when opposite directions are alike."""
    parts = [block._asymmetry() for block in likelihood.blocks]
    if any(part is None for part in parts):
        raise ValueError(
            "These terms have no opposites, so symmetry is not defined. Use "
            "FourierWeights or an even number of sectors, or state the restriction "
            "with test(...)."
        )
    rows = block_diag(*parts)
    if not len(rows):
        raise ValueError(
            "These terms are symmetric by construction, so there is nothing to test. "
            "Use odd harmonics or SectorWeights."
        )
    return rows


def parse_restrictions(
    text: str, names: list[str], aliases: dict[str, str]
) -> tuple[np.ndarray, np.ndarray]:
    """Read ``"a = b, c = 0"`` as independent rows and values."""
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    if not isinstance(text, str):
        raise TypeError(
            f"The restriction must be text such as 'cos1 = 0', not {text!r}."
        )
    # Names such as W-E and np.log(x) would otherwise be read as arithmetic.
    stand_ins = {name: f"parameter_{at}_" for at, name in enumerate(names)}
    known = {alias: stand_ins[name] for alias, name in aliases.items()} | stand_ins
    longest_first = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
    plain = re.sub(
        rf"`?(?<![\w.])({longest_first})(?![\w.])`?", lambda m: known[m[1]], text
    )
    try:
        parsed = LinearConstraints.from_spec(
            plain.replace("==", "="), list(stand_ins.values())
        )
    except (FormulaicError, KeyError, RuntimeError, ValueError, SyntaxError) as error:
        raise ValueError(
            f"Cannot read {text!r} as linear restrictions on the parameters, which are "
            f"{some(names, 30)}."
        ) from error
    rows = np.atleast_2d(parsed.constraint_matrix).astype(float)
    values = np.asarray(parsed.constraint_values, dtype=float)
    both = np.column_stack([rows, values]).T
    keep = independent_columns(both, np.linalg.norm(both, axis=0), 1e-10)
    if not keep.any() or np.linalg.matrix_rank(rows[keep]) < keep.sum():
        raise ValueError(
            f"The restrictions {text!r} contradict each other, or restrict nothing."
        )
    return rows[keep], values[keep]
