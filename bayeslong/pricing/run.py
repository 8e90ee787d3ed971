"""`price`: every instrument under every principle, within every draw and on all draws pooled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.core.keywords import checks_keywords
from bayeslong.core.progress import progress_bar
from bayeslong.core.tasks import IN_THIS_PROCESS, Runner, check_results
from bayeslong.core.threads import one_blas_thread
from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.distribution import PathDistribution
from bayeslong.inference.fitted import Fitted
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.assembly import assemble_prices
from bayeslong.pricing.cautions import collect_cautions, stake_notes
from bayeslong.pricing.chunk_tasks import chunk_tasks
from bayeslong.pricing.job import OneOrMany, PricingJob
from bayeslong.pricing.model_risk import ModelAverage, model_risk_rows
from bayeslong.pricing.monte_carlo_error import (
    Repeats,
    has_too_few_draws,
    pilot_job,
    with_pilot_errors,
)
from bayeslong.pricing.price_draws import PRICE_KEYS, array_to_rows
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.prior_sensitivity import prior_sensitivity_rows, unreliable_reweighting_notes
from bayeslong.pricing.results import PrincipleRows, ResultBuilder
from bayeslong.pricing.rows import Row
from bayeslong.pricing.scenarios import scenario_rows
from bayeslong.pricing.settings import PricingSettings
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.uncertainty import uncertainty_rows
from bayeslong.pricing.valid_draws import ValidDraws, split_by_valid_draws
from bayeslong.principles.base import Principle
from bayeslong.rates.curves import Discounting

PATHS_IGNORED_NOTE = "The scenarios' own paths are used, so 'paths' has no effect on them."
_DRY_RUN_DRAWS = 16
_DRY_RUN_PATHS = 64


@checks_keywords
def price(
    posterior: Posterior,
    instruments: OneOrMany[Instrument],
    principles: OneOrMany[Principle] = (),
    *,
    curve: Discounting,
    quotes: OneOrMany[Quote] = (),
    draws: int = 1000,
    paths: int = 1024,
    seed: int = 0,
    max_age: int = 120,
    valuation_year: int | None = None,
    engine: Literal["auto", "simulation"] = "auto",
    sensitivities: bool | str | Sequence[str] = False,
    prior_sensitivity: bool = False,
    progress: bool = True,
) -> Prices:
    """Price instruments under principles, with a posterior distribution for every price.

    Each principle is calibrated and applied in two ways. Within each posterior draw it gives the
    price as if the parameters were known, and these prices make up the price's posterior. On all
    draws pooled it gives the predictive price, which also charges for parameter risk, and is the
    figure to quote.

    Parameters
    ----------
    posterior
        The fitted model of mortality, or `Scenarios`.
    instruments
        One instrument, a list, or a dictionary by name. One with no name is called by its kind.
    principles
        One principle, a list, or a dictionary by name. The real-world value is always included.
    curve
        The discount curve, or the posterior of one, whose draws are paired with those of mortality.
    quotes
        The market prices to which principles calibrate the parameters that they were not given:
        one, a list, or a dictionary by name.
    draws
        The most posterior draws to price. A larger posterior is thinned.
    paths
        The simulated futures in each draw. It is rounded up to a power of two, and to at least 64.
    seed
        The seed of the paths.
    max_age
        The age at which the life table ends.
    valuation_year
        The calendar year at whose end the prices stand. By default it is the last data year.
    engine
        "auto" takes an exact formula wherever the model and the contract allow one, and
        "simulation" always takes paths.
    sensitivities
        True, or the names of some instruments, to add each value's derivatives by the prices of
        risk, the interest rate and some model parameters, and to fill `Prices.scenarios`.
    prior_sensitivity
        Whether to fill `Prices.prior_sensitivity`.
    progress
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Prices
        The draws of every quantity by chain, draw, instrument, principle and maturity, and the
        tables and plots that are made from them.

    Raises
    ------
    InputError
        If an argument is unknown, missing or unusable, or the model cannot price an instrument.

    Warns
    -----
    BayeslongWarning
        For each of the result's notes and flags.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> quote = bl.Quote(bond, spread_bp=20)
    >>> prices = bl.price(posterior, bond, bl.Wang(), curve=bl.FlatCurve(0.03), quotes=quote)
    >>> prices.draws["spread_bp"].sel(principle="wang").round(3).item()
    20.0
    """
    check_posterior(posterior)
    options: dict[str, Any] = {
        "draws": draws,
        "paths": paths,
        "seed": seed,
        "max_age": max_age,
        "valuation_year": valuation_year,
        "engine": engine,
        "sensitivities": sensitivities,
        "prior_sensitivity": prior_sensitivity,
    }
    job = PricingJob.from_arguments(
        instruments, principles, curve, quotes, PricingSettings(**options)
    )
    prices = run_job(posterior, job, progress=progress)
    prices.warn()
    return prices


@one_blas_thread()
def run_job(
    posterior: Posterior,
    job: PricingJob,
    *,
    progress: bool,
    model: str = "",
    runner: Runner = IN_THIS_PROCESS,
) -> Prices:
    """Carry out a pricing, and issue no warnings for the result's notes and flags.

    `model` is the model's name in the outputs, which by default is its kind. The `runner` says
    where the chunks of draws are priced, and where their results are saved.
    """
    dynamics, sample_coords = draws_to_price(posterior, job)
    groups = split_by_valid_draws(job, dynamics)
    valuations = [group.valuation for group in groups]
    trades = [trade for valuation in valuations for trade in valuation.trades]
    common_flags, notes = collect_cautions(posterior, job, dynamics, valuations[0], trades)

    builders = [ResultBuilder(group, len(sample_coords["chain"]), common_flags) for group in groups]
    title = f"Pricing {model}".strip() if progress else ""
    rows = _price_groups(posterior, job, groups, builders, runner, title)
    notes += stake_notes(job, _with_predictive_parameters(job, rows.prices))
    if dynamics.path_count is not None and job.settings.paths != PricingSettings().paths:
        notes.append(PATHS_IGNORED_NOTE)

    priced_posterior = posterior.thinned(job.settings.draws)
    is_sampled = priced_posterior.is_bayesian_fit and priced_posterior.size > 1
    priors = {}
    if job.settings.prior_sensitivity and is_sampled:
        priors = posterior.model.priors_in_use(priced_posterior)
    elif job.settings.prior_sensitivity:
        notes.append("There is no sensitivity to the priors, as the draws are not a sampled fit.")
    metadata = {
        "model": model if model else posterior.model.kind,
        "posterior": posterior.digest(),
        "population": {trade.name: _population_label(posterior, trade) for trade in trades},
        "valuation_year": dynamics.year,
        "exact": _exact_instruments(job, valuations[0].pooled, trades),
        "notes": notes,
        "directions": valuations[0].describe_directions(),
        "job": job.to_tables(),
    }
    scenario_trades = _scenario_trades(job, trades)
    rows_by_table = {
        "uncertainty": [row for valuation in valuations for row in uncertainty_rows(valuation)],
        "schedules": rows.schedules,
        "sources": rows.sources,
        "scenarios": [
            row for valuation in valuations for row in scenario_rows(valuation, scenario_trades)
        ],
        "model_risk": _model_risk_rows_if_averaged(priced_posterior, rows.prices),
        "prior_sensitivity": list(prior_sensitivity_rows(rows.prices, priors)),
    }
    tables = {name: _sorted_table(job, table_rows) for name, table_rows in rows_by_table.items()}
    tables["quotes"] = pd.DataFrame(rows.quotes)
    notes += unreliable_reweighting_notes(rows_by_table["prior_sensitivity"])

    price_table = _sorted_table(job, rows.prices)
    if has_too_few_draws(posterior, job, len(dynamics)):
        pilot = run_job(posterior, pilot_job(job), progress=False)
        price_table = with_pilot_errors(price_table, pilot.summary(), len(dynamics))
        price_table["repeats"] = _repeats_with_pilot(price_table, pilot)
    values = pop_draws(price_table, sample_coords)
    return assemble_prices(price_table, values, sample_coords, tables, metadata)


def dry_run(posterior: Posterior, job: PricingJob) -> None:
    """Price a job on a few pooled draws and paths, to raise an `InputError` early.

    An error that needs the full numbers of draws and paths, such as a size limit, is not found.
    """
    draws = min(job.settings.draws, _DRY_RUN_DRAWS)
    settings = job.settings.replace(draws=draws, paths=_DRY_RUN_PATHS)
    dynamics, _ = posterior.dynamics(settings)
    for group in split_by_valid_draws(replace(job, settings=settings), dynamics):
        for name in job.principles:
            group.valuation.price_under(name, group.valuation.pooled)


def check_posterior(posterior: object) -> None:
    """Refuse a first argument that is not a `Posterior`."""
    if not isinstance(posterior, Posterior):
        raise InputError(
            "the first argument should be a Posterior, as a model's fit returns it, or Scenarios"
        )


def draws_to_price(posterior: Posterior, job: PricingJob) -> tuple[Dynamics, dict[str, Any]]:
    """Return the dynamics of the draws to price, and their "chain" and "draw" coordinates.

    If mortality has a single draw, that is repeated for each of the curve's draws.
    """
    dynamics, sample_coords = posterior.dynamics(job.settings)
    if len(dynamics) > 1:
        return dynamics, sample_coords
    sample_coords = job.curve.sample_labels(job.settings.draws)
    draw_count = len(sample_coords["chain"]) * len(sample_coords["draw"])
    return dynamics[np.zeros(draw_count, dtype=int)], sample_coords


def pop_draws(table: pd.DataFrame, sample_coords: dict[str, Any]) -> Floats:
    """Remove a table's "draws" column, and return it as a (row, chain, draw) array."""
    shape = [len(labels) for labels in sample_coords.values()]
    return np.reshape(table.pop("draws").tolist(), (-1, *shape))


def _price_groups(
    posterior: Posterior,
    job: PricingJob,
    groups: list[ValidDraws],
    builders: list[ResultBuilder],
    runner: Runner,
    title: str,
) -> PrincipleRows:
    """Price each group under each principle, and return the rows of all of them together.

    The chunks of draws are priced as tasks, and then the pooled draws in this process. `builders`
    has a builder for each group. A progress bar is shown unless its `title` is empty.
    """
    digests = [fit.digest() for fit in (posterior, job.curve) if isinstance(fit, Fitted)]
    inputs = [digests, posterior.model.to_table(), posterior.grid.model_dump(), job.to_tables()]
    inputs.append(job.code_digests())
    tasks_by_case = {
        (name, position): chunk_tasks(group.valuation, name, [*inputs, position])
        for name in job.principles
        for position, group in enumerate(groups)
    }
    if max(map(len, tasks_by_case.values())) <= 1:
        # Threads price one chunk sooner than a process starts, and the result is not worth saving.
        runner = IN_THIS_PROCESS.replace(scheduler=runner.scheduler)
    if groups[0].valuation.pooled.dynamics.path_count is not None:
        runner = IN_THIS_PROCESS  # Each task would take a copy of all the scenarios with it.
    all_tasks = [task for tasks in tasks_by_case.values() for task in tasks]
    all_rows = PrincipleRows(prices=[], schedules=[], sources=[], quotes=[])
    with progress_bar(title, len(all_tasks) + len(tasks_by_case), show=bool(title)) as advance:
        results = dict(zip(all_tasks, runner.run(all_tasks, advance), strict=True))
        for (name, position), tasks in tasks_by_case.items():
            chunk_results = [results[task] for task in tasks]
            check_results(chunk_results)
            rows = builders[position].rows(name, chunk_results)
            all_rows.schedules.extend(rows.schedules)
            all_rows.sources.extend(rows.sources)
            # Each group calibrates for itself. Only the first, with the most draws, reports that.
            if position == 0:
                all_rows.prices.extend(rows.prices)
                all_rows.quotes.extend(rows.quotes)
            else:
                all_rows.prices.extend(row for row in rows.prices if row["instrument"])
            advance()
    return all_rows


def _repeats_with_pilot(rows: pd.DataFrame, pilot: Prices) -> list[Repeats]:
    """Return each row's repeats, to which a price's draws in a pilot pricing are added."""
    keys = pilot.summary()[PRICE_KEYS]
    values = array_to_rows(pilot.draws.to_dataarray("quantity"), keys)
    pilot_draws = dict(zip(keys.itertuples(index=False, name=None), values, strict=True))
    all_repeats = []
    for *key, repeats in rows[[*PRICE_KEYS, "repeats"]].itertuples(index=False):
        draws = pilot_draws.get(tuple(key), np.full(values.shape[1], np.nan))
        all_repeats.append(replace(repeats, pilot=draws[None]))
    return all_repeats


def _with_predictive_parameters(job: PricingJob, price_rows: list[Row]) -> dict[str, Principle]:
    """Return the job's principles by name, each with the parameters of its pooled calibration."""
    principles = {}
    for name, principle in job.principles.items():
        parameters = dict.fromkeys(principle.calibrated_parameters, np.nan)
        for row in price_rows:
            if row["instrument"] is None and row["principle"] == name:
                parameters[row["quantity"]] = row["predictive"]
        principles[name] = principle.with_parameters(parameters)
    return principles


def _exact_instruments(
    job: PricingJob, distribution: PathDistribution, trades: list[Trade]
) -> list[str]:
    """Name the instruments whose means need no simulation at any maturity."""
    simulated = {trade.name for trade in trades if not distribution.is_exact(trade.claim)}
    return [name for name in job.instruments if name not in simulated]


def _scenario_trades(job: PricingJob, trades: list[Trade]) -> list[Trade]:
    """Return the longest trade of each instrument whose sensitivities are asked for."""
    requested = [trade for trade in trades if trade.name in job.instruments_with_sensitivities]
    longest = {trade.name: trade for trade in sorted(requested, key=lambda trade: trade.maturity)}
    return list(longest.values())


def _model_risk_rows_if_averaged(priced_posterior: Posterior, price_rows: list[Row]) -> list[Row]:
    """Return the rows of `Prices.model_risk`, or none unless the draws come from several models."""
    model = priced_posterior.model
    if isinstance(model, ModelAverage) and priced_posterior.size > 1:
        return list(model_risk_rows(price_rows, model.model_of_each_draw(priced_posterior.draws)))
    return []


def _population_label(posterior: Posterior, trade: Trade) -> str:
    """Return the label of a posterior's only population, or else name the trade's populations."""
    if posterior.experience is not None:
        return posterior.experience.label
    used = {index.population for index in trade.claim.reads}
    return " and ".join(name for name in posterior.populations if name in used)


def _sorted_table(job: PricingJob, rows: list[Row]) -> pd.DataFrame:
    """Tabulate rows by instrument and principle, as the job lists them, and then by maturity.

    Rows with no instrument, which are calibrated parameters, come last.
    """
    instruments = [*job.instruments, None]
    principles = [None, *job.principles]

    def sort_key(row: Row) -> tuple[int, int, int]:
        maturity = 0 if row["maturity"] is None else row["maturity"]
        return (
            instruments.index(row["instrument"]),
            principles.index(row.get("principle")),
            maturity,
        )

    return pd.DataFrame(sorted(rows, key=sort_key))
