from argparse import Namespace

import cases
import pytest
from verdict import Trial


@pytest.fixture(scope="session")
def towns():
    """500 points in 14 towns."""
    return Trial(cases.clusters, Namespace(seed=1))
