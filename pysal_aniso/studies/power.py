"""Size and power of the isotropy tests on the user's own map."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from pysal_aniso._display import Tabular
from pysal_aniso._limits import require_refits
from pysal_aniso._warnings import Caution, announce
from pysal_aniso.inputs.argument_types import TableLike
from pysal_aniso.inputs.missing_codes import MissingCodes
from pysal_aniso.inputs.options import (
    check_choice,
    check_count,
    check_flag,
    check_number,
)
from pysal_aniso.regression.design.design import prepare
from pysal_aniso.regression.design.sample import read_sample
from pysal_aniso.regression.estimators.ml.estimator import (
    FOR_ESTIMATES,
    FOR_HEIGHT,
    METHODS,
    MaximumLikelihood,
)
from pysal_aniso.regression.estimators.ml.starts import WarmStart
from pysal_aniso.regression.inference import bootstrap, hypotheses
from pysal_aniso.regression.models.by_name import model_named
from pysal_aniso.regression.models.maximum_likelihood import read_blocks
from pysal_aniso.regression.results.isotropy import IsotropyTest
from pysal_aniso.resampling.pvalues import simulated_p
from pysal_aniso.resampling.runner import ReplicationFailed, replicate
from pysal_aniso.resampling.seeds import Seed, generator, root_entropy
from pysal_aniso.simulators._truth import Dependence, DependenceLike, Noise, Truth
from pysal_aniso.weights.directional import ModelWeights, as_terms
from pysal_aniso.weights.terms import Terms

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
        from pysal_aniso.plotting.studies import plot_power

        return plot_power(self.table, self.alpha, ax)

    def _caption(self) -> str:
        return f"Rejections of isotropy at the {100 * self.alpha:g}% level"


def power(
    w: ModelWeights,
    dependence: DependenceLike | Mapping[str, DependenceLike],
    x: TableLike | None = None,
    *,
    strengths: Sequence[float] | None = None,
    model: str = "lag",
    beta: ArrayLike = 1.0,
    sig2: float = 1.0,
    lam: float = 0.0,
    errors: str | Noise = "normal",
    constant: bool = True,
    unit_free: bool = True,
    match: str | None = None,
    missing_codes: MissingCodes = "auto",
    method: str | Sequence[str] = "robust",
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
        True coefficients, that of the constant first; or a Series, by name.
    sig2, lam : float
        True variance of the innovations, and error coefficient of SAC and SARMA.
    errors : {"normal", "t"} or callable
        "t" is Student's with 3 degrees of freedom, scaled to unit variance. A function
        ``errors(rng, n)`` returns n draws of unit variance.
    constant, unit_free, match, missing_codes
        As for :class:`SpatialModel`.
    method : str or list of str
        Any of "robust", "lr", "wald", "score" and "bootstrap", as in
        :meth:`SpatialModel.isotropy_test`. Several share the same samples.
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
    process_type = kind.likelihood.process_type
    blocks = read_blocks(process_type, "power", terms, None)
    unit_free = check_flag("unit_free", unit_free) and process_type.takes_unit_free
    check_number("alpha", alpha, 0, 1)
    methods = [method] if isinstance(method, str) else list(method)
    for name in methods or [""]:
        check_choice("method", name, (*METHODS, "robust", "bootstrap"))
    check_count("bootstrap_replications", bootstrap_replications)
    check_choice("resample", resample, bootstrap.RESAMPLING)
    if "bootstrap" in methods and (bootstrap_replications + 1) * alpha < 1 - 1e-9:
        raise ValueError(
            f"A bootstrap test can reject at alpha={alpha} only with at least"
            f" {1 / alpha - 1:.0f} bootstrap_replications."
        )

    # Any y will do to check and lay out the regressors.
    y = generator(0).standard_normal(terms.n)
    sample = read_sample(y, x, blocks, match=match, missing_codes=missing_codes)
    design = prepare(sample, constant=constant)
    fitted = kind.on(design.unit_free() if unit_free else design)
    hypotheses.require_directions(fitted.process.is_directional)
    announce(design.cautions)
    entropy, rows = root_entropy(seed), []
    doubts: list[Caution] = []
    robust = IsotropyTest(fitted) if "robust" in methods else None
    # A unit-free model has no level for the terms' row sums to spread unevenly.
    centre = design.x.mean(axis=0) * fitted.design.is_unit_free
    regressors = pd.DataFrame(design.x - centre, columns=design.recipe.names)
    points = _points(terms, dependence, strengths)
    fits = len(points) * (1 + bootstrap_replications * ("bootstrap" in methods))
    require_refits(check_count("replications", replications) * fits, terms.n, n_jobs)
    for label, shape, strength in points:
        truth = Truth(
            shape,
            strength,
            regressors,
            model=model,
            beta=beta,
            sig2=sig2,
            lam=lam,
            errors=errors,
        )
        if robust is not None:  # it may leave out what these links cannot show
            trial = robust(fitted.with_response(truth(generator(0)), FOR_ESTIMATES))
            if np.isnan(trial.test.p_value):
                causes = " ".join(map(str, trial.cautions))
                raise ValueError(f"{causes} Use other terms, or method='lr'.")
            doubts += trial.cautions
        work = partial(
            _replication,
            truth,
            fitted,
            robust,
            None if methods == ["robust"] else _guide(truth, fitted),
            methods,
            bootstrap_replications,
            resample,
        )
        title = f"strength {label}"
        runs = replicate(
            work, replications, seed=entropy, n_jobs=n_jobs, description=title
        )
        announce(runs.cautions)
        for name, rejects in zip(methods, np.transpose(runs.results) <= alpha + 1e-12):
            count = stats.binomtest(int(rejects.sum()), len(rejects))
            limits = count.proportion_ci(method="wilson")
            rows.append((label, name, count.statistic, *limits, count.n, runs.failed))
    fitted.process.release()
    announce(doubts)
    columns = "strength method power ci_lower ci_upper replications failed".split()
    return PowerCurve(pd.DataFrame(rows, columns=columns), alpha)


def _points(
    terms: Terms,
    dependence: DependenceLike | Mapping[str, DependenceLike],
    strengths: Sequence[float] | None,
) -> list[tuple[Hashable, Dependence, float]]:
    if isinstance(dependence, Mapping) and not all(
        isinstance(v, Real) for v in dependence.values()
    ):
        if strengths is not None:
            raise ValueError(
                "A dict of dependence functions sets the curve, so leave out strengths."
            )
        return [(label, Dependence(terms, f), 1.0) for label, f in dependence.items()]
    shape = Dependence(terms, dependence)
    strengths = [0, 0.25, 0.5, 0.75, 1] if strengths is None else strengths
    chosen = np.atleast_1d(strengths).tolist()
    return [(s, shape, check_number("Each of strengths", s)) for s in chosen]


def _guide(truth: Truth, fitted: MaximumLikelihood) -> WarmStart | None:
    """Start every fit from the terms' best approximation to the truth."""
    likelihood = fitted.likelihood
    if not likelihood.single_peaked:
        return None
    plain, r = (
        np.linalg.lstsq(own.systems[0].values, truth.link_values, rcond=None)[0]
        for own in (likelihood.isotropic, likelihood)
    )
    if not (likelihood.isotropic.admissible(plain) and likelihood.admissible(r)):
        return None
    drawn = fitted.with_response(truth(generator(0)), FOR_ESTIMATES)
    return WarmStart.around(drawn.likelihood, plain, r)


def _replication(
    truth: Truth,
    fitted: MaximumLikelihood,
    robust: IsotropyTest | None,
    guide: WarmStart | None,
    methods: list[str],
    inner_replications: int,
    resample: str,
    rng: np.random.Generator,
) -> list[float]:
    tolerance = FOR_HEIGHT if set(methods) <= {"lr", "robust"} else FOR_ESTIMATES
    estimator, p_values = fitted.with_response(truth(rng), tolerance, guide), []
    for method in methods:
        if robust is not None and method == "robust":  # which needs no fit
            p_values.append(robust(estimator).test.p_value)
            continue
        test = estimator.replicated_test("lr" if method == "bootstrap" else method)
        if method != "bootstrap":
            p_values.append(test.p_value)
            continue
        draw, statistics = bootstrap.null_draw(estimator, [estimator], resample), []
        for _ in range(inner_replications):
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                statistics.append(draw(rng)[0])
        if not statistics:
            raise ReplicationFailed("every bootstrap fit failed")
        p_values.append(float(simulated_p(test.statistic, statistics, "greater")))
    return p_values
