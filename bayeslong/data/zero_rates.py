"""A table of zero rates by maturity."""

from typing import Any, Literal

import numpy as np

from bayeslong.core.errors import InputError, warn
from bayeslong.data.tables.header_detection import read_table
from bayeslong.data.tables.numbers import parse_number
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.schema import TableSchema, by_synonyms
from bayeslong.data.tables.sources import Rows, reading_of
from bayeslong.data.yields import USUAL, maturity_in, stated_yields

_SYNONYMS = {
    "maturity": ["term", "tenor", "years", "year", "t"],
    "rate": ["zerorate", "spotrate", "spot", "zero", "yield", "ratebp", "ratebps"],
}
ZERO_RATES = TableSchema(by_synonyms(_SYNONYMS), ["maturity", "rate"])
LARGEST_RATE, _LONGEST = 0.5, 200


class _Options(Reading):
    units: Literal["percent", "decimal"] | None = None


def read_zero_rates(source: Rows, **options: Any) -> tuple[list[float], list[float]]:
    """Return the maturities in order, and their rates as fractions."""
    reading = _Options(**options)
    with reading_of(source):
        table = read_table(source, ZERO_RATES, reading)

        def years(cell: str) -> float:
            has_unit = cell[-1:].isalpha() and maturity_in(cell.replace(",", "."))
            return has_unit or parse_number(cell, table.mark, small=True) / table.per_year(
                "maturity"
            )

        maturities, (rates, are_stated) = (
            table.parse("maturity", years),
            stated_yields(table, "rate"),
        )
        table.refuse("maturity", np.isnan(maturities), "is missing")
        table.refuse("maturity", np.greater(maturities, _LONGEST), "should be years from today")
        table.refuse("rate", np.isnan(rates), "is missing")
        rates = rates / (100 if reading.units == "percent" and not are_stated else 1)
        if (largest := np.abs(rates).max()) >= LARGEST_RATE:
            raise InputError(
                f"a rate should be a fraction, such as 0.03 for 3%, not {largest:g}; "
                "for percentages, set 'units' to 'percent'"
            )
        if not (are_stated or reading.units) and not USUAL[0] <= rates.min() <= largest <= USUAL[1]:
            warn(f"Rates as large as {largest:g} were taken for decimals; if not, set 'units'.")
        points = sorted(set(zip(maturities, rates.tolist(), strict=True)))
        return [maturity for maturity, _ in points], [rate for _, rate in points]
