"""Reading the specification of a moment fit back from spreg's result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pysal_aniso.regression.design.design import Design
from pysal_aniso.regression.design.regressors import LaggedColumn, RegressorRecipe
from pysal_aniso.regression.design.sample import Sample
from pysal_aniso.regression.estimators.moments.error import ErrorMoments
from pysal_aniso.regression.estimators.moments.instruments import Instruments
from pysal_aniso.regression.estimators.moments.options import (
    Endogeneity,
    Steps,
    Variance,
)
from pysal_aniso.regression.estimators.moments.two_stage import TwoStage
from pysal_aniso.regression.processes import autoregression
from pysal_aniso.regression.processes.lagged_errors import LagAndError
from pysal_aniso.regression.protocols import Estimator

from .spreg_columns import SpregFit

CLASSES = ["GM_Lag", "GMM_Error"] + [
    f"GM_{model}{kind}"
    for model in ("Error", "Endog_Error", "Combo")
    for kind in ("", "_Het", "_Hom")
]


def moment_estimator(fit: SpregFit, sample: Sample) -> Estimator:
    """The same specification on ``sample``, which holds the fit's y and x."""
    name = "GM_Lag" if type(fit).__name__ == "GM_Lag" else "GMM_Error"
    try:
        return _read(fit, sample, name)
    except AttributeError as error:
        if error.obj is not fit:
            raise
        # spreg's manual lacks some of these attributes, so a release may drop them.
        raise ValueError(_lost(f"attribute {error.name!r}", name)) from error


def _read(fit: SpregFit, sample: Sample, name: str) -> Estimator:
    lagged, errors = hasattr(fit, "rho"), name == "GMM_Error"
    yend = np.asarray(getattr(fit, "yend", sample.x[:, :0]), dtype=float)
    yend = yend[:, : yend.shape[1] - lagged]
    if yend.size and not hasattr(fit, "q"):
        raise ValueError(_lost("instruments of a 'kp98' fit", name))
    if getattr(fit, "robust", None) == "hac":
        raise ValueError(_lost("kernel of a HAC fit", name))
    if lagged and errors:
        sample = replace(sample, blocks=[*sample.blocks, sample.blocks[0].plain])
    design, endogeneity = _design(fit, sample, yend), Endogeneity()
    if lagged:
        endogeneity = _instruments(fit, design, yend.shape[1], name)
    elif yend.size:
        endogeneity = Endogeneity(yend.shape[1], np.array(fit.q, float), fit.name_q)
    blocks = design.sample.blocks
    if not errors:
        robust = None if fit.robust == "unadjusted" else "white"
        variance = Variance(robust, None, bool(fit.sig2 != fit.sig2n))
        return TwoStage(design, autoregression.Lag(blocks), endogeneity, variance)
    steps = Steps("kp98")
    if hasattr(fit, "iteration"):
        own = {k: getattr(fit, k) for k in ("step1c", "A1") if hasattr(fit, k)}
        steps = Steps("het" if "step1c" in own else "hom", fit.iteration, **own)
    # Were an attribute renamed, the fit would be taken for another estimator's.
    titled = next((k for k in ("het", "hom") if f"({k.upper()})" in fit.title), None)
    if titled not in (None, steps.estimator):
        raise ValueError(_lost(f"steps of a {titled!r} fit", name))
    process = (LagAndError if lagged else autoregression.Error)(blocks)
    return ErrorMoments(design, process, endogeneity, steps)


def _lost(what: str, name: str) -> str:
    return (
        f"The {what} cannot be read from spreg's result. Fit aniso.{name} with the "
        "same arguments and dw as w, and call its isotropy_test()."
    )


def _design(fit: SpregFit, sample: Sample, yend: np.ndarray) -> Design:
    """spreg's x is the constant, the user's columns, and any lags, which it names."""
    names = list(map(str, fit.name_x[1 : sample.x.shape[1]]))
    lags: list[LaggedColumn] = []
    if "SLX" in fit.title:
        possible = {
            f"{LaggedColumn(column, power).label}_{name}": LaggedColumn(column, power)
            for column, name in enumerate(names)
            for power in range(1, len(names))
        }
        while names[-1] in possible:
            lags.insert(0, possible[names.pop()])
    x = np.hstack([sample.x[:, 1 : 1 + len(names)], yend])
    names += list(getattr(fit, "name_yend", [])[: yend.shape[1]])
    sample = replace(sample, x=x, names_of_x=names, endogenous=yend.shape[1])
    recipe = RegressorRecipe(names, True, list(range(len(names))), lags)
    return Design(sample, sample, recipe, recipe.build(x, sample.blocks[0]))


def _instruments(fit: SpregFit, design: Design, count: int, name: str) -> Endogeneity:
    """The options that give the fit's instruments under the plain weights."""
    plain = design.sample.blocks[0].plain
    for options in _readings(fit, design.sample.x.shape[1] - count, count):
        if not hasattr(fit, "q"):
            return options
        found = Instruments(design, plain, options).matrix[:, fit.x.shape[1] :]
        scale = np.abs(fit.q).max(axis=0)
        if found.shape == fit.q.shape and (np.abs(found - fit.q) <= 1e-9 * scale).all():
            return options
    raise ValueError(_lost("choice of instruments", name))


def _readings(fit: SpregFit, columns: int, count: int) -> Iterator[Endogeneity]:
    """Each way in which so many instruments can be q and lags of x and q."""
    total = fit.q.shape[1] if hasattr(fit, "q") else len(fit.name_q)
    if not count:
        yield Endogeneity(w_lags=total // columns)
        return
    for own in range(total - 1, count - 1, -1):
        for lag_q in True, False:
            w_lags, left = divmod(total - own, columns + own * lag_q or total)
            if not left:
                q = np.array(fit.q[:, :own], float)
                yield Endogeneity(count, q, fit.name_q[:own], w_lags, lag_q)
