"""The `backtest` command: read a study's `[backtest]`, run it, and write every output."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field

from bayeslong.analysis.backtest_result import Backtest
from bayeslong.analysis.backtesting import BacktestDesign, BacktestPopulation, run_backtest
from bayeslong.core.errors import InputError, error_context, format_ranges
from bayeslong.core.spec import as_list
from bayeslong.core.tasks import Runner
from bayeslong.data.experience import Experience
from bayeslong.dynamics.indices import FORCE
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.base import MortalityModel
from bayeslong.mortality.forecasts import ANNUITY, YEARS_LIVED
from bayeslong.report.backtest import write_backtest_report
from bayeslong.report.csv_files import write_csv
from bayeslong.study.file_hashes import hash_files
from bayeslong.study.folder import BACKTEST, OutputFolder
from bayeslong.study.plugins import Plugins
from bayeslong.study.reading import read_models, read_sampling, read_study_file, source_header
from bayeslong.study.record import describe_data, write_record
from bayeslong.study.tables import DataSource, StudyFile, TomlTable
from bayeslong.study.warning_log import WarningLog, omit_from_report

_KEPT_FOLDER = "kept"
_LIFETIME_FILES = {YEARS_LIVED: "backtest_years_lived.csv", ANNUITY: "backtest_annuities.csv"}
_DistinctNames = Annotated[
    tuple[str, ...],
    BeforeValidator(as_list),
    Field(min_length=1),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]


class _BacktestTable(BacktestDesign):
    """The keys of `[backtest]`: its design, and any countries and sexes to repeat it for.

    The backtest is run on every combination of an `hmd` country and a `sex`, which override the
    keys of the same names in `[data]`.
    """

    hmd: _DistinctNames | None = None
    sex: _DistinctNames | None = None


@dataclass(frozen=True, eq=False)
class BacktestStudy:
    """The parts of a study file that a backtest uses: not the instruments, principles or curve.

    Attributes
    ----------
    path, contents
        The file, and its tables as they were written.
    design
        The table `[backtest]`.
    models
        The models to score, each by its name, or by its kind for a lone `[model]`.
    sampling
        The settings of the sampler.
    plugins
        The user's modules that were imported.
    """

    path: Path
    contents: StudyFile
    design: _BacktestTable
    models: dict[str, MortalityModel]
    sampling: Sampling
    plugins: Plugins

    @classmethod
    def read(cls, path: Path, *, allow_plugins: bool = False) -> Self:
        """Read and check a study file as `read_study` does, without opening its mortality data."""
        with error_context(str(path)):
            contents = read_study_file(path)
            if contents.backtest is None:
                raise InputError("[backtest] is required; `bayeslong init backtest` has an example")
            with error_context("[backtest]"):
                design = _BacktestTable(**contents.backtest)
            plugins = Plugins.load(contents.plugins, path.parent, is_allowed=allow_plugins)
            entries = read_models(contents, path.parent)
            if not entries:
                raise InputError("[model] is required, or several [models.NAME]")
            for entry in entries:
                if entry.fixed_posterior:
                    given = "scenarios" if entry.scenario_file else "fixed parameters"
                    raise InputError(f"{entry.header} has {given}, but a backtest fits each model")
                if entry.centred_on:
                    raise InputError(
                        f"{entry.centred_on.header} was not known at past origins, so a backtest "
                        "cannot use it"
                    )
            models = {entry.name or entry.model.kind: entry.model for entry in entries}
            return cls(path, contents, design, models, read_sampling(contents), plugins)

    @property
    def title(self) -> str:
        """The study's title, or else its file's name."""
        return self.contents.title or self.path.stem

    def sources(self) -> Iterator[tuple[str, DataSource]]:
        """Yield the name and the data source of each population, once for each `sex` listed.

        The name is the NAME of `[populations.NAME]`, or else the HMD code, or else empty.
        """
        design, contents = self.design, self.contents
        if design.hmd and contents.populations:
            raise InputError(
                "give 'hmd' in [backtest], or several [populations.NAME], and not both"
            )
        if not (design.hmd or contents.data or contents.populations):
            raise InputError("[data] is required, unless [backtest] lists 'hmd'")
        data_table = contents.data or {}
        other_sources = data_table.keys() & {"dataset", "file", "deaths"}
        if design.hmd and other_sources:
            raise InputError(
                f"[backtest] lists 'hmd', so delete {min(other_sources)!r} from [data]"
            )
        tables = contents.populations or {"": data_table}
        sexes = design.sex or as_list(data_table.get("sex") or [None])
        for name, hmd, sex in product(tables, design.hmd or [None], sexes):
            overrides: TomlTable = {
                key: value for key, value in [("hmd", hmd), ("sex", sex)] if value
            }
            with error_context(source_header(name)):
                source = DataSource(**tables[name] | overrides)
            yield name or source.hmd or "", source


def run_backtest_study(
    study: BacktestStudy, out: Path, runner: Runner, log: WarningLog, hmd_dir: Path | None
) -> tuple[Backtest, str, int]:
    """Run a study's backtest into the folder `out`, and warn of its failures and notes.

    The `log` of warnings must have been collecting since before the study was read.

    Returns
    -------
    result, description, reused
        The backtest; two sentences on what was fitted and scored; and the number of fits that an
        earlier run had kept.
    """
    began = time.perf_counter()
    folder = OutputFolder(out, BACKTEST)
    folder.recover()
    populations, hashes = _read_populations(study, hmd_dir)
    experiences = [population.experience for population in populations]
    runner.check()
    folder.check_writable()
    with error_context(str(study.path)), omit_from_report():
        runner = runner.replace(keep=out / _KEPT_FOLDER)
        result, reused = run_backtest(
            populations, study.models, study.design, study.sampling, runner, progress=True
        )
        result.warn()
    description = _describe_design(study.design, result)
    seconds = {"backtest": round(time.perf_counter() - began, 3)}
    with folder.staging() as stage:
        write_csv(result.scores(), stage / BACKTEST)
        write_csv(result.scores(FORCE), stage / "backtest_rates.csv")
        for index, name in _LIFETIME_FILES.items():
            if index in result.summary()["index"].to_numpy():
                write_csv(result.scores(index), stage / name)
        write_csv(result.summary(), stage / "backtest_summary.csv")
        write_csv(result.fits(), stage / "backtest_fits.csv")
        credits = list(dict.fromkeys(data.credit for data in experiences if data.credit))
        write_backtest_report(study.title, description, result, credits, log.for_report(), stage)
        record = _describe_run(study, experiences, hashes, result)
        write_record(stage, record | {"seconds": seconds}, log)
    return result, description, reused


def _read_populations(
    study: BacktestStudy, hmd_dir: Path | None
) -> tuple[list[BacktestPopulation], dict[str, str]]:
    """Read each population's data, and return them with the hashes of their files.

    A population that has a name is relabelled with that name and its sex. Its `ages` are the ones
    to fit, and any higher ones that the `lifetimes` need are read too.
    """
    populations = []
    hashes: dict[str, str] = {}
    oldest_needed = max((end - 1 for _, end in study.design.lifetimes), default=0)
    with error_context(str(study.path)):
        for name, source in study.sources():
            fitted_ages = None
            context = name or "[data]"
            if source.ages is not None and source.ages[1] < oldest_needed:
                fitted_ages = source.ages
                source = source.replace(ages=(source.ages[0], oldest_needed))
                context += ", with the ages of 'lifetimes'"
            with error_context(context):
                experience = source.read(study.path.parent, hmd_dir)
                hashes |= hash_files(source.files(study.path.parent, hmd_dir), name)
            label = ", ".join(filter(None, [name, experience.sex])) if name else experience.label
            populations.append(BacktestPopulation(replace(experience, label=label), fitted_ages))
    return populations, hashes


def _describe_design(design: BacktestDesign, result: Backtest) -> str:
    """Say in two sentences which years were fitted, and which cohorts and horizons scored."""
    scores = result.scores()
    origins, cohorts, horizons = (
        format_ranges(scores[key]) for key in ("origin", "age", "horizon")
    )
    count = len(scores.groupby(["population", "sex"]))
    populations = f"{count} populations" if count > 1 else f"{count} population"
    window = f"{design.window} years" if design.window else "all years"
    return (
        f"{populations}, fitted to {window} up to {origins}. Cohorts aged {cohorts} are scored "
        f"after {horizons} years."
    )


def _describe_run(
    study: BacktestStudy, populations: list[Experience], hashes: dict[str, str], result: Backtest
) -> dict[str, Any]:
    """Describe a backtest for `run.json`: its settings with defaults, data, failures and notes."""
    resolved = study.contents.model_dump(include={"data", "populations"}, exclude_none=True) | {
        "title": study.title,
        "models": {name: model.to_table() for name, model in study.models.items()},
        "sampling": study.sampling.model_dump(exclude={"seed"}),
        "backtest": study.design.model_dump(exclude_none=True),
    }
    descriptions = {data.label: describe_data(data) for data in populations}
    plugins = {}
    if study.plugins.files:
        resolved["plugins"] = list(study.contents.plugins)
        plugins["plugins"] = hash_files(study.plugins.files)
    return {
        "study": resolved,
        **plugins,
        "seed": study.contents.seed,
        "data": {"populations": descriptions, "files": hashes},
        "failures": result.failures,
        "notes": result.notes,
    }
