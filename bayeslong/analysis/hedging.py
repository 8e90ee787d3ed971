"""`hedge`: the notionals that best hedge a book, the risk that they remove, and their cost."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayeslong.analysis.hedge_estimates import choose_notionals, score_hedge
from bayeslong.analysis.hedge_result import COST, NOTIONAL, Hedge
from bayeslong.core.errors import InputError, warn
from bayeslong.core.keywords import checks_keywords, refuses_keywords
from bayeslong.core.progress import progress_bar
from bayeslong.core.spec import Number, Spec
from bayeslong.core.threads import one_blas_thread
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.basket import Basket
from bayeslong.instruments.quote import Quote
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing import flags
from bayeslong.pricing.cautions import collect_cautions, stake_notes
from bayeslong.pricing.job import OneOrMany, PricingJob
from bayeslong.pricing.monte_carlo_error import has_too_few_draws, pilot_job, with_pilot_errors
from bayeslong.pricing.rows import Row
from bayeslong.pricing.run import (
    PATHS_IGNORED_NOTE,
    check_posterior,
    draws_to_price,
    pop_draws,
    run_job,
)
from bayeslong.pricing.settings import PricingSettings
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.valid_draws import ValidDraws, split_by_valid_draws
from bayeslong.principles.base import Principle
from bayeslong.principles.real_world import RealWorld
from bayeslong.rates.curves import Discounting

#: The options of a pricing that a hedge has no use for, switched off.
PRICE_ONLY_SETTINGS = {"sensitivities": False, "prior_sensitivity": False}
#: A hedge's default size. A tail needs more paths than a price does, and gets them in fewer draws.
DEFAULT_HEDGE_SIZES: dict[str, Any] = {"draws": 200, "paths": 4096}
# Every trade's value on every path is in memory at once, and this many values fill 1 GiB.
_MOST_VALUES = 2**27
# With fewer paths per draw beyond the value at risk, the hedge is flagged `thin_tail`.
_FEWEST_TAIL_PATHS = 20
# Strikes and costs are means, so they need fewer paths than tails do.
_MOST_PRICING_PATHS = 256


class HedgeCriterion(Spec):
    """What a hedge minimises.

    `objective` is the measure of risk. `confidence` is the probability level of the value at risk
    and of the expected shortfall, which are reported whatever the objective.
    """

    objective: Literal["variance", "expected_shortfall"] = "variance"
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.995


@dataclass(frozen=True)
class HedgeJob:
    """Everything that a hedge analysis needs besides the posterior of mortality.

    Attributes
    ----------
    book
        The name of the liability to hedge, and the liability.
    job
        The instruments that may be held, the principles that price the hedge, and the market.
    criterion
        What the notionals minimise.
    """

    book: tuple[str, Instrument]
    job: PricingJob
    criterion: HedgeCriterion

    @property
    def pricing_settings(self) -> PricingSettings:
        """The settings for strikes and for costs, which take fewer paths than the risks do."""
        settings = self.job.settings
        return settings.replace(paths=min(settings.paths, _MOST_PRICING_PATHS))

    def paths_for(self, dynamics: Dynamics) -> int:
        """Return the number of paths in each draw: the job's, unless the dynamics fix it."""
        return self.job.settings.paths if dynamics.path_count is None else dynamics.path_count

    def prepare(self, dynamics: Dynamics) -> ValidDraws:
        """Turn the book and the instruments into trades, on the draws that are valid for them all.

        The strikes are fixed, and the book is the first trade. An `InputError` is raised if a
        contract is unusable, if no draw is valid, or if the simulated values would take too much
        memory.
        """
        book_name, book = self.book
        if book_name in self.job.instruments:
            book_name += " (the book)"
        if not isinstance(book, Instrument) or len(book.maturity) > 1:
            raise InputError("the book should be a Book, or an instrument of one maturity")
        contracts = {book_name: book} | self.job.instruments
        job = PricingJob.from_arguments(contracts, (), self.job.curve, (), self.pricing_settings)
        (valid_draws,) = split_by_valid_draws(job, dynamics, together=True)
        if valid_draws.valuation.is_past_horizon:
            raise InputError(
                "the model's survival curve rises or explodes before the contracts end"
            )
        value_count = len(valid_draws.valuation.trades) * len(dynamics) * self.paths_for(dynamics)
        if value_count > _MOST_VALUES:
            raise InputError("there are too many values to hold; lower 'draws' or 'paths'")
        return valid_draws


@refuses_keywords(PRICE_ONLY_SETTINGS, "is for `price`; a hedge does not report it")
@checks_keywords
def hedge(
    posterior: Posterior,
    book: Instrument,
    instruments: OneOrMany[Instrument],
    principles: OneOrMany[Principle] = (),
    *,
    curve: Discounting,
    quotes: OneOrMany[Quote] = (),
    objective: Literal["variance", "expected_shortfall"] = "variance",
    confidence: float = 0.995,
    draws: int = 200,
    paths: int = 4096,
    seed: int = 0,
    max_age: int = 120,
    valuation_year: int | None = None,
    engine: Literal["auto", "simulation"] = "auto",
    progress: bool = True,
) -> Hedge:
    """Find the static hedge that minimises a book's risk, and report what it removes and costs.

    The notionals n minimise the variance or the expected shortfall of the loss L - sum n[i] X[i],
    measured from its mean. L is the book's present value over its whole run-off, and X[i] is an
    instrument's present value per unit notional. The notionals are chosen on one set of real-world
    paths, and scored on another. The cost plays no part in the choice.

    Parameters
    ----------
    posterior
        The fitted model of mortality.
    book
        What is owed: a `Book`, or any instrument of one maturity.
    instruments
        What may be bought or sold: one, a list, or a dictionary by name. Each maturity gets a
        notional of its own.
    principles
        Each gives the hedge a cost: the hedge's price, as one contract, minus its best estimate.
    curve
        The discount curve, or the posterior of one, whose draws are paired with those of mortality.
    quotes
        The market prices to which principles calibrate the parameters that they were not given.
    objective
        The measure of risk to minimise.
    confidence
        The probability of the value at risk and of the expected shortfall, from 0.5 to below 1.
    draws
        The most posterior draws to use.
    paths
        The simulated futures in each draw, rounded up to a power of two and to at least 64. Strikes
        and costs use 256 at most.
    seed
        The seed of the paths.
    max_age
        The age at which the life table ends.
    valuation_year
        The calendar year at whose end the hedge is set up. By default it is the last data year.
    engine
        For strikes and costs, "auto" takes an exact formula wherever there is one, and
        "simulation" always takes paths.
    progress
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Hedge
        The notionals, the risks before and after, and the costs, each with its posterior.

    Warns
    -----
    BayeslongWarning
        For each of the result's notes and flags.

    References
    ----------
    Rockafellar and Uryasev (2000), for the minimisation of the expected shortfall.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> owed = bl.LongevityBond(age=65, maturity=20, notional=500)
    >>> bl.hedge(posterior, owed, bl.LongevitySwap(age=65, maturity=20), curve=bl.FlatCurve(0.03))
    <Hedge of longevity_bond, removing 100.0% of its variance>
    """
    check_posterior(posterior)
    criterion = HedgeCriterion(objective=objective, confidence=confidence)
    settings = PricingSettings(
        draws=draws,
        paths=paths,
        seed=seed,
        max_age=max_age,
        valuation_year=valuation_year,
        engine=engine,
    )
    job = PricingJob.from_arguments(instruments, principles, curve, quotes, settings)
    book_name = getattr(book, "kind", "")  # A book that is no instrument is refused later.
    hedge_job = HedgeJob((book_name, book), job, criterion)
    result = run_hedge(posterior, hedge_job, "hedge", progress=progress)
    for note in result.notes:
        warn(note)
    flags.warn_about_flags(result.flags)
    return result


@one_blas_thread()
def run_hedge(
    posterior: Posterior, hedge_job: HedgeJob, name: str, *, progress: bool, model: str = ""
) -> Hedge:
    """Carry out a hedge analysis, and issue no warnings for the result's notes and flags.

    `name` and `model` fill the result's columns `hedge` and `model`. If `model` is empty, the
    `kind` of the posterior's model is used.
    """
    job = hedge_job.job
    criterion = hedge_job.criterion
    book_name, _ = hedge_job.book
    dynamics, sample_coords = draws_to_price(posterior, job)
    paths = hedge_job.paths_for(dynamics)
    valid_draws = hedge_job.prepare(dynamics)
    valuation = valid_draws.valuation
    flags_by_trade, notes = collect_cautions(
        posterior, valuation.job, dynamics, valuation, valuation.trades
    )
    notes += stake_notes(valuation.job, job.principles)
    if dynamics.path_count is not None:
        notes.append(
            "The hedge is chosen and scored on the same scenarios, which flatters it if there are "
            "many instruments or few paths in the tail."
        )
        if job.settings.paths != DEFAULT_HEDGE_SIZES["paths"]:
            notes.append(PATHS_IGNORED_NOTE)
    with progress_bar(f"Hedging {book_name}", show=progress):
        notional_rows, is_redundant = choose_notionals(
            valid_draws, paths, criterion.objective, criterion.confidence
        )
        notionals = np.array([row["predictive"] for row in notional_rows])
        risk_rows, loss_quantiles = score_hedge(valid_draws, notionals, paths, criterion.confidence)

    common_flags = list(dict.fromkeys(code for codes in flags_by_trade.values() for code in codes))
    if paths * (1 - criterion.confidence) < _FEWEST_TAIL_PATHS:
        common_flags.append("thin_tail")
    if is_redundant:
        common_flags.append("redundant")
    rows = [
        _expand_and_flag(row, valid_draws.is_valid, common_flags)
        for row in [*notional_rows, *risk_rows]
    ]
    if notionals.any() and np.isfinite(notionals).all():
        cost_rows, cost_notes = _price_hedge(
            posterior, hedge_job, valuation.trades[1:], notionals, progress
        )
        rows += cost_rows
        # The pricing repeats some notes, with the hedge's name before them.
        repeated = (*notes, PATHS_IGNORED_NOTE)
        notes += [note for note in cost_notes if not note.endswith(repeated)]

    blank_labels = {"instrument": "", "maturity": None, "principle": ""}
    table = pd.DataFrame([blank_labels | row for row in rows]).astype({"maturity": "Int64"})
    if has_too_few_draws(posterior, job, len(dynamics)):
        pilot = run_hedge(posterior, replace(hedge_job, job=pilot_job(job)), name, progress=False)
        table = with_pilot_errors(table, pilot.summary(), len(dynamics))
    values = pop_draws(table, sample_coords)
    return Hedge(
        {"book": book_name, **criterion.model_dump()},
        tuple(notes),
        table.assign(model=model if model else posterior.model.kind, hedge=name),
        xr.DataArray(values, sample_coords, dims=["row", *sample_coords]),
        loss_quantiles,
    )


def _expand_and_flag(row: Row, is_valid: Bools, common_flags: list[str]) -> Row:
    """Return a copy of a row with its "draws" expanded to all draws, and with a "flag" added.

    The given row has values for the valid draws only, and the invalid draws get NaN. The flag has
    the reason for each missing value, and the `common_flags`.
    """
    draws = np.full(len(is_valid), np.nan)
    draws[is_valid] = row["draws"]
    if row["quantity"] == NOTIONAL:
        reason_if_missing = "no_minimum"
    elif row["quantity"].startswith("solvency"):
        reason_if_missing = "not_applicable"
    else:
        reason_if_missing = "not_finite"
    draw_masks = {"past_horizon": ~is_valid, reason_if_missing: np.isnan(draws) & is_valid}
    pooled_masks = {reason_if_missing: np.isnan([row["predictive"]])}
    codes = list(common_flags)
    if np.isnan(row["mc_error"]) and not np.isnan(row["predictive"]):
        codes.append("no_mc_error")
    return row | {"draws": draws, "flag": flags.encode(draw_masks, pooled_masks, codes)}


def _price_hedge(
    posterior: Posterior,
    hedge_job: HedgeJob,
    trades: list[Trade],
    notionals: Floats,
    progress: bool,
) -> tuple[list[Row], list[str]]:
    """Price some trades, at the given notionals, as one contract.

    Returns
    -------
    rows
        The contract's cost, which is its loading, under each principle but the real-world one.
        If there is no other principle, nothing is priced and both lists are empty.
    notes
        The notes of that pricing.
    """
    if len(hedge_job.job.principles) == 1:  # The real-world one alone charges nothing.
        return [], []
    gross_notional = np.abs(notionals).sum()
    parts = tuple(
        (notional / gross_notional, trade.instrument, trade.maturity)
        for notional, trade in zip(notionals, trades, strict=True)
    )
    maturity = max(trade.maturity for trade in trades)
    basket = Basket(parts=parts, maturity=(maturity,), notional=gross_notional)
    job = replace(
        hedge_job.job, instruments={"the hedge": basket}, settings=hedge_job.pricing_settings
    )
    prices = run_job(posterior, job, progress=progress)
    rows = []
    for loading in prices.summary().query("quantity == 'loading'").to_dict("records"):
        if loading["principle"] != RealWorld.kind:
            row = {key: loading[key] for key in ("principle", "predictive", "mc_error", "flag")}
            draws = prices.draws["loading"].sel(principle=loading["principle"])
            rows.append(row | {"quantity": COST, "draws": draws.to_numpy().ravel()})
    return rows, list(prices.notes)
