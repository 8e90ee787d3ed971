"""Finding the years of a pandemic or a war in the data, by a rule that needs no model.

A year's level is the mean over ages of its rates, each relative to the age's usual one. Ages with
few deaths count for less, since their rates are mostly chance. An episode begins where, mostly in
one leap that chance cannot explain, the level rises far above the line of the years before. It
lasts while the level stays half as far above that line.
"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import median_abs_deviation

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.trend.options import TrendOptions

_SMALLEST_RISE = 0.06
_DEVIATIONS = 3
_AT_ONCE = 0.75
_BASE_YEARS = 3
_LOCAL_YEARS = 15
_LONGEST = 7
# An age with so many deaths a year has a rate that is good to 10%, and counts in full. Weights that
# grew without limit would leave all to the old, and hide what strikes the young, as in 1918.
_AMPLE_DEATHS = 100
# Chance alone makes a leap of so many standard errors once in about 4,000 years.
_STANDARD_ERRORS = 3.5
# The deaths behind rates that have no scatter.
_COUNTLESS = 1e12


def shock_years(cells: Cells) -> list[int]:
    """Return the years of all episodes, short of those that `shocks` account for."""
    years, levels, errors = _levels(cells)
    if len(years) <= 2 * _BASE_YEARS:
        return []
    found = [*_episodes(years, levels, errors)]
    # One at the very start has no years before it, but it has when time runs backwards.
    backwards = (-each for each in _episodes(-years[::-1], levels[::-1], errors[::-1]))
    found += [each for each in backwards if each[-1] == years[0] and len(each) <= _BASE_YEARS]
    moved = cells.predictor.years[1:][cells.regressors.any(axis=0)]
    return sorted({int(y) for each in found if not np.isin(each, moved).any() for y in each})


def checked_years(cells: Cells, years: tuple[int, ...]) -> list[int]:
    """Return a user's years of jumps, each of which must have data in the fit."""
    fitted = cells.predictor.years[cells.informative_years]
    if absent := set(years) - set(fitted):
        raise InputError(f"'jump_years' has {spans(absent)}, but the fit is to {spans(fitted)}")
    if len(set(years)) > len(fitted) / 2:
        raise InputError("'jump_years' should hold at most half of the fitted years")
    return sorted(set(years))


def remarks(options: TrendOptions, years: tuple[int, ...]) -> list[str]:
    """Say which years the rule has found, and what a model makes of them."""
    if not years or options.jump_years is not None:
        return []
    found = f"Death rates jump in {spans(years)}, as in a pandemic or a war."
    if options.jumps:
        return [f"{found} The model gives those years a jump; 'jump_years' names others."]
    return [
        f"{found} This model takes that for part of the trend, which inflates its volatility and "
        "can set its jump-off. Add those years to 'exclude_years', or make a Bayesian fit with "
        "jumps = 'fading'."
    ]


def _levels(cells: Cells) -> tuple[Ints, Floats, Floats]:
    """Return the years that have a level, its logarithm, and the Poisson standard error of that."""
    rates = np.ma.masked_invalid(cells.on_grid(cells.likelihood.rate))
    deaths = np.ma.masked_invalid(cells.on_grid(cells.likelihood.deaths))
    if not deaths.count():
        deaths = _implied_deaths(rates)
    usual = np.ma.exp(np.ma.log(rates).mean(axis=1, keepdims=True))
    relative = rates / usual
    weights = np.ma.minimum(deaths.mean(axis=1, keepdims=True), _AMPLE_DEATHS)
    weights = np.ma.masked_where(relative.mask, weights * np.ones(rates.shape))
    terms = weights * relative
    levels = np.ma.log(terms.sum(axis=0) / weights.sum(axis=0))
    errors = np.ma.sqrt((terms**2 / deaths).sum(axis=0)) / terms.sum(axis=0)
    known = ~np.ma.getmaskarray(levels)
    return cells.predictor.years[known], levels.compressed(), errors.filled(0)[known]


def _implied_deaths(rates: np.ma.MaskedArray) -> np.ma.MaskedArray:
    """Estimate the yearly deaths behind each age's rates from how much those scatter.

    With D deaths a year, the yearly change in a log rate, less that which all ages share, has
    variance 2 / D.
    """
    changes = np.ma.diff(np.ma.log(rates), axis=1)
    own_changes = changes - np.ma.median(changes, axis=0)
    deaths = np.full(rates.shape, _COUNTLESS)
    for age, own in enumerate(own_changes):
        if own.count() and (scatter := median_abs_deviation(own.compressed(), scale="normal")):
            deaths[age] = 2 / scatter**2
    return np.ma.masked_array(deaths)


def _episodes(years: Ints, levels: Floats, errors: Floats) -> Iterator[Ints]:
    steps, end = np.diff(levels) / np.diff(years), 0
    for at in range(1, len(years)):
        near = steps[max(0, at - _LOCAL_YEARS) : at + _LOCAL_YEARS]
        far = max(_SMALLEST_RISE, _DEVIATIONS * median_abs_deviation(near, scale="normal"))
        flat = levels - np.median(near) * years
        excess = flat[at : at + _LONGEST] - np.median(flat[max(0, at - _BASE_YEARS) : at])
        leap = min(flat[at] - flat[at - 1], excess[0])
        by_chance = _STANDARD_ERRORS * np.hypot(errors[at - 1], errors[at])
        if at >= end and leap > max(_AT_ONCE * far, by_chance) and excess[:2].max() > far:
            length = int(np.argmin(np.r_[excess > far / 2, False]))
            # A level that stays up for longer has shifted, and has not jumped.
            if length < _LONGEST:
                yield years[at : (end := at + length)]
