"""Array work in slices, on several threads, which helps since NumPy releases the GIL."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

WORKERS = min(os.cpu_count() or 1, 4)

# Until it has seen a large array freed, glibc returns each block's arrays to the system, and the
# page faults that follow take a third of the time. This one is never touched, so it costs nothing.
np.empty(4_000_000)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to a single thread while the block runs.

    More BLAS threads would compete with those of `for_each_slice`, and the last digit of a matrix
    product would depend on their number.
    """
    with _thread_pool_controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pool_controller() -> ThreadpoolController:
    """Return the controller of the loaded BLAS libraries. It is cached, as the search is slow."""
    import scipy.linalg  # noqa: F401 (It brings a BLAS of its own, which must be found too.)

    return ThreadpoolController()


def for_each_slice(work: Callable[[slice], None], length: int, size: int) -> None:
    """Split `range(length)` into slices of at most `size`, and call `work` on each, on threads."""
    blocks = [slice(start, start + size) for start in range(0, length, size)]
    if len(blocks) == 1:
        work(blocks[0])
    else:
        with ThreadPoolExecutor(WORKERS) as pool:
            list(pool.map(work, blocks))
