"""A charge in proportion to the standard deviation (Milevsky, Promislow and Young, 2005)."""

from bayeslong.core.spec import NonNegative
from bayeslong.core.types import Floats
from bayeslong.principles.base import Principle


class SharpeRatio(Principle):
    """The mean present value plus `ratio` times its standard deviation.

    The ratio is over the contract's whole term, and not a yearly one. It is a seller's price.
    """

    ratio: NonNegative

    def value(self, payoff: Floats) -> Floats:
        return payoff.mean(axis=-1) + self.ratio * payoff.std(axis=-1)
