"""How a study comes by its posterior: given, loaded, reused or fitted."""

import hashlib
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bayeslong.core.errors import InputError, located, warn
from bayeslong.data.experience import Experience
from bayeslong.mortality.base import Model
from bayeslong.mortality.loading import load_posterior
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.engine import rehearse
from bayeslong.study.folder import POSTERIOR, OutputFolder
from bayeslong.study.reading import Study


@dataclass(frozen=True, eq=False)
class Fit:
    """A posterior, its `origin`, and the SHA-256 hash of each file that it came from."""

    posterior: Posterior
    origin: str
    hashes: dict[str, str] = field(default_factory=dict)


def saved_fit(study: Study, path: Path, hmd_dir: Path | None) -> Fit:
    """Open a posterior in place of the study's own data and model."""
    posterior = load_posterior(path)
    if study.model is not None and study.model.kind != posterior.model.kind:
        warn(f"The study's model is {study.model.kind}, but {path} holds {posterior.model.kind}.")
    own, theirs = _readable_data(study, hmd_dir), posterior.experience
    if own is not None and (theirs is None or own.digest() != theirs.digest()):
        warn(f"The study's data are {own}, but {path} rests on {theirs or 'given parameters'}.")
    posterior.warn()
    return Fit(posterior, "loaded", hashes_of([path]))


def own_fit(study: Study, folder: OutputFolder, hmd_dir: Path | None) -> Fit:
    """Fit the study's model, unless the folder holds that very fit. All checks come first."""
    if study.given is not None:
        return Fit(study.given, "fixed")
    with located(str(study.path)):
        if study.model is None:
            raise InputError("[model] is required, unless --posterior gives a saved fit")
        if study.source is None:
            raise InputError("[data] is required, unless [model.fixed] gives the parameters")
        with located("[data]"):
            files = study.source.files(study.path.parent, hmd_dir)
            experience = study.source.read(files)
        hashes = hashes_of(list(files.values()))
        for path in folder.places_of(POSTERIOR):
            if posterior := _same_fit(path, study, study.model, experience):
                posterior.warn()
                return Fit(posterior, "reused", hashes)
        with located("[model]"):
            preview = study.model.preview(experience)
        rehearse(preview, study.job)
    folder.check_writable()
    with located(f"{study.path}: [model]"):
        posterior = study.model.fit(experience, **study.sampling.model_dump())
    posterior.save(folder.places_of(POSTERIOR)[0])
    return Fit(posterior, "fitted", hashes)


def _readable_data(study: Study, hmd_dir: Path | None) -> Experience | None:
    """Read the study's data if they are at hand. Pricing a saved posterior does not need them."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        if study.source:
            return study.source.read(study.source.files(study.path.parent, hmd_dir))
    return None


def _same_fit(path: Path, study: Study, model: Model, experience: Experience) -> Posterior | None:
    try:
        old = load_posterior(path)
    except InputError:
        return None
    if old.experience is None or not old.was_sampled_by(study.sampling):
        return None  # Only sampling is slow enough to be worth saving.
    same = old.model.to_table() == model.suited_to(experience).to_table() and (
        old.experience.digest(),
        old.experience.label,
    ) == (experience.digest(), experience.label)
    return old if same else None


def hashes_of(paths: Iterable[Path]) -> dict[str, str]:
    """Return the SHA-256 hash of each file, by its name."""
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
