"""The indifference price of each of a claim's payments, under power utility (Cui, 2008, eq. 9)."""

import numpy as np
from scipy.special import logsumexp, softmax

from bayeslong.core.types import Bools, Floats
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import degenerate_weight_flags
from bayeslong.principles.certainty_equivalents import CertaintyEquivalents
from bayeslong.principles.result import stack_flags

# Dates are simulated in chunks of at most this many payments, which is 128 MB for each claim.
_MAX_CHUNK_VALUES = 2**24
_MAX_NEWTON_STEPS = 50
# The next two are shares of the capital. Power utility is defined only for positive wealth.
_TOLERANCE = 1e-13
_MIN_WEALTH = 1e-9
# A relative risk aversion this near to 1 is treated as logarithmic utility.
_LOGARITHMIC_TOLERANCE = 1e-6


def indifference_prices(
    distribution: PathDistribution, claim: Claim, book: Claim, risk_aversion: Floats, capital: float
) -> CertaintyEquivalents:
    """Return, for each date, the cash that compensates a party for owing a claim's payment.

    The party already owes the `book`, and its wealth is the `capital` minus what the book pays
    beyond its mean. `risk_aversion` is the (batch,) relative risk aversion. The claim and the book
    must have the same dates.
    """
    dates_per_chunk = max(
        1, _MAX_CHUNK_VALUES // (len(distribution.dynamics) * distribution.points)
    )
    prices, flags = [], []
    for first in range(0, len(claim.dates), dates_per_chunk):
        dates = claim.dates[first : first + dates_per_chunk]
        claim_payments = _simulate_payments(distribution, claim, dates)
        book_payments = _simulate_payments(distribution, book, dates)
        for added, owed in zip(claim_payments, book_payments, strict=True):
            wealth = 1 - (owed - owed.mean(axis=-1, keepdims=True)) / capital
            cash, date_flags = _solve_for_cash(distribution, wealth, added / capital, risk_aversion)
            prices.append(cash)
            flags.append(date_flags)
    return CertaintyEquivalents(capital * np.array(prices), stack_flags(flags))


def _simulate_payments(
    distribution: PathDistribution, claim: Claim, dates: tuple[int, ...]
) -> Floats:
    """Return a claim's undiscounted (date, batch, path) payments at some of its dates."""
    payments = np.empty((len(dates), len(distribution.dynamics), distribution.points))

    def record(row: int, draws: slice, amounts: Floats) -> None:
        payments[row, draws] = amounts

    distribution.for_each_payment(record, Claim.combined([(1, claim)], dates))
    return payments.reshape(len(dates), distribution.batch_count, -1)


def _solve_for_cash(
    distribution: PathDistribution, wealth: Floats, payment: Floats, risk_aversion: Floats
) -> tuple[Floats, dict[str, Bools]]:
    """Return the (batch,) cash that restores expected utility after a payment, and its flags.

    `wealth` and `payment` are (batch, path). They and the cash are shares of the capital. The
    certainty equivalent is concave in the cash, so Newton's method is safe from a lower bound.
    """
    target, _, _ = _equivalent_wealth(wealth, risk_aversion)
    wealth_after = wealth - payment
    min_cash = _MIN_WEALTH - wealth_after.min(axis=-1)
    cash = np.maximum(target - wealth_after.mean(axis=-1), min_cash)
    for _ in range(_MAX_NEWTON_STEPS):
        equivalent, slope, weights = _equivalent_wealth(wealth_after + cash[:, None], risk_aversion)
        step = (target - equivalent) / slope
        cash = np.maximum(cash + step, min_cash)
        is_unsolved = step > _TOLERANCE * (1 + np.abs(cash))
        if not is_unsolved.any():
            break
    is_ruined = (wealth.min(axis=-1) <= 0) | (cash <= min_cash)
    flags = {"ruin": is_ruined, "no_root": is_unsolved & ~is_ruined}
    return cash, flags | degenerate_weight_flags(distribution, weights)


def _equivalent_wealth(wealth: Floats, risk_aversion: Floats) -> tuple[Floats, Floats, Floats]:
    """Compute the certainty equivalent of equally likely (batch, path) wealth under power utility.

    Returns
    -------
    equivalent : (batch,)
        The sure wealth that has the same expected utility.
    slope : (batch,)
        The derivative of the equivalent with respect to cash that is added on every path.
    weights : (batch, path)
        The marginal utilities, scaled to sum to one.
    """
    log_wealth = np.log(wealth)
    power = 1 - risk_aversion
    log_mean_power = logsumexp(power[:, None] * log_wealth, axis=-1, b=1 / wealth.shape[-1])
    is_logarithmic = np.abs(power) <= _LOGARITHMIC_TOLERANCE
    log_equivalent = np.where(is_logarithmic, log_wealth.mean(axis=-1), log_mean_power / power)
    log_marginal = -risk_aversion[:, None] * (log_wealth - log_equivalent[:, None])
    slope = np.exp(log_marginal).mean(axis=-1)
    return np.exp(log_equivalent), slope, softmax(log_marginal, axis=-1)
