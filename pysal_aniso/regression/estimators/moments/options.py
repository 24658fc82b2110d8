"""What a moment estimator is told beside its design."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Endogeneity:
    """The endogenous regressors other than lags of y, and what instruments them all.

    They are the last ``count`` columns of the sample's x.
    """

    count: int = 0
    q: np.ndarray | None = None  # for ``Design.whole``, in the order of the weights
    names_of_q: list[str] = field(default_factory=list)
    w_lags: int = 1
    lag_q: bool = True


@dataclass(frozen=True, eq=False)
class Variance:
    """How two-stage least squares gets its covariance."""

    robust: str | None = "white"
    kernel: csr_array | None = None  # for "hac"; on the units of ``Design.whole``
    sig2n_k: bool = False
    name_gwk: str | None = None


@dataclass(frozen=True)
class Steps:
    """How the error process is estimated, in spreg's words."""

    estimator: str = "het"
    max_iter: int = 1
    epsilon: float = 1e-5
    step1c: bool = False
    A1: str = "hom_sc"
