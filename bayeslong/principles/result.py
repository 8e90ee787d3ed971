"""What a principle returns: its prices, its parameters and their flags."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics


@dataclass(frozen=True, eq=False)
class Calibration:
    """The parameters that a principle used in each batch, whether given or fitted to quotes.

    Attributes
    ----------
    parameters
        The (batch,) values of each parameter and of each measure of fit, by output name.
    flags
        For each flag's code, such as "no_root", a (batch,) mask of where it is raised.
    """

    parameters: dict[str, Floats] = field(default_factory=dict)
    flags: dict[str, Bools] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class PrincipleResult:
    """The prices and diagnostics that one principle gives to some claims.

    Attributes
    ----------
    values : (claim, batch)
        The prices, notional included.
    calibration
        The principle's parameters, and the flags that concern every claim.
    quantities
        Further (claim, batch) results by output name, such as "capital".
    flags
        For each flag's code, a (claim, batch) mask of where it is raised.
    dynamics
        The dynamics under the pricing measure, if the prices are plain means under them.
    break_even
        By the position of each claim that has a fixed leg, the (batch,) present value of the rise
        in that leg at which the price is zero. A translation-invariant principle can omit it.
    """

    values: Floats
    calibration: Calibration = field(default_factory=Calibration)
    quantities: dict[str, Floats] = field(default_factory=dict)
    flags: dict[str, Bools] = field(default_factory=dict)
    dynamics: Dynamics | None = None
    break_even: dict[int, Floats] = field(default_factory=dict)

    def flags_of_claim(self, position: int) -> dict[str, Bools]:
        """Return the (batch,) flags of the claim at a position, merged with the calibration's."""
        flags = dict(self.calibration.flags)
        for code, raised in self.flags.items():
            flags[code] = raised[position] | flags.get(code, False)
        return flags


def stack_flags(flags: Sequence[dict[str, Bools]]) -> dict[str, Bools]:
    """Stack the (batch,) flags of several claims or dates along a new first axis."""
    return {code: np.array([entry[code] for entry in flags]) for code in flags[0]}


def merge_flags(stacked: dict[str, Bools]) -> dict[str, Bools]:
    """Reduce stacked flags to (batch,) ones, raised wherever any claim or date raises them."""
    return {code: raised.max(axis=0) for code, raised in stacked.items()}
