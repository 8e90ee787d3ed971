"""A fitted curve: its draws, its checks and its yields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayeslong.core.errors import InputError, choose
from bayeslong.core.types import Floats, PathLike
from bayeslong.data.yields import Yields
from bayeslong.dynamics.rates import nelson_siegel
from bayeslong.dynamics.rates.term_structure import Rates
from bayeslong.inference import store
from bayeslong.inference.fitted import SAMPLE, Fitted
from bayeslong.inference.summary import scalars, thin
from bayeslong.rates.curves import Curve, Discounting, ZeroCurve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslong.rates.afns import AFNS

REQUIRED = ["state", "decay", "sigma"]
_FACTORS = "Level", "Slope", "Curvature"
_CHARTED_DRAWS, _CHARTED_YEARS = 1000, 60
_LARGE_DRAG = 0.015  # The fall in a zero rate, from convexity alone, that earns a note.


@dataclass(frozen=True, eq=False, repr=False)
class CurvePosterior(Fitted, Discounting):
    """Draws of a curve, which `price` takes as its `curve` and pairs with those of mortality.

    Attributes
    ----------
    model
        The model.
    draws
        The parameters by `chain` and `draw`. `state` holds the factors in the last month, which is
        taken to be the valuation date.
    yields
        The data of a fit.
    shift
        The curve that every draw is made to reprice, if any.
    diagnostics, sample_stats, criteria, notes
        As for a `Posterior`.
    """

    model: "AFNS"
    draws: xr.Dataset
    yields: Yields | None = None
    shift: Curve | None = None

    def shifted(self, curve: Curve | None = None) -> Self:
        """Add a fixed path to each draw's short rate, so that it reprices a `curve` exactly.

        Volatilities stay as they are. The default is the zero curve through the last month's
        yields, which is flat outside their maturities.
        """
        if curve is None:
            last = self._data("yields to be shifted to").iloc[-1].dropna()
            curve = ZeroCurve(
                maturities=last.index, rates=last.to_numpy(), compounding="continuous"
            )
        if not isinstance(curve, Curve):
            raise InputError(f"shift to a FlatCurve or a ZeroCurve, not to {curve!r}")
        return replace(self, shift=curve)

    def discount(self, times: ArrayLike) -> xr.DataArray:
        """Return P(0, `time`) by `chain` and `draw`."""
        times = np.atleast_1d(np.asarray(times, dtype=float))
        if times.ndim > 1 or not (times >= 0).all():
            raise InputError("times should be years from 0 up, in a list")
        coords = self.sample | {"time": times}
        values = self._discount(self.draws, times).reshape([*map(len, coords.values())])
        return xr.DataArray(values, coords, dims=list(coords), name="discount")

    def zero_rates(self, times: ArrayLike) -> xr.DataArray:
        """Return today's continuously compounded zero rates by `chain`, `draw` and `time`."""
        factors = self.discount(times)
        return (-xr.apply_ufunc(np.log, factors) / factors["time"]).rename("zero_rate")

    def fitted_yields(self) -> pd.DataFrame:
        """Return the posterior mean of the model's yields, by month and maturity."""
        table, draws = self._data("fitted yields"), thin(self.draws, _CHARTED_DRAWS)
        terms, (_, decay, sigma) = table.columns.to_numpy(float), _columns(draws)
        history = np.concatenate(draws["state_history"].to_numpy()).T[..., None]
        logs = nelson_siegel.log_discount([*history], decay, [*sigma], terms)
        return pd.DataFrame(-logs.mean(axis=1) / terms, table.index, table.columns)

    def errors(self) -> pd.DataFrame:
        """Tabulate observed less fitted yields by maturity (Xu, Sherris and Ziveyi, Table 5)."""
        errors = 1e4 * (self._data("errors") - self.fitted_yields())
        return pd.DataFrame({"mean_bp": errors.mean(), "rmse_bp": (errors**2).mean() ** 0.5})

    @property
    def headline(self) -> list[str]:
        """The scalar parameters, short of the factors' history."""
        return scalars(self.draws.drop_dims("month", errors="ignore"))[0]

    def plot(self, kind: str = "curve", *, figure: "Figure | None" = None) -> Any:
        """Draw a chart, and return the axes.

        Parameters
        ----------
        kind
            "curve": today's zero rates. "yields": the fit to each maturity. "factors": level,
            slope and curvature. "traces": the chains.
        figure
            The matplotlib figure to draw on. By default pyplot makes one.
        """
        return choose("plot", kind, self.charts)(figure)

    @property
    def charts(self) -> dict[str, Any]:
        """The charts that apply, by kind."""
        from bayeslong.charts import curve, fit

        few = replace(self, draws=thin(self.draws, _CHARTED_DRAWS))
        today = few.zero_rates(np.linspace(0.5, _CHARTED_YEARS, 120))
        last = self.yields.table.iloc[-1] if self.yields else None
        charts: dict[str, Any] = {"curve": partial(curve.today, today, last)}
        if self.yields:
            history = 100 * few.draws["state_history"]
            history = history.assign_coords(month=curve.years(self.yields.table)).rename(
                month="year"
            )
            factors = {name: history.sel(factor=i) for i, name in enumerate(_FACTORS)}
            charts["yields"] = partial(curve.yields, self.yields.table, self.fitted_yields())
            charts["factors"] = partial(fit.estimates, factors, unit="% a year")
        return charts | self._traces()

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `load_curve`, xarray and ArviZ can open."""
        groups, metadata = self._stored()
        metadata["shift"] = self.shift and self.shift.to_table()
        if data := self.yields:
            labels = {"month": list(data.table.index), "maturity": list(data.table.columns)}
            groups["observed_data"] = xr.Dataset({"yields": (list(labels), data.table)}, labels)
            metadata["yields"] = {"last_day": data.last_day, "label": data.label}
        store.write(path, "curve", groups, metadata)

    def __repr__(self) -> str:
        return self._describe(self.yields or "given parameters", *["shifted"] * bool(self.shift))

    def sample_of(self, most: int) -> dict[str, Any]:
        return replace(self, draws=thin(self.draws, most)).sample

    def rates_at(self, dates: Sequence[float], draws: int) -> Rates:
        kept = thin(self.draws, draws)
        _, decay, sigma = _columns(kept)
        columns = {date: i for i, date in enumerate(dates)}
        rates = Rates(columns, self._discount(kept, np.array(dates, dtype=float)), decay, sigma)
        return rates[np.arange(draws) % len(decay)]

    def to_table(self) -> dict[str, Any]:
        table = self.model.to_table()
        if self.yields is None:
            table = {
                "kind": self.model.kind,
                "fixed": {n: self.draws[n][0, 0].values.tolist() for n in REQUIRED},
            }
        return table | ({"shift": self.shift.to_table()} if self.shift else {})

    def assumptions(self, last_date: float, year: int) -> Iterator[str]:
        if self.shift:
            return
        if self.yields is None:
            yield from self._convexity(last_date)
            return
        if (
            year
            and abs((pd.Timestamp(self.yields.last_day) - pd.Timestamp(year, 12, 31)).days) > 183
        ):
            yield (
                f"The curve is that of {self.yields.last_day}, and is used as it stands at the "
                f"valuation date, the end of {year}. Set 'valuation_year', or the yields' 'dates'."
            )
        if last_date > (longest := self.yields.table.columns[-1]):
            near, far = self.zero_rates([longest, last_date]).mean(SAMPLE).to_numpy()
            yield (
                f"The contracts run for {last_date:g} years, and the yields end at {longest:g}. "
                f"Beyond that the model takes the zero rate from {near:.2%} to {far:.2%}."
            )

    def _convexity(self, term: float) -> Iterator[str]:
        """Say so if the volatilities drag a long rate far down."""
        state, decay, sigma = _columns(self.draws)
        times = np.array([max(term, 1)])
        drag = (nelson_siegel.log_discount([*0 * state], decay, [*sigma], times) / times).mean()
        if drag > _LARGE_DRAG:
            yield (
                f"The curve's 'sigma' lowers the {term:g}-year zero rate by {drag:.2%}, to "
                f"{self.zero_rates(times).mean().item():.2%}. Lower it, or 'shift' the curve."
            )

    def _discount(self, draws: xr.Dataset, times: Floats) -> Floats:
        state, decay, sigma = _columns(draws)
        if self.shift:
            return np.tile(self.shift.discount(times), (len(decay), 1))
        return np.exp(nelson_siegel.log_discount([*state], decay, [*sigma], times))

    def _data(self, wanted: str) -> pd.DataFrame:
        if self.yields is None:
            raise InputError(f"only a fit to data has {wanted}")
        return self.yields.table


def _columns(draws: xr.Dataset) -> list[Floats]:
    """Return the state, the decay and the volatilities, as (factor, draw, 1) or (draw, 1)."""
    return [np.concatenate(draws[name].to_numpy()).T[..., None] for name in REQUIRED]
