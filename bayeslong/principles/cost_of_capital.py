"""A risk margin in the manner of Solvency II."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from bayeslong.core.spec import NonNegative, Number
from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import steepest_ascent
from bayeslong.principles.base import Outcome, Principle


class CostOfCapital(Principle):
    """The mean present value plus a yearly charge on the capital that each future year needs.

    A year's capital is the `level` quantile of that year's revision of the best estimate. The
    revisions are taken to be normal. They share the variance of the present value X in proportion
    to its squared derivatives by each year's innovations, on the central path. So the margin is
    `rate` Phi^-1(`level`) sd(X) times the sum over years of the roots of those shares.

    Parameters
    ----------
    rate
        The cost of holding one unit of capital for a year, paid at the year's start.
    level
        The probability with which the capital covers a year's loss.
    """

    rate: Annotated[NonNegative, Field(lt=1)] = 0.06
    level: Annotated[Number, Field(ge=0.5, lt=1)] = 0.995

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        if len(dynamics) > 1:
            yield (
                "The cost of capital takes each year's loss to be normal. Within a draw the "
                "parameters are known, and the predictive price lets their risk emerge at the "
                "pace of the rest."
            )

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        values, capital = [], []
        for claim in claims:
            (payoff,) = distribution.sample([claim])
            yearly = ndtri(self.level) * payoff.std(axis=-1) * np.sqrt(_shares(distribution, claim))
            values.append(payoff.mean(axis=-1) + self.rate * yearly.sum(axis=0))
            capital.append(yearly[0])
        return Outcome(np.array(values), quantities={"capital": np.array(capital)})


def _shares(distribution: PathDistribution, claim: Claim) -> Floats:
    """Return by (year, batch) the share of the variance that is resolved in each year."""
    direction = steepest_ascent(distribution, [claim], np.ones((len(distribution.dynamics), 1)))
    steps = np.array([distribution.by_batch(step) for step in (direction**2).sum(axis=-1).T])
    # What happened since the last data year comes to light in the first year, and so does the risk
    # of a payoff that is flat all about the central path.
    later = steps[distribution.dynamics.gap + 1 :]
    return np.vstack([(1 - later.sum(axis=0)).clip(min=0), later])
