"""`hedge`: how much of some instruments to hold against a book, what that removes, and its cost."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayeslong.analysis import risk, solvency
from bayeslong.analysis.hedge import COST, NOTIONAL, Hedge
from bayeslong.core.errors import InputError, warn
from bayeslong.core.progress import progress_bar
from bayeslong.core.spec import Number, Spec, taken
from bayeslong.core.threads import one_blas_thread
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.sobol import SCRAMBLES
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.basket import Basket
from bayeslong.instruments.quote import Quote
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing import flags
from bayeslong.pricing.job import Job, Some
from bayeslong.pricing.monte_carlo_error import has_too_few_draws, pilot_job, with_pilot_errors
from bayeslong.pricing.review import review
from bayeslong.pricing.run import check_posterior, paired_draws, run_job
from bayeslong.pricing.settings import Settings
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.valid_draws import ValidDraws, split_by_valid_draws
from bayeslong.principles.base import Principle
from bayeslong.principles.real_world import RealWorld
from bayeslong.rates.curves import Discounting

#: The settings that a hedge has no use for, switched off.
FOR_PRICES_ALONE = {"sensitivities": False, "prior_sensitivity": False}
#: A tail needs more paths than a price does, and gets them in fewer draws.
SAMPLE_SIZES: dict[str, Any] = {"draws": 200, "paths": 4096}
_MOST_VALUES = 2**27
_FEWEST_IN_THE_TAIL = 20
# Strikes and costs are means, and a variance is nearly one, so they need fewer paths than tails do.
_PRICING_PATHS, _VARIANCE_PATHS = 256, 1024
_CHARTED = np.linspace(0, 1, 4001)[1:-1]

_Row = dict[str, Any]


class Goal(Spec):
    """What a hedge minimises, and the `confidence` of its value at risk and expected shortfall."""

    objective: Literal["variance", "expected_shortfall"] = "variance"
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.995


@dataclass(frozen=True)
class HedgeJob:
    """A named `book`, and a `job` of the instruments to hedge it and the principles to price it."""

    book: tuple[str, Instrument]
    job: Job
    goal: Goal

    @property
    def pricing(self) -> Settings:
        """The settings for strikes and for costs."""
        settings = self.job.settings
        return settings.replace(paths=min(settings.paths, _PRICING_PATHS))

    def prepared(self, dynamics: Dynamics) -> ValidDraws:
        """Check the contracts, and make them ready on the draws that suit them all."""
        (name, book), settings = self.book, self.job.settings
        name += " (the book)" * (name in self.job.instruments)
        if not isinstance(book, Instrument) or len(book.maturity) > 1:
            raise InputError("the book should be a Book, or an instrument of one maturity")
        job = Job.of({name: book} | self.job.instruments, (), self.job.curve, (), self.pricing)
        (valid_draws,) = split_by_valid_draws(job, dynamics, together=True)
        if valid_draws.valuation.void:
            raise InputError("the model's survival curve rises or explodes before the book ends")
        if len(valid_draws.valuation.trades) * len(dynamics) * settings.paths > _MOST_VALUES:
            raise InputError("there are too many values to hold; lower 'draws' or 'paths'")
        return valid_draws


def hedge(
    posterior: Posterior,
    book: Instrument,
    instruments: Some[Instrument],
    principles: Some[Principle] = (),
    *,
    curve: Discounting,
    quotes: Some[Quote] = (),
    progress: bool = True,
    **settings: Any,
) -> Hedge:
    """Find the notionals that minimise a book's risk, and score them on paths of their own.

    Parameters
    ----------
    posterior, curve, quotes, progress
        As for `price`.
    book
        What is owed: a `Book`, or any instrument of one maturity.
    instruments
        What may be bought or sold. Each maturity gets a notional of its own.
    principles
        Each gives the hedge a cost: its price, as one contract, less its best estimate.
    **settings
        `objective`, "variance" or "expected_shortfall"; the `confidence` (0.995) of the tail's
        measures; and those of `price` but its two sensitivities, with 200 `draws` and 4096 `paths`
        by default.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> owed = bl.LongevityBond(age=65, maturity=20, notional=500)
    >>> hedge(posterior, owed, bl.LongevitySwap(age=65, maturity=20), curve=bl.FlatCurve(0.03))
    <Hedge of longevity_bond, removing 100.0% of its variance>
    """
    check_posterior(posterior)
    goal = taken(Goal, settings)
    if idle := settings.keys() & FOR_PRICES_ALONE.keys():
        raise InputError(f"{min(idle)!r} is for `price`; a hedge does not report it")
    job = Job.of(instruments, principles, curve, quotes, Settings(**SAMPLE_SIZES | settings))
    named = getattr(book, "kind", ""), book
    found = run_hedge(posterior, HedgeJob(named, job, goal), "hedge", progress=progress)
    for note in found.notes:
        warn(note)
    flags.warn_of(found.flags)
    return found


@one_blas_thread()
def run_hedge(
    posterior: Posterior, task: HedgeJob, name: str, *, progress: bool, model: str = ""
) -> Hedge:
    """Do what `hedge` does, without its warnings."""
    dynamics, sample = paired_draws(posterior, task.job)
    valid_draws = task.prepared(dynamics)
    valuation, trades = valid_draws.valuation, valid_draws.valuation.trades
    cautions, notes = review(posterior, valuation.job, dynamics, valuation, trades)
    doubts = list(dict.fromkeys(code for codes in cautions.values() for code in codes))
    doubts += ["thin_tail"] * (
        task.job.settings.paths * (1 - task.goal.confidence) < _FEWEST_IN_THE_TAIL
    )
    with progress_bar(f"Hedging {task.book[0]}", show=progress):
        chosen, more = _chosen(valid_draws, task)
        held = np.array([row["predictive"] for row in chosen])
        scored, losses = _scored(valid_draws, held, task)
    rows = [_finished(row, valid_draws.kept, doubts + more) for row in [*chosen, *scored]]
    if held.any() and np.isfinite(held).all():
        costs, remarks = _costs(posterior, task, trades[1:], held, progress)
        rows += costs
        notes += [note for note in remarks if not any(map(note.endswith, notes))]
    blank = {"instrument": "", "maturity": None, "principle": ""}
    table = pd.DataFrame([blank | row for row in rows]).astype({"maturity": "Int64"})
    if has_too_few_draws(posterior, task.job, len(dynamics)):
        pilot = run_hedge(posterior, replace(task, job=pilot_job(task.job)), name, progress=False)
        table = with_pilot_errors(table, pilot.summary(), len(dynamics))
    shape = [len(labels) for labels in sample.values()]
    values = np.reshape(table.pop("draws").tolist(), (-1, *shape))
    return Hedge(
        {"book": task.book[0], **task.goal.model_dump()},
        tuple(notes),
        table.assign(model=model or posterior.model.kind, hedge=name),
        xr.DataArray(values, sample, dims=["row", *sample]),
        losses,
    )


def _chosen(valid_draws: ValidDraws, task: HedgeJob) -> tuple[list[_Row], list[str]]:
    """Return a row for each notional, and any caution about them."""
    (book, *trades), goal, paths = valid_draws.valuation.trades, task.goal, task.job.settings.paths
    best: Any = partial(risk.least_shortfall, confidence=goal.confidence)
    distribution = valid_draws.resampled(paths, 1)
    if goal.objective == "variance":
        distribution, best = distribution.thinned(_VARIANCE_PATHS), risk.least_variance
        if all(trade.instrument.amount_per_life is None for trade in trades):
            # No instrument shares the book's luck, which would only blur the regression.
            distribution.innovations[
                :,
                distribution.innovations.shape[1] - len(distribution.dynamics.idiosyncratic_keys) :,
            ] = 0
    values = _checked(distribution.sample([book.claim, *(trade.claim for trade in trades)]))
    values[1:] /= np.array([trade.claim.notional for trade in trades])[:, None, None]
    figures = _estimates(lambda some: best(some[0], some[1:]), values)
    labels = ({"quantity": NOTIONAL, "instrument": x.name, "maturity": x.maturity} for x in trades)
    idle = len(risk.whitened(values[1:].reshape(len(trades), -1))[0]) < len(trades)
    return [*map(dict.__or__, labels, figures)], ["redundant"] * idle


def _scored(
    valid_draws: ValidDraws, held: Floats, task: HedgeJob
) -> tuple[list[_Row], dict[str, Floats]]:
    """Return the rows of the book's risks before and after, on other paths, and its losses."""
    distribution = valid_draws.resampled(task.job.settings.paths, 2)
    claims = [trade.claim for trade in valid_draws.valuation.trades]
    weights = np.array([np.eye(len(claims))[0], np.r_[1, -held / [c.notional for c in claims[1:]]]])
    losses = np.tensordot(weights, _checked(distribution.sample(claims)), axes=1)
    sides = "before", "after"

    def figures(some: Floats) -> dict[str, float]:
        before, after = (risk.measures(loss, task.goal.confidence) for loss in some)
        found = {"best_estimate": some[0].mean()}
        found["variance_removed"] = (
            1 - (after["sd"] / before["sd"]) ** 2 if before["sd"] else np.nan
        )
        for measure in before:
            found |= {f"{measure}_before": before[measure], f"{measure}_after": after[measure]}
        return found

    names = [*figures(losses[:, 0]), *(f"solvency_shock_{side}" for side in sides)]
    stress = solvency.shocks(distribution, claims)
    stressed = np.array([stress[0], np.tensordot(weights[1], stress, axes=1)])
    rows = [
        *_estimates(lambda some: np.array([*figures(some).values()]), losses),
        *_estimates(lambda some: some.mean(axis=1), stressed),
    ]
    charted = {
        side: np.quantile(x - x.mean(), _CHARTED) for side, x in zip(sides, losses, strict=True)
    }
    return [{"quantity": name} | row for name, row in zip(names, rows, strict=True)], charted


def _estimates(figures: Callable[[Floats], Floats], values: Floats) -> Iterator[_Row]:
    """Apply a function of (..., path) values to all draws pooled and to each draw's own.

    The error comes from applying it to each scramble, and to each batch of draws.
    """

    def pooled(some: Floats) -> Floats:
        return figures(some.reshape(len(some), -1))

    variance = np.zeros(())
    for axis in (1, 2):
        if (parts := min(SCRAMBLES, values.shape[axis])) > 1:
            repeats = [pooled(some) for some in np.array_split(values, parts, axis=axis)]
            variance = variance + np.var(repeats, axis=0, ddof=1) / parts
    whole, own = pooled(values), np.array([figures(draw) for draw in values.swapaxes(0, 1)])
    errors = np.broadcast_to(np.sqrt(variance), whole.shape)
    for predictive, error, draws in zip(whole, errors, own.T, strict=True):
        yield {"predictive": predictive, "mc_error": error, "draws": draws}


def _checked(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise InputError("the book or an instrument has no finite value on some paths")
    return values


def _finished(row: _Row, kept: Bools, cautions: list[str]) -> _Row:
    """Spread a row over all the draws, and flag it."""
    draws = np.full(len(kept), np.nan)
    draws[kept], missing = row["draws"], np.isnan([row["predictive"]])
    code = "not_finite"
    if row["quantity"] == NOTIONAL:
        code = "no_minimum"
    elif row["quantity"].startswith("solvency"):
        code = "not_applicable"
    marks = {"past_horizon": ~kept, code: np.isnan(draws) & kept}
    more = cautions + ["no_mc_error"] * int(np.isnan(row["mc_error"]) and not missing[0])
    return row | {"draws": draws, "flag": flags.encode(marks, {code: missing}, more)}


def _costs(
    posterior: Posterior, task: HedgeJob, trades: list[Trade], held: Floats, progress: bool
) -> tuple[list[_Row], list[str]]:
    """Price the holdings as one contract, under each principle that charges for risk."""
    if len(task.job.principles) == 1:
        return [], []
    size, maturity = np.abs(held).sum(), max(trade.maturity for trade in trades)
    parts = tuple((n / size, x.instrument, x.maturity) for n, x in zip(held, trades, strict=True))
    basket = Basket(parts=parts, maturity=(maturity,), notional=size)
    job = replace(task.job, instruments={"the hedge": basket}, settings=task.pricing)
    prices = run_job(posterior, job, progress=progress)
    draws, rows = prices.draws["loading"], prices.summary().query("quantity == 'loading'")
    return [
        {key: row[key] for key in ("principle", "predictive", "mc_error", "flag")}
        | {"quantity": COST, "draws": draws.sel(principle=row["principle"]).to_numpy().ravel()}
        for row in rows.to_dict("records")
        if row["principle"] != RealWorld.kind
    ], list(prices.notes)
