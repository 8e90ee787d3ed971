"""The choice of a backend, and the fall back from the tape to a compiled model."""

from bayeslong.core.errors import InputError
from bayeslong.core.progress import progress_bar
from bayeslong.inference.backends.base import Backend, Target
from bayeslong.inference.backends.nutpie_nuts import NutpieBackend, TapeBackend
from bayeslong.inference.backends.pymc_nuts import PymcBackend
from bayeslong.inference.tape.tracing import UnsupportedOperationError


def prepare_backend(target: Target, choice: str, *, progress: bool) -> tuple[Backend, str | None]:
    """Make a model ready for the backend of this `choice`: "auto", "nutpie" or "pymc".

    "auto" tries a `TapeBackend`, and falls back to a `NutpieBackend`. Return the backend and the
    reason for that fallback, or None if there was no fallback.
    """
    if choice == "pymc":
        with progress_bar("Preparing the model", show=progress):
            return PymcBackend(target), None
    _check_continuous(target)
    fallback_reason = None
    if choice == "auto":
        try:
            with progress_bar("Preparing the model", show=progress):
                return TapeBackend(target), None
        except UnsupportedOperationError as error:
            fallback_reason = f"it uses {error}, which the built-in gradient lacks"
        except Exception as error:
            # Changed internals could raise anything. A fault in the model is raised below.
            first_line = str(error).partition("\n")[0]
            fallback_reason = (
                "the built-in gradient failed with the installed nutpie and PyTensor "
                f"({type(error).__name__}: {first_line})"
            )
    with progress_bar("Compiling the model", show=progress):
        return NutpieBackend(target), fallback_reason


def _check_continuous(target: Target) -> None:
    """Refuse a model with discrete free variables, which NUTS alone cannot sample."""
    if discrete := [variable.name for variable in target.model.discrete_value_vars]:
        raise InputError(
            f"nutpie cannot sample discrete variables ({', '.join(discrete)}); "
            'sum them out, or use backend="pymc"'
        )
