"""A value's posterior as one parameter runs over its range, with all the others held fixed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.inference.summary import DEFAULT_LEVEL, describe
from bayeslong.pricing import flags
from bayeslong.pricing.rows import LABEL_COLUMNS, Row, row_labels
from bayeslong.pricing.sensitivities import INTEREST_RATE, with_shifted_rates
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.valuation import Valuation

COLUMNS = [*LABEL_COLUMNS, "parameter", "setting", "mean", "lower", "upper"]
_MOST_DRAWS = 200
# A parameter goes from the low end of its range (-1), through its own value (0), to the high end.
_POSITIONS = np.linspace(-1, 1, 9)
_LARGEST_RATE_SHIFT = 0.02
# A scenario is left blank if a larger share of the draws has no value in it, since the remaining
# draws would misstate the result.
_LARGEST_UNSAFE_SHARE = 0.025


def scenario_rows(valuation: Valuation, requested: list[Trade]) -> list[Row]:
    """Return the rows of `Prices.scenarios` for those `requested` trades that a valuation has.

    Only a principle whose prices are means under some pricing dynamics has scenarios. Draws in
    which its calibration fails are left out. There are no rows if the valuation `is_past_horizon`.
    """
    trades = [trade for trade in valuation.trades if trade in requested]
    if valuation.is_past_horizon or not trades:
        return []
    by_draw = replace(valuation.by_draw, dynamics=valuation.by_draw.dynamics.thinned(_MOST_DRAWS))
    rows = []
    for name, principle in valuation.job.principles.items():
        if principle.needs_paths:
            continue
        with np.errstate(all="ignore"):
            # Any one claim will do, since it is the calibrated dynamics that are wanted.
            outcome = valuation.apply_principle(principle, by_draw, [trades[0].claim])
            has_failed = flags.has_no_price(outcome.calibration.flags, (by_draw.batch_count,))
            calibrated = np.flatnonzero(~has_failed)
            if outcome.dynamics is None or not calibrated.size:
                continue
            distribution = by_draw.take(calibrated)
            pricing_dynamics = outcome.dynamics[calibrated]
            for trade in trades:
                narrowed = pricing_dynamics.for_sensitivities_of(trade.claim.reads)
                for parameter, setting, dynamics in _generate_scenarios(narrowed):
                    labels = row_labels(trade, name) | {"parameter": parameter, "setting": setting}
                    rows.append(labels | _summarise_value(distribution, dynamics, trade.claim))
    return rows


def _generate_scenarios(dynamics: Dynamics) -> Iterator[tuple[str, float, Dynamics]]:
    """Yield each scenario's parameter, the parameter's setting, and the resulting dynamics.

    The setting is a risk factor's mean over the draws, or the shift in the zero rates.
    """
    for name, factor in dynamics.risk_factors.items():
        for position in _POSITIONS:
            end = factor.high if position > 0 else factor.low
            setting = factor.values + abs(position) * (end - factor.values)
            yield name, setting.mean(), dynamics.bumped(name, setting)
    for shift in _LARGEST_RATE_SHIFT * _POSITIONS:
        yield INTEREST_RATE, shift, with_shifted_rates(dynamics, shift)


def _summarise_value(by_draw: PathDistribution, dynamics: Dynamics, claim: Claim) -> Row:
    """Return the posterior mean, sd and interval of a claim's value under a scenario's dynamics.

    Draws whose survival curves rise or explode before the claim ends are left out. If too many
    draws have no value, every figure is NaN.
    """
    values = by_draw.mean([claim], Measure(dynamics))[0]
    values[dynamics.safe_years([claim.reads])[0] < claim.horizon] = np.nan
    if np.isnan(values).mean() > _LARGEST_UNSAFE_SHARE:
        values[:] = np.nan
    return {column: float(value) for column, value in describe(values, DEFAULT_LEVEL).items()}
