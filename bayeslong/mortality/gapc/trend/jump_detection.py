"""Finding the years of a pandemic or a war in the data, by a rule that needs no model.

A year's level is the mean over ages of its rates, each relative to the age's usual one. Ages with
few deaths count for less, since their rates are mostly noise. An *episode* is a run of years with a
jump. It begins where the level rises more than a threshold above the trend of the years before,
mostly in one leap that noise cannot explain. It lasts while the level stays more than half the
threshold above that trend.
"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import median_abs_deviation

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.trend.options import TrendOptions

# The threshold for a rise in the log level is the larger of a fixed minimum and a multiple of the
# robust sd of the nearby yearly changes.
_MIN_RISE = 0.06
_MIN_RISE_IN_SDS = 3
# The share of the threshold that must come in the first year.
_FIRST_YEAR_SHARE = 0.75
# The rise is measured from the median of this many years before it.
_BASE_YEARS = 3
# The yearly changes within this many years on each side give the local trend and sd.
_LOCAL_YEARS = 15
# A rise that lasts this many years is a shift of the level, and no jump.
_SHIFT_YEARS = 7
# An age with this many deaths a year has a rate that is good to 10%, and gets full weight. With
# no cap the old would dominate the level, and hide what strikes the young, as in 1918.
_AMPLE_DEATHS = 100
# Chance alone makes a leap of this many standard errors once in about 4,000 years.
_STANDARD_ERRORS = 3.5
# The deaths that are assumed to lie behind rates with no scatter, such as graduated ones.
_NOISELESS_DEATHS = 1e12


def detect_jump_years(cells: LikelihoodCells) -> list[int]:
    """Return the years of all episodes, except episodes in which a shock's regressor is nonzero.

    The result is empty if there are too few years of data to find an episode.
    """
    years, levels, errors = _yearly_levels(cells)
    if len(years) <= 2 * _BASE_YEARS:
        return []
    episodes = [*_find_episodes(years, levels, errors)]
    # An episode at the very start has no years before it, but it has when time runs backwards.
    for negated_years in _find_episodes(-years[::-1], levels[::-1], errors[::-1]):
        episode = -negated_years
        if episode[-1] == years[0] and len(episode) <= _BASE_YEARS:
            episodes.append(episode)
    shock_years = cells.predictor.years[1:][cells.regressors.any(axis=0)]
    unexplained = [episode for episode in episodes if not np.isin(episode, shock_years).any()]
    return sorted({int(year) for episode in unexplained for year in episode})


def checked_jump_years(cells: LikelihoodCells, years: tuple[int, ...]) -> list[int]:
    """Return a user's jump years, sorted and without repeats.

    Refuse a year that is not informative, and a list of more than half of the informative years.
    """
    fitted = cells.predictor.years[cells.is_informative_year]
    if absent := set(years) - set(fitted):
        raise InputError(
            f"'jump_years' has {format_ranges(absent)}, but the fit is to {format_ranges(fitted)}"
        )
    if len(set(years)) > len(fitted) / 2:
        raise InputError("'jump_years' should hold at most half of the fitted years")
    return sorted(set(years))


def jump_notes(options: TrendOptions, years: tuple[int, ...]) -> list[str]:
    """Return a note on the jump years that were detected, and on how the model treats them.

    There is none if the user has named the years.
    """
    if not years or options.jump_years is not None:
        return []
    finding = f"Death rates jump in {format_ranges(years)}, as in a pandemic or a war."
    if options.jumps:
        return [f"{finding} The model gives those years a jump; 'jump_years' names others."]
    return [
        f"{finding} This model takes that for part of the trend, which inflates its volatility and "
        "can set its jump-off. Add those years to 'exclude_years', or make a Bayesian fit with "
        "jumps = 'fading'."
    ]


def _yearly_levels(cells: LikelihoodCells) -> tuple[Ints, Floats, Floats]:
    """Return the years that have a level, the log levels, and their Poisson standard errors."""
    rates = np.ma.masked_invalid(cells.on_grid(cells.likelihood.rate))
    deaths = np.ma.masked_invalid(cells.on_grid(cells.likelihood.deaths))
    if not deaths.count():
        deaths = _implied_deaths(rates)
    geometric_mean = np.ma.exp(np.ma.log(rates).mean(axis=1, keepdims=True))
    relative = rates / geometric_mean
    weights = np.ma.minimum(deaths.mean(axis=1, keepdims=True), _AMPLE_DEATHS)
    weights = np.ma.masked_where(relative.mask, weights * np.ones(rates.shape))
    terms = weights * relative
    levels = np.ma.log(terms.sum(axis=0) / weights.sum(axis=0))
    errors = np.ma.sqrt((terms**2 / deaths).sum(axis=0)) / terms.sum(axis=0)
    has_level = ~np.ma.getmaskarray(levels)
    return cells.predictor.years[has_level], levels.compressed(), errors.filled(0)[has_level]


def _implied_deaths(rates: np.ma.MaskedArray) -> np.ma.MaskedArray:
    """Estimate the yearly deaths behind each age's rates from the scatter of those rates.

    With D deaths a year, the yearly change in a log rate, minus the median change over all ages,
    has variance 2 / D.
    """
    changes = np.ma.diff(np.ma.log(rates), axis=1)
    age_specific_changes = changes - np.ma.median(changes, axis=0)
    deaths = np.full(rates.shape, _NOISELESS_DEATHS)
    for age, age_changes in enumerate(age_specific_changes):
        if not age_changes.count():
            continue
        scatter = median_abs_deviation(age_changes.compressed(), scale="normal")
        if scatter:
            deaths[age] = 2 / scatter**2
    return np.ma.masked_array(deaths)


def _find_episodes(years: Ints, levels: Floats, errors: Floats) -> Iterator[Ints]:
    """Yield the years of each episode, from the log levels and their standard errors by year."""
    yearly_changes = np.diff(levels) / np.diff(years)
    episode_end = 0
    for i in range(1, len(years)):
        if i < episode_end:
            continue
        nearby_changes = yearly_changes[max(0, i - _LOCAL_YEARS) : i + _LOCAL_YEARS]
        robust_sd = median_abs_deviation(nearby_changes, scale="normal")
        threshold = max(_MIN_RISE, _MIN_RISE_IN_SDS * robust_sd)
        detrended = levels - np.median(nearby_changes) * years
        baseline = np.median(detrended[max(0, i - _BASE_YEARS) : i])
        excess = detrended[i : i + _SHIFT_YEARS] - baseline
        leap = min(detrended[i] - detrended[i - 1], excess[0])
        noise_bound = _STANDARD_ERRORS * np.hypot(errors[i - 1], errors[i])
        is_sudden = leap > max(_FIRST_YEAR_SHARE * threshold, noise_bound)
        if is_sudden and excess[:2].max() > threshold:
            length = int(np.argmin(np.r_[excess > threshold / 2, False]))
            if length < _SHIFT_YEARS:
                episode_end = i + length
                yield years[i:episode_end]
