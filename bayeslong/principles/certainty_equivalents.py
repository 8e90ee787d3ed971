"""The result that exponential and power utility both give for a claim's payments."""

from typing import NamedTuple, Self

from bayeslong.core.types import Bools, Floats


class CertaintyEquivalents(NamedTuple):
    """The sure amounts that a party would as soon owe as each of a claim's random payments.

    Attributes
    ----------
    values : (date, batch)
        The amounts, in money and not discounted.
    flags
        For each flag's code, a (date, batch) mask of where it is raised.
    """

    values: Floats
    flags: dict[str, Bools]

    def with_sign(self, sign: int) -> Self:
        """Multiply the values by 1, or by -1 to turn amounts owed into amounts received."""
        return self._replace(values=sign * self.values)
