"""The summary of prices, split into the tables that the terminal, the HTML page and LaTeX show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, unknown_name_message
from bayeslong.core.labels import format_years, label
from bayeslong.core.spec import as_list
from bayeslong.pricing.presentation.formatting import FormattedEstimate, decimals_for, format_fixed
from bayeslong.pricing.sensitivities import DERIVATIVE_PREFIX
from bayeslong.pricing.volatility import LOGNORMAL_VOLATILITY, NORMAL_VOLATILITY

if TYPE_CHECKING:
    from bayeslong.pricing.comparison import Comparison
    from bayeslong.pricing.prices import Prices

# A sensitivity below this is rounding error, and is shown as zero.
_ZERO_SENSITIVITY = 1e-11
# This many consecutive instruments of one kind, or more, share a table. Files of quotes give them.
_MIN_SERIES_LENGTH = 5
# The quantities that have tables, in the order in which those are shown.
_QUANTITY_CAPTIONS = {
    "par_rate": "par rate",
    "value": "present value",
    "loading": "loading over the real-world value",
    "spread_bp": "spread in basis points",
    "annual_spread_bp": "yearly spread on the principal, in basis points",
    "attachment_probability": "probability of attachment",
    "exhaustion_probability": "probability of exhaustion",
    "expected_loss": "expected loss of principal",
    "traded": "contracts traded",
    "capital": "capital for the first year",
    LOGNORMAL_VOLATILITY: "implied volatility a year (Black)",
    NORMAL_VOLATILITY: "implied volatility a year (normal)",
}


@dataclass(frozen=True)
class PriceTable:
    """One quantity of an instrument, or of a series of instruments of one kind, as text.

    Attributes
    ----------
    name
        The instrument's name, or the kind of a series.
    quantity
        The quantity, such as "par_rate".
    columns
        The names of the principles, or of the models if the table `is_by_model`.
    cells
        Each row's entry in each column. A row's key is an instrument's name and a maturity, or a
        principle's name and a maturity if the table `is_by_model`.
    is_headline
        Whether the quantity is a main one, which the terminal and LaTeX show too.
    has_spread
        Whether there are several draws, and hence posterior sds and intervals.
    shared_flags
        For each column, the flags that all its cells have, which are shown only once. A table of
        one row has none.
    is_by_model
        Whether the table compares models.
    """

    name: str
    quantity: str
    columns: list[str]
    cells: dict[tuple[str, int], list[FormattedEstimate]]
    is_headline: bool
    has_spread: bool
    shared_flags: list[list[str]]
    is_by_model: bool

    @property
    def has_row_names(self) -> bool:
        """Whether a row needs a name beside its maturity: that of its instrument or principle."""
        return self.is_by_model or len({instrument for instrument, _ in self.cells}) > 1

    @property
    def row_title(self) -> str:
        """The header of the column of row names."""
        return "principle" if self.is_by_model else "instrument"

    @property
    def caption(self) -> str:
        """The table's title, which names the instrument and the quantity."""
        if self.quantity.startswith(DERIVATIVE_PREFIX):
            quantity = f"derivative by {self.quantity.removeprefix(DERIVATIVE_PREFIX)}"
        else:
            quantity = _QUANTITY_CAPTIONS.get(self.quantity, self.quantity)
        return f"{label(self.name)}: {quantity}"

    def cell_flags(self, column: int, cell: FormattedEstimate) -> list[str]:
        """Return a cell's flags, except those that its whole column shares."""
        shared = self.shared_flags[column]
        return [code for code in cell.flag.split(";") if code and code not in shared]


def group_instruments(terms: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    """Split the instruments' names into groups, each of which is one instrument or one series.

    A *series* is a run of at least `_MIN_SERIES_LENGTH` consecutive instruments of one kind.
    """
    groups = []
    for _, consecutive in groupby(terms, lambda name: terms[name]["kind"]):
        names = list(consecutive)
        if len(names) >= _MIN_SERIES_LENGTH:
            groups.append(names)
        else:
            groups += [[name] for name in names]
    return groups


def price_tables(prices: "Prices | Comparison") -> list[PriceTable]:
    """Make a table for each instrument and each of its quantities in `_QUANTITY_CAPTIONS`.

    The instruments of a series share their tables, except in a `Comparison`.
    """
    return list(_tables(prices, prices.summary(), list(prices.terms), list(_QUANTITY_CAPTIONS)))


def chosen_tables(
    prices: "Prices | Comparison",
    summary: pd.DataFrame,
    instrument: str | Sequence[str] | None,
    quantity: str | Sequence[str] | None,
    decimals: int | None,
) -> list[PriceTable]:
    """Make the tables that a user chose, from a `summary` of the prices.

    By default they are those of every instrument's headline quantities.
    """
    instruments = list(prices.terms)
    if instrument is not None:
        instruments = _chosen_names("instrument", instrument, instruments)
    if quantity is None:
        tables = _tables(prices, summary, instruments, list(_QUANTITY_CAPTIONS), decimals)
        return [table for table in tables if table.is_headline]
    present = summary.loc[summary["instrument"].isin(instruments), "quantity"].unique()
    quantities = _chosen_names("quantity", quantity, list(present))
    return list(_tables(prices, summary, instruments, quantities, decimals))


def sensitivity_tables(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return a table of each instrument's sensitivities at its longest maturity, by caption."""
    rows = summary[summary["quantity"].str.startswith(DERIVATIVE_PREFIX)]
    is_zero = rows["predictive"].abs() < _ZERO_SENSITIVITY
    rows = rows.assign(
        parameter=rows["quantity"].str.removeprefix(DERIVATIVE_PREFIX),
        predictive=rows["predictive"].mask(is_zero, 0.0),
    )
    longest = rows[rows["maturity"] == rows.groupby("instrument")["maturity"].transform("max")]
    trades = longest.groupby(["instrument", "maturity"], sort=False)
    return {f"{label(name)}, {format_years(maturity)}": table for (name, maturity), table in trades}


def most_influential_priors(sensitivity: pd.DataFrame) -> pd.DataFrame:
    """Select, for each prior, the row in which it most changes a value's mean or sd.

    The rows are sorted with the largest change first.
    """
    mean_shift = sensitivity["mean_shift"].astype(float).abs()
    sd_change = (sensitivity["sd_ratio"].astype(float) - 1).abs()
    influence = np.fmax(mean_shift, sd_change).dropna().sort_values(ascending=False)
    return sensitivity.loc[influence.index].drop_duplicates("prior")


def _tables(
    prices: "Prices | Comparison",
    summary: pd.DataFrame,
    instruments: list[str],
    quantities: list[str],
    decimals: int | None = None,
) -> Iterator[PriceTable]:
    """Yield a table for each of some instruments or their series, and each quantity that it has."""
    is_by_model = isinstance(prices, Mapping)  # A `Comparison` maps models to their prices.
    terms = {name: prices.terms[name] for name in instruments}
    groups = [[name] for name in terms] if is_by_model else group_instruments(terms)
    for names in groups:
        rows = summary[summary["instrument"].isin(names)]
        is_series = len(names) > 1
        name = terms[names[0]]["kind"] if is_series else names[0]
        present = set(rows["quantity"])
        headlines = _headline_quantities(present, is_series)
        for quantity in quantities:
            if quantity in present:
                selected = rows[rows["quantity"] == quantity]
                is_headline = quantity in headlines
                yield _make_table(name, quantity, selected, is_headline, is_by_model, decimals)


def _chosen_names(what: str, choice: str | Sequence[str], known: list[str]) -> list[str]:
    """Return one name or several as a list, after checking that each is among the `known` ones."""
    names = list(as_list(choice))
    if not names:
        raise InputError(f"{what!r} should name at least one of: {', '.join(known)}")
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(unknown_name_message(what, name, known))
    return list(dict.fromkeys(names))


def _headline_quantities(quantities: set[str], is_series: bool) -> set[str]:
    """Choose which of an instrument's or a series' `quantities` the terminal and LaTeX show."""
    if "annual_spread_bp" in quantities:
        return {"annual_spread_bp", "attachment_probability", "expected_loss"}
    if "par_rate" in quantities:
        return {"par_rate"}
    return {"value"} if is_series else {"value", "spread_bp"}


def _make_table(
    name: str,
    quantity: str,
    rows: pd.DataFrame,
    is_headline: bool,
    is_by_model: bool,
    decimals: int | None,
) -> PriceTable:
    """Lay out the summary's `rows` of one quantity, all rounded to the same `decimals`.

    By default the decimals suit the size of the figures.
    """
    if is_by_model:
        rows = _fill_model_grid(rows)
        row_key, column_key = "principle", "model"
    else:
        row_key, column_key = "instrument", "principle"
    if decimals is None:
        decimals = _default_decimals(quantity, rows)
    cells: dict[tuple[str, int], list[FormattedEstimate]] = {}
    for row in rows.itertuples():
        values = row.predictive, row.mean, row.sd, row.lower, row.upper
        texts = [format_fixed(value, decimals) for value in values]
        cell = FormattedEstimate._make([*texts, format_fixed(row.mc_error, decimals + 1), row.flag])
        cells.setdefault((getattr(row, row_key), row.maturity), []).append(cell)
    columns = list(rows[column_key].unique())
    if len(cells) > 1:
        shared = [_shared_flags(column) for column in zip(*cells.values(), strict=True)]
    else:
        shared = [[] for _ in columns]
    has_spread = bool((rows["draws_used"] > 1).any())
    return PriceTable(name, quantity, columns, cells, is_headline, has_spread, shared, is_by_model)


def _default_decimals(quantity: str, rows: pd.DataFrame) -> int:
    """Return the number of decimals that suits the summary's `rows` of one quantity."""
    if quantity.endswith("_bp"):
        return 1
    sizes = rows[["predictive", "lower", "upper"]].abs().to_numpy()
    return decimals_for(sizes[np.isfinite(sizes)].max(initial=0))


def _fill_model_grid(rows: pd.DataFrame) -> pd.DataFrame:
    """Complete one instrument's `rows` to cover every principle, maturity and model.

    The added rows have no values, and are flagged "not_applicable".
    """
    keys = ["principle", "maturity", "model"]
    grid = pd.MultiIndex.from_product([rows[key].unique() for key in keys], names=keys)
    return rows.set_index(keys).reindex(grid).reset_index().fillna({"flag": "not_applicable"})


def _shared_flags(column: tuple[FormattedEstimate, ...]) -> list[str]:
    """Return the flags that every cell of a column has."""
    first, *others = (cell.flag.split(";") for cell in column)
    return [code for code in first if code and all(code in codes for codes in others)]
