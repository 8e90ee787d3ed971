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
from pathlib import Path
from typing import Annotated, Any, NamedTuple
from zipfile import BadZipFile

import numpy as np
from pydantic import Field

from bayeslong.core import provenance
from bayeslong.core.cluster import call_on_cluster, check_cluster
from bayeslong.core.errors import InputError, TaskError, warn
from bayeslong.core.files import explain_os_error, write_whole
from bayeslong.core.seal import append_seal, verify_seal
from bayeslong.core.spec import Spec, Whole
from bayeslong.core.threads import one_blas_thread

Arrays = Mapping[str, Any]

_KEY_LENGTH = 32
# Beside kept results, it says which code wrote last, so that a later run can tell what has changed.
_PROVENANCE_FILE = ".bayeslong-provenance.json"
# Importing PyMC would pass for a leak, and the process would be restarted.
_ROOMY = {"LOKY_MAX_MEMORY_LEAK_SIZE": "3e9"}
# A Dask worker has several threads, but a PyMC model cannot be built on two of them at once.
_ALONE = threading.RLock()


class ResultFormat(NamedTuple):
    """How a result is kept: its file's `suffix`, `save(result, path)` and `load(path)`.

    `save` must seal the file, since one with no seal is not reused.
    """

    suffix: str
    save: Callable[[Any, Path], None]
    load: Callable[[Path], Any]


def _save_arrays(arrays: Arrays, path: Path) -> None:
    np.savez(buffer := io.BytesIO(), **arrays)
    append_seal(buffer)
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
    form: ResultFormat = ResultFormat("npz", _save_arrays, _load_arrays)  # noqa: RUF009 (It is immutable.)

    @property
    def file_name(self) -> str:
        """A hash of the inputs, and of the code and libraries that turn them into numbers."""
        digest = hashlib.sha256(json.dumps([self.inputs, provenance.CURRENT]).encode()).hexdigest()
        return f"{digest[:_KEY_LENGTH]}.{self.form.suffix}"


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
        """Find out now, and not after other work, if the cluster or the folder is of no use."""
        if self.keep and self.keep.is_file():
            raise InputError(f"{self.keep} is a file, and not a folder to keep results in")
        if self.scheduler:
            check_cluster(self.scheduler)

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
        left = [task for task in tasks if task not in kept]
        self._explain_not_reused(left)
        unsaved: dict[Task, Any] = {}
        for task, result in self._performed(left):
            if not isinstance(result, Failure):
                is_first_attempt = not unsaved
                unsaved[task] = result
                try:
                    self._save_all(unsaved)
                except OSError as error:
                    if is_first_attempt:
                        warn(
                            f"A finished task could not be kept. {explain_os_error(error)} The run "
                            "goes on, and tries again as each task ends."
                        )
            yield task, result

    def kept(self, tasks: Sequence[Task]) -> dict[Task, Any]:
        """Return the results that an earlier run has kept, by task."""
        return {task: result for task in tasks if (result := self._loaded(task)) is not None}

    def _place(self, task: Task) -> Path | None:
        return self.keep / task.file_name if self.keep and task.inputs is not None else None

    def _loaded(self, task: Task) -> Any:
        """Load a task's kept result, or return None if that is absent, unsealed or damaged."""
        with suppress(OSError, ValueError, EOFError, BadZipFile):
            if (path := self._place(task)) and verify_seal(path.read_bytes()):
                return task.form.load(path)
        return None

    def _save_all(self, unsaved: dict[Task, Any]) -> None:
        """Save the results that are to be kept, and take each out of `unsaved` once it is."""
        for task in list(unsaved):
            if path := self._place(task):
                task.form.save(unsaved[task], path)
                if _last_provenance(path.parent) != provenance.CURRENT:
                    record = json.dumps(provenance.CURRENT).encode()
                    write_whole(path.with_name(_PROVENANCE_FILE), record)
            del unsaved[task]

    def _explain_not_reused(self, tasks: list[Task]) -> None:
        """Warn if tasks are about to be done again, because of damage or a change of code."""
        places = [path for task in tasks if (path := self._place(task))]
        if self.keep is None or not places:
            return
        for path in filter(Path.exists, places):
            warn(f"The kept result {path} is damaged or cut short, so it is worked out again.")
        mismatch = provenance.differences(_last_provenance(self.keep), provenance.CURRENT)
        if mismatch and any(self.keep.glob("[0-9a-f]" * _KEY_LENGTH + ".*")):
            warn(f"Results kept in {self.keep} are not reused: they were made with {mismatch}.")

    def _performed(self, tasks: list[Task]) -> Iterator[tuple[Task, Any]]:
        if tasks and self.scheduler:
            return _on_a_cluster(tasks, self.scheduler)
        if len(tasks) > 1 and self.workers != 1:
            return _on_processes(tasks, self.workers)
        return ((task, _perform(task.label, task.work)) for task in tasks)


IN_THIS_PROCESS = Runner(workers=1)


def _last_provenance(folder: Path) -> dict[str, str]:
    """Return the provenance of the code that last kept a result in a folder, or an empty one."""
    try:
        return provenance.from_json((folder / _PROVENANCE_FILE).read_bytes())
    except OSError:
        return {}


def _perform_if_same_code(expected: Mapping[str, str], label: str, work: Callable[[], Any]) -> Any:
    """Do some work in a new local process, unless that has imported other code than its parent."""
    if mismatch := provenance.differences(provenance.CURRENT, expected):
        advice = "restart Python or the command"
        return Failure(label, f"the installation has changed to {mismatch}; {advice}")
    return _perform(label, work)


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
                label, work = waiting[-1].label, waiting[-1].work
                future = pool.submit(_perform_if_same_code, provenance.CURRENT, label, work)
                running[future] = waiting.pop()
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
    """Run tasks on Dask, and yield each with its result or its `Failure`."""
    calls = [partial(_perform, task.label, task.work) for task in tasks]
    for position, result in call_on_cluster(calls, address):
        task = tasks[position]
        yield task, _failed(task.label, result) if isinstance(result, Exception) else result
