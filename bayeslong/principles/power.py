"""The price of each of a claim's payments that leaves power utility unchanged (Cui, eq. 9)."""

import numpy as np
from scipy.special import logsumexp, softmax

from bayeslong.core.types import Bools, Floats
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import thin_weights
from bayeslong.principles.calibration import by_claim
from bayeslong.principles.exponential import Equivalents

_MOST_VALUES = 2**24
_NEWTON_STEPS = 50
_SOLVED = 1e-13
_NEXT_TO_NOTHING = 1e-9


def compensations(
    distribution: PathDistribution, claim: Claim, book: Claim, aversion: float, capital: float
) -> Equivalents:
    """Return at each date the cash that makes up for owing a claim's payment beside a book's.

    Wealth is the `capital` less what the book pays beyond its mean. Both have the same dates.
    """
    size, found = max(1, _MOST_VALUES // (len(distribution.dynamics) * distribution.points)), []
    for first in range(0, len(claim.dates), size):
        dates = claim.dates[first : first + size]
        for extra, owed in zip(
            *(_paid(distribution, each, dates) for each in (claim, book)), strict=True
        ):
            wealth = 1 - (owed - owed.mean(axis=-1, keepdims=True)) / capital
            found.append(_solve(distribution, wealth, extra / capital, aversion))
    values, flags = zip(*found, strict=True)
    return Equivalents(capital * np.array(values), by_claim(flags))


def _paid(distribution: PathDistribution, claim: Claim, dates: tuple[int, ...]) -> Floats:
    """Return the (date, batch, path) payments."""
    paid = np.empty((len(dates), len(distribution.dynamics), distribution.points))

    def fill(date: int, draws: slice, amounts: Floats) -> None:
        paid[date, draws] = amounts

    distribution.each_payment(fill, Claim.combined([(1, claim)], dates))
    return paid.reshape(len(dates), distribution.batch_count, -1)


def _solve(
    distribution: PathDistribution, wealth: Floats, extra: Floats, aversion: float
) -> tuple[Floats, dict[str, Bools]]:
    """Raise the cash from a lower bound. The equivalent is concave, so Newton's method is safe."""
    target, after = _certain(wealth, aversion)[0], wealth - extra
    least = _NEXT_TO_NOTHING - after.min(axis=-1)
    cash = np.maximum(target - after.mean(axis=-1), least)
    for _ in range(_NEWTON_STEPS):
        value, slope, weights = _certain(after + cash[:, None], aversion)
        step = (target - value) / slope
        cash = np.maximum(cash + step, least)
        if not (unsolved := step > _SOLVED * (1 + np.abs(cash))).any():
            break
    ruin = (wealth.min(axis=-1) <= 0) | (cash <= least)
    return cash, {"ruin": ruin, "no_root": unsolved & ~ruin} | thin_weights(distribution, weights)


def _certain(wealth: Floats, aversion: float) -> tuple[Floats, Floats, Floats]:
    """Return the certain wealth of equal utility, its slope in cash, and the marginal utilities."""
    logs, power, count = np.log(wealth), 1 - aversion, wealth.shape[-1]
    level = logs.mean(axis=-1)
    if abs(power) > 1e-6:
        level = logsumexp(power * logs, axis=-1, b=1 / count) / power
    marginal = -aversion * (logs - level[:, None])
    return np.exp(level), np.exp(marginal).mean(axis=-1), softmax(marginal, axis=-1)
