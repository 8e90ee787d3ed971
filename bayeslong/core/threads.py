"""Array work in blocks, on several cores. NumPy releases the interpreter's lock."""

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
    """Keep matrix products on their own thread.

    More would spin against the threads here, and change a product's last digit with their number.
    """
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (It brings a BLAS of its own, which must be found too.)

    return ThreadpoolController()


def each_slice(work: Callable[[slice], None], length: int, size: int) -> None:
    """Call `work` on consecutive slices of at most `size` that cover a `length`, in any order."""
    blocks = [slice(start, start + size) for start in range(0, length, size)]
    if len(blocks) == 1:
        work(blocks[0])
    else:
        with ThreadPoolExecutor(WORKERS) as pool:
            list(pool.map(work, blocks))
