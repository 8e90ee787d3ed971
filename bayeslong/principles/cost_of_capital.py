"""The cost-of-capital principle: a risk margin in the manner of Solvency II."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from bayeslong.core.spec import NonNegative, Number
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.base import Principle
from bayeslong.principles.parameters import calibrated_scale
from bayeslong.principles.result import Calibration, PrincipleResult
from bayeslong.principles.variance_by_year import shares_by_gradient, shares_by_regression

_SOLVENCY_II_RATE = 0.06


class CostOfCapital(Principle):
    """The mean present value plus a yearly charge on the capital that each future year needs.

    A year's capital is the `level` quantile of that year's revision of the best estimate. There is
    no nested simulation: the revisions are taken to be normal, and year t has a share w(t) of the
    variance of the present value X. The shares are in proportion to the squared derivatives of X
    by each year's innovations, on the central path. For `Scenarios` they come from a regression::

        price = E[X] + rate Phi^-1(level) sd(X) sum over t of sqrt(w(t))

    Normality understates the capital of an option far out of the money. The results include the
    first year's capital, as the quantity "capital".

    Parameters
    ----------
    rate : float or "calibrated", default 0.06
        The cost of holding one unit of capital for a year, paid at the year's start. With
        "calibrated" or None it is the rate that reprices the quotes.
    level : float, default 0.995
        The probability with which the capital covers a year's loss.

    References
    ----------
    Zeddouk, F. and Devolder, P. (2019). Pricing of longevity derivatives and cost of capital.
    Risks 7. It applies the same principle to longevity derivatives.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> principle = bl.CostOfCapital(rate=0.06)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> prices = bl.price(posterior, bond, principle, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
             principle  predictive
    0       real_world       13.56
    3  cost_of_capital       13.75
    """

    rate: Annotated[NonNegative, Field(lt=1)] | None = calibrated_scale(default=_SOLVENCY_II_RATE)
    level: Annotated[Number, Field(ge=0.5, lt=1)] = 0.995

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        if len(dynamics) > 1:
            yield (
                "The cost of capital takes each year's loss to be normal. Within a draw the "
                "parameters are known, and the predictive price lets their risk emerge at the "
                "pace of the rest."
            )

    def _calibrate(self, distribution: PathDistribution, market: Market) -> Calibration:
        trial_rate = np.full(distribution.batch_count, _SOLVENCY_II_RATE)
        return self._calibrate_scale(trial_rate, distribution, market)

    def _price(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        values, first_year_capital = [], []
        for claim in claims:
            (payoff,) = distribution.sample([claim])
            if distribution.dynamics.path_count is None:
                shares = shares_by_gradient(distribution, claim)
            else:
                shares = shares_by_regression(distribution, claim)
            capital_by_year = ndtri(self.level) * payoff.std(axis=-1) * np.sqrt(shares)
            values.append(payoff.mean(axis=-1) + self.rate * capital_by_year.sum(axis=0))
            first_year_capital.append(capital_by_year[0])
        return PrincipleResult(
            np.array(values), quantities={"capital": np.array(first_year_capital)}
        )
