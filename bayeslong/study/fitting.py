"""A study's mortality posteriors: given, loaded, reused from the output folder, or fitted."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Literal

from bayeslong.core.errors import InputError, error_context, prefix_warnings, warn
from bayeslong.core.progress import progress_bar
from bayeslong.core.tasks import IN_THIS_PROCESS, Failure, Runner, Task, check_results
from bayeslong.data.experience import Experience
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.base import Data, MortalityModel
from bayeslong.mortality.loading import load_posterior
from bayeslong.mortality.posterior import Posterior
from bayeslong.study.dry_run import check_sizes, dry_run_study
from bayeslong.study.file_hashes import hash_files
from bayeslong.study.folder import POSTERIOR, OutputFolder
from bayeslong.study.kept_fits import KeptFits, keep_new_fit
from bayeslong.study.reading import Study, StudyModel, source_header
from bayeslong.study.warning_log import omit_from_report


@dataclass(frozen=True, eq=False)
class StudyFit:
    """A posterior that a study prices, with where it came from.

    Attributes
    ----------
    posterior
        The posterior itself.
    origin
        "fixed" for the study's own parameters or scenarios, "loaded" for `--posterior`, "reused"
        for an earlier run's fit, and "fitted" for a new one. A "preview" is a quick approximate
        fit, which stands in while the study is checked.
    hashes
        The SHA-256 hash of each file that it came from, by the file's name.
    entry
        The study's model that it is the posterior of. A loaded posterior has none.
    """

    posterior: Posterior
    origin: Literal["fixed", "loaded", "reused", "fitted", "preview"]
    hashes: dict[str, str] = field(default_factory=dict)
    entry: StudyModel | None = None

    @property
    def name(self) -> str:
        """The model's name if the study has several, and otherwise empty."""
        return self.entry.name if self.entry else ""

    @property
    def folder(self) -> str:
        """The subfolder for the model's outputs if the study has several, and otherwise empty."""
        return self.entry.folder if self.entry else ""


def load_fit(study: Study, path: Path, hmd_dir: Path | None) -> StudyFit:
    """Open a saved posterior, and issue its warnings.

    Also warn if its kind of model or its data differ from the study's. It is centred on the table
    of the study's only model, if that has one, and otherwise stays as it was saved.
    """
    posterior = load_posterior(path)
    kinds = [entry.model.kind for entry in study.models]
    if kinds and posterior.model.kind not in kinds:
        warn(f"The study's model is {' or '.join(kinds)}, but {path} holds {posterior.model.kind}.")
    data = _read_data_if_possible(study, hmd_dir)
    if data and not _has_same_data(posterior, data):
        of_study = " and ".join(map(str, data.values()))
        of_fit = " and ".join(map(str, posterior.experiences.values())) or "given parameters"
        warn(f"The study's data are {of_study}, but {path} rests on {of_fit}.")
    with omit_from_report():
        posterior.warn()
    entry = study.models[0] if len(study.models) == 1 else None
    if entry and entry.centred_on:
        with error_context(str(study.path)):
            posterior = entry.centred_on.centre(posterior, hmd_dir)
    return StudyFit(posterior, "loaded", hash_files([path]))


def fit_models(
    study: Study, folder: OutputFolder, runner: Runner, hmd_dir: Path | None
) -> list[StudyFit]:
    """Return a posterior for each of the study's models, in their order.

    A model is fitted, and the fit saved in the `folder`, unless its parameters are fixed or the
    folder holds an identical sampled fit. Before any sampling, the whole study is tried on quick
    preview fits, so that bad input is refused at once.
    """
    fits = {
        entry: StudyFit(entry.fixed_posterior, "fixed", _hash_scenarios(entry), entry)
        for entry in study.models
        if entry.fixed_posterior
    }
    with error_context(str(study.path)):
        if not study.models:
            raise InputError("[model] is required, unless --posterior gives a saved fit")
        if len(fits) == len(study.models):
            return [_centred(fit, hmd_dir) for fit in fits.values()]
        if not study.sources:
            raise InputError("[data] is required, unless [model.fixed] gives the parameters")
        populations, hashes = _read_data(study, hmd_dir)
    with omit_from_report():  # The report has each fit's notes, whether or not it is reused.
        with error_context(str(study.path)):
            kept = KeptFits(folder.saved_posteriors(), load_posterior)
            for entry in study.models:
                if entry not in fits:
                    fit = _reuse_or_preview(entry, populations, study.sampling, kept)
                    fits[entry] = replace(fit, hashes=hashes)
            unfitted = [entry for entry, fit in fits.items() if fit.origin == "preview"]
            if unfitted:
                check_sizes(study, unfitted)
                with warnings.catch_warnings(action="ignore"):  # The real fits will give them.
                    previews = {x.name: _centred(fit, hmd_dir).posterior for x, fit in fits.items()}
                dry_run_study(study, previews, hmd_dir)
        if unfitted:
            folder.check_writable()
            for entry, posterior in _run_fits(unfitted, _as_data(populations), study, runner):
                unfinished_path, _ = folder.fit_paths(Path(entry.folder, POSTERIOR))
                keep_new_fit(posterior, unfinished_path)
                fits[entry] = StudyFit(posterior, "fitted", hashes, entry)
        for entry in unfitted:
            with prefix_warnings(entry.name):
                fits[entry].posterior.warn()
    with error_context(str(study.path)):
        return [_centred(fits[entry], hmd_dir) for entry in study.models]


def _centred(fit: StudyFit, hmd_dir: Path | None) -> StudyFit:
    """Return a fit centred on its model's table or on none, however a reused fit was saved."""
    if fit.entry and fit.entry.centred_on:
        return replace(fit, posterior=fit.entry.centred_on.centre(fit.posterior, hmd_dir))
    return replace(fit, posterior=fit.posterior.uncentred())


def read_data_of_all_ages(study: Study, hmd_dir: Path | None) -> dict[str, Experience]:
    """Read each population's data at all the ages of its source, or return {} if that fails."""
    sources = {name: source.replace(ages=None, band=None) for name, source in study.sources.items()}
    return _read_data_if_possible(replace(study, sources=sources), hmd_dir)


def _hash_scenarios(entry: StudyModel) -> dict[str, str]:
    """Return the hash of the file of a model's scenarios, or {} if it has none."""
    return hash_files([entry.scenario_file]) if entry.scenario_file else {}


def _as_data(populations: dict[str, Experience]) -> Data:
    """Return what a model is fitted to: the lone `[data]`, or else the populations by name."""
    return populations.get("", populations)


def _reuse_or_preview(
    entry: StudyModel,
    populations: dict[str, Experience],
    sampling: Sampling,
    kept: KeptFits[Posterior],
) -> StudyFit:
    """Return an earlier run's fit of a model if one can be reused, and otherwise a preview."""
    data = _as_data(populations)
    with error_context(entry.header), prefix_warnings(entry.name):
        model = entry.model.with_defaults_for(data)
        is_wanted = partial(_is_fit_of, model, populations, sampling)
        # Only a sampled fit is slow enough to be worth reusing.
        if model.is_sampled and (earlier := kept.find_reusable(is_wanted, "--posterior")):
            earlier.warn()
            return StudyFit(earlier, "reused", entry=entry)
        return StudyFit(entry.model.preview(data), "preview", entry=entry)


def _run_fits(
    entries: list[StudyModel], data: Data, study: Study, runner: Runner
) -> Iterator[tuple[StudyModel, Posterior]]:
    """Fit models, and yield each with its posterior as it finishes.

    Sampled models go to the `runner`. The others are quick, and are fitted in this process. If a
    fit fails, the error is raised after all the other fits have ended.
    """
    # A lone sampler on this machine shows its own progress.
    is_lone_sampler = sum(entry.model.is_sampled for entry in entries) == 1 and not runner.scheduler
    tasks_of = {
        entry: _labelled_tasks(entry, data, study, progress=is_lone_sampler) for entry in entries
    }
    entry_of = {task: entry for entry, tasks in tasks_of.items() for task in tasks}
    quick = [task for task, entry in entry_of.items() if not entry.model.is_sampled]
    slow = [task for task, entry in entry_of.items() if entry.model.is_sampled]
    show_bar = len(slow) > 1 if is_lone_sampler else bool(slow)
    results = {}
    with progress_bar("Fitting", len(entry_of), show=show_bar) as advance:
        for task, result in chain(IN_THIS_PROCESS.as_completed(quick), runner.as_completed(slow)):
            advance()
            results[task] = result
            entry = entry_of[task]
            so_far = [results.get(sibling) for sibling in tasks_of[entry]]
            if not any(outcome is None or isinstance(outcome, Failure) for outcome in so_far):
                yield entry, entry.model.combine_results(data, so_far)
    check_results([results[task] for task in entry_of])


def _labelled_tasks(entry: StudyModel, data: Data, study: Study, *, progress: bool) -> list[Task]:
    """Return the tasks of a model's fit, each labelled with its place in the study file."""
    return [
        replace(task, label=f"{study.path}: {entry.header} {task.label}".strip())
        for task in entry.model.tasks(data, study.sampling, progress=progress)
    ]


def _read_data(study: Study, hmd_dir: Path | None) -> tuple[dict[str, Experience], dict[str, str]]:
    """Return each population's data by its name, and the hashes of their files."""
    populations = {}
    hashes: dict[str, str] = {}
    for name, source in study.sources.items():
        with error_context(source_header(name)):
            populations[name] = source.read(study.path.parent, hmd_dir)
            hashes |= hash_files(source.files(study.path.parent, hmd_dir), name)
    return populations, hashes


def _read_data_if_possible(study: Study, hmd_dir: Path | None) -> dict[str, Experience]:
    """Read the study's data without warnings, or return {} if they cannot be read.

    Unreadable data are no error here, since a saved posterior can be priced without them.
    """
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        populations, _ = _read_data(study, hmd_dir)
        return populations
    return {}


def _has_same_data(posterior: Posterior, populations: Mapping[str, Experience]) -> bool:
    """Tell whether a posterior was fitted to exactly these data, with the same names and order."""
    wanted = [(name, data.digest()) for name, data in populations.items()]
    return wanted == [(name, data.digest()) for name, data in posterior.experiences.items()]


def _is_fit_of(
    model: MortalityModel, populations: Mapping[str, Experience], sampling: Sampling, fit: Posterior
) -> bool:
    """Tell whether a `fit` has this model, these data and data labels, and this sampling."""
    labels = [data.label for data in populations.values()]
    return (
        fit.model.to_table() == model.to_table()
        and _has_same_data(fit, populations)
        and [data.label for data in fit.experiences.values()] == labels
        and fit.was_sampled_by(sampling)
    )
