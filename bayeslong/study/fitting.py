"""How a study comes by its posteriors: given, loaded, reused or fitted."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path

from bayeslong.core.errors import InputError, attributed, error_context, warn
from bayeslong.core.progress import progress_bar
from bayeslong.core.tasks import IN_THIS_PROCESS, Failure, Runner, Task, check_results
from bayeslong.data.experience import Experience
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.base import Data, Model
from bayeslong.mortality.loading import load_posterior
from bayeslong.mortality.posterior import Posterior
from bayeslong.study.dry_run import check_sizes, dry_run_study
from bayeslong.study.folder import POSTERIOR, OutputFolder
from bayeslong.study.kept_fits import KeptFits, keep_new_fit
from bayeslong.study.reading import Candidate, Study, source_header


@dataclass(frozen=True, eq=False)
class StudyFit:
    """A posterior, its `origin`, and the SHA-256 hash of each file that it came from.

    It is that of one of the study's models, unless it was loaded.
    """

    posterior: Posterior
    origin: str
    hashes: dict[str, str] = field(default_factory=dict)
    of: Candidate | None = None

    @property
    def name(self) -> str:
        """The model's name, if it is one of several."""
        return self.of.name if self.of else ""

    @property
    def folder(self) -> str:
        """The subfolder for its outputs, if it is one of several."""
        return self.of.folder if self.of else ""


def saved_fit(study: Study, path: Path, hmd_dir: Path | None) -> StudyFit:
    """Open a posterior in place of the study's own data and models."""
    posterior, kinds = load_posterior(path), [each.model.kind for each in study.candidates]
    if kinds and posterior.model.kind not in kinds:
        warn(f"The study's model is {' or '.join(kinds)}, but {path} holds {posterior.model.kind}.")
    own, theirs = _readable_data(study, hmd_dir), posterior.experiences
    if own and not _holds(posterior, own):
        ours, basis = (" and ".join(map(str, data.values())) for data in (own, theirs))
        warn(f"The study's data are {ours}, but {path} rests on {basis or 'given parameters'}.")
    posterior.warn()
    return StudyFit(posterior, "loaded", hashes_of([path]))


def own_fits(
    study: Study, folder: OutputFolder, runner: Runner, hmd_dir: Path | None
) -> list[StudyFit]:
    """StudyFit each of the study's models, unless the folder holds that very fit. Checks come first."""
    fits = {each: StudyFit(each.given, "fixed", of=each) for each in study.candidates if each.given}
    with error_context(str(study.path)):
        if not study.candidates:
            raise InputError("[model] is required, unless --posterior gives a saved fit")
        if len(fits) == len(study.candidates):
            return list(fits.values())
        if not study.sources:
            raise InputError("[data] is required, unless [model.fixed] gives the parameters")
        data, hashes = _read(study, hmd_dir)
        kept, experience = KeptFits(folder.posteriors(), load_posterior), data.get("", data)
        for each in (each for each in study.candidates if each not in fits):
            with error_context(each.header), attributed(each.name):
                model = each.model.suited_to(experience)
                is_wanted = partial(_is_fit_of, model, data, study.sampling)
                # Only sampling is slow enough to be worth saving.
                if model.is_sampled and (old := kept.reusable(is_wanted, "--posterior")):
                    old.warn()
                    fits[each] = StudyFit(old, "reused", hashes, each)
                else:
                    fits[each] = StudyFit(each.model.preview(experience), "preview", hashes, each)
        if waiting := [each for each, fit in fits.items() if fit.origin == "preview"]:
            check_sizes(study, waiting)
            dry_run_study(study, {each.name: fit.posterior for each, fit in fits.items()})
    if waiting:
        folder.check_writable()
        for each, posterior in _fitted(waiting, experience, study, runner):
            keep_new_fit(posterior, folder.places_of(Path(each.folder, POSTERIOR))[0])
            fits[each] = StudyFit(posterior, "fitted", hashes, each)
    for each in waiting:
        with attributed(each.name):
            fits[each].posterior.warn()
    return [fits[each] for each in study.candidates]


def _fitted(
    waiting: list[Candidate], data: Data, study: Study, runner: Runner
) -> Iterator[tuple[Candidate, Posterior]]:
    """Yield each fit as it is finished. Any failure is raised once the others are through."""
    sampled = sum(each.model.is_sampled for each in waiting)
    is_alone = sampled == 1 and not runner.scheduler  # It can then show its own progress.
    plans = {each: _tasks(each, data, study, progress=is_alone) for each in waiting}
    owners = {task: each for each, tasks in plans.items() for task in tasks}
    quick = [task for task, each in owners.items() if not each.model.is_sampled]
    slow = [task for task, each in owners.items() if each.model.is_sampled]
    results = {}
    with progress_bar("Fitting", len(owners), show=len(slow) > is_alone) as advance:
        for task, result in chain(IN_THIS_PROCESS.as_finished(quick), runner.as_finished(slow)):
            advance()
            results[task], owner = result, owners[task]
            own = [results.get(each) for each in plans[owner]]
            if not any(each is None or isinstance(each, Failure) for each in own):
                yield owner, owner.model.assembled(data, own)
    check_results([results[task] for task in owners])


def _tasks(candidate: Candidate, data: Data, study: Study, *, progress: bool) -> list[Task]:
    """Return the parts of a model's fit, each labelled with its place in the study file."""
    return [
        replace(task, label=f"{study.path}: {candidate.header} {task.label}".strip())
        for task in candidate.model.tasks(data, study.sampling, progress=progress)
    ]


def _read(study: Study, hmd_dir: Path | None) -> tuple[dict[str, Experience], dict[str, str]]:
    """Return each population's data by its name, and the hashes of their files."""
    data = {}
    hashes: dict[str, str] = {}
    for name, source in study.sources.items():
        with error_context(source_header(name)):
            data[name] = source.read(study.path.parent, hmd_dir)
            hashes |= hashes_of(source.files(study.path.parent, hmd_dir), name)
    return data, hashes


def _readable_data(study: Study, hmd_dir: Path | None) -> dict[str, Experience]:
    """Read the study's data if they are at hand. Pricing a saved posterior does not need them."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        return _read(study, hmd_dir)[0]
    return {}


def _holds(posterior: Posterior, data: Mapping[str, Experience]) -> bool:
    """Tell whether a fit is to these very numbers, under the same names and in the same order."""
    own, theirs = (
        [(n, x.digest()) for n, x in each.items()] for each in (data, posterior.experiences)
    )
    return own == theirs


def _is_fit_of(
    model: Model, data: Mapping[str, Experience], sampling: Sampling, fit: Posterior
) -> bool:
    """Tell whether a fit is of this model, to these data under their labels, by this sampling."""
    return (
        fit.model.to_table() == model.to_table()
        and _holds(fit, data)
        and [each.label for each in fit.experiences.values()] == [x.label for x in data.values()]
        and fit.was_sampled_by(sampling)
    )


def hashes_of(paths: Iterable[Path], population: str = "") -> dict[str, str]:
    """Return the SHA-256 hash of each file, by its name after that of any `population`."""
    hashes, prefix = {}, f"{population}: " if population else ""
    for path in paths:
        with path.open("rb") as file:
            hashes[prefix + path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes
