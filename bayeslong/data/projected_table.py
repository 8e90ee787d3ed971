"""A table of future death rates: a published projection, or a base table with improvements."""

import re
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError, error_context, format_ranges, warn
from bayeslong.core.spec import Spec, Whole, YearlyRate
from bayeslong.data.base_table import choose_sex, read_base_table
from bayeslong.data.experience import Experience
from bayeslong.data.improvement_scale import EVERY_YEAR, read_improvement_scale
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.sources import TableSource, source_error_context, source_name

# A base table is projected this far, which is beyond the end of any life at any valuation date.
_PROJECTED_YEARS = 250
# However long a scale makes mortality worsen, a death probability stays below this.
_HIGHEST_PROBABILITY = 0.999
# At an age that has a rate as small as this, a rate of 0 is taken to be rounded.
_ROUNDED_RATE = 1e-4


@dataclass(frozen=True)
class TableFile:
    """A file or a DataFrame, with the options that settle how it is read."""

    source: TableSource
    options: TableOptions = field(default_factory=TableOptions)


class _NumericArguments(Spec):
    """The numbers among the arguments of `projected_table`, checked for type and range."""

    base_year: Whole | None
    scale: YearlyRate | None


class _BaseRates(NamedTuple):
    """The central death rates of one year by age, and the name of their source."""

    rates: pd.Series
    year: int
    label: str


def projected_table(table: Any, scale: Any, base_year: int | None, sex: str) -> Experience:
    """Return one sex's table of future death rates, with a positive rate in every cell.

    Parameters
    ----------
    table
        Without a `scale`, an `Experience` that holds the projection. With one, the base table: an
        `Experience`, a file, a DataFrame or a `TableFile`.
    scale
        None, or the yearly falls in q: one rate, or a file, a DataFrame or a `TableFile` of them.
    base_year
        The year of the base table's rates. An `Experience` of one year need not be given it.
    sex
        The sex to read from a source that has several, or "" if it is not known.
    """
    if isinstance(table, Experience) and table.band > 1:
        raise InputError(f"{table.label} has bands of ages, but single ages are needed")
    if scale is None:
        if not isinstance(table, Experience):
            raise InputError(
                "a base table needs a 'scale' and its 'base_year'. Read a whole projection with "
                "read_experience"
            )
        if base_year is not None:
            raise InputError("'base_year' is for a base table, which needs a 'scale'")
        return _complete_rates(table)
    numbers = _NumericArguments(base_year=base_year, scale=scale if is_flat_scale(scale) else None)
    base = _base_rates(table, numbers.base_year, sex)
    if numbers.scale is None:
        file = _as_file(scale)
        with error_context("scale"):
            improvements = read_improvement_scale(file.source, file.options, sex)
        scale_name = source_name(file.source)
    else:
        improvements = pd.DataFrame({EVERY_YEAR: [numbers.scale]})
        scale_name = f"{100 * numbers.scale:g}% a year"
    if improvements.iloc[:, -1].mean() < 0:
        warn(
            f"Under the scale {scale_name}, mortality worsens for ever. An improvement is positive."
        )
    rates = xr.Dataset({"m": _apply_scale(base, improvements)})
    label = f"{base.label} in {base.year}, improved by {scale_name}"
    if isinstance(table, Experience):
        return _complete_rates(replace(table, table=rates, label=label))
    return _complete_rates(Experience(rates, label, sex=sex))


def is_flat_scale(scale: Any) -> bool:
    """Tell whether a scale is one rate, as a number or text, and not a table or a file's name."""
    if isinstance(scale, str):
        return re.fullmatch(r"[-+.\d\s]+%?", scale) is not None
    return isinstance(scale, Real)


def _as_file(source: Any) -> TableFile:
    """Return a source with the default options, unless it has its own."""
    return source if isinstance(source, TableFile) else TableFile(source)


def _base_rates(table: Any, base_year: int | None, sex: str) -> _BaseRates:
    """Return a base table's rates, from a file or from one year of an `Experience`."""
    if isinstance(table, Experience) and base_year is None and len(table.years) == 1:
        base_year = int(table.years[0])
    if base_year is None:
        raise InputError("'base_year' is required: the year that the base table's rates are for")
    if isinstance(table, Experience):
        with error_context("base_year"):
            rates = table.select(years=(base_year, base_year)).table["m"].squeeze("year")
        return _BaseRates(rates.to_series(), base_year, table.label)
    file = _as_file(table)
    by_sex = read_base_table(file.source, file.options)
    with source_error_context(file.source):
        by_age = choose_sex(by_sex, sex)
        if absent := set(range(min(by_age), max(by_age))) - by_age.keys():
            raise InputError(
                f"a base table needs every single age, but this lacks {len(absent)}, of which the "
                f"first is {min(absent)}"
            )
    return _BaseRates(pd.Series(by_age), base_year, source_name(file.source))


def _apply_scale(base: _BaseRates, improvements: pd.DataFrame) -> xr.DataArray:
    """Return m by age and year, where each year's q is the year before's times 1 - improvement.

    The scale's last year holds for ever, and its first and last ages for those beyond them.
    """
    first_year = improvements.columns[0]
    if first_year > base.year + 1:
        raise InputError(f"the scale starts in {first_year}, but is needed from {base.year + 1}")
    ages = base.rates.index.to_numpy()
    years = base.year + np.arange(_PROJECTED_YEARS + 1)
    falls = improvements.reindex(index=ages, method="nearest")
    falls = falls.reindex(columns=years[1:], method="nearest").to_numpy()
    reductions = np.insert(np.cumprod(1 - falls, axis=1), 0, 1.0, axis=1)
    q = -np.expm1(-base.rates.to_numpy())[:, None] * reductions
    return xr.DataArray(-np.log1p(-q.clip(max=_HIGHEST_PROBABILITY)), {"age": ages, "year": years})


def _complete_rates(table: Experience) -> Experience:
    """Return a table's rates alone, without the open age group or the last ages that have none.

    A life table closes with q = 1, which has no finite rate. A rate that was rounded to 0 becomes
    half the smallest other one at its age. Refuse any other cell without a positive rate.
    """
    rates = table.table["m"].drop_sel(age=[table.open_age], errors="ignore")
    smallest = rates.where(rates > 0).min("year")
    rates = rates.where((rates != 0) | (smallest > _ROUNDED_RATE), smallest / 2)
    is_valid = ((rates > 0) & (rates < np.inf)).to_numpy()
    age_count = len(np.trim_zeros(np.ravel(is_valid.all(axis=1)), "b"))
    if not age_count or not is_valid[:age_count].all():
        invalid = ~is_valid[: age_count or None]
        raise InputError(
            f"{table.label} should have a positive death rate in every cell, but lacks some at "
            f"ages {format_ranges(table.ages[np.flatnonzero(invalid.any(axis=1))])}, in "
            f"{format_ranges(table.years[invalid.any(axis=0)])}; narrow its 'ages' or 'years'"
        )
    return replace(table, table=rates[:age_count].to_dataset(name="m"), open_age=None)
