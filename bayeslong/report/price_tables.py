"""The price table in blocks, rounded once so that the terminal, HTML and LaTeX agree."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslong.core.labels import duration, label
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.sensitivities import PREFIX
from bayeslong.pricing.volatility import LOGNORMAL, NORMAL

MISSING = "-"
_ROUNDING = 1e-11
_SERIES = 5
_QUANTITIES = {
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
    LOGNORMAL: "implied volatility a year (Black)",
    NORMAL: "implied volatility a year (normal)",
}


class Cell(NamedTuple):
    """One price, as text."""

    predictive: str
    mean: str
    sd: str
    lower: str
    upper: str
    mc_error: str
    flag: str


@dataclass(frozen=True)
class PriceTable:
    """One quantity of an instrument, or of a series of one kind, under each of `principles`.

    There is a row of `cells` for each instrument and maturity. The flags that a whole column of
    several rows has stand once, in `shared`. A block that `is_by_model` has a row for each
    principle and maturity instead, and models in the place of `principles`.
    """

    name: str
    quantity: str
    principles: list[str]
    cells: dict[tuple[str, int], list[Cell]]
    headline: bool
    has_spread: bool
    shared: list[list[str]]
    is_by_model: bool = False

    @property
    def is_series(self) -> bool:
        """Whether the rows have names: those of several instruments, or of principles."""
        return self.is_by_model or len({instrument for instrument, _ in self.cells}) > 1

    @property
    def row_title(self) -> str:
        """What those names are."""
        return "principle" if self.is_by_model else "instrument"

    @property
    def caption(self) -> str:
        """The block's title."""
        return f"{label(self.name)}: {_QUANTITIES.get(self.quantity, self.quantity)}"

    def own_flags(self, column: int, cell: Cell) -> list[str]:
        """Return a cell's flags, short of those that its column shares."""
        return [code for code in cell.flag.split(";") if code and code not in self.shared[column]]


def series(prices: Prices | Comparison) -> list[list[str]]:
    """List the instruments' names, with any long run of one kind together."""
    runs = [list(run) for _, run in groupby(prices.terms, lambda name: prices.terms[name]["kind"])]
    return [some for run in runs for some in ([run] if len(run) >= _SERIES else ([n] for n in run))]


def blocks(prices: Prices | Comparison) -> list[PriceTable]:
    """Split the price table. The headline is the par rate, or else the value and any spread."""
    made, summary, by_model = [], prices.summary(), isinstance(prices, Comparison)
    for names in [[name] for name in prices.terms] if by_model else series(prices):
        rows, alone = summary[summary["instrument"].isin(names)], len(names) == 1
        present = set(rows["quantity"])
        first = {"par_rate"} if "par_rate" in present else {"value", *["spread_bp"] * alone}
        if "annual_spread_bp" in present:
            first = {"annual_spread_bp", "attachment_probability", "expected_loss"}
        name = names[0] if alone else prices.terms[names[0]]["kind"]
        for quantity in [q for q in _QUANTITIES if q in present]:
            some = rows[rows["quantity"] == quantity]
            block = _block(name, quantity, _turned(some) if by_model else some, quantity in first)
            made.append(replace(block, is_by_model=by_model))
    return made


def alike(values: Iterable[float], sizes: Iterable[float]) -> list[str]:
    """Write numbers to the decimals that suit the largest of some `sizes`."""
    decimals = _decimals(max(map(abs, filter(math.isfinite, sizes)), default=0))
    return [_fixed(value, decimals) for value in values]


def sensitivity_blocks(summary: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the derivatives of each instrument at its longest maturity, by a caption."""
    rows = summary[summary["quantity"].str.startswith(PREFIX)]
    rounding = rows["predictive"].abs() < _ROUNDING
    rows = rows.assign(
        parameter=rows["quantity"].str.removeprefix(PREFIX),
        predictive=rows["predictive"].mask(rounding, 0.0),
    )
    longest = rows[rows["maturity"] == rows.groupby("instrument")["maturity"].transform("max")]
    cases = longest.groupby(["instrument", "maturity"], sort=False)
    return {f"{label(name)}, {duration(term)}": table for (name, term), table in cases}


def leading_priors(table: pd.DataFrame) -> pd.DataFrame:
    """Keep each prior's change that most moves any value's mean or sd, the largest first."""
    size = np.fmax(
        table["mean_shift"].astype(float).abs(), (table["sd_ratio"].astype(float) - 1).abs()
    )
    return table.loc[size.dropna().sort_values(ascending=False).index].drop_duplicates("prior")


def valuation_date(prices: Prices | Comparison) -> str:
    """Say when the prices stand."""
    year = prices.valuation_year
    return f"the end of {year}" if year else "the date of the given parameters"


def basis(posteriors: Sequence[Posterior], prices: Prices | Comparison) -> str:
    """Say when the prices stand, and what they rest on."""
    one, sources = label(posteriors[0].model.kind), dict.fromkeys(map(_source, posteriors))
    models = f"{len(posteriors)} models" if posteriors[1:] else f"{one} model"
    return f"Valued at {valuation_date(prices)}. {models}, {' or '.join(sources)}."


def significant(value: float, digits: int = 4) -> str:
    """Write a number to so many digits.

    Examples
    --------
    >>> significant(-0.0196551), significant(2.6e-6), significant(25.0)
    ('-0.01966', '2.6e-06', '25')
    """
    return f"{value:.{digits}g}" if math.isfinite(value) else MISSING


def _source(posterior: Posterior) -> str:
    sources = []
    for name, part in posterior.parts.items():
        if part.experience and part.grid.ages:
            fitted = part.experience.table if part.residuals is None else part.residuals
            years = fitted["year"][0].item(), part.year
            data = part.experience.select(ages=part.grid.ages, years=years)
            sources.append(f"{name} ({data})" if name else str(data))
    return f"fitted to {' and '.join(sources)}" if sources else "with given parameters"


def _turned(rows: pd.DataFrame) -> pd.DataFrame:
    """Put principles in the place of instruments, and models in theirs, with no gaps."""
    keys = ["principle", "maturity", "model"]
    grid = pd.MultiIndex.from_product([rows[key].unique() for key in keys], names=keys)
    full = rows.drop(columns="instrument").set_index(keys).reindex(grid).reset_index()
    named = full.rename(columns={"principle": "instrument", "model": "principle"})
    return named.fillna({"flag": "not_applicable"})


def _block(name: str, quantity: str, rows: pd.DataFrame, headline: bool) -> PriceTable:
    sizes = rows[["predictive", "lower", "upper"]].abs().to_numpy()
    decimals = (
        1 if quantity.endswith("_bp") else _decimals(sizes[np.isfinite(sizes)].max(initial=0))
    )
    cells: dict[tuple[str, int], list[Cell]] = {}
    for row in rows.itertuples():
        figures = (
            _fixed(x, decimals) for x in (row.predictive, row.mean, row.sd, row.lower, row.upper)
        )
        cell = Cell._make([*figures, _fixed(row.mc_error, decimals + 1), row.flag])
        cells.setdefault((row.instrument, row.maturity), []).append(cell)
    principles = list(rows["principle"].unique())
    shared: list[list[str]] = [[] for _ in principles]
    if len(cells) > 1:
        columns = (
            [cell.flag.split(";") for cell in column]
            for column in zip(*cells.values(), strict=True)
        )
        shared = [[c for c in each[0] if c and all(c in some for some in each)] for each in columns]
    spread = bool((rows["draws_used"] > 1).any())
    return PriceTable(name, quantity, principles, cells, headline, spread, shared)


def _decimals(largest: float) -> int:
    """Give the largest figure four digits, and five if it lies between 10 and 100."""
    if largest < 1e-9:
        return 4
    magnitude = math.floor(math.log10(largest))
    return min(max(3 - magnitude + (magnitude >= 1), 0), 8)


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}" if math.isfinite(value) else MISSING
