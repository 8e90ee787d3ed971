"""The best estimate: the mean present value under the real-world measure."""

from collections.abc import Sequence
from typing import ClassVar

from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.base import Principle
from bayeslong.principles.result import PrincipleResult


class RealWorld(Principle):
    """The expected present value, with no charge for risk.

    With c(t) the payment in year t, and P(0, t) the discount factor::

        price = E[sum over t of P(0, t) c(t)]

    The principle has no parameters. Every pricing includes it, and the "loading" of any other
    principle is measured from it.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> prices = bl.price(posterior, bond, bl.RealWorld(), curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
        principle  predictive
    0  real_world       13.56
    """

    needs_paths: ClassVar[bool] = False
    is_linear: ClassVar[bool] = True
    reports_statistics: ClassVar[bool] = True

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        return PrincipleResult(distribution.mean(claims), dynamics=distribution.dynamics)
