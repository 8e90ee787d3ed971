"""Array work in blocks, on several cores. NumPy releases the interpreter's lock."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

WORKERS = min(os.cpu_count() or 1, 4)


def each_slice(work: Callable[[slice], None], length: int, size: int) -> None:
    """Call `work` on consecutive slices of at most `size` that cover a `length`, in any order."""
    blocks = [slice(start, start + size) for start in range(0, length, size)]
    if len(blocks) == 1:
        work(blocks[0])
    else:
        with ThreadPoolExecutor(WORKERS) as pool:
            list(pool.map(work, blocks))
