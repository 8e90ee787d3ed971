"""A table of zero rates by maturity."""

from functools import partial
from typing import Any, Literal

import numpy as np

from bayeslong.core.errors import InputError, warn
from bayeslong.core.types import Floats
from bayeslong.data.tables.numbers import parse_number
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table
from bayeslong.data.tables.schema import TableSchema, namer_from_synonyms
from bayeslong.data.tables.sources import TableSource, source_error_context
from bayeslong.data.tables.table import Table
from bayeslong.data.yields import USUAL_YIELDS, parse_maturity, read_yield_column

_SYNONYMS = {
    "maturity": ["term", "tenor", "years", "year", "t"],
    "rate": ["zerorate", "spotrate", "spot", "zero", "yield", "ratebp", "ratebps"],
}
ZERO_RATES_SCHEMA = TableSchema(namer_from_synonyms(_SYNONYMS), ["maturity", "rate"])
#: A rate of this size or more must be a percentage that was given as a fraction.
LARGEST_RATE = 0.5
# A maturity above this must be a calendar year or a count of days.
_LONGEST_MATURITY = 200


class _ZeroRateOptions(TableOptions):
    """The options of any table, and the `units` of rates that do not state their own."""

    units: Literal["percent", "decimal"] | None = None


def read_zero_rates(source: TableSource, **keywords: Any) -> tuple[list[float], list[float]]:
    """Read a curve, and return its maturities in years, ascending, and its rates as fractions.

    The `keywords` are `units`, which is "percent" or "decimal", and the fields of `TableOptions`.
    """
    options = _ZeroRateOptions(**keywords)
    with source_error_context(source):
        table = read_table(source, ZERO_RATES_SCHEMA, options)
        maturities = table.parse("maturity", partial(_parse_years, table))
        rates, states_units = read_yield_column(table, "rate")
        table.refuse("maturity", np.isnan(maturities), "is missing")
        is_too_long = np.greater(maturities, _LONGEST_MATURITY)
        table.refuse("maturity", is_too_long, "should be years from today")
        table.refuse("rate", np.isnan(rates), "is missing")
        if options.units == "percent" and not states_units:
            rates = rates / 100
        _check_rates(rates, units_are_known=states_units or options.units is not None)
        points = sorted(set(zip(maturities, rates.tolist(), strict=True)))
        return [maturity for maturity, _ in points], [rate for _, rate in points]


def _parse_years(table: Table, cell: str) -> float:
    """Read a maturity in years, from a cell with its own unit, such as "6M", or a plain number."""
    if cell[-1:].isalpha() and (years := parse_maturity(cell.replace(",", "."))):
        return years
    return parse_number(cell, table.decimal_mark, small=True) / table.units_per_year("maturity")


def _check_rates(rates: Floats, *, units_are_known: bool) -> None:
    """Refuse rates that cannot be fractions, and warn of unusual ones whose units were assumed."""
    largest = np.abs(rates).max()
    if largest >= LARGEST_RATE:
        raise InputError(
            f"a rate should be a fraction, such as 0.03 for 3%, not {largest:g}; "
            "for percentages, set 'units' to 'percent'"
        )
    if not units_are_known and (rates.min() < USUAL_YIELDS[0] or largest > USUAL_YIELDS[1]):
        warn(f"Rates as large as {largest:g} were taken for decimals; if not, set 'units'.")
