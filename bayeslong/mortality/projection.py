"""Projected rates, survival, life tables and life expectancy, as labelled draws."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from bayeslong.core import limits
from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import Age, Seed, Span, Spec, Whole
from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import FORCE, Index

if TYPE_CHECKING:
    from bayeslong.charts.placement import AnyAxes, AnyFigure


# A warning is given if the death rate is negative somewhere on more than this share of the paths.
_NEGATIVE_SHARE_LIMIT = 0.02


class _Selection(Spec):
    """The ages and years that a user asks of a projection, checked for type and range."""

    age: Age | None = None
    year: Whole | None = None
    ages: Span | None = None
    years: Span | None = None
    seen_in: Whole | None = None


class PathSettings(Spec):
    """The number of paths to simulate for each posterior draw, and their random seed."""

    paths: Annotated[Whole, Field(ge=1)]
    seed: Seed


class Projection:
    """Simulated futures of a posterior, from `Posterior.project` or `Prices.project`.

    Every result has the dimensions `chain`, `draw` and `path`, and all results describe the same
    futures. Their spread is parameter and process uncertainty together. With many paths,
    `.mean("path")` averages the process uncertainty out, so only parameter uncertainty remains.

    The force of mortality, or intensity, is taken to be constant within a year of age. So it equals
    the central death rate m, and q = 1 - exp(-m). Every result takes a negative simulated rate to
    be 0, with a warning if more than 2% of the paths have one.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.Affine().from_parameters(age=65, year=2020, mu0=0.02, a=0.09, c=1e-5)
    >>> projection = posterior.project(paths=100)
    >>> projection.survival(65).dims
    ('chain', 'draw', 'path', 'time')
    >>> list(projection.life_table(65))
    ['m', 'q', 'survival', 'life_expectancy']
    >>> round(projection.life_expectancy(65).mean().item())
    16
    """

    def __init__(
        self, dynamics: Dynamics, sample: Mapping[str, Any], settings: PathSettings
    ) -> None:
        """Store the dynamics to simulate. `sample` holds their `chain` and `draw` coordinates."""
        limits.PROJECTED.check(len(dynamics) * settings.paths, "the projection would take")
        self._dynamics, self._seed = dynamics, settings.seed
        self._coords = {**sample, "path": np.arange(settings.paths)}

    @property
    def valuation_year(self) -> int:
        """The calendar year at whose end the futures start."""
        return self._dynamics.year

    def __repr__(self) -> str:
        paths = len(self._coords["path"])
        return (
            f"<Projection from {self._dynamics.year}: {len(self._dynamics)} draws x {paths} paths>"
        )

    def rates(self, *, years: tuple[int, int], ages: tuple[int, int] | None = None) -> xr.DataArray:
        """Return the simulated central death rates, in deaths per person-year, floored at 0.

        Parameters
        ----------
        years : (int, int)
            The first and the last calendar year, from the last data year on.
        ages : (int, int), optional
            The first and the last age. By default they are all the ages of the life table.

        Returns
        -------
        xarray.DataArray
            The rate m by `chain`, `draw`, `path`, `age` and `year`. An affine model has rates only
            along the cohorts that it follows, and NaN elsewhere.
        """
        return self._rate_surface(_Selection(ages=ages, years=years)).rename("m")

    def forward_rates(
        self,
        *,
        years: tuple[int, int],
        ages: tuple[int, int] | None = None,
        seen_in: int | None = None,
    ) -> xr.DataArray:
        """Return the forward rates: the mean of `rates`, given each path up to the end of a year.

        They come from a formula, with no further simulation, for the age-period-cohort models,
        and from a quadrature for your own `Model`.

        Parameters
        ----------
        years : (int, int)
            The first and the last calendar year of the rates.
        ages : (int, int), optional
            The first and the last age. By default they are all the ages of the life table.
        seen_in : int, optional
            The year at whose end the expectation is taken, from the valuation year (the default)
            to the first of `years`.

        Returns
        -------
        xarray.DataArray
            The forward central death rate by `chain`, `draw`, `path`, `age` and `year`.
        """
        today = self._dynamics.year
        selection = _Selection(ages=ages, years=years, seen_in=seen_in)
        seen_in = today if selection.seen_in is None else selection.seen_in
        first = selection.years[0] if selection.years else today
        if not today <= seen_in <= first:
            raise InputError(
                f"forward rates are seen in the valuation year, {today}, or later, and are for "
                f"that year or later ones; not seen in {seen_in} for {first}"
            )
        surface = self._rate_surface(selection.replace(seen_in=seen_in))
        return surface.assign_coords(seen_in=seen_in).rename("forward_m")

    def life_table(self, age: int, *, year: int | None = None, cohort: bool = True) -> xr.Dataset:
        """Return a cohort or a period life table on each path.

        Parameters
        ----------
        age : int
            The first age, at which `survival` is 1.
        year : int, optional
            The calendar year of the first age. By default a cohort table starts in the year after
            the valuation year, as contracts do, and a period table is for the valuation year.
        cohort : bool, default True
            Whether to follow a cohort as it ages, or to take every age in the same year.

        Returns
        -------
        xarray.Dataset
            The central death rate `m`, the death probability `q`, `survival` from the first age
            and `life_expectancy` in years, by `chain`, `draw`, `path` and `age`. The coordinate
            `year` gives the calendar year of each age.
        """
        dynamics = self._dynamics
        first_year = _Selection(age=age, year=year).year
        dynamics.check_age(age)
        if not first_year:
            first_year = dynamics.year + 1 if cohort else dynamics.year
        ages = np.arange(age, dynamics.max_age)
        years = first_year + (ages - age) if cohort else np.full(len(ages), first_year)
        rates = self._simulate_rates(list(zip(ages, years, strict=True)))
        # The curtate expectation of life follows e(x) = p(x) (1 + e(x + 1)), from the top down.
        curtate = np.exp(-rates)
        for i in reversed(range(len(ages) - 1)):
            curtate[..., i] *= 1 + curtate[..., i + 1]
        columns = {
            "m": rates,
            "q": -np.expm1(-rates),
            "survival": np.exp(rates - rates.cumsum(axis=-1)),
            "life_expectancy": 0.5 + curtate,
        }
        labelled = {name: self._label(column, {"age": ages}) for name, column in columns.items()}
        return xr.Dataset(labelled).assign_coords(year=("age", years))

    def survival(self, age: int) -> xr.DataArray:
        """Return the share of a cohort that is still alive at each whole year from valuation.

        Parameters
        ----------
        age : int
            The cohort's age at the valuation date.

        Returns
        -------
        xarray.DataArray
            S by `chain`, `draw`, `path` and `time`, which runs from 0 to `max_age` - `age`, or for
            `Scenarios` as far as they reach.
        """
        dynamics = self._dynamics
        checked_age = _Selection(age=age).age
        dynamics.check_age(0 if checked_age is None else checked_age)
        times = np.arange(min(dynamics.last_age + 1 - age, dynamics.last_time) + 1, dtype=int)
        rates = self._simulate_rates([(age + time - 1, dynamics.year + time) for time in times[1:]])
        hazard = np.insert(rates.cumsum(axis=-1), 0, 0.0, axis=-1)
        return self._label(np.exp(-hazard), {"time": times}).rename("survival")

    def life_expectancy(
        self, age: int, *, year: int | None = None, cohort: bool = True
    ) -> xr.DataArray:
        """Return the expectation of life: 1/2 + the sum of survival probabilities to `max_age`.

        Parameters
        ----------
        age : int
            The age at which the remaining lifetime is measured.
        year : int, optional
            The calendar year of that age. By default it is the year after the valuation year for
            a cohort, and the valuation year for a period table.
        cohort : bool, default True
            Whether to follow a cohort as it ages, or to take every age in the same year.

        Returns
        -------
        xarray.DataArray
            Years of life by `chain`, `draw` and `path`.
        """
        return self.life_table(age, year=year, cohort=cohort)["life_expectancy"].sel(age=age)

    def plot(
        self, age: int, *, figure: "AnyFigure | None" = None, ax: "AnyAxes | None" = None
    ) -> Any:
        """Draw a fan chart of a cohort's survival curve.

        Parameters
        ----------
        age : int
            The cohort's age at the valuation date.
        figure : matplotlib.figure.Figure or SubFigure, optional
            The figure to draw on. By default pyplot makes one.
        ax : matplotlib.axes.Axes or several, optional
            Axes to draw in instead: one for each panel, or one whose place they all take.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        from bayeslong.charts.fit import fan
        from bayeslong.charts.placement import choose_target

        return fan(self.survival(age), age, self._dynamics.year, choose_target(figure, ax))

    def _rate_surface(self, selection: _Selection) -> xr.DataArray:
        """Return the labelled rates, or forward rates, on a selection's ages and years."""
        dynamics = self._dynamics
        ages = range(dynamics.first_age, dynamics.last_age + 1)
        if selection.ages is not None:
            ages = range(selection.ages[0], selection.ages[1] + 1)
        start = end = dynamics.year
        if selection.years is not None:
            start, end = selection.years
        self._check_size(len(ages) * max(0, end - start + 1))
        years = range(start, end + 1)
        cells = list(product(ages, years))
        rates = self._simulate_rates(cells, allow_missing=True, seen_in=selection.seen_in)
        return self._label(rates, {"age": np.array(ages), "year": np.array(years)})

    def _simulate_rates(
        self,
        cells: list[tuple[int, int]],
        *,
        allow_missing: bool = False,
        seen_in: int | None = None,
    ) -> Floats:
        """Return the (draw, path, cell) death rates of some (age, year) cells, floored at 0.

        A cell in which the model has no rate is NaN with `allow_missing`, and otherwise an error.
        With `seen_in` the rates are the forward rates at the end of that year. A warning is given
        if many paths need the floor.
        """
        dynamics = self._dynamics
        years = [year for _, year in cells]
        data_year = dynamics.year - dynamics.gap
        if min(years) < data_year:
            raise InputError(
                f"the projection starts in {data_year}; for {min(years)} use fitted_rates()"
            )
        self._check_size(max(len(cells), max(years) - data_year))
        for age, year in cells:
            if allow_missing:
                dynamics.check_age(age)
            else:
                dynamics.check(Index(FORCE, age, year - dynamics.year))
        paths = dynamics.random_paths(max(years) - data_year, len(self._coords["path"]), self._seed)
        rate_at: Any = paths.force
        if seen_in is not None:
            rate_at = partial(paths.forward_force, seen=seen_in - dynamics.year)
        rates = np.stack([rate_at(age, year - dynamics.year) for age, year in cells], axis=-1)
        share = (rates < 0).any(axis=-1).mean()
        if share > _NEGATIVE_SHARE_LIMIT:
            warn(f"On {share:.0%} of the paths the intensity falls below 0, and is taken to be 0.")
        return rates.clip(min=0)

    def _check_size(self, values_per_path: int) -> None:
        """Refuse a result that would hold too many numbers."""
        paths = len(self._dynamics) * len(self._coords["path"])
        limits.PROJECTED.check(paths * values_per_path, "the projection would take")

    def _label(self, values: Floats, coords: Mapping[str, Any]) -> xr.DataArray:
        """Label values by `chain`, `draw` and `path`, and then by some further `coords`."""
        coords = {**self._coords, **coords}
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, dims=list(coords))
