"""Independent tasks, run in this process, on local processes or on a Dask cluster.

A `Runner` takes a list of `Task`s, and returns a result or a `Failure` for each, so that one
failure does not cost the others. `check_results` turns failures into an exception. Given a folder,
a runner saves each result as it finishes, and a later run loads it in place of doing the work.
"""

import hashlib
import io
import json
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from traceback import format_exception
from typing import Annotated, Any, NamedTuple, Self
from zipfile import BadZipFile

import numpy as np
from pydantic import Field

from bayeslong.core import provenance
from bayeslong.core.cluster import call_on_cluster, check_cluster
from bayeslong.core.errors import (
    ExecutionWarning,
    InputError,
    RemoteTracebackError,
    TaskError,
    warn,
)
from bayeslong.core.files import explain_os_error, write_atomically
from bayeslong.core.processes import ProcessDiedError, call_on_processes
from bayeslong.core.seal import append_seal, verify_seal
from bayeslong.core.spec import Spec, Whole
from bayeslong.core.threads import one_blas_thread

# NumPy arrays by name: what a task returns, unless it has a `ResultFormat` of its own.
Arrays = Mapping[str, Any]

# The number of hexadecimal digits in the name of a result's file.
_HASH_LENGTH = 32
# This file records which code last saved a result, so that a later run can tell what has changed.
_PROVENANCE_FILE = ".bayeslong-provenance.json"
# A Dask worker has several threads, but a PyMC model cannot be built on two of them at once.
_TASK_LOCK = threading.RLock()


class ResultFormat(NamedTuple):
    """How a task's result is stored: its file's `suffix`, `save(result, path)` and `load(path)`.

    `save` must end the file with a checksum (see `core.seal`), or the result is never reused.
    """

    suffix: str
    save: Callable[[Any, Path], None]
    load: Callable[[Path], Any]


def _save_arrays(arrays: Arrays, path: Path) -> None:
    """Write arrays as an `.npz` file that ends with a checksum."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    append_seal(buffer)
    write_atomically(path, buffer.getbuffer())


def _load_arrays(path: Path) -> Arrays:
    """Read all the arrays of an `.npz` file, without unpickling anything."""
    with path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


_NPZ = ResultFormat("npz", _save_arrays, _load_arrays)


@dataclass(frozen=True, eq=False)
class Task:
    """A piece of work that can be done in any process.

    Attributes
    ----------
    label
        The task's name in messages.
    work
        A picklable function of no arguments, which returns the result.
    inputs
        JSON-serialisable data that determine the result. If None, the result is never saved.
    result_format
        How the result is stored. The default suits `Arrays`.
    """

    label: str
    work: Callable[[], Any]
    inputs: Any = None
    result_format: ResultFormat = _NPZ

    @property
    def file_name(self) -> str:
        """The name of the result's file: a hash of the inputs, the code and the libraries."""
        digest = hashlib.sha256(json.dumps([self.inputs, provenance.CURRENT]).encode()).hexdigest()
        return f"{digest[:_HASH_LENGTH]}.{self.result_format.suffix}"


@dataclass(frozen=True)
class Failure:
    """What a `Runner` returns in place of the result of a task that failed.

    Attributes
    ----------
    label
        The task's label.
    reason
        What went wrong, in brief.
    is_bad_input
        Whether the task raised an `InputError`.
    traceback
        The exception's traceback, as Python prints it. It is empty if there was no exception.
    error
        The exception itself, in the process that raised it. Pickling drops it, since not every
        exception can be unpickled.
    """

    label: str
    reason: str
    is_bad_input: bool = False
    traceback: str = ""
    error: BaseException | None = None

    @classmethod
    def from_exception(cls, label: str, error: BaseException) -> Self:
        """Describe the failure of the task with this `label`, which raised an `error`."""
        traceback = "".join(format_exception(error))
        if isinstance(error, InputError):
            return cls(label, str(error), is_bad_input=True, traceback=traceback, error=error)
        first_line = f"{type(error).__name__}: {error}".partition("\n")[0]
        return cls(label, first_line.rstrip(": "), traceback=traceback, error=error)

    @property
    def cause(self) -> BaseException | None:
        """The exception to use in `raise ... from`, or None if the task failed without raising one.

        If the task ran in another process, this is a `RemoteTracebackError` with the traceback.
        """
        if self.error is None and self.traceback:
            return RemoteTracebackError(f"in a worker process\n{self.traceback.rstrip()}")
        return self.error

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.label, self.reason, self.is_bad_input, self.traceback)

    def __str__(self) -> str:
        return f"{self.label}: {self.reason}" if self.label else self.reason


def check_results(results: Sequence[Any]) -> None:
    """Raise one error that names every `Failure` among some results, if there is any.

    If every failure is due to bad input, the error is an `InputError`, chained from the first
    failure's exception. Otherwise it is a `TaskError`, chained from the first exception that is not
    due to bad input, if there is one. The traceback thus leads to the line at fault.
    """
    failures = [result for result in results if isinstance(result, Failure)]
    if not failures:
        return
    message = "\n".join(map(str, failures))
    crashes = [failure for failure in failures if not failure.is_bad_input]
    if not crashes:
        raise InputError(message) from failures[0].cause
    traced = [failure for failure in crashes if failure.traceback]
    tracebacks = dict.fromkeys(failure.traceback for failure in traced)
    cause = traced[0].cause if traced else None
    raise TaskError(message, tracebacks) from cause


class Runner(Spec):
    """Runs tasks locally or on a Dask cluster, and can save their results for a later run.

    Parameters
    ----------
    scheduler
        The address of a Dask scheduler. Without one, tasks run on this machine.
    workers
        The number of local processes, by default one for each core. With 1, or with a single task,
        the work is done in this process.
    keep
        A folder in which results are saved, so that a later run can load them and skip the work.
    """

    scheduler: Annotated[str, Field(min_length=1)] | None = None
    workers: Annotated[Whole, Field(ge=1, le=256)] | None = None
    keep: Path | None = None

    def check(self) -> None:
        """Raise an `InputError` if the cluster is unusable, or if `keep` names a file."""
        if self.keep and self.keep.is_file():
            raise InputError(f"{self.keep} is a file, and not a folder to keep results in")
        if self.scheduler:
            check_cluster(self.scheduler)

    def run(self, tasks: Sequence[Task], advance: Callable[[], None] = lambda: None) -> list[Any]:
        """Run tasks, and return each one's result or `Failure`, in the order of the tasks.

        `advance` is called once for each task, when the task ends or its saved result is loaded.
        """
        results = {}
        for task, result in self.as_completed(tasks):
            results[task] = result
            advance()
        return [results[task] for task in tasks]

    def as_completed(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Any]]:
        """Run tasks, and yield each with its result or `Failure` as soon as that is available.

        Results that an earlier run saved come first. New results are saved in the folder `keep`, if
        there is one. If saving fails, a warning is given, and saving is tried again after the next
        successful task.
        """
        kept = self.load_saved_results(tasks)
        yield from kept.items()
        pending = [task for task in tasks if task not in kept]
        self._warn_if_not_reused(pending)
        unsaved: dict[Task, Any] = {}
        for task, result in self._execute(pending):
            if not isinstance(result, Failure):
                has_warned = bool(unsaved)
                unsaved[task] = result
                try:
                    self._save_all(unsaved)
                except OSError as error:
                    if not has_warned:
                        warn(
                            f"A finished task could not be kept. {explain_os_error(error)} The run "
                            "goes on, and tries again as each task ends.",
                            ExecutionWarning,
                        )
            yield task, result

    def load_saved_results(self, tasks: Sequence[Task]) -> dict[Task, Any]:
        """Load the results that an earlier run saved in the folder `keep`, and return them by task.

        A task is left out if its file is missing or damaged.
        """
        return {task: result for task in tasks if (result := self._load(task)) is not None}

    def _result_path(self, task: Task) -> Path | None:
        """Return the file for a task's result, or None without `keep` or the task's `inputs`."""
        if self.keep is None or task.inputs is None:
            return None
        return self.keep / task.file_name

    def _load(self, task: Task) -> Any:
        """Load a task's saved result, or return None if the file is absent, unsealed or damaged."""
        path = self._result_path(task)
        with suppress(OSError, ValueError, EOFError, BadZipFile):
            if path and verify_seal(path.read_bytes()):
                return task.result_format.load(path)
        return None

    def _save_all(self, unsaved: dict[Task, Any]) -> None:
        """Save the results in `unsaved`, and record the running code's provenance in their folder.

        Each result is removed from `unsaved` after it is saved, so an `OSError` leaves the rest
        there for another try. A result that has no `_result_path` is just removed.
        """
        for task in list(unsaved):
            if path := self._result_path(task):
                task.result_format.save(unsaved[task], path)
                if _read_last_provenance(path.parent) != provenance.CURRENT:
                    record = json.dumps(provenance.CURRENT).encode()
                    write_atomically(path.with_name(_PROVENANCE_FILE), record)
            del unsaved[task]

    def _warn_if_not_reused(self, pending: list[Task]) -> None:
        """Warn if tasks are about to be done again, because of damage or a change of code."""
        paths = [path for task in pending if (path := self._result_path(task))]
        if self.keep is None or not paths:
            return
        for path in filter(Path.exists, paths):
            message = f"The kept result {path} is damaged or cut short, so it is worked out again."
            warn(message, ExecutionWarning)
        mismatch = provenance.describe_mismatch(
            _read_last_provenance(self.keep), provenance.CURRENT
        )
        if mismatch and any(self.keep.glob("[0-9a-f]" * _HASH_LENGTH + ".*")):
            message = f"Results kept in {self.keep} are not reused: they were made with {mismatch}."
            warn(message, ExecutionWarning)

    def _execute(self, tasks: list[Task]) -> Iterator[tuple[Task, Any]]:
        """Do the tasks' work, and yield each task with its result or `Failure` as it finishes.

        The work goes to the cluster if there is a `scheduler`, and otherwise to local processes.
        Without a scheduler, a single task or `workers=1` means this process.
        """
        if tasks and self.scheduler:
            calls = [partial(_perform, task.label, task.work) for task in tasks]
            outcomes = call_on_cluster(calls, self.scheduler)
        elif len(tasks) > 1 and self.workers != 1:
            perform = partial(_perform_if_same_code, provenance.CURRENT)
            calls = [partial(perform, task.label, task.work) for task in tasks]
            outcomes = call_on_processes(calls, self.workers)
        else:
            outcomes = enumerate(_perform(task.label, task.work) for task in tasks)
        for position, outcome in outcomes:
            task = tasks[position]
            if isinstance(outcome, ProcessDiedError):
                yield task, Failure(task.label, "its process died, perhaps for lack of memory")
            elif isinstance(outcome, BaseException):  # The task or its result could not be sent.
                yield task, Failure.from_exception(task.label, outcome)
            else:
                yield task, outcome


IN_THIS_PROCESS = Runner(workers=1)


def _read_last_provenance(folder: Path) -> dict[str, str]:
    """Return the provenance of the code that last saved a result in a folder, or {} if unknown."""
    try:
        return provenance.from_json((folder / _PROVENANCE_FILE).read_bytes())
    except OSError:
        return {}


def _perform_if_same_code(expected: Mapping[str, str], label: str, work: Callable[[], Any]) -> Any:
    """Call `_perform` in a local worker, or return a `Failure` if its code is not as `expected`."""
    if mismatch := provenance.describe_mismatch(provenance.CURRENT, expected):
        advice = "restart Python or the command"
        return Failure(label, f"the installation has changed to {mismatch}; {advice}")
    return _perform(label, work)


def _perform(label: str, work: Callable[[], Any]) -> Any:
    """Call a task's `work` with one BLAS thread, and return its result or its `Failure`."""
    try:
        with _TASK_LOCK, one_blas_thread():
            return work()
    except Exception as error:
        return Failure.from_exception(label, error)
