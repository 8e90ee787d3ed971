"""Finding the years of a pandemic or a war in the data, by a rule that needs no model.

A year's level is the mean over ages of its rates, each relative to the age's usual one. An episode
begins where, mostly in one leap, the level rises far above the line of the years before. It lasts
while the level stays half as far above that line.
"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import median_abs_deviation

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.cells import Cells
from bayeslong.mortality.trend.options import TrendOptions

_SMALLEST_RISE = 0.06
_DEVIATIONS = 3
_AT_ONCE = 0.75
_BASE_YEARS = 3
_LOCAL_YEARS = 15
_LONGEST = 7


def shock_years(cells: Cells) -> list[int]:
    """Return the years of all episodes, short of those that `shocks` account for."""
    rates = np.ma.masked_invalid(cells.on_grid(cells.likelihood.rate))
    usual = np.ma.exp(np.ma.log(rates).mean(axis=1, keepdims=True))
    levels = np.ma.log((rates / usual).mean(axis=0))
    known = ~np.ma.getmaskarray(levels)
    years, levels = cells.predictor.years[known], levels.compressed()
    if len(years) <= 2 * _BASE_YEARS:
        return []
    found = [*_episodes(years, levels)]
    # One at the very start has no years before it, but it has when time runs backwards.
    backwards = (-each for each in _episodes(-years[::-1], levels[::-1]))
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


def _episodes(years: Ints, levels: Floats) -> Iterator[Ints]:
    steps, end = np.diff(levels) / np.diff(years), 0
    for at in range(1, len(years)):
        near = steps[max(0, at - _LOCAL_YEARS) : at + _LOCAL_YEARS]
        far = max(_SMALLEST_RISE, _DEVIATIONS * median_abs_deviation(near, scale="normal"))
        flat = levels - np.median(near) * years
        excess = flat[at : at + _LONGEST] - np.median(flat[max(0, at - _BASE_YEARS) : at])
        leap = min(flat[at] - flat[at - 1], excess[0])
        if at >= end and leap > _AT_ONCE * far and excess[:2].max() > far:
            length = int(np.argmin(np.r_[excess > far / 2, False]))
            # A level that stays up for longer has shifted, and has not jumped.
            if length < _LONGEST:
                yield years[at : (end := at + length)]
