"""`price`: every instrument under every principle, within every draw and on all draws pooled."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.core.progress import progress_bar
from bayeslong.core.tasks import IN_THIS_PROCESS, Runner, check_results
from bayeslong.core.threads import one_blas_thread
from bayeslong.dynamics.base import Dynamics
from bayeslong.inference.fitted import Fitted
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.blocks import block_tasks
from bayeslong.pricing.job import Job, Some
from bayeslong.pricing.model_risk import ModelAverage, model_risk
from bayeslong.pricing.monte_carlo_error import has_too_few_draws, pilot_job, with_pilot_errors
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.prior_sensitivity import prior_sensitivity
from bayeslong.pricing.results import ResultBuilder, Row
from bayeslong.pricing.review import review
from bayeslong.pricing.settings import Settings
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.valid_draws import split_by_valid_draws
from bayeslong.principles.base import Principle
from bayeslong.rates.curves import Discounting


def price(
    posterior: Posterior,
    instruments: Some[Instrument],
    principles: Some[Principle] = (),
    *,
    curve: Discounting,
    quotes: Some[Quote] = (),
    progress: bool = True,
    **settings: Any,
) -> Prices:
    """Price instruments under principles, and warn of every flag that the result carries.

    Parameters
    ----------
    posterior
        The fitted model.
    instruments, principles
        One, a list, or a dictionary by name. The real-world value is always included.
    curve
        The discount curve, or the posterior of one, whose draws are paired with those of mortality.
    quotes
        The market prices to which principles calibrate the parameters that they were not given.
    progress
        Whether to show a progress bar in a terminal or a notebook.
    **settings
        `draws` (1000), the most posterior draws to use; `paths` (1024) in each draw; `seed` (0);
        `max_age` (120); `valuation_year` (the last data year); `engine` ("auto", which is exact
        where the model allows, or "simulation"); `sensitivities` (False; True, or the names of
        some instruments); and `prior_sensitivity` (False).

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> quote = bl.Quote(bond, spread_bp=20)
    >>> prices = price(posterior, bond, bl.Wang(), curve=bl.FlatCurve(0.03), quotes=quote)
    >>> prices.draws["spread_bp"].sel(principle="wang").round(3).item()
    20.0
    """
    check_posterior(posterior)
    job = Job.of(instruments, principles, curve, quotes, Settings(**settings))
    prices = run_job(posterior, job, progress=progress)
    prices.warn()
    return prices


def check_posterior(posterior: object) -> None:
    """Refuse anything else in the place of a `Posterior`."""
    if not isinstance(posterior, Posterior):
        raise InputError("the first argument should be a Posterior, as a model's fit returns it")


def paired_draws(posterior: Posterior, job: Job) -> tuple[Dynamics, dict[str, Any]]:
    """Return the draws to price, and their labels. Known mortality goes with each of a curve's."""
    dynamics, sample = posterior.dynamics(job.settings)
    if len(dynamics) > 1:
        return dynamics, sample
    sample = job.curve.sample_of(job.settings.draws)
    return dynamics[np.zeros(len(sample["chain"]) * len(sample["draw"]), dtype=int)], sample


@one_blas_thread()
def run_job(
    posterior: Posterior,
    job: Job,
    *,
    progress: bool,
    model: str = "",
    runner: Runner = IN_THIS_PROCESS,
) -> Prices:
    """Do what `price` does, without its warnings. The `model` is named by its kind by default."""
    dynamics, sample = paired_draws(posterior, job)
    shape = [len(labels) for labels in sample.values()]
    parts = split_by_valid_draws(job, dynamics)
    trades = [trade for valid_draws in parts for trade in valid_draws.valuation.trades]
    cautions, notes = review(posterior, job, dynamics, parts[0].valuation, trades)
    builders = [ResultBuilder(valid_draws, shape, cautions) for valid_draws in parts]
    rows = _rows(posterior, job, builders, runner, f"Pricing {model}".strip() if progress else "")
    simulated = {
        trade.name for trade in trades if not parts[0].valuation.pooled.is_exact(trade.claim)
    }
    populations = {trade.name: _population(posterior, trade) for trade in trades}
    about = {
        "model": model or posterior.model.kind,
        "posterior": posterior.digest(),
        "population": populations,
        "valuation_year": dynamics.year,
        "exact": [name for name in job.instruments if name not in simulated],
        "notes": notes,
        "directions": parts[0].valuation.directions(),
        "job": job.to_tables(),
    }
    varied = [trade for trade in trades if trade.name in job.sensitive]
    longest = {trade.name: trade for trade in sorted(varied, key=lambda trade: trade.maturity)}
    found = {
        "uncertainty": [row for builder in builders for row in builder.uncertainty()],
        "schedules": [row for builder in builders for row in builder.schedules],
        "sources": [row for builder in builders for row in builder.sources],
        "scenarios": [
            row for builder in builders for row in builder.scenarios([*longest.values()])
        ],
    }
    found |= _on_the_fit(posterior.thinned(job.settings.draws), job, rows, notes)
    table = _in_order(job, rows)
    if has_too_few_draws(posterior, job, len(dynamics)):
        pilot = run_job(posterior, pilot_job(job), progress=False)
        table = with_pilot_errors(table, pilot.summary(), len(dynamics))
    values = np.reshape(table.pop("draws").tolist(), (-1, *shape))
    tables = {name: _in_order(job, some) for name, some in found.items()}
    tables["quotes"] = pd.DataFrame(builders[0].quotes)
    return Prices.assemble(table, values, sample, tables, about)


def _rows(
    posterior: Posterior, job: Job, builders: list[ResultBuilder], runner: Runner, title: str
) -> list[Row]:
    """Price the blocks of draws, and then the pooled ones. A progress bar has any `title`."""
    fits = [each.digest() for each in (posterior, job.curve) if isinstance(each, Fitted)]
    inputs = [fits, posterior.model.to_table(), posterior.grid.model_dump(), job.to_tables()]
    tasks = {
        (name, builder): block_tasks(builder.valid_draws.valuation, name, [*inputs, i])
        for name in job.principles
        for i, builder in enumerate(builders)
    }
    if max(map(len, tasks.values())) <= 1:
        # Threads price one block sooner than a process starts, and it is not worth keeping.
        runner = IN_THIS_PROCESS.replace(scheduler=runner.scheduler)
    every, rows = [task for own in tasks.values() for task in own], []
    with progress_bar(title, len(every) + len(tasks), show=bool(title)) as advance:
        results = dict(zip(every, runner.run(every, advance), strict=True))
        for (name, builder), own in tasks.items():
            check_results(blocks := [results[task] for task in own])
            # Each tier calibrates for itself, and the one with most draws is reported.
            rows += [
                r for r in builder.rows(name, blocks) if r["instrument"] or builder is builders[0]
            ]
            advance()
    return rows


def _on_the_fit(posterior: Posterior, job: Job, rows: list[Row], notes: list[str]) -> dict:
    """Return the rows that trace the prices' spread to models and priors, and add to the notes."""
    between_models, priors = [], {}
    if isinstance(posterior.model, ModelAverage) and posterior.size > 1:
        between_models = list(model_risk(rows, posterior.model.owners(posterior.draws)))
    if job.settings.prior_sensitivity:
        if posterior.sample_stats is None or posterior.size == 1:
            notes.append(
                "There is no sensitivity to the priors, as the draws are not a sampled fit."
            )
        else:
            priors = posterior.model.priors_in_use(posterior)
    return {
        "model_risk": between_models,
        "prior_sensitivity": [*prior_sensitivity(rows, priors)],
    }


def dry_run(posterior: Posterior, job: Job) -> None:
    """Raise whatever `InputError` pricing would, in a fraction of the time."""
    settings = job.settings.replace(draws=min(job.settings.draws, 16), paths=64)
    for valid_draws in split_by_valid_draws(
        replace(job, settings=settings), posterior.dynamics(settings)[0]
    ):
        for name in job.principles:
            valid_draws.valuation.figures(name, valid_draws.valuation.pooled)


def _population(posterior: Posterior, trade: Trade) -> str:
    """Name the populations that a contract is on, or else describe the only one."""
    named = {index.population for index in trade.claim.reads}
    own = " and ".join(name for name in posterior.populations if name in named)
    return posterior.experience.label if posterior.experience else own


def _in_order(job: Job, rows: list[Row]) -> pd.DataFrame:
    """Tabulate rows by instrument, principle and maturity, as the job lists them."""
    instruments, principles = [*job.instruments, None], [None, *job.principles]

    def place(row: Row) -> tuple[int, int, int]:
        principle = principles.index(row.get("principle"))
        return instruments.index(row["instrument"]), principle, row["maturity"] or 0

    return pd.DataFrame(sorted(rows, key=place))
