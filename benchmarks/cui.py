"""Print every cell of Cui's Tables 1 to 10 as Markdown, and check her findings. Exits 1 on a miss.

Give it the posterior.nc that models/cui.toml writes. Premiums are in basis points, and are positive
when the price is above the best estimate, so they are her R_p with the sign turned.
"""

import argparse
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq

import bayeslong as bl

HOME, ABROAD = "england_wales", "netherlands"
TERMS, DEFERRALS = range(5, 36, 5), range(0, 21, 5)
CAPITALS, EXPONENTS = (10_000, 1000, 100), {"1": 1, "1/4": 1 / 4, "1/8": 1 / 8}
COHORT: dict[str, Any] = {"age": 65, "notional": 100, "population": HOME}
RATE = 0.02


def parties(**terms: Any) -> dict[str, bl.Principle]:
    """Return her preferences by capital and exponent b. At b = 0 the capital does not count."""
    base = bl.EquivalentUtility(risk_aversion=3, **terms)
    cases = product(CAPITALS, EXPONENTS.items())
    named = {f"{w}, {b}": base.replace(capital=w, wealth_exponent=x) for w, (b, x) in cases}
    return named | {"any, 0": base}


class Tables:
    """Her tables on one posterior, each by years and by preference."""

    def __init__(self, posterior: bl.Posterior) -> None:
        self._posterior = posterior

    def change_measure(
        self, contracts: Mapping[int, Any], principles: Mapping[str, Any]
    ) -> pd.DataFrame:
        """Return the predictive figures by quantity and contract, with a column for each party."""
        curve = bl.FlatCurve(RATE, compounding="continuous")
        options = {"curve": curve, "max_age": 110, "paths": 2048, "draws": 200, "seed": 1}
        rows = bl.price(self._posterior, contracts, principles, **options).summary()
        keys = ["quantity", rows["instrument"].astype(int), "principle"]
        return rows.set_index(keys)["predictive"].unstack()[["real_world", *principles]]

    def premiums(self, contracts: Mapping[int, Any], principles: Mapping[str, Any]) -> pd.DataFrame:
        """Return the spreads alone."""
        return self.change_measure(contracts, principles).loc["spread_bp", list(principles)]

    def endowments(self, aversions: Iterable[int], **terms: Any) -> pd.DataFrame:
        """Return Table 1 or 2, by the size of the cohort and the risk aversion."""
        columns = []
        for size in (10, 100, 1000):
            zeros = {t: bl.LongevityZero(maturity=t, **COHORT | {"notional": size}) for t in TERMS}
            own = {
                f"{size}, {a}": bl.EquivalentUtility(risk_aversion=a, **terms) for a in aversions
            }
            columns.append(self.premiums(zeros, own))
        return pd.concat(columns, axis=1)

    def loaded(self, contracts: Mapping[int, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the loadings in percent of the best estimate, and the premiums."""
        found = self.change_measure(contracts, sellers := parties())
        shares = 100 * found.loc["loading"].div(found.loc["value", "real_world"], axis=0)
        return shares[list(sellers)], found.loc["spread_bp", list(sellers)]

    def options(self, premiums: pd.DataFrame) -> pd.DataFrame:
        """Return Table 7. An option's whole price is stated as a spread on the bond."""
        zeros = {t: bl.LongevityZero(maturity=t, **COHORT) for t in range(1, TERMS[-1] + 1)}
        flows = self.change_measure(zeros, {}).loc["value", "real_world"].to_numpy()

        def spread(price: float, years: int) -> float:
            dates = np.arange(1, years + 1)
            return 1e4 * brentq(lambda s: flows[:years] @ np.expm1(s * dates) - price, -0.1, 0.1)

        columns = {}
        for capital in CAPITALS:
            name = f"{capital}, 1/8"
            columns[f"{capital}, bond"] = premiums[name]
            sides = {
                "floor": (bl.Cap, 1, {}),
                "cap": (bl.Floor, -1, {"side": "buyer", "book": False}),
            }
            for hers, (kind, sign, terms) in sides.items():
                strips = {t: kind(maturity=t, **COHORT) for t in TERMS}
                prices = self.change_measure(strips, {name: parties(**terms)[name]}).loc[
                    "value", name
                ]
                columns[f"{capital}, {hers}"] = {t: spread(sign * x, t) for t, x in prices.items()}
        return pd.DataFrame(columns)

    def beside(self, books: Mapping[int, Any], **terms: Any) -> pd.DataFrame:
        """Return the premiums of the English bonds to parties that hold a book of the same term."""
        rows = (self.premiums({t: bonds()[t]}, parties(book=books[t], **terms)) for t in TERMS[:-1])
        return pd.concat(rows)

    def all(self) -> dict[int, pd.DataFrame]:
        """Return the ten."""
        found = {1: self.endowments([1, 3, 5])}
        found[2] = self.endowments([3, 5, 8], utility="crra", capital=100)
        found[3], found[4] = self.loaded(bonds())
        found[5], found[6] = self.loaded({s: bonds()[35].replace(deferral=s) for s in DEFERRALS})
        found[7] = self.options(found[4])
        found[8] = self.beside({t: term_insurance(t) for t in TERMS})
        found[9] = self.premiums(bonds(ABROAD), parties(side="buyer")).iloc[:-1]
        found[10] = self.beside(bonds(ABROAD), side="buyer")
        return found


def bonds(population: str = HOME) -> dict[int, bl.Instrument]:
    """Return the bond of each term."""
    return {t: bl.LongevityBond(maturity=t, **COHORT | {"population": population}) for t in TERMS}


def term_insurance(years: int) -> bl.Book:
    """Return her natural hedge: lives aged 35, with a benefit of T + 1 - t in year t."""
    rows = pd.DataFrame({"age": [35], "lives": 100, "amount": years, "term": years})
    terms = {"product": "term_insurance", "benefit": "decreasing", "sampling_risk": False}
    return bl.read_book(rows, population=HOME, **terms)


def findings(tables: Mapping[int, pd.DataFrame]) -> dict[str, Any]:
    """Test each of her conclusions on every cell that it concerns."""
    bond = tables[4]
    by_capital = bond.iloc[:, :-1].to_numpy().reshape(len(bond), len(CAPITALS), -1)
    kept = tables[8].loc[25] / bond.loc[25]
    return {
        "A bond's loading rises with maturity": (tables[3].diff().iloc[1:] > 0).all(axis=None),
        "So does its premium, up to 30 years": (bond.diff().loc[10:30] > 0).all(axis=None),
        "It rises with risk aversion": (np.diff(by_capital, axis=2) > 0).all(),
        "It falls with capital": (np.diff(by_capital, axis=1) > 0).all(),
        "Deferred bonds cost more": (tables[6].diff().iloc[1:] > 0).all(axis=None),
        f"The natural hedge leaves {kept.min():.0%}-{kept.max():.0%} at 25 years": kept.between(
            1 / 3, 2 / 3
        ).all(),
        "Basis risk lowers the buyer's price": (tables[10] < tables[9]).all(axis=None),
    }


def main() -> int:
    """Print the tables and the findings."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posterior")
    parser.add_argument("--correlation", type=float, help="in place of the fitted one")
    warnings.simplefilter("ignore", bl.BayeslongWarning)  # A flagged cell shows as nan.
    options = parser.parse_args()
    posterior = bl.load_posterior(options.posterior)
    if options.correlation is not None:
        given = xr.full_like(posterior.draws["correlation"], options.correlation)
        posterior = replace(posterior, draws=posterior.draws.assign(correlation=given))
    tables = Tables(posterior).all()
    for number, table in tables.items():
        decimals = 2 if number in (3, 5) else 1
        lines = [["Years", *table], ["---"] * (1 + table.shape[1])]
        lines += [[t, *(f"{x:z.{decimals}f}" for x in row)] for t, row in table.iterrows()]
        print(f"Table {number}\n", *(f"| {' | '.join(map(str, x))} |" for x in lines), "", sep="\n")
    verdicts = findings(tables)
    for finding, holds in verdicts.items():
        print(f"{finding}: {'holds' if holds else 'FAILS'}")
    return int(not all(verdicts.values()))


if __name__ == "__main__":
    sys.exit(main())
