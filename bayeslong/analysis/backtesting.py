"""`backtest`: refit at past origins on the data known then, and score the forecasts."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from bayeslong.analysis.backtest_result import Backtest
from bayeslong.core.errors import InputError, error_context, format_ranges
from bayeslong.core.keywords import checks_keywords
from bayeslong.core.progress import progress_bar
from bayeslong.core.spec import OLDEST_AGE, Age, Number, Span, Spec, Whole, as_list
from bayeslong.core.tasks import Arrays, Failure, Runner, Task, check_results
from bayeslong.core.types import Floats, PathLike
from bayeslong.data.experience import Experience
from bayeslong.inference.sampling import BackendChoice, Sampling
from bayeslong.mortality import forecasts
from bayeslong.mortality.base import MortalityModel
from bayeslong.mortality.exclusions import FEWEST_YEARS
from bayeslong.pricing.comparison import is_dictionary_of

# These validators take one number or several, and give them in order and without repeats.
_SORTED_SET = (
    BeforeValidator(as_list),
    Field(min_length=1),
    AfterValidator(lambda numbers: tuple(sorted(set(numbers)))),
)
_Horizon = Annotated[Whole, Field(ge=1, le=OLDEST_AGE)]


def _check_lifetime(ages: tuple[int, int]) -> tuple[int, int]:
    """Refuse a span of ages that holds no year of life."""
    if ages[0] == ages[1]:
        raise ValueError("should be [from, to], with the second age above the first")
    return ages


def _as_list_of_pairs(value: Any) -> Any:
    """Wrap a single pair of numbers in a list, and return anything else as it is."""
    is_flat = isinstance(value, Sequence) and all(np.isscalar(entry) for entry in value)
    return [value] if is_flat and value else value


_Lifetime = Annotated[Span, AfterValidator(_check_lifetime)]


class BacktestDesign(Spec):
    """Which fits a backtest makes, and which forecasts it scores.

    The fields are keys of `[backtest]`, and options of `backtest`, which documents them.
    """

    origins: Annotated[tuple[Whole, ...], *_SORTED_SET]
    cohorts: Annotated[tuple[Age, ...], *_SORTED_SET]
    horizons: Annotated[tuple[_Horizon, ...], *_SORTED_SET]
    window: Annotated[Whole, Field(ge=FEWEST_YEARS)] | None = None
    last_year: Whole | None = None
    level: Annotated[Number, Field(gt=0, lt=1)] = 0.9
    lifetimes: Annotated[tuple[_Lifetime, ...], BeforeValidator(_as_list_of_pairs)] = ()
    interest_rate: Annotated[Number, Field(gt=-0.1, lt=0.25)] = 0.03


class BacktestPopulation(NamedTuple):
    """One population's data in a backtest.

    Attributes
    ----------
    experience
        The data against which forecasts are scored.
    fitted_ages
        The first and the last of its ages that the models are fitted to, or None for all.
    """

    experience: Experience
    fitted_ages: tuple[int, int] | None


class _Fold(NamedTuple):
    """One population at one origin: the data to fit, and the later outcomes to forecast.

    Attributes
    ----------
    population, sex, origin
        The labels of its rows. The origin is the last year that is fitted.
    known_data, training_data
        The experience that was known at the origin, and its ages that are fitted.
    observed_rates
        By (age, horizon), the death rates of that cohort in each year up to the horizon.
    lifetimes
        The outcomes that are scored by their years lived and their annuity value.
    """

    population: str
    sex: str
    origin: int
    known_data: Experience
    training_data: Experience
    observed_rates: dict[tuple[int, int], Floats]
    lifetimes: forecasts.Lifetimes


@checks_keywords
def backtest(
    experiences: Experience | Sequence[Experience],
    models: MortalityModel | Mapping[str, MortalityModel],
    *,
    origins: int | Iterable[int],
    cohorts: int | Iterable[int],
    horizons: int | Iterable[int],
    window: int | None = None,
    last_year: int | None = None,
    level: float = 0.9,
    lifetimes: Sequence[tuple[int, int]] = (),
    interest_rate: float = 0.03,
    fitted_ages: tuple[int, int] | None = None,
    draws: int = 2000,
    tune: int = 500,
    chains: int = 4,
    seed: int = 0,
    backend: BackendChoice = "auto",
    target_accept: float | Literal["auto"] = "auto",
    scheduler: str | None = None,
    workers: int | None = None,
    keep: PathLike | None = None,
    progress: bool = True,
) -> Backtest:
    """Fit each model to each population at each origin, and score its forecasts of later years.

    A forecast is of rates as they would be observed: with parameter and process risk, the fit's
    scatter, and Poisson deaths. It is scored by its interval's coverage, by the continuous ranked
    probability score E|X - y| - E|X - X'| / 2, and by the log density of the outcome y. A fit that
    fails is a warning and a row of `Backtest.fits`, and the others are still scored.

    Parameters
    ----------
    experiences
        One population's data at single ages, or a list of several. Each is fitted on its own.
    models
        One model, or a dictionary of them by name.
    origins
        The last calendar years to be fitted. One with too little data before or after it is
        skipped, with a warning.
    cohorts
        The cohorts to score, by their ages in the year after the origin.
    horizons
        The numbers of years ahead at which each cohort is scored, wherever the data cover them.
    window
        The number of years in each fit, by default all up to the origin. If the data begin later,
        a fit needs only half that number.
    last_year
        The last calendar year to be scored, by default the last of the data.
    level
        The probability of the forecasts' central intervals.
    lifetimes
        Pairs of ages, such as (80, 100). For each, the whole years that the cohort of the first age
        lives before the second are scored, and so is the value of an annuity over those years.
    interest_rate
        The annually compounded rate at which those annuities are discounted.
    fitted_ages
        The first and the last age to be fitted, by default all. Outcomes at higher ages then test
        each model's closure of the life table.
    draws, tune, chains
        The kept draws and the tuning steps of each chain, and the number of chains, in each fit.
    seed
        The seed of the fits and of the forecasts.
    backend, target_accept
        The sampler and its target acceptance rate, as in a model's `fit`.
    scheduler
        The address of a Dask scheduler to run the fits on. The results are the same anywhere.
    workers
        Without a scheduler, the number of local processes, by default one for each core.
    keep
        A folder for finished fits' scores, so that a second call makes only the remaining fits.
    progress
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Backtest
        The scores of every outcome, their means by model, and the status of every fit.

    Warns
    -----
    BayeslongWarning
        For each of the result's failures and notes.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> model = bl.CBD(method="classical")
    >>> result = bl.backtest(experience, model, origins=2002, cohorts=[60, 70], horizons=[5, 10])
    >>> result.summary()[["model", "index", "outcomes"]].values.tolist()
    [['cbd', 'survivor', 4], ['cbd', 'force', 4]]
    """
    sampling = Sampling(
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        backend=backend,
        target_accept=target_accept,
    )
    if isinstance(experiences, Experience):
        experiences = [experiences]
    is_list = isinstance(experiences, Sequence) and len(experiences) > 0
    if not (is_list and all(isinstance(experience, Experience) for experience in experiences)):
        raise InputError("the first argument should be an Experience, or a list of them")
    if isinstance(models, MortalityModel):
        models = {models.kind: models}
    if not is_dictionary_of(MortalityModel, models):
        raise InputError("the second argument should be a model, or a dictionary of them by name")
    runner = Runner(scheduler=scheduler, workers=workers, keep=Path(keep) if keep else None)
    runner.check()
    options: dict[str, Any] = {
        "origins": origins,
        "cohorts": cohorts,
        "horizons": horizons,
        "window": window,
        "last_year": last_year,
        "level": level,
        "lifetimes": lifetimes,
        "interest_rate": interest_rate,
    }
    design = BacktestDesign(**options)
    populations = [BacktestPopulation(experience, fitted_ages) for experience in experiences]
    result, _ = run_backtest(populations, models, design, sampling, runner, progress=progress)
    result.warn()
    return result


def run_backtest(
    populations: Sequence[BacktestPopulation],
    models: Mapping[str, MortalityModel],
    design: BacktestDesign,
    sampling: Sampling,
    runner: Runner,
    *,
    progress: bool,
) -> tuple[Backtest, int]:
    """Carry out a backtest, and issue no warnings for the result's failures and notes.

    If every fit fails, each model's first failure is raised.

    Returns
    -------
    result
        The scores, and the status of every fit.
    reused
        The number of fits whose scores an earlier run had saved.
    """
    experiences = [population.experience for population in populations]
    if len({(experience.label, experience.sex) for experience in experiences}) < len(experiences):
        raise InputError("two of the populations have the same label")
    folds: list[_Fold] = []
    notes: list[str] = []
    for experience, fitted_ages in populations:
        new_folds, new_notes = _split_into_folds(experience, fitted_ages, design)
        folds += new_folds
        notes += new_notes
    if not folds:
        raise InputError(" ".join(["there is nothing to score.", *notes]))
    notes += _notes_on_unused_options(experiences, models, design, folds)

    cases = list(product(models, folds))
    tasks = [_fit_task(name, models[name], fold, design.level, sampling) for name, fold in cases]
    reused = runner.load_saved_results(tasks)
    remaining = [task for task in tasks if task not in reused]
    with progress_bar("Fitting and scoring", len(remaining), show=progress) as advance:
        finished = reused | dict(zip(remaining, runner.run(remaining, advance), strict=True))
    results = [finished[task] for task in tasks]
    if all(isinstance(result, Failure) for result in results):
        check_results(results[:: len(folds)])  # This raises each model's first failure.
    scores, fits = _tabulate_results(cases, results)
    return Backtest(scores, fits, tuple(notes)), len(reused)


def _split_into_folds(
    experience: Experience, fitted_ages: tuple[int, int] | None, design: BacktestDesign
) -> tuple[list[_Fold], list[str]]:
    """Return a population's fold at each usable origin, and notes for the user.

    An origin is skipped if there are too few years to fit or no outcome to score. A fold with fewer
    years than the `window` also gets a note.
    """
    with error_context("fitted_ages"):
        youngest_fitted = experience.select(ages=fitted_ages).ages[0]
    _check_cohorts(experience, youngest_fitted, design)
    first_year = experience.years[0]
    last_year = experience.years[-1]
    if design.last_year:
        last_year = min(last_year, design.last_year)
    window = design.window
    fewest_years = FEWEST_YEARS if window is None else max(FEWEST_YEARS, window / 2)
    population, sex = _population_and_sex(experience)
    folds = []
    notes = []
    skipped = []
    for origin in design.origins:
        start = first_year if window is None else max(first_year, origin + 1 - window)
        years_fitted = origin + 1 - start
        horizons = [horizon for horizon in design.horizons if origin + horizon <= last_year]
        observed_rates = {}
        if horizons and years_fitted >= fewest_years:
            with error_context(experience.label):
                observed_rates = forecasts.outcomes(experience, origin, design.cohorts, horizons)
        if not observed_rates:
            skipped.append(origin)
            continue
        if window is not None and years_fitted < window:
            notes.append(
                f"{experience.label} is fitted to {start}-{origin} only, as its data begin then."
            )
        known_data = experience.select(years=(start, origin))
        training_data = known_data.select(ages=fitted_ages)
        lifetimes = _observed_lifetimes(experience, origin, last_year, design)
        folds.append(
            _Fold(population, sex, origin, known_data, training_data, observed_rates, lifetimes)
        )
    if skipped:
        notes.append(
            f"{experience} has too little before or after {format_ranges(skipped)} to be "
            "scored there."
        )
    return folds, notes


def _observed_lifetimes(
    experience: Experience, origin: int, last_year: int, design: BacktestDesign
) -> forecasts.Lifetimes:
    """Return the rates of those `lifetimes` from an origin that end by the `last_year`."""
    observed: dict[tuple[int, int], Floats] = {}
    for age, end in design.lifetimes:
        if origin + end - age <= last_year:
            observed |= forecasts.outcomes(experience, origin, [age], [end - age])
    return forecasts.Lifetimes(observed, design.interest_rate)


def _check_cohorts(experience: Experience, youngest: int, design: BacktestDesign) -> None:
    """Refuse a cohort that does not stay within a population's ages for the shortest horizon.

    Also refuse a lifetime outside those ages. They start at `youngest`, the first to be fitted.
    """
    oldest = experience.age_span[1]
    for age, end in design.lifetimes:
        if age < youngest or end - 1 > oldest:
            raise InputError(
                f"the lifetime from {age} to {end} needs rates at ages {age}-{end - 1}, but those "
                f"of {experience.label} are {youngest}-{oldest}"
            )
    shortest_horizon = design.horizons[0]
    for age in design.cohorts:
        if not youngest <= age <= oldest - shortest_horizon + 1:
            raise InputError(
                f"the cohort aged {age} does not stay within the ages of {experience} for "
                f"{shortest_horizon} years"
            )


def _population_and_sex(experience: Experience) -> tuple[str, str]:
    """Split a label such as "Denmark, male" into the population's name and its sex.

    A label that does not end in a sex is returned whole, with the experience's own `sex`.
    """
    name, _, suffix = experience.label.rpartition(", ")
    if suffix in ("female", "male", "total"):
        return name, suffix
    return experience.label, experience.sex


def _notes_on_unused_options(
    experiences: Sequence[Experience],
    models: Mapping[str, MortalityModel],
    design: BacktestDesign,
    folds: list[_Fold],
) -> Iterator[str]:
    """Name the cohorts, horizons and excluded years that were asked for but play no part."""
    scored = [key for fold in folds for key in fold.observed_rates]
    unused_by_option = {
        "cohorts": set(design.cohorts) - {age for age, _ in scored},
        "horizons": set(design.horizons) - {horizon for _, horizon in scored},
    }
    for key, unused in unused_by_option.items():
        if unused:
            yield (
                f"Of the {key}, {format_ranges(unused)} has no outcome within the data's ages "
                "and years."
            )
    scored_lifetimes = {key for fold in folds for key in fold.lifetimes.observed}
    for age, end in design.lifetimes:
        if (age, end - age) not in scored_lifetimes:
            yield f"The lifetime from {age} to {end} has no outcome within the data."
    data_years = {year for experience in experiences for year in experience.years}
    for name, model in models.items():
        if unused := set(model.exclude_years) - data_years:
            yield f"{name} excludes {format_ranges(unused)}, which none of the data have."


def _fit_task(
    name: str, model: MortalityModel, fold: _Fold, level: float, sampling: Sampling
) -> Task:
    """Return the task that fits a named model to a fold, and scores its forecasts."""
    data = fold.training_data
    observed = [[*key, rates.tolist()] for key, rates in fold.observed_rates.items()]
    inputs = [model.to_table(), data.digest(), observed, level, sampling.model_dump()]
    if fold.lifetimes.observed or len(fold.known_data.ages) > len(data.ages):
        lifetimes = [[*key, rates.tolist()] for key, rates in fold.lifetimes.observed.items()]
        inputs += [fold.known_data.digest(), lifetimes, fold.lifetimes.interest_rate]
    label = f"{name} on {data.label} up to {fold.origin}"
    return Task(label, partial(_fit_and_score, model, fold, level, sampling), inputs)


def _fit_and_score(model: MortalityModel, fold: _Fold, level: float, sampling: Sampling) -> Arrays:
    """Fit a model to a fold, and return its columns of scores and its diagnostics as arrays."""
    data = fold.training_data
    with warnings.catch_warnings(record=True) as caught:
        posterior = model.restricted_to(data).fitted(data, sampling)
        scores = forecasts.scores(
            posterior,
            fold.observed_rates,
            level,
            sampling.seed,
            lifetimes=fold.lifetimes,
            known_data=fold.known_data,
        )
    diagnostics = posterior.diagnostics
    notes = [
        *(f"{problem}." for problem in diagnostics.problems),
        *posterior.notes,
        *dict.fromkeys(str(warning.message) for warning in caught),
    ]
    return {
        **{key: np.array(column.tolist()) for key, column in scores.items()},
        "status": np.array("ok" if diagnostics.ok else "poor_fit"),
        "r_hat": np.array(diagnostics.r_hat, dtype=float),
        "ess": np.array(diagnostics.ess, dtype=float),
        "notes": np.array(" ".join(notes)),
    }


def _tabulate_results(
    cases: list[tuple[str, _Fold]], results: list[Arrays | Failure]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of scores and the table of fits, from the result of each model and fold."""
    score_tables = []
    fit_rows = []
    for (model_name, fold), result in zip(cases, results, strict=True):
        labels = {
            "population": fold.population,
            "sex": fold.sex,
            "model": model_name,
            "origin": fold.origin,
        }
        if isinstance(result, Failure):
            traceback = "" if result.is_bad_input else result.traceback
            failure = {"status": "failed", "notes": result.reason, "traceback": traceback}
            fit_rows.append(labels | failure)
            continue
        diagnostics = {key: result[key].item() for key in ("status", "r_hat", "ess", "notes")}
        fit_rows.append(labels | diagnostics)
        scores = pd.DataFrame(labels | {key: result[key] for key in forecasts.COLUMNS})
        flag = "poor_fit" if diagnostics["status"] == "poor_fit" else ""
        score_tables.append(scores.assign(flag=flag))
    return pd.concat(score_tables, ignore_index=True), pd.DataFrame(fit_rows)
