"""The result of a sweep: the prices at every point, as one dataset, as tables and as a chart."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.display import headline_prices, summary_html
from bayeslong.core.errors import look_up, merge_remarks
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.summary import DEFAULT_LEVEL, Interval
from bayeslong.pricing import flags
from bayeslong.pricing.presentation.plots import select_rows
from bayeslong.pricing.price_draws import storable_array
from bayeslong.pricing.prices import PRICE_COLUMNS, Prices

if TYPE_CHECKING:
    from bayeslong.charts.placement import AnyAxes, AnyFigure

#: What stands for a swept value in the tables and the coordinates.
Label = float | str
#: The dimensions and the columns of a sweep, which no swept name may share.
RESERVED_NAMES = {*PRICE_COLUMNS, *SAMPLE, "parameter"}
_PRICE_DIMENSIONS = ["instrument", "principle", "maturity", "quantity"]
_FIGURES = ["predictive", "mean", "sd", "lower", "upper", "mc_error"]
_CHARTED_MATURITIES = 3


class Sweep:
    """The prices at each combination of some swept values, as `sweep` returns them.

    `sweep` has an example.
    """

    def __init__(self, labels: Mapping[str, list[Label]], results: Sequence[Prices]) -> None:
        self._labels = dict(labels)
        self._points = [dict(zip(labels, each, strict=True)) for each in product(*labels.values())]
        self._results = list(results)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Every price by the swept names, `instrument`, `principle`, `maturity` and `quantity`.

        The variables are the summary's `predictive`, `mean`, `sd`, `lower`, `upper`, `mc_error` and
        `flag`. The interval is the 95% equal-tailed one. A combination that does not exist is NaN,
        with an empty flag.
        """
        rows = self.summary()
        coords = {dim: storable_array(rows[dim].drop_duplicates()) for dim in self._dimensions}
        coords["maturity"] = np.sort(coords["maturity"])
        grid = rows.set_index(self._dimensions).reindex(pd.MultiIndex.from_product(coords.values()))
        columns = {name: grid[name].to_numpy(dtype=float) for name in _FIGURES}
        columns["flag"] = grid["flag"].fillna("").to_numpy(dtype=str)
        shape = [len(labels) for labels in coords.values()]
        variables = {
            name: (list(coords), values.reshape(shape)) for name, values in columns.items()
        }
        return xr.Dataset(variables, coords, {"level": DEFAULT_LEVEL})

    @cached_property
    def draws(self) -> xr.DataArray:
        """The posterior draws, by `chain`, `draw` and the dimensions of `dataset`.

        `quantity` is a dimension, since a swept name such as `spread_bp` may also be a quantity. A
        draw that was not priced at some point is NaN there.
        """
        coords = {
            dim: np.unique(np.concatenate([prices.draws[dim] for prices in self._results]))
            for dim in SAMPLE
        }
        coords |= {dim: self.dataset[dim].to_numpy() for dim in self._dimensions}
        own_coords = {dim: labels for dim, labels in coords.items() if dim not in self._labels}
        values = np.full([len(labels) for labels in coords.values()], np.nan)
        positions = np.ndindex(*map(len, self._labels.values()))
        for position, prices in zip(positions, self._results, strict=True):
            at_point = prices.draws.to_dataarray("quantity").reindex(own_coords)
            values[:, :, *position] = at_point.transpose(*own_coords)
        return xr.DataArray(values, coords, dims=list(coords), name="draws")

    @property
    def flags(self) -> dict[str, str]:
        """A sentence for each flag that occurs at any point, by code. Empty when all is well."""
        return {code: text for prices in self._results for code, text in prices.flags.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        """Assumptions that the prices rest on. One that holds at only some points names them."""
        pairs = zip(self._points, self._results, strict=True)
        return tuple(
            merge_remarks({f"({describe_point(at)})": [*each.notes] for at, each in pairs})
        )

    def summary(self, *, level: float = DEFAULT_LEVEL, interval: Interval = "eti") -> pd.DataFrame:
        """Tabulate every price at every point.

        Parameters
        ----------
        level
            The probability of the interval from `lower` to `upper`, 0.95 by default.
        interval
            "eti", the default, for the equal-tailed interval, or "hdi" for the shortest one.

        Returns
        -------
        pandas.DataFrame
            A column for each swept name, and then those of `Prices.summary`.
        """
        return self._join(each.summary(level=level, interval=interval) for each in self._results)

    def calibration(
        self, *, level: float = DEFAULT_LEVEL, interval: Interval = "eti"
    ) -> pd.DataFrame:
        """Tabulate the principles' parameters at every point.

        Parameters
        ----------
        level
            The probability of the interval from `lower` to `upper`, 0.95 by default.
        interval
            "eti", the default, for the equal-tailed interval, or "hdi" for the shortest one.

        Returns
        -------
        pandas.DataFrame
            A column for each swept name, and then those of `Prices.calibration`.
        """
        tables = [prices.calibration(level=level, interval=interval) for prices in self._results]
        return self._join(tables)

    def plot(
        self,
        along: str | None = None,
        *,
        instrument: str | None = None,
        maturity: int | Sequence[int] | None = None,
        quantity: str | None = None,
        figure: "AnyFigure | None" = None,
        ax: "AnyAxes | None" = None,
    ) -> Any:
        """Draw each principle's predictive price, and its 95% interval, against a swept value.

        Parameters
        ----------
        along
            The swept name on the x-axis, by default the first. Each combination of any others gets
            a panel.
        instrument
            An instrument's name. By default it is the one with the most maturities.
        maturity
            One or several of its maturities, each for a panel. By default there are up to three,
            or just the longest if several names were swept.
        quantity
            By default "par_rate" if the instrument has one, or else "value".
        figure, ax
            Where to draw: a matplotlib Figure or SubFigure, or else one Axes or one for each
            panel. By default pyplot makes a figure.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The axes of the chart's panels.
        """
        from bayeslong.charts import style
        from bayeslong.charts.placement import choose_target
        from bayeslong.charts.prices import headline_quantity
        from bayeslong.charts.sweep import against_swept

        if along is None:
            along = next(iter(self._labels))
        look_up("swept name", along, self._labels)
        others = [name for name in self._labels if name != along]
        rows, maturities = select_rows(self.summary(), instrument, maturity)
        if maturities is None:
            known = sorted(rows["maturity"].unique())
            maturities = known[-1:] if others else style.evenly_spaced(known, _CHARTED_MATURITIES)
        rows = rows[rows["maturity"].isin(maturities)]
        if quantity is None:
            quantity = headline_quantity(rows)
        rows = look_up("quantity", quantity, dict(iter(rows.groupby("quantity", sort=False))))
        return against_swept(rows, along, others, choose_target(figure, ax))

    def _repr_html_(self) -> str:
        """Return the card that a notebook shows."""
        rows = headline_prices(self.summary())
        columns = [*self._dimensions, "predictive", "sd", "lower", "upper", "mc_error", "flag"]
        meanings = [f"{code}: {meaning}" for code, meaning in self.flags.items()]
        return summary_html(self, rows[columns], [*meanings, *self.notes])

    def __repr__(self) -> str:
        count = len(self._points)
        points = f"{count} points" if count > 1 else "1 point"
        return f"<Sweep of {', '.join(self._labels)}; {points}{flags.repr_suffix(self.flags)}>"

    @property
    def _dimensions(self) -> list[str]:
        """The swept names, and then the columns that identify a price."""
        return [*self._labels, *_PRICE_DIMENSIONS]

    def _join(self, tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        """Join a table for each point into one, whose first columns are the swept names."""
        labelled = [
            pd.concat([pd.DataFrame(point, index=table.index), table], axis=1)
            for point, table in zip(self._points, tables, strict=True)
        ]
        with_rows = [table for table in labelled if len(table)]  # Empty ones upset the types.
        return pd.concat(with_rows or labelled[:1], ignore_index=True)


def describe_point(point: Mapping[str, Label]) -> str:
    """Write a point of a sweep as keywords.

    Examples
    --------
    >>> describe_point({"rate": 0.02, "age": 65})
    'rate=0.02, age=65'
    """
    return ", ".join(f"{name}={label}" for name, label in point.items())
