"""The result of a pricing: draws of every price, and the tables and plots made from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.display import headline_prices, priced_card
from bayeslong.core.errors import InputError, choose, unknown, warn
from bayeslong.core.types import Floats, PathLike
from bayeslong.inference import store
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.summary import DEFAULT_LEVEL, count_draws, describe
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.projection import Projection, Simulation
from bayeslong.pricing import (
    flags,
    measures,
    model_risk,
    negotiation,
    prior_sensitivity,
    repricing,
    sources,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRICE_COLUMNS = [
    "model",
    "instrument",
    "population",
    "principle",
    "maturity",
    "strike",
    "quantity",
    "predictive",
    "mean",
    "sd",
    "lower",
    "upper",
    "level",
    "mc_error",
    "draws_used",
    "flag",
]
_CALIBRATION_COLUMNS = [
    "model",
    "principle",
    "parameter",
    "predictive",
    "mean",
    "sd",
    "lower",
    "upper",
    "level",
    "flag",
]
_SCHEDULE_COLUMNS = ["instrument", "principle", "maturity", "traded", "bid", "ask"]
_SCENARIO_COLUMNS = [
    "instrument",
    "principle",
    "maturity",
    "parameter",
    "setting",
    "mean",
    "lower",
    "upper",
]
_TABLES = ["prices", "calibration", "uncertainty", "schedules", "scenarios", "sources", "quotes"]
# A file may lack these.
_OPTIONAL = {"model_risk": model_risk.COLUMNS, "prior_sensitivity": prior_sensitivity.COLUMNS}
_PRICE_KEYS = ["quantity", "instrument", "principle", "maturity"]
_PARAMETER_KEYS = ["principle", "parameter"]


@dataclass(frozen=True, eq=False, repr=False)
class Prices:
    """Prices with their posterior distributions, as `price` returns them.

    Attributes
    ----------
    draws
        One variable for each quantity, by `chain`, `draw`, `instrument`, `principle` and
        `maturity`. NaN stands where a combination does not exist or a draw is flagged.
    parameters
        The principles' parameters by `chain`, `draw`, `principle` and `parameter`.
    """

    draws: xr.Dataset
    parameters: xr.DataArray
    _tables: Mapping[str, pd.DataFrame]
    _about: Mapping[str, Any]

    @classmethod
    def assemble(
        cls,
        rows: pd.DataFrame,
        values: Floats,
        sample: Mapping[str, Any],
        tables: Mapping[str, pd.DataFrame],
        about: Mapping[str, Any],
    ) -> Self:
        """Label (row, chain, draw) values. Rows with no instrument are calibrated parameters."""
        fitted = rows["instrument"].isna().to_numpy()
        priced = rows[~fitted].astype({"maturity": int})
        calibrated = rows[fitted].rename(columns={"quantity": "parameter"})
        draws = _spread_out(priced[_PRICE_KEYS], values[~fitted], sample).sortby("maturity")
        tables = {
            "uncertainty": tables["uncertainty"],
            "schedules": tables["schedules"].reindex(columns=_SCHEDULE_COLUMNS),
            "scenarios": tables["scenarios"].reindex(columns=_SCENARIO_COLUMNS),
            "sources": tables["sources"].reindex(columns=sources.COLUMNS),
            **{name: tables[name].reindex(columns=own) for name, own in _OPTIONAL.items()},
            "quotes": tables["quotes"].reindex(columns=[*tables["quotes"]] or repricing.COLUMNS),
            "prices": priced.reset_index(drop=True),
            "calibration": calibrated[[*_PARAMETER_KEYS, "predictive", "flag"]].reset_index(
                drop=True
            ),
        }
        parameters = _spread_out(calibrated[_PARAMETER_KEYS], values[fitted], sample)
        return cls(draws.to_dataset("quantity"), parameters.rename("parameters"), tables, about)

    def summary(self, *, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
        """Tabulate every price, with a central interval of this `level`: `prices.csv`."""
        rows = self._tables["prices"]
        values = _gather(self.draws.to_dataarray("quantity"), rows[_PRICE_KEYS])
        populations = rows["instrument"].map(self._about["population"])
        labels = {"model": self._about["model"], "population": populations}
        used = np.isfinite(values).sum(axis=1)
        return rows.assign(**labels, **describe(values, level), draws_used=used)[PRICE_COLUMNS]

    def calibration(self, *, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
        """Tabulate the principles' parameters: `calibration.csv`."""
        rows = self._tables["calibration"]
        figures = describe(_gather(self.parameters, rows[_PARAMETER_KEYS]), level)
        return rows.assign(model=self._about["model"], **figures)[_CALIBRATION_COLUMNS]

    def uncertainty(self) -> pd.DataFrame:
        """Split the real-world variance of each present value between parameters and process."""
        return self._tables["uncertainty"].copy()

    def sources(self) -> pd.DataFrame:
        """Split each value's posterior variance between mortality and interest rates.

        It is filled when the curve has a posterior. Each principle is calibrated anew as either
        changes, so a quoted price hides whatever it pins down.
        """
        return self._tables["sources"].copy()

    def model_risk(self) -> pd.DataFrame:
        """Split each value's posterior variance between and within models: `model_risk.csv`.

        It is filled for a `Stack`. `model_share` is the part that the choice of model explains.
        """
        return self._tables["model_risk"].copy()

    def prior_sensitivity(self) -> pd.DataFrame:
        """Tabulate each value's `mean` and `sd` under a `change` of each `prior`.

        It is filled when `prior_sensitivity` is asked for. A "weaker" or "stronger" prior is to the
        power 0.8 or 1.25, and a "smaller" or "larger" one is stretched by those factors.
        `mean_shift` is in posterior sds, and `sd_ratio` is to the posterior sd.
        """
        return self._tables["prior_sensitivity"].copy()

    def quotes(self) -> pd.DataFrame:
        """Tabulate each `quote` beside its `predictive` value, after least squares: `quotes.csv`.

        `misfit` is the value less the quote, and `lower` and `upper` bound its 95% interval. Any
        further columns hold the value as each price of risk moves a little either way.
        """
        return self._tables["quotes"].copy()

    def negotiation(self) -> pd.DataFrame:
        """Tabulate each seller's `lowest` price beside each buyer's `highest`: `negotiation.csv`.

        Both are equivalent-utility prices. `lower` and `upper` bound the 95% interval of the
        `width` between them, and `probability` is the share of draws in which it is not negative.
        """
        principles = self._about["job"]["principles"]
        return negotiation.ranges(self._tables["prices"], self.draws, principles)

    def schedules(self) -> pd.DataFrame:
        """Tabulate each tatonnement's demand (`bid`) and supply (`ask`) by the quantity `traded`.

        They are values of one contract, on the pooled draws.
        """
        return self._tables["schedules"].copy()

    def scenarios(self) -> pd.DataFrame:
        """Tabulate each instrument's value, at its longest maturity, as one `parameter` varies.

        It is filled when `sensitivities` is asked for. `setting` is the parameter's posterior mean
        in the scenario, and `lower` and `upper` bound the value's 95% interval.
        """
        return self._tables["scenarios"].copy()

    @property
    def terms(self) -> dict[str, dict[str, Any]]:
        """Each instrument's kind and terms, by its name."""
        return self._about["job"]["instruments"]

    @property
    def exact(self) -> tuple[str, ...]:
        """The instruments whose real-world and risk-neutral prices needed no simulation."""
        return tuple(self._about["exact"])

    @property
    def flags(self) -> dict[str, str]:
        """Each flag that occurs, spelled out. Empty when all is well."""
        return flags.explain(
            [*self._tables["prices"]["flag"], *self._tables["calibration"]["flag"]]
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Assumptions that these prices rest on, such as rates beyond the fitted ages."""
        return tuple(self._about["notes"])

    @property
    def directions(self) -> dict[str, str]:
        """By principle, a sentence on how its price of risk is shared among the model's factors.

        It is given for `RiskNeutral` and `Esscher`, if the model has several factors.
        """
        return dict(self._about.get("directions", {}))

    @property
    def valuation_year(self) -> int:
        """The year at whose end the prices stand, or 0 if given parameters name none."""
        return self._about["valuation_year"]

    def project(
        self,
        posterior: Posterior,
        principle: str,
        *,
        paths: int = 1,
        seed: int = 0,
        population: str | None = None,
    ) -> Projection:
        """Simulate `paths` futures for each priced draw, under a principle's pricing measure.

        Each draw has its own price of risk, and is NaN if none was found. The `principle` is the
        name of a real-world, risk-neutral or Esscher one. The `posterior` is the one that was
        priced, of an age-period-cohort model. If it is of several, name the `population`.
        """
        request = Simulation(paths=paths, seed=seed)
        walk = measures.pricing_walk(posterior, self._about, self.parameters, principle)
        if lost := int(np.isnan([*walk.prices_of_risk.values()]).any(axis=0).sum()):
            warn(f"{principle} has no price of risk in {lost} of the draws, which are NaN.")
        sample = {dim: self.draws[dim].to_numpy() for dim in SAMPLE}
        return Projection(walk.of(population), sample, request)

    def plot(
        self,
        kind: str = "densities",
        *,
        instrument: str | None = None,
        figure: "Figure | None" = None,
    ) -> Any:
        """Draw a chart, by default for the instrument with most maturities, and return its axes.

        Parameters
        ----------
        kind
            "densities": each principle's posterior. "premium": the charge for risk by maturity.
            "uncertainty": parameter beside process risk. "calibration": the posteriors of the
            principles' parameters. "misfit": each quote's, after least squares. "sources":
            mortality beside interest rates. "schedules": supply and demand in the tatonnement.
            "scenarios": the value as each parameter varies, if `sensitivities` was asked for.
        instrument
            An instrument's name.
        figure
            The matplotlib figure to draw on. By default pyplot makes one.
        """
        from bayeslong.charts import prices as charts

        name = self._chosen(instrument)
        rows = self.summary().query("instrument == @name")
        drawings = {
            "densities": lambda: charts.densities(self.draws.sel(instrument=name), rows, figure),
            "premium": lambda: charts.premium(self.draws.sel(instrument=name), rows, figure),
            "uncertainty": lambda: charts.uncertainty(_only(self.uncertainty(), name), figure),
            "calibration": lambda: charts.calibration(self.parameters, self.calibration(), figure),
            "misfit": lambda: charts.misfit(self.quotes(), figure),
            "sources": lambda: charts.sources(self.sources(), figure),
            "schedules": lambda: charts.schedules(_only(self.schedules(), name), rows, figure),
            "scenarios": lambda: charts.scenarios(_only(self.scenarios(), name), rows, figure),
        }
        return choose("plot", kind, drawings)()

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `load_prices`, xarray and ArviZ can open."""
        groups = {"posterior": self.draws, "parameters": self.parameters.to_dataset()}
        groups |= {name: _as_dataset(table) for name, table in self._tables.items()}
        store.write(path, "prices", groups, self._about)

    def warn(self) -> None:
        """Warn of each note, and of each flag that occurs."""
        for note in self.notes:
            warn(note)
        flags.warn_of(self.flags)

    def _repr_html_(self) -> str:
        remarks = [*self.notes, *(f"{name}: {text}" for name, text in self.directions.items())]
        return priced_card(self, headline_prices(self.summary()), self.flags, remarks)

    def __repr__(self) -> str:
        flagged = f"; flags: {', '.join(self.flags)}" * bool(self.flags)
        names = [", ".join(self.draws[dim].to_numpy()) for dim in ("instrument", "principle")]
        count = count_draws(self.draws)
        return f"<Prices of {names[0]} under {names[1]}; {count} draw{'s' * (count > 1)}{flagged}>"

    def _chosen(self, instrument: str | None) -> str:
        counts = self._tables["uncertainty"].groupby("instrument", sort=False).size()
        if instrument is not None and instrument not in counts:
            raise InputError(unknown("instrument", instrument, counts.index))
        return instrument or counts.idxmax()


def load_prices(path: PathLike) -> Prices:
    """Open a file written by `Prices.save` or by the command."""
    with store.reading(path, "prices") as (groups, about):
        names = [*_TABLES, *(name for name in _OPTIONAL if name in groups)]
        tables = {name: pd.DataFrame(columns=columns) for name, columns in _OPTIONAL.items()}
        tables |= {name: groups[name].to_dataframe().reset_index(drop=True) for name in names}
        return Prices(groups["posterior"], groups["parameters"]["parameters"], tables, about)


def _spread_out(keys: pd.DataFrame, values: Floats, sample: Mapping[str, Any]) -> xr.DataArray:
    """Place (row, chain, draw) values in an array that has a dimension for each key."""
    codes, labels = zip(*(pd.factorize(keys[column]) for column in keys), strict=True)
    dense = np.full([*values.shape[1:], *map(len, labels)], np.nan)
    dense[:, :, *codes] = np.moveaxis(values, 0, -1)
    coords = {**sample, **{key: _plain(pd.Series(labels[i])) for i, key in enumerate(keys)}}
    return xr.DataArray(dense, coords, dims=list(coords))


def _gather(array: xr.DataArray, keys: pd.DataFrame) -> Floats:
    """Undo `_spread_out`, giving (row, sample) values."""
    at = [array.get_index(column).get_indexer(keys[column]) for column in keys]
    values = array.transpose(*keys.columns, "chain", "draw").to_numpy()[*at]
    return values.reshape(len(keys), count_draws(array))


def _plain(column: pd.Series) -> np.ndarray:
    return column.to_numpy(dtype=None if pd.api.types.is_numeric_dtype(column) else str)


def _as_dataset(table: pd.DataFrame) -> xr.Dataset:
    return xr.Dataset({name: ("row", _plain(column)) for name, column in table.items()})


def _only(table: pd.DataFrame, instrument: str) -> pd.DataFrame:
    return table[table["instrument"] == instrument]
