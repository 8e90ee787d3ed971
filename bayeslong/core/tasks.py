"""Independent tasks, run on local processes or on a Dask cluster, and kept as they finish."""

import hashlib
import io
import json
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
from pydantic import Field

from bayeslong.core.errors import InputError, TaskError, warn
from bayeslong.core.files import write_whole
from bayeslong.core.spec import Spec, Whole
from bayeslong.core.threads import one_blas_thread

Arrays = Mapping[str, Any]

_CONNECT_SECONDS = 10
# Importing PyMC would pass for a leak, and the process would be restarted.
_ROOMY = {"LOKY_MAX_MEMORY_LEAK_SIZE": "3e9"}
# A Dask worker has several threads, but a PyMC model cannot be built on two of them at once.
_ALONE = threading.RLock()


class Form(NamedTuple):
    """How a result is kept: its file's `suffix`, `save(result, path)` and `load(path)`."""

    suffix: str
    save: Callable[[Any, Path], None]
    load: Callable[[Path], Any]


def _save_arrays(arrays: Arrays, path: Path) -> None:
    np.savez(buffer := io.BytesIO(), **arrays)
    write_whole(path, buffer.getbuffer())


def _load_arrays(path: Path) -> Arrays:
    with path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


@dataclass(frozen=True, eq=False)
class Task:
    """Some `work`, with a `label` for messages.

    `inputs` is plain data that determines the result. Only a task that has some is kept, and by
    default its result is `Arrays`.
    """

    label: str
    work: Callable[[], Any]
    inputs: Any = None
    form: Form = Form("npz", _save_arrays, _load_arrays)  # noqa: RUF009 (It is immutable.)

    @property
    def file_name(self) -> str:
        """A hash of the inputs and of the versions that turn them into numbers."""
        versions = [version(name) for name in ("bayeslong", "numpy", "pymc", "nutpie")]
        digest = hashlib.sha256(json.dumps([self.inputs, versions]).encode()).hexdigest()
        return f"{digest[:32]}.{self.form.suffix}"


class Failure(NamedTuple):
    """Stands in for the result of a task that failed, perhaps through `is_bad_input`."""

    label: str
    reason: str
    is_bad_input: bool = False

    def __str__(self) -> str:
        return f"{self.label}: {self.reason}" if self.label else self.reason


def check_results(results: Sequence[Any]) -> None:
    """Raise one error that names every `Failure` among some results."""
    if failures := [each for each in results if isinstance(each, Failure)]:
        kind = InputError if all(each.is_bad_input for each in failures) else TaskError
        raise kind("\n".join(map(str, failures)))


class Runner(Spec):
    """Where tasks run, and where their results are kept.

    Parameters
    ----------
    scheduler
        The address of a Dask scheduler. Without one, tasks run on this machine.
    workers
        The number of local processes, by default one for each core. With 1 there is no other.
    keep
        A folder for the results, from which a later run takes those that it needs.
    """

    scheduler: Annotated[str, Field(min_length=1)] | None = None
    workers: Annotated[Whole, Field(ge=1, le=256)] | None = None
    keep: Path | None = None

    def check(self) -> None:
        """Find out now, and not after other work, if the scheduler or the folder is of no use."""
        if self.keep and self.keep.is_file():
            raise InputError(f"{self.keep} is a file, and not a folder to keep results in")
        if self.scheduler:
            with _cluster(self.scheduler):
                pass

    def run(self, tasks: Sequence[Task], advance: Callable[[], None] = lambda: None) -> list[Any]:
        """Return each task's result or its `Failure`, and call `advance` as each one ends."""
        results = {}
        for task, result in self.as_finished(tasks):
            results[task] = result
            advance()
        return [results[task] for task in tasks]

    def as_finished(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Any]]:
        """Yield each task with its result or its `Failure`, in any order."""
        kept = self.kept(tasks)
        yield from kept.items()
        for task, result in self._performed([task for task in tasks if task not in kept]):
            if (path := self._place(task)) and not isinstance(result, Failure):
                task.form.save(result, path)
            yield task, result

    def kept(self, tasks: Sequence[Task]) -> dict[Task, Any]:
        """Return the results that an earlier run has kept, by task."""
        return {task: result for task in tasks if (result := self._loaded(task)) is not None}

    def _place(self, task: Task) -> Path | None:
        return self.keep / task.file_name if self.keep and task.inputs is not None else None

    def _loaded(self, task: Task) -> Any:
        """Load a result. One that is absent or damaged is simply worked out again."""
        with suppress(OSError, ValueError, EOFError, BadZipFile):
            return (path := self._place(task)) and task.form.load(path)
        return None

    def _performed(self, tasks: list[Task]) -> Iterator[tuple[Task, Any]]:
        if tasks and self.scheduler:
            return _on_a_cluster(tasks, self.scheduler)
        if len(tasks) > 1 and self.workers != 1:
            return _on_processes(tasks, self.workers)
        return ((task, _perform(task.label, task.work)) for task in tasks)


IN_THIS_PROCESS = Runner(workers=1)


def _perform(label: str, work: Callable[[], Any]) -> Any:
    try:
        with _ALONE, one_blas_thread():
            return work()
    except InputError as error:
        return Failure(label, str(error), is_bad_input=True)
    except Exception as error:
        return _failed(label, error)


def _failed(label: str, error: BaseException) -> Failure:
    return Failure(label, f"{type(error).__name__}: {error}".partition("\n")[0].rstrip(": "))


def _on_processes(tasks: list[Task], workers: int | None) -> Iterator[tuple[Task, Any]]:
    """Run tasks in their order. A process that dies takes all running ones, so each is retried."""
    import loky

    waiting, lost = tasks[::-1], list[Task]()
    while waiting:
        count = min(len(waiting), workers or loky.cpu_count())
        with _pool(count) as pool:
            for task, result in _until_broken(pool, waiting, count):
                if isinstance(result, loky.BrokenProcessPool):
                    lost.append(task)
                else:
                    yield task, result
    for task in lost:
        with _pool(1) as pool:
            ((_, result),) = _until_broken(pool, [task], 1)
        died = Failure(task.label, "its process died, perhaps for lack of memory")
        yield task, died if isinstance(result, loky.BrokenProcessPool) else result


@contextmanager
def _pool(workers: int) -> Iterator[Any]:
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_leave_interrupts_to_the_parent, env=_ROOMY
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _leave_interrupts_to_the_parent() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _until_broken(pool: Any, waiting: list[Task], count: int) -> Iterator[tuple[Task, Any]]:
    """Take tasks from the end of a list, so many at a time, and yield any error as a result."""
    import loky

    running: dict[futures.Future, Task] = {}
    is_whole = True
    while True:
        with suppress(loky.BrokenProcessPool):
            while is_whole and waiting and len(running) < count:
                running[pool.submit(_perform, waiting[-1].label, waiting[-1].work)] = waiting[-1]
                waiting.pop()
        if not running:
            return
        for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
            task, error = running.pop(future), future.exception()
            if isinstance(error, loky.BrokenProcessPool):
                is_whole = False
                yield task, error
            else:
                yield task, _failed(task.label, error) if error else future.result()


def _on_a_cluster(tasks: list[Task], address: str) -> Iterator[tuple[Task, Any]]:
    """Run tasks on Dask, whose scheduler gives those of a lost worker to another."""
    with _cluster(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            warn(f"The scheduler at {address} has no worker yet; the run waits for one.")
        running = {
            client.submit(partial(_perform, task.label, task.work), pure=False, priority=-i): task
            for i, task in enumerate(tasks)
        }
        for future in as_completed(running, loop=client.loop):
            task = running.pop(future)
            try:
                result = future.result()
            except Exception as error:
                result = _failed(task.label, error)
            yield task, result


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'bayeslong[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        yield client
