"""Size and power of the isotropy tests on the user's own map."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from .._display import Tabular
from ..inputs.options import check_choice, check_count, check_number
from ..regression import bootstrap, hypotheses
from ..regression.design import prepare, read_sample
from ..regression.estimation import Estimation, Guide
from ..regression.family import model_named
from ..regression.likelihood import Likelihood
from ..weights.named import as_terms
from .pvalues import simulated_p
from .runner import ReplicationFailed, replicate
from .seeds import Seed, generator, root_entropy
from .truth import Dependence, Noise, Truth

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class PowerCurve(Tabular):
    """The result of :func:`power`.

    Attributes
    ----------
    table : DataFrame
        One row for each ``strength`` and ``method``: ``power``, the share of samples
        that reject, with its 95% Wilson interval ``ci_lower`` and ``ci_upper``; the
        ``replications`` behind it, and those left out because a fit ``failed``.
    alpha : float
    """

    table: pd.DataFrame
    alpha: float

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw power against strength, with its Monte Carlo band."""
        from ..plotting.studies import plot_power

        return plot_power(self, ax)

    def _caption(self) -> str:
        return f"Rejections of isotropy at the {100 * self.alpha:g}% level"

    def _frame(self) -> pd.DataFrame:
        return self.table


def power(
    w: Any,
    dependence: Any,
    x: Any = None,
    *,
    strengths: Sequence[float] | None = None,
    model: str = "lag",
    beta: Any = 1.0,
    sig2: float = 1.0,
    lam: float = 0.0,
    errors: str | Noise = "normal",
    constant: bool = True,
    unit_free: bool = False,
    method: str | Sequence[str] = "lr",
    alpha: float = 0.05,
    replications: int = 500,
    bootstrap_replications: int = 99,
    resample: str = "parametric",
    seed: Seed = None,
    n_jobs: int = 1,
) -> PowerCurve:
    r"""How often the isotropy test rejects, on these weights and regressors.

    At strength s the data are drawn with :math:`\bar f + s (f - \bar f)`, where
    :math:`\bar f` is the mean of f over directions. So strength 0 gives the size of the
    test, and 1 its power against f. Every strength uses the same innovations.

    Parameters
    ----------
    w : DirectionalWeights or dict
        The terms that are fitted and tested.
    dependence : callable, coefficients, or a dict of them
        The truth: a function of degrees anticlockwise from east, or one coefficient a
        term. A dict such as ``{0.4: bump(0.4), 0.8: bump(0.8)}`` gives one point of the
        curve an entry, in place of ``strengths``.
    x : array or DataFrame, optional
        Regressors, held fixed.
    strengths : list of float, optional
        By default 0, 0.25, 0.5, 0.75 and 1.
    model : {"lag", "error", "car", "sac", "sarma", "mess"}
        Both the truth and the fit.
    beta : float or array
        True coefficients, that of the constant first.
    sig2, lam : float
        True variance of the innovations, and error coefficient of SAC and SARMA.
    errors : {"normal", "t"} or callable
        "t" is Student's with 3 degrees of freedom, scaled to unit variance. A function
        ``errors(rng, n)`` returns n draws of unit variance.
    constant, unit_free : bool
        As for :class:`SpatialModel`.
    method : str or list of str
        Any of "lr", "wald", "score" and "bootstrap". Several share the same samples.
    alpha : float
        Level of the test.
    replications : int
        Samples at each strength.
    bootstrap_replications, resample
        For the bootstrap within each sample.
    seed, n_jobs
        As for :meth:`SpatialModel.isotropy_test`.

    Examples
    --------
    >>> import pysal_aniso as aniso
    >>> cells, w = aniso.simulators.voronoi_design(200, seed=1)
    >>> dw, f = aniso.FourierWeights(w, cells), aniso.simulators.bump(0.8)
    >>> x = cells["x"]
    >>> curve = aniso.power(dw, f, x, strengths=[0, 1], replications=50, seed=1)
    >>> size, at_full_strength = curve.table["power"]
    >>> size < at_full_strength
    True
    """
    kind, terms = model_named(model), as_terms(w)
    kind._check_extras(unit_free)
    check_number("alpha", alpha, 0, 1)
    methods = [method] if isinstance(method, str) else list(method)
    for name in methods or [""]:
        check_choice("method", name, (*hypotheses.METHODS, "bootstrap"))
    inner = (
        check_count("bootstrap_replications", bootstrap_replications),
        check_choice("resample", resample, bootstrap.RESAMPLING),
    )
    if "bootstrap" in methods and (bootstrap_replications + 1) * alpha < 1 - 1e-9:
        raise ValueError(
            f"A bootstrap test can reject at alpha={alpha} only with at least"
            f" {1 / alpha - 1:.0f} bootstrap_replications."
        )

    # Any y will do to check and lay out the regressors.
    sample = read_sample(generator(0).standard_normal(terms.n), x, kind._blocks(terms))
    design = prepare(sample, constant=constant)
    fitted = kind._estimate(design.unit_free() if unit_free else design).likelihood
    hypotheses.require_directions(fitted)
    entropy, rows = root_entropy(seed), []
    for label, shape, strength in _points(terms, dependence, strengths):
        truth = Truth(
            shape,
            strength,
            design.x,
            model=model,
            beta=beta,
            sig2=sig2,
            lam=lam,
            errors=errors,
        )
        work = partial(
            _replication, truth, fitted, _guide(truth, fitted), methods, *inner
        )
        runs = replicate(
            work,
            replications,
            seed=entropy,
            n_jobs=n_jobs,
            description=f"strength {label}",
        )
        for name, p_values in zip(methods, np.transpose(runs.results)):
            count = stats.binomtest(
                int((p_values <= alpha + 1e-12).sum()), len(p_values)
            )
            rows.append(
                (
                    label,
                    name,
                    count.statistic,
                    *count.proportion_ci(method="wilson"),
                    count.n,
                    runs.failed,
                )
            )
    fitted.release()
    columns = "strength method power ci_lower ci_upper replications failed".split()
    return PowerCurve(pd.DataFrame(rows, columns=columns), alpha)


def _points(
    terms: Any, dependence: Any, strengths: Sequence[float] | None
) -> list[tuple[Any, Dependence, float]]:
    if isinstance(dependence, Mapping) and not all(
        isinstance(v, Real) for v in dependence.values()
    ):
        if strengths is not None:
            raise ValueError(
                "A dict of dependence functions sets the curve, so leave out strengths."
            )
        return [(label, Dependence(terms, f), 1.0) for label, f in dependence.items()]
    shape = Dependence(terms, dependence)
    chosen = (
        [0, 0.25, 0.5, 0.75, 1]
        if strengths is None
        else np.atleast_1d(strengths).tolist()
    )
    return [(s, shape, check_number("Each of strengths", s)) for s in chosen]


def _guide(truth: Truth, likelihood: Likelihood) -> Guide | None:
    """Start every fit from the terms' best approximation to the truth."""
    if not likelihood.single_peaked:
        return None
    plain, r = (
        np.linalg.lstsq(own.systems[0].values, truth.link_values, rcond=None)[0]
        for own in (likelihood.isotropic, likelihood)
    )
    if not (likelihood.isotropic.admissible(plain) and likelihood.admissible(r)):
        return None
    return Guide.around(likelihood.with_response(truth(generator(0))), plain, r)


def _replication(
    truth: Truth,
    likelihood: Likelihood,
    guide: Guide | None,
    methods: list[str],
    inner_replications: int,
    resample: str,
    rng: np.random.Generator,
) -> list[float]:
    tolerance = bootstrap.FOR_HEIGHT if methods == ["lr"] else bootstrap.FOR_ESTIMATES
    y = truth(rng)
    estimation = (
        guide.estimate(y, tolerance)
        if guide
        else Estimation(likelihood.with_response(y), tolerance)
    )
    p_values = []
    for method in methods:
        test = bootstrap.checked_test(
            estimation, "lr" if method == "bootstrap" else method
        )
        if method != "bootstrap":
            p_values.append(test.p_value)
            continue
        draw, statistics = bootstrap.null_draw(estimation, [estimation], resample), []
        for _ in range(inner_replications):
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                statistics.append(draw(rng)[0].statistic)
        if not statistics:
            raise ReplicationFailed("every bootstrap fit failed")
        p_values.append(float(simulated_p(test.statistic, statistics, "greater")))
    return p_values
