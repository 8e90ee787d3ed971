"""The result of a pricing: draws of every price, and the tables and plots made from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.display import headline_prices, price_summary_html
from bayeslong.core.errors import warn
from bayeslong.core.types import PathLike
from bayeslong.inference import store
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.summary import DEFAULT_LEVEL, Interval, count_draws, describe
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.projection import PathSettings, Projection
from bayeslong.pricing import flags, storage
from bayeslong.pricing.contrast import contrast_table
from bayeslong.pricing.monte_carlo_error import Repeats
from bayeslong.pricing.negotiation import negotiation_table
from bayeslong.pricing.presentation.latex import Spread, latex_table
from bayeslong.pricing.presentation.plots import plot_prices
from bayeslong.pricing.price_draws import PARAMETER_KEYS, PRICE_KEYS, array_to_rows
from bayeslong.pricing.pricing_measure import rebuild_pricing_dynamics

if TYPE_CHECKING:
    from bayeslong.charts.placement import AnyAxes, AnyFigure

_ESTIMATE_COLUMNS = ["predictive", "mean", "sd", "lower", "upper", "level"]
#: The columns that end each row of a table of prices, or of a hedge's figures.
RESULT_COLUMNS = [*_ESTIMATE_COLUMNS, "mc_error", "draws_used", "flag"]
PRICE_COLUMNS = [
    "model",
    "instrument",
    "population",
    "principle",
    "maturity",
    "strike",
    "quantity",
    *RESULT_COLUMNS,
]
_CALIBRATION_COLUMNS = ["model", "principle", "parameter", *_ESTIMATE_COLUMNS, "flag"]


@dataclass(frozen=True, eq=False, repr=False)
class Prices:
    """Prices with their posterior distributions, as `price` and `load_prices` return them.

    In the tables, `predictive` is the result on all draws pooled, and is the figure to quote.
    `mean`, `sd`, `lower` and `upper` describe the results in the separate draws. Values are in the
    units of the notional, and maturities are in years.

    Attributes
    ----------
    draws
        One variable for each quantity, by `chain`, `draw`, `instrument`, `principle` and
        `maturity`. NaN stands where a combination does not exist or a draw has no price.
    parameters
        The principles' parameters by `chain`, `draw`, `principle` and `parameter`.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> forward = bl.SForward(age=65, maturity=[10, 20])
    >>> principle = bl.Wang(market_price_of_risk=0.2)
    >>> prices = bl.price(posterior, forward, principle, curve=bl.FlatCurve(0.03), paths=64)
    >>> prices
    <Prices of s_forward under real_world, wang; 1 draw>
    >>> prices.draws["par_rate"].dims
    ('chain', 'draw', 'instrument', 'principle', 'maturity')
    >>> prices.summary()["quantity"].unique().tolist()
    ['value', 'loading', 'par_rate']
    """

    draws: xr.Dataset
    parameters: xr.DataArray
    _tables: Mapping[str, pd.DataFrame]
    _metadata: Mapping[str, Any]
    _repeats: tuple[Repeats, ...] | None  # Of each price. A file of an earlier release has none.

    def summary(self, *, level: float = DEFAULT_LEVEL, interval: Interval = "eti") -> pd.DataFrame:
        """Tabulate every price, as in `prices.csv`.

        Parameters
        ----------
        level
            The probability of the interval from `lower` to `upper`, 0.95 by default.
        interval
            "eti", the default, for the equal-tailed interval, or "hdi" for the shortest one.

        Returns
        -------
        pandas.DataFrame
            A row for each `instrument`, `principle`, `maturity` and `quantity`, with its `model`,
            `population` and `strike` as used. Then come the `predictive` price; the posterior
            `mean`, `sd`, `lower`, `upper` and `level`; `mc_error`, the standard error of
            `predictive`; `draws_used`, the number of draws that have a price; and the `flag`.
        """
        rows = self._tables["prices"]
        values = array_to_rows(self.draws.to_dataarray("quantity"), rows[PRICE_KEYS])
        return rows.assign(
            model=self._metadata["model"],
            population=rows["instrument"].map(self._metadata["population"]),
            **describe(values, level, interval),
            draws_used=np.isfinite(values).sum(axis=1),
        )[PRICE_COLUMNS]

    def calibration(
        self, *, level: float = DEFAULT_LEVEL, interval: Interval = "eti"
    ) -> pd.DataFrame:
        """Tabulate the principles' parameters, such as prices of risk, as in `calibration.csv`.

        Parameters
        ----------
        level
            The probability of the interval from `lower` to `upper`, 0.95 by default.
        interval
            "eti", the default, for the equal-tailed interval, or "hdi" for the shortest one.

        Returns
        -------
        pandas.DataFrame
            A row for each `principle` and `parameter`, with the `model`, the `predictive` value,
            the posterior `mean`, `sd`, `lower`, `upper` and `level`, and the `flag`.
        """
        rows = self._tables["calibration"]
        values = array_to_rows(self.parameters, rows[PARAMETER_KEYS])
        posterior = describe(values, level, interval)
        return rows.assign(model=self._metadata["model"], **posterior)[_CALIBRATION_COLUMNS]

    def contrast(
        self,
        principle: str,
        baseline: str,
        *,
        level: float = DEFAULT_LEVEL,
        interval: Interval = "eti",
    ) -> pd.DataFrame:
        """Tabulate one principle's prices minus another's, draw by draw.

        The two share their draws and paths. So the difference is usually known far better than
        either price, and two intervals can overlap when one price is higher in every draw.

        Parameters
        ----------
        principle, baseline
            The names of two principles. The baseline is subtracted.
        level
            The probability of the interval from `lower` to `upper`, 0.95 by default.
        interval
            "eti", the default, for the equal-tailed interval, or "hdi" for the shortest one.

        Returns
        -------
        pandas.DataFrame
            A row for each `instrument`, `maturity` and `quantity` that both have, with the `model`,
            `principle` and `baseline`. Then come the difference's `predictive` value; its posterior
            `mean`, `sd`, `lower`, `upper` and `level`; the `probability` that it is positive;
            `mc_error`, the paired standard error of `predictive`; `draws_used`, the number of draws
            that have both prices; and both principles' entries in `flag`.

        Warns
        -----
        BayeslongWarning
            If an earlier release saved the prices. `mc_error` is then NaN.

        Examples
        --------
        >>> import bayeslong as bl
        >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
        >>> posterior = bl.CBD(method="classical").fit(experience)
        >>> zero = bl.LongevityZero(age=65, maturity=10)
        >>> principle = bl.Wang(market_price_of_risk=0.2)
        >>> prices = bl.price(posterior, zero, principle, curve=bl.FlatCurve(0.03), paths=64)
        >>> prices.contrast("wang", "real_world").set_index("quantity").at["value", "probability"]
        np.float64(1.0)
        """
        rows = self._tables["prices"].assign(model=self._metadata["model"])
        values = array_to_rows(self.draws.to_dataarray("quantity"), rows[PRICE_KEYS])
        draws = values.reshape(len(rows), self.draws.sizes["chain"], -1)
        table = contrast_table(rows, draws, self._repeats, (principle, baseline), level, interval)
        if self._repeats is None:
            warn(
                "The contrast is flagged no_mc_error: an earlier release saved these prices, "
                "without the repeats that a paired error needs. Price again to get one."
            )
        return table

    def uncertainty(self) -> pd.DataFrame:
        """Split the real-world variance of each present value between parameters and process.

        Returns
        -------
        pandas.DataFrame
            A row for each `instrument` and `maturity`. `parameter_sd` is the sd of the draws'
            means, and `process_sd` the root of the mean variance within a draw, or NaN if that is
            infinite. `total_sd` combines the two, and `parameter_share` is the share of the total
            variance that comes from the parameters.
        """
        return self._tables["uncertainty"].copy()

    def sources(self) -> pd.DataFrame:
        """Split each value's posterior variance between mortality and interest rates.

        Each principle is calibrated anew as mortality or the curve changes, so calibration hides
        any variation that a quoted price pins down. An interaction counts in both parts (Jansen,
        1999).

        Returns
        -------
        pandas.DataFrame
            `sources.csv`: a row for each `instrument`, `principle` and `maturity`, with
            `mortality_sd`, `rates_sd`, and the `rates_share` of the two variances. It is empty
            unless the curve has a posterior.
        """
        return self._tables["sources"].copy()

    def model_risk(self) -> pd.DataFrame:
        """Split each value's posterior variance between and within the models of a `Stack`.

        Returns
        -------
        pandas.DataFrame
            `model_risk.csv`: a row for each `instrument`, `principle` and `maturity`, with
            `between_sd`, `within_sd`, and `model_share`, the part of the variance that the choice
            of model explains. It is empty for any other model.
        """
        return self._tables["model_risk"].copy()

    def prior_sensitivity(self) -> pd.DataFrame:
        """Tabulate how each value's posterior would move under small changes of each prior.

        The draws are reweighted, with no new fit (Kallioinen and others, 2024). A "weaker" or
        "stronger" prior has its density raised to the power 0.8 or 1.25. A "smaller" or "larger"
        prior has its scale multiplied by 0.8 or 1.25.

        Returns
        -------
        pandas.DataFrame
            `prior_sensitivity.csv`: a row for each `instrument`, `principle`, `maturity`, `prior`
            and `change`, with the new `mean` and `sd`. `mean_shift` is the change in the mean, in
            posterior sds. `sd_ratio` is the new sd over the posterior sd, and `effective_draws` is
            the effective sample size of the weights, and `pareto_k` should be under 0.7. The table
            is empty unless `price` was asked for `prior_sensitivity`, on a sampled fit.
        """
        return self._tables["prior_sensitivity"].copy()

    def quotes(self) -> pd.DataFrame:
        """Tabulate how far a least-squares calibration misses each quote.

        Returns
        -------
        pandas.DataFrame
            `quotes.csv`: a row for each quoted `instrument` and each `principle` that has fewer
            parameters than there are quotes. `quote` and `predictive` are present values, `misfit`
            is `predictive` minus `quote`, and `lower` and `upper` bound its 95% interval. Any
            further columns hold the value as each price of risk moves a little either way.
        """
        return self._tables["quotes"].copy()

    def negotiation(self) -> pd.DataFrame:
        """Tabulate each seller's lowest equivalent-utility price beside each buyer's highest.

        Returns
        -------
        pandas.DataFrame
            `negotiation.csv`: a row for each `instrument`, `maturity`, `seller` and `buyer`.
            `lowest` and `highest` are predictive values, and `lowest_bp` and `highest_bp` are the
            same as spreads, if the instrument has a spread. `width` is `highest` minus `lowest`.
            `lower` and `upper` bound its 95% interval, and `probability` is the share of draws in
            which it is not negative.
        """
        principles = self._metadata["job"]["principles"]
        return negotiation_table(self._tables["prices"], self.draws, principles)

    def schedules(self) -> pd.DataFrame:
        """Tabulate the demand and supply curves of each `Tatonnement`, on the pooled draws.

        Returns
        -------
        pandas.DataFrame
            For each `instrument`, `principle` and `maturity`, a row for each of several quantities
            `traded`. `bid` (demand) and `ask` (supply) are values of one contract.
        """
        return self._tables["schedules"].copy()

    def scenarios(self) -> pd.DataFrame:
        """Tabulate each instrument's value, at its longest maturity, as one parameter varies.

        Returns
        -------
        pandas.DataFrame
            A row for each `instrument`, `principle`, `maturity`, `parameter` and `setting`, which
            is the parameter's posterior mean in the scenario, or for "interest_rate" the shift in
            the zero rates. `mean` is the value's posterior mean, and `lower` and `upper` bound its
            95% interval. The table is empty unless `price` was asked for `sensitivities`.
        """
        return self._tables["scenarios"].copy()

    @property
    def terms(self) -> dict[str, dict[str, Any]]:
        """Each instrument's kind and terms, by its name."""
        return self._metadata["job"]["instruments"]

    @property
    def exact(self) -> tuple[str, ...]:
        """The names of the instruments whose real-world and risk-neutral prices are exact."""
        return tuple(self._metadata["exact"])

    @property
    def flags(self) -> dict[str, str]:
        """A sentence for each flag of any price or parameter, by code. Empty when all is well."""
        return flags.explain(
            [*self._tables["prices"]["flag"], *self._tables["calibration"]["flag"]]
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Assumptions that these prices rest on, such as rates beyond the fitted ages."""
        return tuple(self._metadata["notes"])

    @property
    def directions(self) -> dict[str, str]:
        """By principle, a sentence on how its price of risk is shared among the model's factors.

        It is given for `RiskNeutral` and `Esscher`, if the model has several factors.
        """
        return dict(self._metadata.get("directions", {}))

    @property
    def valuation_year(self) -> int:
        """The calendar year at whose end the prices stand.

        It is 0 for a model whose parameters were given, not fitted, without a year.
        """
        return self._metadata["valuation_year"]

    def project(
        self,
        posterior: Posterior,
        principle: str,
        *,
        paths: int = 1,
        seed: int = 0,
        population: str | None = None,
    ) -> Projection:
        """Simulate future mortality under a principle's pricing measure.

        Parameters
        ----------
        posterior
            The posterior that was priced, which must be of an age-period-cohort model.
        principle
            The name of a real-world, risk-neutral or Esscher principle of this pricing.
        paths
            The number of futures for each priced draw.
        seed
            The seed of the futures.
        population
            The name of the population, if the posterior is of several.

        Returns
        -------
        Projection
            The futures of each priced draw under its own price of risk. A draw with no price of
            risk gives NaN, and a warning.

        Examples
        --------
        >>> import bayeslong as bl
        >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
        >>> posterior = bl.LeeCarter(method="classical").fit(experience)
        >>> zero = bl.LongevityZero(age=65, maturity=10)
        >>> principle = bl.RiskNeutral(market_price_of_risk=0.2)
        >>> prices = bl.price(posterior, zero, principle, curve=bl.FlatCurve(0.03), paths=64)
        >>> survival = prices.project(posterior, "risk_neutral", paths=100).survival(65)
        """
        simulation = PathSettings(paths=paths, seed=seed)
        dynamics = rebuild_pricing_dynamics(posterior, self._metadata, self.parameters, principle)
        is_missing = np.isnan(list(dynamics.prices_of_risk.values())).any(axis=0)
        if count := int(is_missing.sum()):
            warn(f"{principle} has no price of risk in {count} of the draws, which are NaN.")
        sample_coords = {dim: self.draws[dim].to_numpy() for dim in SAMPLE}
        return Projection(dynamics.of(population), sample_coords, simulation)

    def plot(
        self,
        kind: str = "densities",
        *,
        instrument: str | None = None,
        maturity: int | Sequence[int] | None = None,
        figure: "AnyFigure | None" = None,
        ax: "AnyAxes | None" = None,
    ) -> Any:
        """Draw a chart of the prices.

        Parameters
        ----------
        kind
            "densities": each principle's posterior. "premium": the charge for risk by maturity.
            "uncertainty": parameter beside process risk. "calibration": the posteriors of the
            principles' parameters. "misfit": how far least squares misses each quote. "sources":
            mortality beside interest rates. "schedules": supply and demand in the tatonnement.
            "scenarios": the value as each parameter varies, if `sensitivities` was asked for.
        instrument
            An instrument's name. By default it is the one with the most maturities.
        maturity
            One or several of its maturities, for "densities", "premium", "uncertainty" or
            "schedules". By default a chart with a panel for each takes a few, evenly spaced.
        figure, ax
            Where to draw: a matplotlib Figure or SubFigure, or else one Axes or one for each
            panel. By default pyplot makes a figure.

        Returns
        -------
        matplotlib.axes.Axes or several
            The axes of the chart's panels.
        """
        return plot_prices(self, kind, instrument, maturity, figure, ax)

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        instrument: str | Sequence[str] | None = None,
        quantity: str | Sequence[str] | None = None,
        interval: Spread = "eti",
        level: float = DEFAULT_LEVEL,
        decimals: int | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        r"""Return the predictive prices as a LaTeX table for a paper.

        The principles are in rows or in columns, whichever gives fewer columns. A flagged price has
        a footnote.

        Parameters
        ----------
        path
            A file to write the table to, as well as returning it.
        instrument, quantity
            A name or a list of names. By default every instrument has its main quantities.
        interval
            What stands in brackets: the equal-tailed interval "eti", the highest-density interval
            "hdi", the posterior "sd", or None. A single draw has no brackets.
        level
            The probability of the interval, 0.95 by default.
        decimals
            The number of decimals. By default it suits each quantity's size.
        caption, label
            LaTeX for the table's caption, and its key for references. Neither is escaped.

        Returns
        -------
        str
            A `table` environment, which needs the package booktabs.

        Examples
        --------
        >>> import bayeslong as bl
        >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
        >>> posterior = bl.CBD(method="classical").fit(experience)
        >>> zero = bl.LongevityZero(age=65, maturity=10)
        >>> prices = bl.price(posterior, zero, curve=bl.FlatCurve(0.03), paths=64)
        >>> table = prices.to_latex(quantity="value", decimals=1, label="tab:zero")
        >>> print(table.splitlines()[-4])
        Real-world & 0.6 \\
        """
        return latex_table(
            self,
            path,
            instrument=instrument,
            quantity=quantity,
            interval=interval,
            level=level,
            decimals=decimals,
            caption=caption,
            label=label,
        )

    def save(self, path: PathLike) -> None:
        """Write the draws and the tables to a netCDF file.

        Parameters
        ----------
        path
            The file to write, which `load_prices`, xarray and ArviZ can then open.
        """
        groups = {"posterior": self.draws, "parameters": self.parameters.to_dataset()}
        groups |= storage.table_groups(self._tables) | storage.repeats_group(self._repeats)
        store.write(path, "prices", groups, self._metadata)

    def warn(self) -> None:
        """Issue a warning for each note, and for each flag that occurs."""
        for note in self.notes:
            warn(note)
        flags.warn_about_flags(self.flags)

    def _repr_html_(self) -> str:
        """Return the card that a notebook shows."""
        remarks = [*self.notes, *(f"{name}: {text}" for name, text in self.directions.items())]
        return price_summary_html(self, headline_prices(self.summary()), self.flags, remarks)

    def __repr__(self) -> str:
        instruments = ", ".join(self.draws["instrument"].to_numpy())
        principles = ", ".join(self.draws["principle"].to_numpy())
        count = count_draws(self.draws)
        draws = f"{count} draws" if count > 1 else f"{count} draw"
        suffix = flags.repr_suffix(self.flags)
        return f"<Prices of {instruments} under {principles}; {draws}{suffix}>"
