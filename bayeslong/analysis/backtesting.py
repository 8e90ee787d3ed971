"""`backtest`: refit at past origins on the data known then, and score the forecasts."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from bayeslong.analysis.backtest import Backtest
from bayeslong.core.errors import InputError, check_names, error_context, spans
from bayeslong.core.progress import progress_bar
from bayeslong.core.spec import OLDEST_AGE, Age, Number, Spec, Whole, as_list, taken
from bayeslong.core.tasks import Arrays, Failure, Runner, Task, check_results
from bayeslong.core.types import PathLike
from bayeslong.data.experience import Experience
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality import forecasts
from bayeslong.mortality.base import Model
from bayeslong.mortality.exclusions import FEWEST_YEARS

_SOME = BeforeValidator(as_list), Field(min_length=1), AfterValidator(lambda x: (*sorted({*x}),))
_Horizon = Annotated[Whole, Field(ge=1, le=OLDEST_AGE)]


class Design(Spec):
    """The keys of `[backtest]` that `backtest` documents."""

    origins: Annotated[tuple[Whole, ...], *_SOME]
    cohorts: Annotated[tuple[Age, ...], *_SOME]
    horizons: Annotated[tuple[_Horizon, ...], *_SOME]
    window: Annotated[Whole, Field(ge=FEWEST_YEARS)] | None = None
    last_year: Whole | None = None
    level: Annotated[Number, Field(gt=0, lt=1)] = 0.9


class _Case(NamedTuple):
    """One population at one `origin`: what was `known` then, and the outcomes that were `seen`."""

    population: str
    sex: str
    origin: int
    known: Experience
    seen: dict


def backtest(
    experiences: Experience | Sequence[Experience],
    models: Model | Mapping[str, Model],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    keep: PathLike | None = None,
    progress: bool = True,
    **settings: Any,
) -> Backtest:
    """Fit each model to each population at each origin, and score its forecasts of later years.

    A fit that fails is a warning and a row of `fits()`, and the others are still scored.

    Parameters
    ----------
    experiences, models
        One or a list; and one or a dictionary by name.
    scheduler, workers
        The address of a Dask scheduler; or else the number of local processes, by default one for
        each core. The results are the same.
    keep
        A folder for finished fits' scores, so that a second call does only what is left.
    progress
        Whether to show a progress bar in a terminal or a notebook.
    **settings
        `origins`, the last years to be fitted; `cohorts`, by their ages in the year after;
        `horizons`, in years; `window`, the number of years to fit (all); `last_year` to be scored
        (the data's); the intervals' `level` (0.9); and `seed`, `draws`, `tune` and `chains`, as in
        a fit.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> design = {"origins": 2002, "cohorts": [60, 70], "horizons": [5, 10]}
    >>> found = backtest(experience, bl.CBD(method="classical"), **design)
    >>> found.summary()[["model", "index", "outcomes"]].values.tolist()
    [['cbd', 'survivor', 4], ['cbd', 'force', 4]]
    """
    check_names(settings, [*Design.model_fields, *Sampling.model_fields])
    run = taken(Sampling, settings)
    data = [experiences] if isinstance(experiences, Experience) else experiences
    if not (isinstance(data, Sequence) and data and all(isinstance(x, Experience) for x in data)):
        raise InputError("the first argument should be an Experience, or a list of them")
    named = {models.kind: models} if isinstance(models, Model) else models
    pairs = named.items() if isinstance(named, Mapping) else ()
    if not (pairs and all(isinstance(n, str) and isinstance(x, Model) for n, x in pairs)):
        raise InputError("the second argument should be a model, or a dictionary of them by name")
    runner = Runner(scheduler=scheduler, workers=workers, keep=Path(keep) if keep else None)
    runner.check()
    found, _ = run_backtest(data, named, Design(**settings), run, runner, progress=progress)
    found.warn()
    return found


def run_backtest(
    experiences: Sequence[Experience],
    models: Mapping[str, Model],
    design: Design,
    run: Sampling,
    runner: Runner,
    *,
    progress: bool,
) -> tuple[Backtest, int]:
    """Do what `backtest` does, without its warnings. Also count the fits that were kept."""
    if len({(data.label, data.sex) for data in experiences}) < len(experiences):
        raise InputError("two of the populations have the same label")
    notes: list[str] = []
    cases = [case for data in experiences for case in _cases(data, design, notes)]
    if not cases:
        raise InputError(" ".join(["there is nothing to score.", *notes]))
    notes += _unused(experiences, models, design, cases)
    jobs = list(product(models, cases))
    tasks = [_task(name, models[name], case, design.level, run) for name, case in jobs]
    kept = runner.kept(tasks)
    left = [task for task in tasks if task not in kept]
    with progress_bar("Fitting and scoring", len(left), show=progress) as advance:
        done = kept | dict(zip(left, runner.run(left, advance), strict=True))
    results = [done[task] for task in tasks]
    if all(isinstance(result, Failure) for result in results):
        check_results(results[:: len(cases)])
    scores, fits = [], []
    for (name, case), result in zip(jobs, results, strict=True):
        place = {
            "population": case.population,
            "sex": case.sex,
            "model": name,
            "origin": case.origin,
        }
        if isinstance(result, Failure):
            fits.append(place | {"status": "failed", "notes": result.reason})
            continue
        facts = {key: result[key].item() for key in ("status", "r_hat", "ess", "notes")}
        fits.append(place | facts)
        table = pd.DataFrame(place | {key: result[key] for key in forecasts.COLUMNS})
        scores.append(table.assign(flag="poor_fit" * (facts["status"] == "poor_fit")))
    found = Backtest(pd.concat(scores, ignore_index=True), pd.DataFrame(fits), tuple(notes))
    return found, len(kept)


def _cases(data: Experience, design: Design, notes: list[str]) -> Iterator[_Case]:
    """Yield a population's cases, and add to the `notes` whatever its data do not reach."""
    first, last = data.years[0], min(data.years[-1], design.last_year or data.years[-1])
    name, _, sex = data.label.rpartition(", ")
    labels = (name, sex) if sex in ("female", "male", "total") else (data.label, data.sex)
    youngest, oldest = data.age_span
    if outside := [
        x for x in design.cohorts if not youngest <= x <= oldest - design.horizons[0] + 1
    ]:
        raise InputError(
            f"the cohort aged {outside[0]} does not stay within the ages of {data} for "
            f"{design.horizons[0]} years"
        )
    skipped = []
    for origin in design.origins:
        start = max(first, origin + 1 - design.window) if design.window else first
        horizons, seen = [h for h in design.horizons if origin + h <= last], {}
        if horizons and origin + 1 - start >= max(FEWEST_YEARS, (design.window or 0) / 2):
            with error_context(data.label):
                seen = forecasts.outcomes(data, origin, design.cohorts, horizons)
        if not seen:
            skipped.append(origin)
            continue
        if design.window and origin + 1 - start < design.window:
            notes.append(
                f"{data.label} is fitted to {start}-{origin} only, as its data begin then."
            )
        yield _Case(*labels, origin, data.select(years=(start, origin)), seen)
    if skipped:
        notes.append(f"{data} has too little before or after {spans(skipped)} to be scored there.")


def _unused(
    experiences: Sequence[Experience],
    models: Mapping[str, Model],
    design: Design,
    cases: list[_Case],
) -> Iterator[str]:
    """Name whatever was asked for, and plays no part in any case."""
    ages, horizons = zip(*(place for case in cases for place in case.seen), strict=True)
    for key, unused in [
        ("cohorts", {*design.cohorts} - {*ages}),
        ("horizons", {*design.horizons} - {*horizons}),
    ]:
        if unused:
            yield f"Of the {key}, {spans(unused)} has no outcome within the data's ages and years."
    years = {year for data in experiences for year in data.years}
    for name, model in models.items():
        if unused := {*model.exclude_years} - years:
            yield f"{name} excludes {spans(unused)}, which none of the data have."


def _task(name: str, model: Model, case: _Case, level: float, run: Sampling) -> Task:
    outcomes = [[*place, rates.tolist()] for place, rates in case.seen.items()]
    inputs = [model.to_table(), case.known.digest(), outcomes, level, run.model_dump()]
    label = f"{name} on {case.known.label} up to {case.origin}"
    return Task(label, partial(_scored, model, case, level, run), inputs)


def _scored(model: Model, case: _Case, level: float, run: Sampling) -> Arrays:
    with warnings.catch_warnings(record=True) as caught:
        posterior = model.restricted_to(case.known).fitted(case.known, run)
        table = forecasts.scores(posterior, case.seen, level, run.seed)
    checks = posterior.diagnostics
    notes = [*(f"{problem}." for problem in checks.problems), *posterior.notes]
    return {
        **{key: np.array(column.tolist()) for key, column in table.items()},
        "status": np.array("ok" if checks.ok else "poor_fit"),
        "r_hat": np.array(checks.r_hat, dtype=float),
        "ess": np.array(checks.ess, dtype=float),
        "notes": np.array(" ".join([*notes, *{str(each.message): None for each in caught}])),
    }
