"""What a user should know about the fit and the quotes before relying on a price."""

from collections.abc import Iterable, Iterator
from itertools import combinations, product

import numpy as np

from bayeslong.core.errors import with_names
from bayeslong.core.labels import duration
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.inference.fitted import Fitted
from bayeslong.instruments.book import Book
from bayeslong.mortality.jump_off import JumpOff, Miss, strays
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.job import Job
from bayeslong.pricing.monte_carlo_error import has_too_few_draws
from bayeslong.pricing.trades import Line
from bayeslong.pricing.valuation import Valuation
from bayeslong.principles.equivalent_utility import EquivalentUtility

_FAR_QUOTE = 6
_TINY_SPREAD_BP = 0.1
# Past this product of risk aversion and one amount, a death's skewness is a tenth of its loading.
_LARGE_STAKE = 0.3


def review(
    posterior: Posterior, job: Job, dynamics: Dynamics, valuation: Valuation, lines: list[Line]
) -> tuple[dict[Line | None, list[str]], list[str]]:
    """Return the flags that hold under every principle, by line or None, and the notes."""
    fits = [fit for fit in (posterior, job.curve) if isinstance(fit, Fitted)]
    common = [] if all(fit.diagnostics.ok for fit in fits) else ["poor_fit"]
    if has_too_few_draws(posterior, job, len(dynamics)):
        common.insert(0, "few_draws")
    misses = _jump_off_misses(posterior, lines)
    cautions: dict[Line | None, list[str]] = {None: common}
    far = strays(posterior, dynamics, [line.claim.reads for line in lines])
    for line, astray in zip(lines, far, strict=True):
        cautions[line] = []
        if astray:
            cautions[line].append("far_from_today")
        if line in misses:
            cautions[line].append("poor_jump_off")
        cautions[line] += common
    indices = {index for line in [*lines, *valuation.quoted] for index in line.claim.reads}
    notes = [
        *_on_quotes(job, valuation),
        *_on_the_model(posterior, dynamics, indices),
        *valuation.cautions,
        *_on_the_books(posterior, job),
        *{note: None for each in job.principles.values() for note in each.assumptions(dynamics)},
        *job.curve.assumptions(max(valuation.pooled.dynamics.rates.columns), dynamics.year),
    ]
    if len(dynamics) > 1 and any(line.claim.reads_rates for line in lines):
        notes.append(
            "Within a draw, whoever exercises a swaption, guarantee or bond option knows that "
            "draw's parameters. In life they are learnt slowly, so the predictive price of such an "
            "option is an upper bound."
        )
    if misses:
        worst = max(misses, key=lambda line: misses[line].survival_gap)
        notes.append(f"{worst.name}, {duration(worst.maturity)}: {misses[worst].describe()}")
    return cautions, notes


def _jump_off_misses(posterior: Posterior, lines: list[Line]) -> dict[Line, Miss]:
    """Return the largest miss in any population, for each line whose projection starts badly."""
    misses: dict[Line, Miss] = {}
    for name, part in posterior.parts.items():
        if (start := JumpOff.of(part)) is None:
            continue
        for line in lines:
            miss = start.miss(_among(name, line.claim.reads), line.instrument.weights_by_age(name))
            if miss is not None:
                misses[line] = max(miss, misses.get(line, miss))
    return misses


def _among(population: str, indices: Iterable[Index]) -> list[Index]:
    return [index for index in indices if index.population == population]


def _on_the_model(posterior: Posterior, dynamics: Dynamics, indices: set[Index]) -> list[str]:
    remarks = {
        name: list(part.model.assumptions(part, dynamics.of(name), _among(name, indices)))
        for name, part in posterior.parts.items()
    }
    return with_names(remarks)


def _on_the_books(posterior: Posterior, job: Job) -> Iterator[str]:
    sexes = {name: data.sex for name, data in posterior.experiences.items()}
    contracts = [*job.instruments.values(), *job.holdings]
    books = {each: job.name_of(each) for each in contracts if isinstance(each, Book)}
    for book, name in books.items():
        yield from (f"{name}: {note}" for note in book.mismatches(sexes))
    finite = [book for book in books if book.sampling_risk]
    for one, other in combinations(finite, 2):
        if one.policies != other.policies and one.policies.lives.equals(other.policies.lives):
            yield (
                f"{books[one]} and {books[other]} have as many lives at each age, but other terms, "
                "so they are taken to be different people, whose deaths are independent."
            )
    for book, (name, principle) in product(finite, job.principles.items()):
        amount = book.policies.typical_amount * abs(book.notional)
        if isinstance(principle, EquivalentUtility) and principle.aversion * amount > _LARGE_STAKE:
            yield (
                f"{books[book]}: under {name}, the risk aversion times one life's amount is "
                f"{principle.aversion * amount:.2g}. Above {_LARGE_STAKE:g} normal sampling risk "
                "does not hold, and a price may be far out, or even impossible."
            )


def _on_quotes(job: Job, valuation: Valuation) -> Iterator[str]:
    pooled = valuation.pooled
    if job.quotes and not job.calibrated:
        yield "No principle is calibrated to the quotes, so they are not used."
        return
    for line, quote in zip(valuation.quoted, job.quotes, strict=True):
        if quote.spread_bp and abs(quote.spread_bp) < _TINY_SPREAD_BP:
            yield (
                f"Note that {line.name} is {quote.spread_bp:g} basis points, next to nothing. "
                f"If that is a fraction, give spread_bp = {quote.spread_bp * 1e4:g}."
            )
        best = pooled.mean([line.claim]).item()
        sd = pooled.thinned(64).sample([line.claim]).std()
        with np.errstate(all="ignore"):
            distance = abs(line.quoted_value(pooled, quote).item() - best) / sd
        if _FAR_QUOTE < distance < 1e6:
            (term,) = quote.terms
            yield (
                f"Note that {line.name} lies {distance:.0f} standard deviations from its "
                f"real-world {term} of {line.as_quoted(pooled, best, quote):.5g}. Check it, the "
                "curve and the model."
            )
