"""How the variance of a claim's present value X divides among the years that reveal it."""

from dataclasses import replace

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.indices import FORCE, Index
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import steepest_ascent

# A regression uses about this many paths, and the rates at this many ages of each population.
_REGRESSION_PATHS = 20_000
_REGRESSION_AGES = 3
# A regressor is left out if the earlier ones explain all but this share of its size.
_COLLINEAR = 1e-7
_LOWEST_RATE, _HIGHEST_RATE = 1e-12, 100.0


def shares_by_gradient(distribution: PathDistribution, claim: Claim) -> Floats:
    """Return the (year, batch) share of the variance of X that each future year's news brings."""
    unit_gradient = steepest_ascent(distribution, [claim], np.ones((len(distribution.dynamics), 1)))
    draw_shares = (unit_gradient**2).sum(axis=-1).T
    batch_shares = np.array([distribution.by_batch(share) for share in draw_shares])
    # What happened since the last data year comes to light in the first year, and so does the risk
    # of a payoff that is flat all about the central path.
    later_years = batch_shares[distribution.dynamics.gap + 1 :]
    first_year = (1 - later_years.sum(axis=0)).clip(min=0)
    return np.vstack([first_year, later_years])


def shares_by_regression(distribution: PathDistribution, claim: Claim) -> Floats:
    """Return the (year, 1) shares of the variance of X on a fixed set of paths, for all batches.

    A year's share is what its log death rates at a few ages add to the R-squared of a linear
    regression on the earlier years' rates, within the draws. The part that no rates explain, such
    as a book's sampling risk, is spread over the years in proportion.
    """
    dynamics = distribution.dynamics.thinned(max(1, _REGRESSION_PATHS // distribution.points))
    innovations = distribution.innovations[..., :_REGRESSION_PATHS]
    few = replace(distribution, dynamics=dynamics, innovations=innovations, batch_size=1)
    indices = _regressors(distribution, claim)
    values = few.sample([claim, *map(Claim.on, indices)])
    values[1:] = np.log(values[1:].clip(_LOWEST_RATE, _HIGHEST_RATE))
    residual, *regressors = (values - values.mean(axis=-1, keepdims=True)).reshape(len(values), -1)

    degrees_of_freedom = len(residual) - len(dynamics)
    explained = np.zeros(max(claim.horizon, 1))
    basis = np.empty((0, len(residual)))
    for index, regressor in zip(indices, regressors, strict=True):
        news = regressor - (basis @ regressor) @ basis
        if np.linalg.norm(news) <= _COLLINEAR * np.linalg.norm(regressor) or degrees_of_freedom < 2:
            continue
        basis = np.vstack([basis, news / np.linalg.norm(news)])
        coefficient = basis[-1] @ residual
        residual = residual - coefficient * basis[-1]
        degrees_of_freedom -= 1
        # Even a regressor that tells nothing explains one degree of freedom's worth by chance.
        explained[index.time - 1] += coefficient**2 - residual @ residual / degrees_of_freedom
    explained = explained.clip(min=0)
    if not explained.any():
        explained[0] = 1
    return (explained / explained.sum())[:, None]


def _regressors(distribution: PathDistribution, claim: Claim) -> list[Index]:
    """List by year the death rates at a few ages that span those on which a claim depends."""
    indices = []
    for population in sorted({index.population for index in claim.reads}):
        reads = [index for index in claim.reads if index.population == population]
        youngest = min(index.age for index in reads)
        oldest = min(max(index.oldest_age for index in reads), distribution.dynamics.last_age)
        ages = np.unique(np.linspace(youngest, oldest, _REGRESSION_AGES).round().astype(int))
        for time in range(1, claim.horizon + 1):
            indices += [Index(FORCE, age, time, population=population) for age in ages.tolist()]
    return sorted(indices, key=lambda index: index.time)
