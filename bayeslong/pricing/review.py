"""What a user should know about the fit and the quotes before relying on a price."""

from collections.abc import Iterable, Iterator
from itertools import combinations, product

import numpy as np

from bayeslong.core.errors import error_context, with_names
from bayeslong.core.labels import duration
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.inference.fitted import Fitted
from bayeslong.instruments.base import Instrument
from bayeslong.mortality.jump_off import JumpOff, Miss, strays
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.job import Job
from bayeslong.pricing.monte_carlo_error import has_too_few_draws
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.valuation import Valuation

_FAR_QUOTE = 6
_TINY_SPREAD_BP = 0.1
_MOST_JUMP_OFF_NOTES = 5
# Past this product of risk aversion and one amount, a death's skewness is a tenth of its loading.
_LARGE_STAKE = 0.3


def review(
    posterior: Posterior, job: Job, dynamics: Dynamics, valuation: Valuation, trades: list[Trade]
) -> tuple[dict[Trade | None, list[str]], list[str]]:
    """Return the flags that hold under every principle, by trade or None, and the notes."""
    fits = [fit for fit in (posterior, job.curve) if isinstance(fit, Fitted)]
    common = [] if all(fit.diagnostics.ok for fit in fits) else ["poor_fit"]
    if has_too_few_draws(posterior, job, len(dynamics)):
        common.insert(0, "few_draws")
    misses = _jump_off_misses(posterior, trades)
    cautions: dict[Trade | None, list[str]] = {None: common}
    far = strays(posterior, dynamics, [trade.claim.reads for trade in trades])
    for trade, astray in zip(trades, far, strict=True):
        cautions[trade] = []
        if astray:
            cautions[trade].append("far_from_today")
        if trade in misses:
            cautions[trade].append("poor_jump_off")
        cautions[trade] += common
    indices = {index for trade in [*trades, *valuation.quoted] for index in trade.claim.reads}
    notes = [
        *_on_quotes(job, valuation),
        *_on_the_model(posterior, dynamics, indices),
        *valuation.cautions,
        *_on_the_contracts(posterior, job),
        *_on_the_principles(job, dynamics),
        *job.curve.assumptions(max(valuation.pooled.dynamics.rates.columns), dynamics.year),
    ]
    if len(dynamics) > 1 and any(trade.claim.reads_rates for trade in trades):
        notes.append(
            "Within a draw, whoever exercises a swaption, guarantee or bond option knows that "
            "draw's parameters. In life they are learnt slowly, so the predictive price of such an "
            "option is an upper bound."
        )
    return cautions, [*notes, *_on_jump_off(misses)]


def _on_jump_off(misses: dict[Trade, Miss]) -> list[str]:
    """Describe the largest miss of each instrument, for the few that are missed most."""
    notes: dict[str, str] = {}
    for trade in sorted(misses, key=misses.__getitem__, reverse=True):
        note = f"{trade.name}, {duration(trade.maturity)}: {misses[trade].describe()}"
        notes.setdefault(trade.name, note)
    return list(notes.values())[:_MOST_JUMP_OFF_NOTES]


def _jump_off_misses(posterior: Posterior, trades: list[Trade]) -> dict[Trade, Miss]:
    """Return the largest miss in any population, for each trade whose projection starts badly."""
    misses: dict[Trade, Miss] = {}
    for name, part in posterior.parts.items():
        if (start := JumpOff.of(part)) is None:
            continue
        for trade in trades:
            miss = start.miss(
                _among(name, trade.claim.reads), trade.instrument.weights_by_age(name)
            )
            if miss is not None:
                misses[trade] = max(miss, misses.get(trade, miss))
    return misses


def _among(population: str, indices: Iterable[Index]) -> list[Index]:
    return [index for index in indices if index.population == population]


def _on_the_model(posterior: Posterior, dynamics: Dynamics, indices: set[Index]) -> list[str]:
    remarks = {
        name: list(part.model.assumptions(part, dynamics.of(name), _among(name, indices)))
        for name, part in posterior.parts.items()
    }
    return with_names(remarks)


def _on_the_contracts(posterior: Posterior, job: Job) -> Iterator[str]:
    """Say where a contract does not suit the populations, another contract or a principle."""
    sexes = {name: data.sex for name, data in posterior.experiences.items()}
    contracts = list(job.instruments.values())
    contracts += [held for held in job.holdings if isinstance(held, Instrument)]
    named = [
        (job.name_of(each), each) for i, each in enumerate(contracts) if each not in contracts[:i]
    ]
    for name, contract in named:
        yield from (f"{name}: {note}" for note in contract.population_cautions(sexes))
    for (name, one), (other_name, other) in combinations(named, 2):
        yield from (f"{name} and {other_name} {note}" for note in one.cautions_beside(other))
    for (name, contract), (principle_name, principle) in product(named, job.principles.items()):
        stake = (principle.absolute_risk_aversion or 0) * (contract.amount_per_life or 0)
        if stake > _LARGE_STAKE:
            yield (
                f"{name}: under {principle_name}, the risk aversion times one life's amount is "
                f"{stake:.2g}. Above {_LARGE_STAKE:g} normal sampling risk does not hold, and a "
                "price may be far out, or even impossible."
            )


def _on_the_principles(job: Job, dynamics: Dynamics) -> list[str]:
    """Return each of the principles' assumptions once."""
    notes: list[str] = []
    for name, principle in job.principles.items():
        with error_context(name):
            notes += principle.assumptions(dynamics)
    return list(dict.fromkeys(notes))


def _on_quotes(job: Job, valuation: Valuation) -> Iterator[str]:
    pooled = valuation.pooled
    if job.quotes and not job.calibrated:
        yield "No principle is calibrated to the quotes, so they are not used."
        return
    for trade, quote in zip(valuation.quoted, job.quotes, strict=True):
        if quote.spread_bp and abs(quote.spread_bp) < _TINY_SPREAD_BP:
            yield (
                f"Note that {trade.name} is {quote.spread_bp:g} basis points, next to nothing. "
                f"If that is a fraction, give spread_bp = {quote.spread_bp * 1e4:g}."
            )
        best = pooled.mean([trade.claim]).item()
        sd = pooled.thinned(64).sample([trade.claim]).std()
        with np.errstate(all="ignore"):
            distance = abs(trade.quoted_value(pooled, quote).item() - best) / sd
        if _FAR_QUOTE < distance < 1e6:
            (term,) = quote.terms
            yield (
                f"Note that {trade.name} lies {distance:.0f} standard deviations from its "
                f"real-world {term} of {trade.as_quoted(pooled, best, quote):.5g}. Check it, the "
                "curve and the model."
            )
