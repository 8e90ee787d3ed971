"""Calls on a Dask cluster, whose workers must run the same code as this process."""

import pickle
import pkgutil
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from bayeslong.core import provenance
from bayeslong.core.errors import ExecutionWarning, InputError, warn
from bayeslong.core.user_code import shared_modules

_CONNECT_SECONDS = 10
# What a worker raises if it lacks the module or the name that is asked for.
_MISSING_CODE_ERRORS = ImportError, AttributeError
_UNKNOWN_VERSION = "another version of bayeslong, or none"
_ADVICE = "Stop any such worker, or install the same versions there and restart it."


def check_cluster(address: str) -> None:
    """Raise an `InputError` if no scheduler answers, or one of its workers runs other code."""
    with _connect(address) as client:
        _check_workers(client)


def call_on_cluster(calls: Sequence[Callable[[], Any]], address: str) -> Iterator[tuple[int, Any]]:
    """Run calls on a Dask cluster, and yield `(position, result or exception)` as each finishes.

    The scheduler gives the calls of a lost worker to another. A worker that runs other code makes
    no call, and is reported by an `InputError` once the other workers' results are all yielded.
    """
    with _connect(address) as client:
        import cloudpickle
        from distributed import as_completed

        if not client.nthreads():
            notice = f"The scheduler at {address} has no worker yet; the run waits for one."
            warn(notice, ExecutionWarning)
        for module in shared_modules():  # A worker on another machine does not have their files.
            cloudpickle.register_pickle_by_value(module)
        running = {}
        for position, call in enumerate(calls):
            message = pickle.dumps(_CheckedCall(cloudpickle.dumps(call)))
            future = client.submit(pickle.loads, message, pure=False, priority=-position)
            running[future] = position
        mismatch = ""
        for future in as_completed(running, loop=client.loop):
            position = running.pop(future)
            try:
                result = future.result()
            except InputError as error:
                mismatch = str(error)
            except _MISSING_CODE_ERRORS:
                mismatch = _UNKNOWN_VERSION
            except Exception as error:
                yield position, error
            else:
                yield position, result
        if mismatch:
            _check_workers(client)  # It names the worker, if that is still there.
            raise InputError(f"a Dask worker was refused, as it has {mismatch}. {_ADVICE}")


@dataclass(frozen=True)
class _CheckedCall:
    """A wrapper of a pickled call. Unpickling the wrapper runs the call by `_call_if_same_code`.

    Dask is thus handed only bytes and `pickle.loads`. If it had to unpickle bayeslong's objects
    itself, a worker with other code could fail before any check, and with no useful message.
    """

    pickled_call: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _call_if_same_code, (provenance.CURRENT, self.pickled_call)


def _call_if_same_code(expected: Mapping[str, str], pickled_call: bytes) -> Any:
    """Make a pickled call on a worker, and return its result or its exception.

    An `InputError` is raised, and not returned, if the worker's provenance is not the `expected`.
    """
    if mismatch := provenance.describe_mismatch(provenance.CURRENT, expected):
        raise InputError(mismatch)
    try:
        return pickle.loads(pickled_call)()
    except Exception as error:
        # A note survives pickling, and the traceback itself need not.
        error.add_note(f"On the Dask worker:\n{traceback.format_exc()}")
        return error


def _check_workers(client: Any) -> None:
    """Raise an `InputError` that names each connected worker whose code differs, and how."""
    answers = client.run(pkgutil.resolve_name, f"{provenance.__name__}:CURRENT", on_error="return")
    refusals = []
    for address, answer in sorted(answers.items()):
        if isinstance(answer, _MISSING_CODE_ERRORS):
            mismatch = _UNKNOWN_VERSION
        elif isinstance(answer, Exception):
            continue  # The worker is lost. If it comes back, each call checks it.
        else:
            mismatch = provenance.describe_mismatch(answer, provenance.CURRENT)
        if mismatch:
            refusals.append(f"the Dask worker at {address} is refused, as it has {mismatch}")
    if refusals:
        raise InputError(f"{'; '.join(refusals)}. {_ADVICE}")


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    """Yield a Dask client of the scheduler at an address, or raise an `InputError`."""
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
