"""A charge in proportion to the standard deviation (Milevsky, Promislow and Young, 2005)."""

from bayeslong.core.errors import InputError
from bayeslong.core.spec import NonNegative
from bayeslong.core.types import Floats
from bayeslong.principles.base import Principle
from bayeslong.principles.parameters import Calibrated


class SharpeRatio(Principle):
    """The mean present value plus `ratio` times its standard deviation.

    With X the present value along a path::

        price = E[X] + ratio sd(X)

    This is the standard-deviation premium principle, and a seller's price.

    Parameters
    ----------
    ratio : float, optional
        The charge for each unit of standard deviation, 0 or more. It is over the contract's whole
        term, and is not a yearly ratio. If left out it is calibrated to the quotes.

    References
    ----------
    Milevsky, M. A., Promislow, S. D. and Young, V. R. (2005). Financial valuation of mortality risk
    via the instantaneous Sharpe ratio. Working paper.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> principle = bl.SharpeRatio(ratio=0.25)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> prices = bl.price(posterior, bond, principle, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
          principle  predictive
    0    real_world       13.56
    3  sharpe_ratio       13.64
    """

    ratio: NonNegative | None = Calibrated(bounds=(0, 100))

    def value(self, payoff: Floats) -> Floats:
        if self.ratio is None:
            raise InputError("'ratio' is not given, so it is known only once `price` calibrates it")
        return payoff.mean(axis=-1) + self.ratio * payoff.std(axis=-1)
