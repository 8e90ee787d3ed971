"""The price table in blocks, rounded once so that the terminal, HTML and LaTeX agree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslong.core.errors import spans
from bayeslong.core.labels import label
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.sensitivities import PREFIX

MISSING = "-"
_ROUNDING = 1e-11
QUANTITIES = {
    "par_rate": "par rate",
    "value": "present value",
    "loading": "loading over the real-world value",
    "spread_bp": "spread in basis points",
    "traded": "contracts traded",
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
class Block:
    """One quantity of one instrument: a row of `cells` by principle for each maturity."""

    instrument: str
    quantity: str
    principles: list[str]
    cells: dict[int, list[Cell]]
    headline: bool
    has_spread: bool

    @property
    def caption(self) -> str:
        """The block's title."""
        return f"{label(self.instrument)}: {QUANTITIES.get(self.quantity, self.quantity)}"


def blocks(summary: pd.DataFrame) -> list[Block]:
    """Split the price table. The headline is the par rate, or else the value and any spread."""
    made = []
    for name, rows in summary.groupby("instrument", sort=False):
        present = set(rows["quantity"])
        first = {"par_rate"} if "par_rate" in present else {"value", "spread_bp"}
        for quantity in [q for q in QUANTITIES if q in present]:
            made.append(_block(name, rows[rows["quantity"] == quantity], quantity in first))
    return made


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
    return {f"{label(name)}, {years} years": table for (name, years), table in cases}


def valuation_date(prices: Prices) -> str:
    """Say when the prices stand."""
    year = prices.valuation_year
    return f"the end of {year}" if year else "the date of the given parameters"


def basis(posterior: Posterior, prices: Prices) -> str:
    """Say when the prices stand, and what they rest on."""
    source = "with given parameters"
    if posterior.experience and posterior.residuals is not None:
        ages, years = map(spans, posterior.grid.values())
        source = f"fitted to {posterior.experience.label}, ages {ages}, {years}"
    return f"Valued at {valuation_date(prices)}. {label(posterior.model.kind)} model, {source}."


def significant(value: float, digits: int = 4) -> str:
    """Write a number to so many digits.

    Examples
    --------
    >>> significant(-0.0196551), significant(2.6e-6), significant(25.0)
    ('-0.01966', '2.6e-06', '25')
    """
    return f"{value:.{digits}g}" if math.isfinite(value) else MISSING


def _block(name: str, rows: pd.DataFrame, headline: bool) -> Block:
    quantity = rows["quantity"].iloc[0]
    sizes = rows[["predictive", "lower", "upper"]].abs().to_numpy()
    decimals = 1 if quantity == "spread_bp" else _decimals(sizes[np.isfinite(sizes)].max(initial=0))
    cells: dict[int, list[Cell]] = {}
    for row in rows.itertuples():
        figures = (
            _fixed(x, decimals) for x in (row.predictive, row.mean, row.sd, row.lower, row.upper)
        )
        cell = Cell._make([*figures, _fixed(row.mc_error, decimals + 1), row.flag])
        cells.setdefault(row.maturity, []).append(cell)
    principles = list(rows["principle"].unique())
    return Block(name, quantity, principles, cells, headline, bool((rows["draws_used"] > 1).any()))


def _decimals(largest: float) -> int:
    """Give the largest figure four digits, and five if it lies between 10 and 100."""
    if largest < 1e-9:
        return 4
    magnitude = math.floor(math.log10(largest))
    return min(max(3 - magnitude + (magnitude >= 1), 0), 8)


def _fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}" if math.isfinite(value) else MISSING
