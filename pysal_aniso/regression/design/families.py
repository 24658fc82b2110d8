"""Counts and proportions: their distribution given a linear predictor, and checks."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln, logit, roots_hermitenorm

from pysal_aniso._display import row_text
from pysal_aniso._warnings import Message
from pysal_aniso.inputs.options import check_choice

FAMILIES = "gaussian", "poisson", "binomial"
_WIDEST_OFFSET = 40.0  # no two exposures differ by a factor of exp(40)
Constructor = TypeVar("Constructor", bound=Callable[..., None])


class Predictor(NamedTuple):
    """A normal distribution for each unit's linear predictor."""

    mean: np.ndarray
    variance: np.ndarray

    def plus(self, offset: np.ndarray | float) -> "Predictor":
        return Predictor(self.mean + offset, self.variance)


@dataclass(frozen=True, eq=False)
class Counts:
    """A response with its family. ``eta`` is the linear predictor, with the offset."""

    y: np.ndarray
    offset: np.ndarray  # zeros if there is none
    trials: np.ndarray  # ones for Poisson counts and for yes/no data

    family: ClassVar[str]
    ratio_name: ClassVar[str]  # of exp(beta)

    # What a family defines.

    @staticmethod
    def link(mean: np.ndarray | float) -> np.ndarray:
        raise NotImplementedError

    @staticmethod
    def inverse_link(eta: np.ndarray) -> np.ndarray:
        """The mean of one trial."""
        raise NotImplementedError

    @staticmethod
    def moments(eta: Predictor) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the inverse link of a normal eta."""
        raise NotImplementedError

    def weight(self, eta: np.ndarray) -> np.ndarray:
        """The variance of y given eta, which is also the slope of its mean."""
        raise NotImplementedError

    def weight_slope(self, eta: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def log_density(self, eta: np.ndarray) -> np.ndarray:
        """Of each unit, with all constants."""
        raise NotImplementedError

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New counts. The last axis of ``eta`` is that of the units."""
        raise NotImplementedError

    def rough_predictor(self) -> np.ndarray:
        """The link of y, moved off its limits."""
        raise NotImplementedError

    def thinned(self, shares: np.ndarray) -> Self:
        """The same y, on these shares of each unit's exposure."""
        raise NotImplementedError

    @property
    def exposure(self) -> np.ndarray:
        """What y is divided by to give a raw rate."""
        raise NotImplementedError

    @property
    def rate_name(self) -> str:
        """What y over its exposure estimates."""
        raise NotImplementedError

    @property
    def log_exposure(self) -> np.ndarray | float:
        """The part of eta that is no part of the rate."""
        return 0.0

    @property
    def extremes(self) -> np.ndarray:
        """-1 where y is as low as it can be, 1 where it is as high, and else 0."""
        return -(self.y == 0).astype(float)

    @property
    def is_binary(self) -> bool:
        """Whether each unit is one yes or no, which cannot be overdispersed."""
        return False

    # What follows from it.

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return self.trials * self.inverse_link(eta)

    @property
    def overall_rate(self) -> float:
        return float(self.y.sum() / self.exposure.sum())

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.y[rows], self.offset[rows], self.trials[rows])

    def with_response(self, y: np.ndarray) -> Self:
        return replace(self, y=np.asarray(y, float))


class Poisson(Counts):
    family, ratio_name = "poisson", "rate ratio"

    @staticmethod
    def link(mean: np.ndarray | float) -> np.ndarray:
        return np.log(mean)

    @staticmethod
    def inverse_link(eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta, 300))

    @staticmethod
    def moments(eta: Predictor) -> tuple[np.ndarray, np.ndarray]:
        mean = Poisson.inverse_link(eta.mean + eta.variance / 2)
        with np.errstate(over="ignore"):
            return mean, mean**2 * np.expm1(eta.variance)

    def weight(self, eta: np.ndarray) -> np.ndarray:
        return self.inverse_link(eta)

    def weight_slope(self, eta: np.ndarray) -> np.ndarray:
        return self.inverse_link(eta)

    @cached_property
    def _constant(self) -> np.ndarray:
        return -gammaln(self.y + 1)

    def log_density(self, eta: np.ndarray) -> np.ndarray:
        return self.y * eta - self.inverse_link(eta) + self._constant

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.minimum(self.inverse_link(eta), 1e18))  # NumPy's limit

    def rough_predictor(self) -> np.ndarray:
        return np.log(self.y + 0.5)

    def thinned(self, shares: np.ndarray) -> Self:
        return replace(self, offset=self.offset + np.log(shares))

    @property
    def exposure(self) -> np.ndarray:
        return np.exp(self.offset)

    @property
    def rate_name(self) -> str:
        return "rate" if self.offset.any() else "mean"

    @property
    def log_exposure(self) -> np.ndarray:
        return self.offset


class Binomial(Counts):
    family, ratio_name = "binomial", "odds ratio"

    @staticmethod
    def link(mean: np.ndarray | float) -> np.ndarray:
        return logit(mean)

    @staticmethod
    def inverse_link(eta: np.ndarray) -> np.ndarray:
        return expit(eta)

    @staticmethod
    def moments(eta: Predictor) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = roots_hermitenorm(40)
        chances = expit(eta.mean + np.outer(nodes, np.sqrt(eta.variance)))
        mean = np.average(chances, 0, weights)
        return mean, np.average((chances - mean) ** 2, 0, weights)

    def weight(self, eta: np.ndarray) -> np.ndarray:
        return self.trials * expit(eta) * expit(-eta)

    def weight_slope(self, eta: np.ndarray) -> np.ndarray:
        return -self.weight(eta) * np.tanh(eta / 2)

    @cached_property
    def _constant(self) -> np.ndarray:
        failures = self.trials - self.y
        return gammaln(self.trials + 1) - gammaln(self.y + 1) - gammaln(failures + 1)

    def log_density(self, eta: np.ndarray) -> np.ndarray:
        return self.y * eta - self.trials * np.logaddexp(0, eta) + self._constant

    def draw(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(self.trials.astype(np.int64), expit(eta))

    def rough_predictor(self) -> np.ndarray:
        return logit((self.y + 0.5) / (self.trials + 1))

    def thinned(self, shares: np.ndarray) -> Self:
        return replace(self, trials=self.trials * shares)

    @property
    def exposure(self) -> np.ndarray:
        return self.trials

    @property
    def rate_name(self) -> str:
        return "probability"

    @property
    def extremes(self) -> np.ndarray:
        return super().extremes + (self.y == self.trials)

    @property
    def is_binary(self) -> bool:
        return bool((self.trials == 1).all())


def check_family(family: object, trials: object = None) -> str:
    """The name of a family, if it goes with ``trials``."""
    name = check_choice("family", family, FAMILIES)
    if trials is not None and name != "binomial":
        raise ValueError(
            f'trials go with family="binomial", not {name!r}. For counts among a'
            ' population, pass family="poisson" and its logarithm as the offset.'
        )
    return name


def refuse_family(caller: str, family: object, trials: object = None) -> None:
    """For a model of a cross-section that has none."""
    if check_family(family, trials) != "gaussian":
        raise ValueError(
            f"{caller} is for a Gaussian response. For family={family!r}, call ML_CAR"
            " with weights for areas, or ML_Matern for points."
        )


def refuses_family(constructor: Constructor, panel: bool = False) -> Constructor:
    """Let a Gaussian model say where counts go, and not only that it has no family."""

    @wraps(constructor)
    def checked(self: object, *arguments: object, **options: object) -> None:
        family, trials = options.pop("family", "gaussian"), options.pop("trials", None)
        if panel:
            refuse_panel(family, f"{type(self).__name__} is for a panel")
        refuse_family(type(self).__name__, family, trials)
        constructor(self, *arguments, **options)

    return cast(Constructor, checked)


def refuses_panel_family(constructor: Constructor) -> Constructor:
    return refuses_family(constructor, panel=True)


def refuse_panel(family: object, what: str = "These data are a panel") -> None:
    """Refuse any family but the Gaussian."""
    if check_family(family) != "gaussian":
        fact = f"{what}, and this model takes the {family} family for one map."
        remedy = (
            "Fit one period at a time with ML_CAR or ML_Matern, or add up the counts"
            " and their exposures over the periods. isotropy_verdict takes the panel."
        )
        raise ValueError(Message(fact, remedy, "panel of counts"))


def check_counts(
    family: str,
    y: np.ndarray,
    offset: np.ndarray | None = None,
    trials: np.ndarray | None = None,
    *,
    labels: Sequence[Hashable] | pd.Index | None = None,
    name_y: str = "y",
) -> Counts:
    """Complete rows as a Poisson or binomial response. Errors name the ``labels``."""
    check_choice("family", check_family(family, trials), FAMILIES[1:])
    index = pd.RangeIndex(len(y)) if labels is None else pd.Index(labels)

    def refuse(bad: np.ndarray, fact: str, remedy: str, topic: str = "") -> None:
        if bad.any():
            raise ValueError(
                Message(f"{fact} in {row_text(index[bad])}.", remedy, topic)
            )

    y = np.asarray(y, float)
    offset = np.zeros(len(y)) if offset is None else np.asarray(offset, float)
    refuse(~np.isfinite(y), f"{name_y} is missing or infinite", "Drop those units.")
    require_exposure(np.isneginf(offset), index)
    refuse(~np.isfinite(offset), "The offset is missing or infinite", "Correct it.")
    if np.ptp(offset) > _WIDEST_OFFSET or np.abs(offset).max() > 2 * _WIDEST_OFFSET:
        scale = "log" if family == "poisson" else "logit"
        raise ValueError(
            f"The offset runs from {offset.min():g} to {offset.max():g}, which is too"
            f" far for the {scale} scale that it is on. Give an exposure as its"
            " logarithm, as in offset(log(people)), or a number of trials as in"
            " cbind(yes, total - yes)."
        )
    refuse(
        y < 0,
        f"{name_y} is negative",
        "Counts cannot be. If that is a code for a missing value, make it NaN and pass"
        " missing='drop'.",
        "negative count",
    )
    if family == "poisson":
        refuse(
            _is_fractional(y),
            f"{name_y} is not a whole number",
            "A Poisson model takes the counts themselves. For a rate, give its"
            " numerator as y and its denominator as in offset(log(people)).",
        )
        counts: Counts = Poisson(y.round(), offset, np.ones(len(y)))
    elif trials is None:
        refuse(
            _is_fractional(y) | (y.round() > 1),
            f"{name_y} is neither 0 nor 1",
            "A share needs its number of trials. Write cbind(yes, total - yes) or"
            " cbind(share * total, (1 - share) * total) in a formula, or pass trials=.",
            "shares",
        )
        counts = Binomial(y.round(), offset, np.ones(len(y)))
    else:
        trials = np.asarray(trials, float)
        refuse(
            _is_fractional(y),
            f"{name_y} is not a whole number",
            "Give the numbers of successes, or shares from 0 to 1 with enough digits to"
            " tell those numbers.",
        )
        refuse(
            ~np.isfinite(trials) | _is_fractional(trials),
            "The number of trials is missing or not a whole number",
            "Correct it, or fit a Poisson model with its logarithm as the offset.",
        )
        refuse(
            y.round() > trials.round(),
            f"{name_y} has more successes than trials",
            "Check that trials is the total, and that cbind(yes, no) has the failures"
            " second, which cannot be negative.",
        )
        counts = Binomial(y.round(), offset, trials.round())
    if abs(counts.extremes.sum()) == len(y):
        state = "zero" if counts.extremes[0] < 0 else "a success in every trial"
        raise ValueError(
            f"{name_y} is {state} in all {len(y):,} rows, so there is nothing"
            " to model. Check that it is the variable you meant."
        )
    return counts


def require_exposure(lacks_it: np.ndarray, index: pd.Index) -> None:
    """0 cases among 0 people are left out as they are read. More cases cannot be."""
    if lacks_it.any():
        fact = f"The exposure is zero in {row_text(index[lacks_it])}, which have cases."
        remedy = "Correct it, or make the exposure NaN and pass missing='drop'."
        raise ValueError(Message(fact, remedy, "no exposure"))


def _is_fractional(values: np.ndarray) -> np.ndarray:
    """Beyond the rounding of a product such as a share times a total."""
    with np.errstate(invalid="ignore"):
        return np.abs(values - values.round()) > 1e-6 + 1e-12 * np.abs(values)


def on_link(y: np.ndarray | Counts) -> np.ndarray:
    """y, or for counts the link of their raw rate."""
    return y.rough_predictor() - y.offset if isinstance(y, Counts) else y
