"""Numbers as text, rounded in one place so that the terminal, the HTML page and LaTeX agree."""

import math
from collections.abc import Iterable
from typing import NamedTuple

# What stands for a number that is NaN or infinite.
MISSING = "-"


class FormattedEstimate(NamedTuple):
    """One row of a price or hedge summary, as text. The fields are the summary's columns."""

    predictive: str
    mean: str
    sd: str
    lower: str
    upper: str
    mc_error: str
    flag: str

    @property
    def interval(self) -> str:
        """The posterior interval, in square brackets."""
        return f"[{self.lower}, {self.upper}]"


def format_significant(value: float, digits: int = 4) -> str:
    """Write a number to so many significant digits.

    Examples
    --------
    >>> [format_significant(value) for value in (-0.0196551, 2.6e-6, 25.0)]
    ['-0.01966', '2.6e-06', '25']
    """
    return f"{value:.{digits}g}" if math.isfinite(value) else MISSING


def format_fixed(value: float, decimals: int) -> str:
    """Write a number to so many decimals, with commas between thousands and no negative zero."""
    return f"{value:z,.{decimals}f}" if math.isfinite(value) else MISSING


def format_alike(values: Iterable[float], sizes: Iterable[float]) -> list[str]:
    """Write `values` with one number of decimals, chosen for the largest finite one of `sizes`."""
    largest = max((abs(size) for size in sizes if math.isfinite(size)), default=0)
    decimals = decimals_for(largest)
    return [format_fixed(value, decimals) for value in values]


def format_valuation_date(year: int) -> str:
    """Return a phrase for the date of a `valuation_year`, such as "the end of 2012"."""
    return f"the end of {year}" if year else "the date of the given parameters"


def decimals_for(largest: float) -> int:
    """Return how many decimals, from 0 to 8, to show for numbers up to `largest`.

    They give `largest` four significant digits, or five if it is 10 or more. A number below 1e-9 is
    taken for zero, and gets four decimals.
    """
    if largest < 1e-9:
        return 4
    exponent = math.floor(math.log10(largest))
    digits = 5 if exponent >= 1 else 4
    return min(max(digits - 1 - exponent, 0), 8)
