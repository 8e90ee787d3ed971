"""Silence for those notices of PyMC and its dependencies that a user cannot act on."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_IGNORED_WARNINGS = (
    r"\s*ArviZ is undergoing",
    "PyTensor could not link to a BLAS",
    ".*is faster on contiguous arrays",
    "Loop fusion failed",
    "More chains",  # It follows an interruption.
    "Numba will use object mode to run LogpWithGradient",  # The filter inside is compiled.
    "QuadPotentialFullAdapt is an experimental feature",
)


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hide the notices of PyMC's dependencies that a user of this package cannot act on."""
    pytensor_log = logging.getLogger("pytensor.configdefaults")
    with warnings.catch_warnings():
        for message in _IGNORED_WARNINGS:
            warnings.filterwarnings("ignore", message=message)
        pytensor_log.addFilter(_is_not_about_the_compiler)
        try:
            yield
        finally:
            pytensor_log.removeFilter(_is_not_about_the_compiler)


def _is_not_about_the_compiler(record: logging.LogRecord) -> bool:
    """Return False for PyTensor's notices that g++ is missing, so that the log drops them.

    Every backend can use Numba in place of g++.
    """
    return not record.getMessage().startswith(("g++ not detected", "g++ not available"))
