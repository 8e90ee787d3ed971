"""The best estimate."""

from collections.abc import Sequence
from typing import ClassVar

from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.base import Outcome, Principle


class RealWorld(Principle):
    """The expected present value, with no charge for risk. Every pricing includes it."""

    needs_paths: ClassVar[bool] = False
    is_linear: ClassVar[bool] = True
    reports_statistics: ClassVar[bool] = True

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        return Outcome(distribution.mean(claims), dynamics=distribution.dynamics)
