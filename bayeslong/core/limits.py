"""The sizes past which work is refused before it takes any memory. All are far above real use."""

from dataclasses import dataclass

from bayeslong.core.errors import InputError


@dataclass(frozen=True)
class Limit:
    """The largest count of some `unit` that is accepted, with `advice` for whoever exceeds it."""

    maximum: int
    unit: str
    advice: str

    def check(self, count: int, subject: str) -> None:
        """Raise an `InputError`, which begins with the `subject`, if a count is over the limit.

        Examples
        --------
        >>> Limit(10, "cells", "split it").check(11, "the table has")
        Traceback (most recent call last):
        bayeslong.core.errors.InputError: the table has more than the limit of 10 cells; split it
        """
        if count > self.maximum:
            raise InputError(
                f"{subject} more than the limit of {self.maximum:,} {self.unit}; {self.advice}"
            )


_TRIM = "keep only the rows and columns that are needed"

# What is read: a data file, a study file, an unzipped workbook, and the parts of a table.
FILE = Limit(200_000_000, "bytes", _TRIM)
STUDY = Limit(1_000_000, "bytes", "put long tables in files of their own")
UNPACKED = Limit(500_000_000, "bytes", "save the one sheet that is needed")
LINES = Limit(3_000_000, "lines", _TRIM)
LINE = Limit(100_000, "characters", "is this a table?")
CELLS = Limit(20_000_000, "cells", _TRIM)
# A saved posterior, curve or set of prices.
STORED = Limit(8_000_000_000, "bytes", "it may be damaged")
# What is computed: the steps of all MCMC chains, a pricing, and a projection.
SAMPLES = Limit(400_000, "steps", "lower 'draws', 'tune' or 'chains'")
PATHS = Limit(2**26, "paths in all draws together", "lower 'draws' or 'paths'")
PATH_YEARS = Limit(4_000_000_000, "draws x paths x years", "lower 'draws' or 'paths'")
PROJECTED = Limit(250_000_000, "values", "lower 'draws' or 'paths', or ask for fewer years")
