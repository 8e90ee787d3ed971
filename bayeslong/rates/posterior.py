"""A fitted curve: its draws, its checks and its yields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeslong.core.errors import InputError, look_up
from bayeslong.core.types import Floats, PathLike
from bayeslong.data.yields import Yields
from bayeslong.dynamics.rates import nelson_siegel
from bayeslong.dynamics.rates.term_structure import InterestRates
from bayeslong.inference import store
from bayeslong.inference.fitted import SAMPLE, Fitted
from bayeslong.inference.summary import scalars, thin
from bayeslong.rates.curves import Curve, Discounting, ZeroCurve

if TYPE_CHECKING:
    from bayeslong.charts.placement import AnyAxes, AnyFigure
    from bayeslong.rates.afns import AFNS

#: The variables that determine today's curve, which every curve posterior has.
REQUIRED_NAMES = ["state", "decay", "sigma"]
_FACTORS = "Level", "Slope", "Curvature"
_CHARTED_DRAWS, _CHARTED_YEARS = 1000, 60
_LARGE_DRAG = 0.015  # The fall in a zero rate, from convexity alone, that earns a note.
_HALF_YEAR_DAYS = 183  # Yields that end further than this from the valuation date earn a note.


@dataclass(frozen=True, eq=False, repr=False)
class CurvePosterior(Fitted, Discounting):
    """Posterior draws of a yield curve.

    It is made by `AFNS.fit`, `AFNS.from_parameters` or `load_curve`. `price` takes it as its
    `curve`, and pairs each draw of mortality with a draw of the curve.

    Attributes
    ----------
    model : AFNS
        The model that the draws belong to.
    draws : xarray.Dataset
        The parameters by `chain` and `draw`. `state` holds the factors in the last month, which is
        taken to be the valuation date. A fit also has their `state_history` by `month`.
    yields : Yields or None
        The data, if the posterior is a fit.
    shift : FlatCurve, ZeroCurve or None
        The curve that every draw is made to reprice, if any.
    diagnostics : Diagnostics
        R-hat, effective sample sizes and divergences, and whether they pass.
    sample_stats : xarray.Dataset or None
        The sampler's statistics by `chain` and `draw`.
    criteria : dict
        The number of yields fitted, and their log-likelihood.
    notes : tuple of str
        Where the model describes the data badly.

    Examples
    --------
    >>> import bayeslong as bl
    >>> curve = bl.AFNS().from_parameters(state=[0.03, 0, 0], decay=0.5, sigma=[0.005, 0.01, 0.01])
    >>> curve.discount([1, 10]).dims
    ('chain', 'draw', 'time')
    >>> curve.shifted(bl.FlatCurve(0.25)).discount(1).round(6).item()
    0.8
    """

    model: "AFNS"
    draws: xr.Dataset
    yields: Yields | None = None
    shift: Curve | None = None

    @property
    def is_bayesian_fit(self) -> bool:
        return self.yields is not None and self.model.method == "bayesian"

    def shifted(self, curve: Curve | None = None) -> Self:
        """Add a fixed path to each draw's short rate, so that every draw reprices a curve exactly.

        Parameters
        ----------
        curve : FlatCurve or ZeroCurve, optional
            The curve to reprice. By default it is the zero curve through the last month's yields,
            which is flat outside their maturities.

        Returns
        -------
        CurvePosterior
            The same draws, and so the same volatilities, with `shift` set.
        """
        if curve is None:
            last = self._yield_table("yields to be shifted to").iloc[-1].dropna()
            curve = ZeroCurve(
                maturities=last.index, rates=last.to_numpy(), compounding="continuous"
            )
        if not isinstance(curve, Curve):
            raise InputError(f"shift to a FlatCurve or a ZeroCurve, not to {curve!r}")
        return replace(self, shift=curve)

    def discount(self, times: ArrayLike) -> xr.DataArray:
        """Return today's discount factors P(0, t) in each draw.

        Parameters
        ----------
        times : float or sequence of float
            Years from the valuation date.

        Returns
        -------
        xarray.DataArray
            The value of 1 paid at each time, by `chain`, `draw` and `time`.
        """
        times = np.atleast_1d(np.asarray(times, dtype=float))
        if times.ndim > 1 or not (times >= 0).all():
            raise InputError("times should be years from 0 up, in a list")
        coords = self.sample | {"time": times}
        values = self._discount_factors(self.draws, times).reshape([*map(len, coords.values())])
        return xr.DataArray(values, coords, dims=list(coords), name="discount")

    def zero_rates(self, times: ArrayLike) -> xr.DataArray:
        """Return today's continuously compounded zero rates, -log P(0, t) / t, in each draw.

        Parameters
        ----------
        times : float or sequence of float
            Positive terms, in years.

        Returns
        -------
        xarray.DataArray
            Yearly rates as fractions, by `chain`, `draw` and `time`.
        """
        factors = self.discount(times)
        return (-xr.apply_ufunc(np.log, factors) / factors["time"]).rename("zero_rate")

    def fitted_yields(self) -> pd.DataFrame:
        """Return the posterior mean of the model's yields over the months of the data.

        The mean is over at most 1000 draws, and ignores any `shift`.

        Returns
        -------
        pandas.DataFrame
            Continuously compounded yields as fractions, with a row for each month and a column for
            each maturity.
        """
        table = self._yield_table("fitted yields")
        maturities = table.columns.to_numpy(float)
        draws = thin(self.draws, _CHARTED_DRAWS)
        _, decay, sigma = _pricing_parameters(draws)
        # The axes are (factor, month, draw, 1), and the last broadcasts against the maturities.
        history = np.concatenate(draws["state_history"].to_numpy()).T[..., None]
        log_prices = nelson_siegel.log_discount([*history], decay, [*sigma], maturities)
        return pd.DataFrame(-log_prices.mean(axis=1) / maturities, table.index, table.columns)

    def errors(self) -> pd.DataFrame:
        """Tabulate observed minus fitted yields, as in Table 5 of Xu, Sherris and Ziveyi (2018).

        Returns
        -------
        pandas.DataFrame
            A row for each maturity, with the mean error `mean_bp` and the root mean square error
            `rmse_bp`, in basis points.
        """
        errors = 1e4 * (self._yield_table("errors") - self.fitted_yields())
        return pd.DataFrame({"mean_bp": errors.mean(), "rmse_bp": (errors**2).mean() ** 0.5})

    @property
    def headline(self) -> list[str]:
        """The names of the scalars that a short summary shows: all but the factors' history."""
        return scalars(self.draws.drop_dims("month", errors="ignore"))[0]

    def plot(
        self, kind: str = "curve", *, figure: "AnyFigure | None" = None, ax: "AnyAxes | None" = None
    ) -> Any:
        """Draw a chart of the curve or of its fit.

        Parameters
        ----------
        kind : str, default "curve"
            "curve" shows today's zero rates. A fit also has "yields", the fit to each maturity;
            "factors", the history of level, slope and curvature; and, if sampled, "traces".
        figure : matplotlib.figure.Figure or SubFigure, optional
            The figure to draw on. By default pyplot makes one.
        ax : matplotlib.axes.Axes or several, optional
            Axes to draw in instead: one for each panel, or one whose place they all take.

        Returns
        -------
        matplotlib.axes.Axes or array of them
        """
        from bayeslong.charts.placement import choose_target

        return look_up("plot", kind, self.charts)(choose_target(figure, ax))

    @property
    def charts(self) -> dict[str, Any]:
        """The charts that apply, by kind."""
        from bayeslong.charts import curve, fit

        thinned = replace(self, draws=thin(self.draws, _CHARTED_DRAWS))
        today = thinned.zero_rates(np.linspace(0.5, _CHARTED_YEARS, 120))
        last = self.yields.table.iloc[-1] if self.yields else None
        charts: dict[str, Any] = {"curve": partial(curve.today, today, last)}
        if self.yields:
            history = 100 * thinned.draws["state_history"]
            history = history.assign_coords(
                month=curve.month_ends_in_years(self.yields.table)
            ).rename(month="year")
            factors = {name: history.sel(factor=i) for i, name in enumerate(_FACTORS)}
            charts["yields"] = partial(curve.yields, self.yields.table, self.fitted_yields())
            charts["factors"] = partial(fit.estimates, factors, unit="% a year")
        return charts | self._traces()

    def save(self, path: PathLike) -> None:
        """Write the curve, with its yields and any shift, to a netCDF file.

        Parameters
        ----------
        path
            The file to write. `load_curve`, xarray and ArviZ can open it.
        """
        groups, metadata = self._stored()
        metadata["shift"] = self.shift.to_table() if self.shift else None
        data = self.yields
        if data:
            labels = {"month": list(data.table.index), "maturity": list(data.table.columns)}
            groups["observed_data"] = xr.Dataset({"yields": (list(labels), data.table)}, labels)
            metadata["yields"] = {"last_day": data.last_day, "label": data.label}
        store.write(path, "curve", groups, metadata)

    def __repr__(self) -> str:
        source = self.yields if self.yields else "given parameters"
        if self.shift:
            return self._describe(source, "shifted")
        return self._describe(source)

    def sample_labels(self, most: int) -> dict[str, Any]:
        return replace(self, draws=thin(self.draws, most)).sample

    def rates_at(self, dates: Sequence[float], draws: int) -> InterestRates:
        thinned = thin(self.draws, draws)
        _, decay, sigma = _pricing_parameters(thinned)
        columns = {date: i for i, date in enumerate(dates)}
        rates = InterestRates(
            columns, self._discount_factors(thinned, np.array(dates, dtype=float)), decay, sigma
        )
        # If mortality has more draws than the curve, the curve's are reused in turn.
        return rates[np.arange(draws) % len(decay)]

    def to_table(self) -> dict[str, Any]:
        if self.yields is None:
            fixed = {name: self.draws[name][0, 0].values.tolist() for name in REQUIRED_NAMES}
            table = {"kind": self.model.kind, "fixed": fixed}
        else:
            table = self.model.to_table()
        if self.shift:
            return table | {"shift": self.shift.to_table()}
        return table

    def assumptions(self, last_date: float, year: int) -> Iterator[str]:
        if self.shift:
            return
        if self.yields is None:
            yield from self._convexity_note(last_date)
            return
        if year and _days_from_year_end(self.yields.last_day, year) > _HALF_YEAR_DAYS:
            yield (
                f"The curve is that of {self.yields.last_day}, and is used as it stands at the "
                f"valuation date, the end of {year}. Set 'valuation_year', or the yields' 'dates'."
            )
        longest = self.yields.table.columns[-1]
        if last_date > longest:
            near, far = self.zero_rates([longest, last_date]).mean(SAMPLE).to_numpy()
            yield (
                f"The contracts run for {last_date:g} years, and the yields end at {longest:g}. "
                f"Beyond that the model takes the zero rate from {near:.2%} to {far:.2%}."
            )

    def _convexity_note(self, term: float) -> Iterator[str]:
        """Yield a note if convexity lowers the `term`-year zero rate by more than `_LARGE_DRAG`."""
        state, decay, sigma = _pricing_parameters(self.draws)
        times = np.array([max(term, 1)])
        drag = (nelson_siegel.log_discount([*0 * state], decay, [*sigma], times) / times).mean()
        if drag > _LARGE_DRAG:
            yield (
                f"The curve's 'sigma' lowers the {term:g}-year zero rate by {drag:.2%}, to "
                f"{self.zero_rates(times).mean().item():.2%}. Lower it, or 'shift' the curve."
            )

    def _discount_factors(self, draws: xr.Dataset, times: Floats) -> Floats:
        """Return (draw, time) discount factors, which are those of the `shift` if there is one."""
        state, decay, sigma = _pricing_parameters(draws)
        if self.shift:
            return np.tile(self.shift.discount(times), (len(decay), 1))
        return np.exp(nelson_siegel.log_discount([*state], decay, [*sigma], times))

    def _yield_table(self, wanted: str) -> pd.DataFrame:
        """Return the observed yields. If there are none, the error names what was `wanted`."""
        if self.yields is None:
            raise InputError(f"only a fit to data has {wanted}")
        return self.yields.table


def _days_from_year_end(day: str, year: int) -> int:
    """Return how many days a date lies before or after 31 December of a year."""
    return abs((pd.Timestamp(day) - pd.Timestamp(year, 12, 31)).days)


def _pricing_parameters(draws: xr.Dataset) -> list[Floats]:
    """Return `state`, `decay` and `sigma`, shaped to broadcast against an axis of times.

    `decay` has the axes (draw, 1), and the other two (factor, draw, 1).
    """
    return [np.concatenate(draws[name].to_numpy()).T[..., None] for name in REQUIRED_NAMES]
