"""The codes in the `flag` column, and what they mean.

A flag is a list of entries joined by ";". The entry "code:N" concerns N draws, "predictive_code"
concerns the pooled draws, and a bare "code" concerns the whole row.
"""

import re
from collections.abc import Collection, Iterable, Mapping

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
    "because the premium is too large for the risk, or needs a value beyond the parameter's "
    "bounds",
    "few_paths": "the weights fall on too few paths; raise 'paths' or supply more scenarios, or "
    "lower the risk aversion, the notional or the quote",
    "ruin": "on some paths the losses exceed the party's capital, where power utility is not "
    "defined; raise 'capital', or take exponential utility",
    "no_minimum": "the search for the least expected shortfall failed; raise the hedge's 'paths'",
    "no_par_rate": "no fixed rate was found at which the principle makes the contract worth "
    "nothing; the value itself is not affected",
    "no_time_value": "the option is so far in or out of the money that its price implies no "
    "volatility; the price itself is not affected",
    "not_finite": "the result is undefined or not finite",
}
# A result with one of these is still given.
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
    "'paths', or supply more scenarios",
    "thin_tail": "under 20 paths a draw lie beyond the value at risk; raise the hedge's 'paths', "
    "or supply more scenarios",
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
_MEANINGS = _FAILURES | _CAUTIONS
_POOLED_PREFIX = "predictive_"
_SAFE_YEARS_PREFIX = "safe_years="


def has_no_price(flag_masks: Mapping[str, Bools], shape: tuple[int, ...]) -> Bools:
    """Return a mask of the given `shape`, true wherever a flag means that there is no price."""
    failures = [flag_masks[code] for code in _FAILURES if code in flag_masks]
    return np.any([np.zeros(shape, bool), *failures], axis=0)


def encode(
    draw_masks: Mapping[str, Bools], pooled_masks: Mapping[str, Bools], row_entries: Iterable[str]
) -> str:
    """Return the text of one row's `flag` column.

    A row whose pooled result is "not_applicable" gets that code alone. With a single draw the codes
    are bare, with no count or prefix.

    Parameters
    ----------
    draw_masks
        By code, which of the row's draws have it.
    pooled_masks
        By code, whether the row's pooled result has it.
    row_entries
        Entries that concern the whole row, which come last.

    Examples
    --------
    >>> encode({"no_root": np.array([True, False, True])}, {"few_draws": np.True_}, ["poor_fit"])
    'no_root:2;predictive_few_draws;poor_fit'
    """
    if np.any(pooled_masks.get("not_applicable", False)):
        return "not_applicable"
    draw_counts = _count_by_code(draw_masks)
    if any(np.size(mask) == 1 for mask in draw_masks.values()):
        return ";".join([*draw_counts, *row_entries])  # One draw is its own pool.
    draw_entries = [f"{code}:{count}" for code, count in draw_counts.items()]
    pooled_entries = [_POOLED_PREFIX + code for code in _count_by_code(pooled_masks)]
    return ";".join([*draw_entries, *pooled_entries, *row_entries])


def join(flags: Iterable[str]) -> str:
    """Return one flag that has each entry of several flags once.

    Examples
    --------
    >>> join(["no_root:2;poor_fit", "", "poor_fit"])
    'no_root:2;poor_fit'
    """
    return ";".join(dict.fromkeys(entry for flag in flags for entry in flag.split(";") if entry))


def safe_years_entries(years: float) -> list[str]:
    """Return ["safe_years=T"] for a safe horizon of T years, or [] if the horizon is infinite."""
    return [f"{_SAFE_YEARS_PREFIX}{years:.0f}"] if np.isfinite(years) else []


def explain(flags: Iterable[str]) -> dict[str, str]:
    """Return a sentence for each kind of entry in some flags, keyed by a label like "code:N".

    Examples
    --------
    >>> explain(["", "predictive_not_finite"])
    {'predictive_not_finite': 'For the pooled draws the result is undefined or not finite.'}
    """
    sentences = {}
    for entry in dict.fromkeys(entry for flag in flags for entry in flag.split(";") if entry):
        if entry.startswith(_SAFE_YEARS_PREFIX):
            label = f"{_SAFE_YEARS_PREFIX}T"
            sentences[label] = "Contracts of up to T years are safe in every draw."
            continue
        label = entry.partition(":")[0]
        code = label.removeprefix(_POOLED_PREFIX)
        meaning = _MEANINGS[code]
        if ":" in entry:
            sentence = f"In N draws {meaning}."
            if code in _FAILURES:
                sentence += " They are left out, which can bias the mean and the interval."
            sentences[f"{label}:N"] = sentence
        elif label.startswith(_POOLED_PREFIX):
            sentences[label] = f"For the pooled draws {meaning}."
        else:
            sentences[label] = f"{meaning[0].upper()}{meaning[1:]}."
    return sentences


def explain_without_counts(flags: Iterable[str]) -> dict[str, str]:
    """Return a sentence for each code in some flags, for a reader who does not see their numbers.

    The advice that follows a semicolon is left out, since such a reader cannot act on it.

    Examples
    --------
    >>> explain_without_counts(["some_unsafe;safe_years=40", "no_mc_error:2"])["no_mc_error"]
    'In some draws the Monte Carlo error could not be estimated.'
    """
    return {
        label.removesuffix(":N"): re.sub(r";[^.]*", "", sentence).replace(
            "In N draws", "In some draws"
        )
        for label, sentence in explain(flags).items()
        if not label.startswith(_SAFE_YEARS_PREFIX)
    }


def warn_about_flags(explanations: Mapping[str, str]) -> None:
    """Issue a warning for each entry that `explain` has spelled out."""
    for label, sentence in explanations.items():
        warn(f"Some prices are flagged {label}. {sentence}")


def repr_suffix(labels: Collection[str]) -> str:
    """Return the end of a result's `repr`, which lists its flags if it has any."""
    return f"; flags: {', '.join(labels)}" if labels else ""


def _count_by_code(flag_masks: Mapping[str, Bools]) -> dict[str, int]:
    """Count the results that have each code, and omit the codes that none has.

    A result with a code in `_FAILURES` is not counted under any later code.
    """
    counts = {}
    has_failed: Bools | np.bool_ = np.False_
    for code in _MEANINGS:
        is_counted = flag_masks.get(code, np.False_) & ~has_failed
        if is_counted.any():
            counts[code] = int(is_counted.sum())
        if code in _FAILURES:
            has_failed = has_failed | is_counted
    return counts
