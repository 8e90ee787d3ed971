"""What a user should know about the fit, the contracts and the quotes before relying on a price."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from bayeslong.core.errors import error_context, merge_remarks
from bayeslong.core.labels import format_years
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.inference.fitted import Fitted
from bayeslong.instruments.base import Instrument
from bayeslong.mortality.centring import notes_on_table
from bayeslong.mortality.jump_off import JumpOff, JumpOffGap, reaches_unbelievable_ages
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.monte_carlo_error import has_too_few_draws
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.valuation import Valuation
from bayeslong.principles.base import Principle

# A quote gets a note if it lies this many of its payoff's standard deviations from the best
# estimate. Beyond `_RISKLESS_QUOTE_SDS` that standard deviation is mere rounding error.
_FAR_QUOTE_SDS = 6
_RISKLESS_QUOTE_SDS = 1e6
_PATHS_FOR_QUOTE_SD = 64
# A smaller spread was probably meant as a fraction, and not in basis points.
_TINY_SPREAD_BP = 0.1
_MOST_JUMP_OFF_NOTES = 5
# When risk aversion times one life's amount exceeds this, the skewness of a death accounts for a
# tenth of its loading.
_LARGE_STAKE = 0.3


class Cautions(NamedTuple):
    """The cautions about a pricing that hold under every principle.

    Attributes
    ----------
    flags
        The flag codes of each trade. The key None has the codes of the calibrated parameters.
    notes
        Sentences on the assumptions that the prices rest on.
    """

    flags: dict[Trade | None, list[str]]
    notes: list[str]


def collect_cautions(
    posterior: Posterior,
    job: PricingJob,
    dynamics: Dynamics,
    valuation: Valuation,
    trades: list[Trade],
) -> Cautions:
    """Return the flags and notes on a pricing's fit, contracts, principles and quotes.

    `dynamics` holds all the draws that are priced, and `trades` all the trades. If the trades fall
    into several groups of valid draws, `valuation` belongs to the group with the most draws.
    """
    fit_flags = _fit_flags(posterior, job, len(dynamics))
    misses = _jump_off_misses(posterior, trades)
    far_from_today = reaches_unbelievable_ages(
        posterior, dynamics, [trade.claim.reads for trade in trades]
    )
    flags: dict[Trade | None, list[str]] = {None: fit_flags}
    for trade, is_far_from_today in zip(trades, far_from_today, strict=True):
        flags[trade] = []
        if is_far_from_today:
            flags[trade].append("far_from_today")
        if trade in misses:
            flags[trade].append("poor_jump_off")
        flags[trade] += fit_flags
    indices = {
        index for trade in [*trades, *valuation.quoted_trades] for index in trade.claim.reads
    }
    last_discount_date = max(valuation.pooled.dynamics.rates.columns)
    notes = [
        *_quote_notes(job, valuation),
        *_model_notes(posterior, dynamics, indices),
        *valuation.instrument_notes,
        *_contract_notes(posterior, job),
        *_principle_notes(job, dynamics),
        *job.curve.assumptions(last_discount_date, dynamics.year),
    ]
    if len(dynamics) > 1 and any(trade.claim.reads_rates for trade in trades):
        notes.append(
            "Within a draw, whoever exercises a swaption, guarantee or bond option knows that "
            "draw's parameters. In life they are learnt slowly, so the predictive price of such an "
            "option is an upper bound."
        )
    return Cautions(flags, [*notes, *_jump_off_notes(misses)])


def _fit_flags(posterior: Posterior, job: PricingJob, draws_used: int) -> list[str]:
    """Return the flags `few_draws` and `poor_fit`, as far as they apply to the whole pricing."""
    codes = []
    if has_too_few_draws(posterior, job, draws_used):
        codes.append("few_draws")
    if not all(fit.diagnostics.ok for fit in (posterior, job.curve) if isinstance(fit, Fitted)):
        codes.append("poor_fit")
    return codes


def _jump_off_misses(posterior: Posterior, trades: list[Trade]) -> dict[Trade, JumpOffGap]:
    """Return the largest miss in any population, for each trade whose projection starts badly.

    A miss is the model's error in the last years' death rates, at the ages that the trade covers.
    """
    misses: dict[Trade, JumpOffGap] = {}
    for population, part in posterior.by_population.items():
        jump_off = JumpOff.of(part)
        if jump_off is None:
            continue
        for trade in trades:
            indices = _indices_of_population(population, trade.claim.reads)
            miss = jump_off.gap_for(indices, trade.instrument.weights_by_age(population))
            if miss is not None:
                misses[trade] = max(miss, misses.get(trade, miss))
    return misses


def _jump_off_notes(misses: dict[Trade, JumpOffGap]) -> list[str]:
    """Describe each instrument's largest jump-off miss, for the few worst instruments only."""
    notes: dict[str, str] = {}
    for trade in sorted(misses, key=misses.__getitem__, reverse=True):
        note = f"{trade.name}, {format_years(trade.maturity)}: {misses[trade].describe()}"
        notes.setdefault(trade.name, note)
    return list(notes.values())[:_MOST_JUMP_OFF_NOTES]


def _indices_of_population(population: str, indices: Iterable[Index]) -> list[Index]:
    """Select the indices that are on one population."""
    return [index for index in indices if index.population == population]


def _model_notes(posterior: Posterior, dynamics: Dynamics, indices: set[Index]) -> list[str]:
    """Return notes on what each population's model assumes in order to project some indices."""
    notes = {}
    for population, part in posterior.by_population.items():
        used = _indices_of_population(population, indices)
        notes[population] = list(part.model.assumptions(part, dynamics.of(population), used))
        if part.best_estimate_table is not None:
            notes[population] += notes_on_table(
                part.best_estimate_table, dynamics.of(population), used
            )
    return merge_remarks(notes)


def _named_contracts(job: PricingJob) -> list[tuple[str, Instrument]]:
    """List the distinct contracts that a job prices or that a party holds, with their names."""
    contracts = list(job.instruments.values())
    contracts += [holding for holding in job.holdings if isinstance(holding, Instrument)]
    distinct = [contract for i, contract in enumerate(contracts) if contract not in contracts[:i]]
    return [(job.name_of(contract), contract) for contract in distinct]


def _contract_notes(posterior: Posterior, job: PricingJob) -> Iterator[str]:
    """Yield notes on contracts that do not suit the populations or each other."""
    sexes = {name: experience.sex for name, experience in posterior.experiences.items()}
    named = _named_contracts(job)
    for name, contract in named:
        yield from (f"{name}: {note}" for note in contract.population_cautions(sexes))
    for (name, contract), (other_name, other) in combinations(named, 2):
        yield from (f"{name} and {other_name} {note}" for note in contract.cautions_beside(other))


def stake_notes(job: PricingJob, principles: Mapping[str, Principle]) -> Iterator[str]:
    """Yield a note for each book and party whose risk aversion makes one life a large stake.

    `principles` are the job's own by name, with any calibrated parameters filled in.
    """
    for (name, contract), (principle_name, principle) in product(
        _named_contracts(job), principles.items()
    ):
        risk_aversion = principle.absolute_risk_aversion
        amount = contract.amount_per_life
        if risk_aversion is None or amount is None:
            continue
        if (stake := risk_aversion * amount) > _LARGE_STAKE:
            yield (
                f"{name}: under {principle_name}, the risk aversion times one life's amount is "
                f"{stake:.2g}. Above {_LARGE_STAKE:g} normal sampling risk does not hold, and a "
                "price may be far out, or even impossible."
            )


def _principle_notes(job: PricingJob, dynamics: Dynamics) -> list[str]:
    """Return the assumptions of the job's principles, without repeats."""
    notes: list[str] = []
    for name, principle in job.principles.items():
        with error_context(name):
            notes += principle.assumptions(dynamics)
    return list(dict.fromkeys(notes))


def _quote_notes(job: PricingJob, valuation: Valuation) -> Iterator[str]:
    """Yield a note if the quotes are unused, or else one for each likely mistake in a quote.

    A likely mistake is a tiny spread, or a quote very far from the contract's real-world value.
    """
    if job.quotes and not job.calibrated_principles:
        yield "No principle is calibrated to the quotes, so they are not used."
        return
    pooled = valuation.pooled
    for trade, quote in zip(valuation.quoted_trades, job.quotes, strict=True):
        if quote.spread_bp is not None and 0 < abs(quote.spread_bp) < _TINY_SPREAD_BP:
            yield (
                f"Note that {trade.name} is {quote.spread_bp:g} basis points, next to nothing. "
                f"If that is a fraction, give spread_bp = {quote.spread_bp * 1e4:g}."
            )
        best_estimate = pooled.mean([trade.claim]).item()
        sd = pooled.thinned(_PATHS_FOR_QUOTE_SD).sample([trade.claim]).std()
        with np.errstate(all="ignore"):
            distance = abs(trade.quoted_value(pooled, quote).item() - best_estimate) / sd
        if _FAR_QUOTE_SDS < distance < _RISKLESS_QUOTE_SDS:
            (term,) = quote.terms
            real_world = trade.in_units_of_quote(pooled, best_estimate, quote)
            yield (
                f"Note that {trade.name} lies {distance:.0f} standard deviations from its "
                f"real-world {term} of {real_world:.5g}. Check it, the curve and the model."
            )
