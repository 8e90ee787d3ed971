"""The result that exponential and power utility both give for a claim's payments."""

from typing import NamedTuple, Self

from bayeslong.core.types import Bools, Floats


class CertaintyEquivalents(NamedTuple):
    """For each random payment of a claim, the sure amount that is equally costly to owe.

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
        """Return a copy with the values times `sign`. -1 turns amounts owed into those received."""
        return self._replace(values=sign * self.values)
