import numpy as np
import pytest

import pysal_aniso as aniso
from fields import draw, in_utm, uniform


@pytest.fixture(scope="session")
def soil():
    """A sample on 10 km of UTM, whose response is lognormal."""
    xy, rng = uniform(120), np.random.default_rng(1)
    height, kind = rng.normal(size=120), rng.integers(1, 4, 120)
    level = 1 + 0.3 * height + 0.2 * kind + 0.7 * draw(xy, nu=1.5, reach=0.6)
    frame = in_utm(xy, height=height, kind=kind, level=level, zinc=np.exp(level))
    return frame.set_axis([f"u{at}" for at in range(120)])


@pytest.fixture(scope="session")
def fit(soil):
    return aniso.ML_Matern.from_formula("np.log(zinc) ~ height", soil, smoothness=1.5)


@pytest.fixture(scope="session")
def exact(soil):
    options = {"smoothness": 1.5, "neighbours": 119, "robust": None}
    return aniso.ML_Matern.from_formula("np.log(zinc) ~ height", soil, **options)
