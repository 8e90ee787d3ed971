"""A study's backtest: read `[backtest]`, run it, and write every output."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field

from bayeslong.analysis.backtest import Backtest
from bayeslong.analysis.backtesting import Design, run_backtest
from bayeslong.core.errors import InputError, error_context, spans
from bayeslong.core.spec import as_list
from bayeslong.core.tasks import Runner
from bayeslong.data.experience import Experience
from bayeslong.dynamics.indices import FORCE
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.base import Model
from bayeslong.report.backtest import write_backtest_report
from bayeslong.report.csv_files import write_csv
from bayeslong.study.fitting import hashes_of
from bayeslong.study.folder import BACKTEST, OutputFolder
from bayeslong.study.reading import candidates_of, outline_of, sampling_of, source_header
from bayeslong.study.record import described, write_record
from bayeslong.study.tables import Outline, Source, Table

_KEPT = "kept"
_Names = Annotated[
    tuple[str, ...],
    BeforeValidator(as_list),
    Field(min_length=1),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]


class _Table(Design):
    """`[backtest]`. Each pair of `hmd` and `sex` takes the place of those keys in `[data]`."""

    hmd: _Names | None = None
    sex: _Names | None = None


@dataclass(frozen=True, eq=False)
class BacktestStudy:
    """What a study file says of its backtest. Its instruments and the like play no part."""

    path: Path
    outline: Outline
    design: _Table
    models: dict[str, Model]
    sampling: Sampling

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read and check a study file, short of opening its data."""
        with error_context(str(path)):
            outline = outline_of(path)
            if outline.backtest is None:
                raise InputError("[backtest] is required; `bayeslong init backtest` has an example")
            with error_context("[backtest]"):
                design = _Table(**outline.backtest)
            if not (candidates := candidates_of(outline)):
                raise InputError("[model] is required, or several [models.NAME]")
            if fixed := [each.header for each in candidates if each.given]:
                raise InputError(f"{fixed[0]} has fixed parameters, but a backtest fits each model")
            models = {each.name or each.model.kind: each.model for each in candidates}
            return cls(path, outline, design, models, sampling_of(outline))

    @property
    def title(self) -> str:
        """The title, or else the file's name."""
        return self.outline.title or self.path.stem

    def sources(self) -> Iterator[tuple[str, Source]]:
        """Yield each population's source, with its name or else an empty one."""
        design, outline = self.design, self.outline
        if design.hmd and outline.populations:
            raise InputError(
                "give 'hmd' in [backtest], or several [populations.NAME], and not both"
            )
        if not (design.hmd or outline.data or outline.populations):
            raise InputError("[data] is required, unless [backtest] lists 'hmd'")
        if design.hmd and (own := {"dataset", "file", "deaths"} & {*(outline.data or {})}):
            raise InputError(f"[backtest] lists 'hmd', so delete {min(own)!r} from [data]")
        tables = outline.populations or {"": outline.data or {}}
        for name, hmd, sex in product(tables, design.hmd or [None], design.sex or [None]):
            listed: Table = {key: value for key, value in [("hmd", hmd), ("sex", sex)] if value}
            with error_context(source_header(name)):
                source = Source(**tables[name] | listed)
            yield name or source.hmd or "", source


def run_backtest_study(
    study: BacktestStudy, out: Path, runner: Runner, hmd_dir: Path | None
) -> tuple[Backtest, str, int]:
    """Run a backtest into a folder; also say what it rests on, and count the fits reused."""
    folder, began = OutputFolder(out, BACKTEST), time.perf_counter()
    folder.recover()
    data, hashes = _read(study, hmd_dir)
    runner.check()
    folder.check_writable()
    with error_context(str(study.path)):
        runner = runner.replace(keep=out / _KEPT)
        found, reused = run_backtest(
            data, study.models, study.design, study.sampling, runner, progress=True
        )
    basis, seconds = _basis(study.design, found), round(time.perf_counter() - began, 3)
    with folder.staging() as stage:
        write_csv(found.scores(), stage / BACKTEST)
        write_csv(found.scores(FORCE), stage / "backtest_rates.csv")
        write_csv(found.summary(), stage / "backtest_summary.csv")
        write_csv(found.fits(), stage / "backtest_fits.csv")
        credits = list(dict.fromkeys(each.credit for each in data if each.credit))
        write_backtest_report(study.title, basis, found, credits, stage)
        write_record(stage, _facts(study, data, hashes, found) | {"seconds": {"backtest": seconds}})
    return found, basis, reused


def _read(study: BacktestStudy, hmd_dir: Path | None) -> tuple[list[Experience], dict[str, str]]:
    data, place = [], (study.path.parent, hmd_dir)
    hashes: dict[str, str] = {}
    with error_context(str(study.path)):
        for name, source in study.sources():
            with error_context(name or "[data]"):
                experience = source.read(*place)
                hashes |= hashes_of(source.files(*place), name)
            label = ", ".join(filter(None, [name, experience.sex])) if name else experience.label
            data.append(replace(experience, label=label))
    return data, hashes


def _basis(design: Design, found: Backtest) -> str:
    scores = found.scores()
    origins, cohorts, horizons = (spans(scores[key]) for key in ("origin", "age", "horizon"))
    count = len(scores.groupby(["population", "sex"]))
    known = f"{design.window} years" if design.window else "all years"
    return (
        f"{count} population{'s' * (count > 1)}, fitted to {known} up to {origins}. Cohorts aged "
        f"{cohorts} are scored after {horizons} years."
    )


def _facts(
    study: BacktestStudy, data: list[Experience], hashes: dict[str, str], found: Backtest
) -> dict[str, Any]:
    resolved = study.outline.model_dump(include={"data", "populations"}, exclude_none=True) | {
        "title": study.title,
        "models": {name: model.to_table() for name, model in study.models.items()},
        "sampling": study.sampling.model_dump(exclude={"seed"}),
        "backtest": study.design.model_dump(exclude_none=True),
    }
    return {
        "study": resolved,
        "seed": study.outline.seed,
        "data": {"populations": {each.label: described(each) for each in data}, "files": hashes},
        "failures": found.failures,
        "notes": found.notes,
    }
