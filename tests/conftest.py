import os
import warnings

import pytest

import bayeslong as bl
from tests import known

# Nothing needs a C compiler, and the tests that ask PyMC for a second opinion are quicker without.
os.environ["PYTENSOR_FLAGS"] = "cxx="


@pytest.fixture(scope="session")
def denmark():
    return bl.load_dataset("denmark", sex="male", ages=(60, 89))


@pytest.fixture(scope="session")
def uncertain():
    """1200 independent draws, which pass the convergence checks."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", bl.BayeslongWarning)
        return known.uncertain_cbd(1200)
