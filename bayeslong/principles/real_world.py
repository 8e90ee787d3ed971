"""The best estimate."""

from collections.abc import Sequence
from typing import ClassVar

from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Law
from bayeslong.principles.base import Outcome, Principle


class RealWorld(Principle):
    """The expected present value, with no charge for risk. Every pricing includes it."""

    needs_paths: ClassVar[bool] = False
    is_linear: ClassVar[bool] = True

    def apply(self, law: Law, claims: Sequence[Claim], market: Market) -> Outcome:
        return Outcome(law.mean(claims), dynamics=law.dynamics)
