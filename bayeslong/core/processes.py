"""Calls on a pool of local processes. If a process dies, the calls go on in a new pool."""

import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any

# Loky restarts a process whose memory grows by this many bytes. At its default, importing PyMC
# would pass for a leak.
_WORKER_ENVIRONMENT = {"LOKY_MAX_MEMORY_LEAK_SIZE": "3e9"}


class ProcessDiedError(RuntimeError):
    """A call's process died, even when the call ran alone."""


def call_on_processes(
    calls: Sequence[Callable[[], Any]], workers: int | None
) -> Iterator[tuple[int, Any]]:
    """Run calls in parallel, and yield `(position, result or exception)` as each finishes.

    Calls start in their order, on `workers` processes or else one for each core. A process that
    dies breaks the pool, which interrupts all running calls. Each interrupted call is tried once
    more at the end, alone, and gives a `ProcessDiedError` if its process dies again.
    """
    import loky

    waiting = list(reversed(range(len(calls))))
    interrupted = []
    while waiting:
        size = min(len(waiting), workers or loky.cpu_count())
        with _process_pool(size) as pool:
            for position, outcome in _call_until_broken(pool, size, calls, waiting):
                if isinstance(outcome, ProcessDiedError):
                    interrupted.append(position)
                else:
                    yield position, outcome
    for position in interrupted:
        with _process_pool(1) as pool:
            (retried,) = _call_until_broken(pool, 1, calls, [position])
        yield retried


@contextmanager
def _process_pool(size: int) -> Iterator[Any]:
    """Yield a loky executor of `size` processes, which are killed when the block ends."""
    import loky

    pool = loky.ProcessPoolExecutor(size, initializer=_ignore_interrupts, env=_WORKER_ENVIRONMENT)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _ignore_interrupts() -> None:
    """Make a worker ignore Ctrl-C, which its parent handles."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _call_until_broken(
    pool: Any, size: int, calls: Sequence[Callable[[], Any]], waiting: list[int]
) -> Iterator[tuple[int, Any]]:
    """Make calls, `size` at a time, until none is waiting or the pool breaks.

    The calls' positions are popped from the end of `waiting`. Each is yielded with its result or
    its exception, which is a `ProcessDiedError` if it was running when the pool broke.
    """
    import loky

    running: dict[futures.Future, int] = {}
    is_broken = False
    while True:
        with suppress(loky.BrokenProcessPool):
            while not is_broken and waiting and len(running) < size:
                future = pool.submit(calls[waiting[-1]])
                running[future] = waiting.pop()
        if not running:
            return
        for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
            position = running.pop(future)
            error = future.exception()
            if isinstance(error, loky.BrokenProcessPool):
                is_broken = True
                yield position, ProcessDiedError()
            elif error is not None:
                yield position, error
            else:
                yield position, future.result()
