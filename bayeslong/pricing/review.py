"""What a user should know about the fit and the quotes before relying on a price."""

from collections.abc import Iterator

import numpy as np

from bayeslong.dynamics.base import Dynamics
from bayeslong.inference.fitted import Fitted
from bayeslong.mortality.jump_off import JumpOff, strays
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.job import Job
from bayeslong.pricing.lines import Line
from bayeslong.pricing.valuation import Valuation

_FAR_QUOTE = 6
_TINY_SPREAD_BP = 0.1


def review(
    posterior: Posterior, job: Job, dynamics: Dynamics, valuation: Valuation, lines: list[Line]
) -> tuple[dict[Line | None, list[str]], list[str]]:
    """Return the flags that hold under every principle, by line or None, and the notes."""
    fits = [fit for fit in (posterior, job.curve) if isinstance(fit, Fitted)]
    common = [] if all(fit.diagnostics.ok for fit in fits) else ["poor_fit"]
    start = JumpOff.of(posterior)
    errors = {line: start.error(line.claim.reads) if start else 0.0 for line in lines}
    cautions: dict[Line | None, list[str]] = {None: common}
    far = strays(posterior, dynamics, [line.claim.reads for line in lines])
    for line, astray in zip(lines, far, strict=True):
        cautions[line] = (
            ["far_from_today"] * astray + ["poor_jump_off"] * bool(errors[line]) + common
        )
    indices = {index for line in [*lines, *valuation.quoted] for index in line.claim.reads}
    notes = [
        *_on_quotes(job, valuation),
        *posterior.model.assumptions(posterior, dynamics, indices),
        *(note for each in job.principles.values() for note in each.assumptions(dynamics)),
        *job.curve.assumptions(max(valuation.pooled.dynamics.rates.columns), dynamics.year),
    ]
    if len(dynamics) > 1 and any(line.claim.reads_rates for line in lines):
        notes.append(
            "Within a draw, whoever exercises a swaption, guarantee or bond option knows that "
            "draw's parameters. In life they are learnt slowly, so the predictive price of such an "
            "option is an upper bound."
        )
    if worst := max(errors.values(), key=abs):
        notes.append(
            f"In the last data years the observed death rates are up to {abs(worst):.0%} "
            f"{'above' if worst > 0 else 'below'} the model's at the contracts' ages."
        )
    return cautions, notes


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
