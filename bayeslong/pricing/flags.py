"""The codes in the `flag` column, and what they mean."""

from collections.abc import Iterable, Mapping

import numpy as np

from bayeslong.core.errors import warn
from bayeslong.core.types import Bools

# A draw with one of these has no price. It is counted under the first that applies.
_FAILURES = {
    "not_applicable": "the model, the principle and the instrument, or a quoted one, do not go "
    "together",
    "past_horizon": "the model's survival curve rises or explodes before this contract, or a "
    "quoted one, ends; shorten it, or for a life annuity lower 'max_age'",
    "no_root": "no parameter was found that reprices the quotes or clears the market, "
    "usually because there is too little risk to carry so large a premium",
    "few_paths": "the weights fall on too few paths; raise 'paths', or lower the risk aversion, "
    "the notional or the quote",
    "ruin": "on some paths the losses exceed the party's capital, where power utility is not "
    "defined; raise 'capital', or take exponential utility",
    "no_minimum": "the search for the least expected shortfall failed; raise the hedge's 'paths'",
    "no_par_rate": "no fixed rate was found at which the principle makes the contract worth "
    "nothing; the value itself is not affected",
    "no_time_value": "the option is so far in or out of the money that its price implies no "
    "volatility; the price itself is not affected",
    "not_finite": "the result is undefined or not finite",
}
_CAUTIONS = {
    "misfit": "there are more quotes than parameters that move them, and least squares does not "
    "reprice them all; it favours those whose values move most, unless the others have a "
    "'weight'",
    "weakly_identified": "the quotes cannot tell the prices of risk apart, so each alone means "
    "little, and other contracts' prices are doubtful; see 'resolution' in the calibration, and "
    "'prior_sd'",
    "beyond_prior": "the quotes pull a price of risk to over twice 'prior_sd', so they and the "
    "model probably disagree about more than risk",
    "large_price_of_risk": "the quotes take a price of risk of over 3 standard deviations a year, "
    "so other contracts' prices are doubtful; drop a quote, or give a 'direction'",
    "far_from_table": "the forward rates miss the table's by over 5%, as no price of risk can "
    "change their level or shape enough",
    "prior_unused": "the quotes are few enough to be repriced exactly, so 'prior_sd' has no effect",
    "some_unsafe": "the pricing measure makes a few draws' survival curves rise, and the price "
    "rests on the others",
    "few_draws": "the price rests on too few posterior draws to be relied on; raise 'draws'",
    "rarely_pays": "the price rests on so few paths that it and its error may be far out; raise "
    "'paths'",
    "thin_tail": "under 20 paths a draw lie beyond the value at risk; raise the hedge's 'paths'",
    "redundant": "an instrument pays nothing uncertain, or what others pay together, so other "
    "notionals would do as well",
    "no_mc_error": "the Monte Carlo error could not be estimated",
    "heavy_tail": "the price leans on rare paths on which the intensity falls below zero, so it "
    "is doubtful, and if it is simulated its error is understated; shorten the maturity, or in "
    "the model 'affine' take the preset 'feller'",
    "far_from_today": "at some of this contract's ages the model expects under half, or over one "
    "and a half times, today's death rates; fit the ages that it covers, or take another model",
    "poor_jump_off": "the model misses the last years' death rates by enough to move this "
    "contract's survival curve, so its projection starts in the wrong place; narrow 'ages' or "
    "'years', or set jump_off = 'observed' in any model but 'multi_cohort'",
    "poor_fit": "the fit of mortality or of the curve failed its checks",
}
_PREDICTIVE = "predictive_"
_LEFT_OUT = " They are left out, which can bias the mean and the interval."
_SAFE = "safe_years="


def failed(marks: Mapping[str, Bools], shape: tuple[int, ...]) -> Bools:
    """Mark the entries that have no price."""
    return np.any([np.zeros(shape, bool), *(marks[c] for c in _FAILURES if c in marks)], axis=0)


def encode(draws: Mapping[str, Bools], pooled: Mapping[str, Bools], more: Iterable[str]) -> str:
    """Write one row's flag, from the marks on each of its draws and on its pooled distribution.

    Examples
    --------
    >>> encode({"no_root": np.array([True, False, True])}, {"few_draws": np.True_}, ["poor_fit"])
    'no_root:2;predictive_few_draws;poor_fit'
    """
    if np.any(pooled.get("not_applicable", False)):
        return "not_applicable"
    if any(np.size(marked) == 1 for marked in draws.values()):
        return ";".join([*_counts(draws), *more])  # One draw is its own pool.
    codes = [f"{code}:{count}" for code, count in _counts(draws).items()]
    return ";".join([*codes, *(_PREDICTIVE + code for code in _counts(pooled)), *more])


def safe_horizon(years: float) -> list[str]:
    """Return the entry that tells the safe horizon, if there is one to tell."""
    return [f"{_SAFE}{years:.0f}"] if np.isfinite(years) else []


def explain(flags: Iterable[str]) -> dict[str, str]:
    """Spell out each code that occurs in some flags.

    Examples
    --------
    >>> explain(["", "predictive_not_finite"])
    {'predictive_not_finite': 'For the pooled draws the result is undefined or not finite.'}
    """
    meanings = {}
    for entry in dict.fromkeys(entry for flag in flags for entry in flag.split(";") if entry):
        if entry.startswith(_SAFE):
            meanings[f"{_SAFE}T"] = "Contracts of up to T years are safe in every draw."
            continue
        label, counted, _ = entry.partition(":")
        code = label.removeprefix(_PREDICTIVE)
        meaning = (_FAILURES | _CAUTIONS)[code]
        if counted:
            meanings[f"{label}:N"] = f"In N draws {meaning}.{_LEFT_OUT * (code in _FAILURES)}"
        elif code != label:
            meanings[label] = f"For the pooled draws {meaning}."
        else:
            meanings[label] = f"{meaning[0].upper()}{meaning[1:]}."
    return meanings


def warn_of(meanings: Mapping[str, str]) -> None:
    """Warn of each flag that `explain` has spelled out."""
    for code, meaning in meanings.items():
        warn(f"Some prices are flagged {code}. {meaning}")


def _counts(marks: Mapping[str, Bools]) -> dict[str, int]:
    counts, lost = {}, np.False_
    for code in _FAILURES | _CAUTIONS:
        marked = marks.get(code, np.False_) & ~lost
        if marked.any():
            counts[code] = int(marked.sum())
        if code in _FAILURES:
            lost = lost | marked  # type: ignore[assignment]
    return counts
