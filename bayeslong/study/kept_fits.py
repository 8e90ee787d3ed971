"""Fits that an output folder keeps: saving one, and deciding whether one may be reused."""

import json
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Generic, TypeVar

from bayeslong.core import limits, provenance
from bayeslong.core.errors import BayeslongWarning, InputError, warn
from bayeslong.core.files import explain_os_error, read_bytes
from bayeslong.core.seal import verify_seal
from bayeslong.core.user_code import code_digest, is_built_in
from bayeslong.mortality.posterior import Posterior
from bayeslong.rates.posterior import CurvePosterior

AnyFit = TypeVar("AnyFit", Posterior, CurvePosterior)


class KeptFits(Generic[AnyFit]):
    """The fits that earlier runs left in an output folder, from which one may be reused.

    Parameters
    ----------
    paths
        Where fits may be, in order of preference. A file that is absent is passed over, and so is
        one whose checksum is missing or wrong.
    load
        The function that opens a fit's file.
    """

    def __init__(self, paths: Iterable[Path], load: Callable[[Path], AnyFit]) -> None:
        self._fits: dict[Path, AnyFit] = {}
        self._unusable_files: list[str] = []
        for path in filter(Path.is_file, paths):
            try:
                if verify_seal(read_bytes(path, limits.STORED)):
                    # A fit of a class that has changed is explained by `find_reusable`.
                    with warnings.catch_warnings(action="ignore", category=BayeslongWarning):
                        self._fits[path] = load(path)
                else:
                    reason = "its checksum is missing, so it may be damaged"
                    self._unusable_files.append(f"{path}: {reason}")
            except InputError as error:
                reason = str(error).removeprefix(f"{path}: ")
                self._unusable_files.append(f"{path}: {reason}")

    def find_reusable(self, is_wanted: Callable[[AnyFit], bool], option: str) -> AnyFit | None:
        """Return the first fit that satisfies `is_wanted` and that the running code made, or None.

        Before returning None, warn of each wanted fit that other code made, and name the `option`
        by which a user can price it regardless. If there is no such fit, warn of each file that is
        damaged or unreadable.
        """
        reasons = []
        for path, fit in self._fits.items():
            if not is_wanted(fit):
                continue
            mismatch = provenance.describe_mismatch(provenance_of(fit), _running_provenance(fit))
            if not mismatch:
                return fit
            reasons.append(
                f"{path} was made with {mismatch}. To price it as it is, stop and use {option}"
            )
        for reason in reasons or self._unusable_files:
            warn(f"A kept fit is not reused, and a new one is made: {reason}.")
        return None


def provenance_of(fit: Posterior | CurvePosterior) -> Mapping[str, str]:
    """Return the provenance of the code that sampled a fit, or {} if none is recorded."""
    if fit.sample_stats is None:
        return {}
    return provenance.from_json(fit.sample_stats.attrs.get(provenance.ATTRIBUTE, ""))


def _running_provenance(fit: Posterior | CurvePosterior) -> dict[str, str]:
    """Return the provenance of the running code, with that of a fit's class if it is a user's."""
    model_class = type(fit.model)
    if is_built_in(model_class):
        return provenance.CURRENT
    return provenance.CURRENT | {f"{model_class.__name__}'s code": code_digest(model_class)}


def keep_new_fit(fit: Posterior | CurvePosterior, path: Path) -> None:
    """Record the running code's provenance on a new fit, and save the fit for a later run.

    The provenance goes in the sampler's statistics, so a fit that was not sampled gets none. It is
    part of the fit and not of the file, so that saving an old fit again does not make it pass for
    new. If `path` cannot be written, the fit goes to the system's temporary folder with a warning,
    and the run goes on.
    """
    if fit.sample_stats is not None:
        fit.sample_stats.attrs[provenance.ATTRIBUTE] = json.dumps(_running_provenance(fit))
    try:
        fit.save(path)
    except OSError as error:
        outcome = _save_in_temporary_folder(fit, path)
        warn(f"A finished fit could not be kept. {explain_os_error(error)} {outcome}")


def _save_in_temporary_folder(fit: Posterior | CurvePosterior, path: Path) -> str:
    """Try to save a fit in a temporary folder, and return the outcome as text for a warning."""
    try:
        spare = Path(tempfile.mkdtemp(prefix="bayeslong-"), path.name)
        fit.save(spare)
    except OSError:
        return "The run goes on, and tries again when it writes its results."
    return f"It is saved as {spare}. If this run fails, move it to {path} for the next to reuse."
