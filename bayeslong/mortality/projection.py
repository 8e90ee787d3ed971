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
    from matplotlib.figure import Figure


_MOST_NEGATIVE = 0.02


class _Request(Spec):
    age: Age | None = None
    year: Whole | None = None
    ages: Span | None = None
    years: Span | None = None
    seen_in: Whole | None = None


class Simulation(Spec):
    """How many futures each draw has, and the seed that fixes them."""

    paths: Annotated[Whole, Field(ge=1)]
    seed: Seed


class Projection:
    """Simulated futures of a posterior, from `Posterior.project` or `Prices.project`.

    Every result has the dimensions `chain`, `draw` and `path`, and all results describe the same
    futures. Their spread is parameter and process uncertainty together. With many paths,
    `.mean("path")` leaves parameter uncertainty alone.
    """

    def __init__(self, dynamics: Dynamics, sample: Mapping[str, Any], run: Simulation) -> None:
        limits.PROJECTED.check(len(dynamics) * run.paths, "the projection would take")
        self._dynamics, self._seed = dynamics, run.seed
        self._coords = {**sample, "path": np.arange(run.paths)}

    def __repr__(self) -> str:
        paths = len(self._coords["path"])
        return (
            f"<Projection from {self._dynamics.year}: {len(self._dynamics)} draws x {paths} paths>"
        )

    def rates(self, *, years: tuple[int, int], ages: tuple[int, int] | None = None) -> xr.DataArray:
        """Return the central death rate m by `age` and `year`, over inclusive ranges.

        An affine model has rates only along the cohorts that it follows, and NaN elsewhere.
        """
        return self._surface(_Request(ages=ages, years=years)).rename("m")

    def forward_rates(
        self,
        *,
        years: tuple[int, int],
        ages: tuple[int, int] | None = None,
        seen_in: int | None = None,
    ) -> xr.DataArray:
        """Return the forward rates: the mean of `rates`, given each path up to the end of a year.

        That year, `seen_in`, is by default the valuation year. They come from a formula, with no
        further simulation, and exist for the age-period-cohort models.
        """
        today, request = self._dynamics.year, _Request(ages=ages, years=years, seen_in=seen_in)
        seen_in = today if request.seen_in is None else request.seen_in
        first = request.years[0] if request.years else today
        if not today <= seen_in <= first:
            raise InputError(
                f"forward rates are seen in the valuation year, {today}, or later, and are for "
                f"that year or later ones; not seen in {seen_in} for {first}"
            )
        surface = self._surface(request.replace(seen_in=seen_in))
        return surface.assign_coords(seen_in=seen_in).rename("forward_m")

    def life_table(self, age: int, *, year: int | None = None, cohort: bool = True) -> xr.Dataset:
        """Return `m`, `q`, `survival` and `life_expectancy` at each age from `age` up.

        Parameters
        ----------
        age
            The first age, at which `survival` is 1.
        year
            The calendar year of the first age. By default a cohort table starts in the year after
            the valuation year, as contracts do, and a period table is for the valuation year.
        cohort
            Whether to follow a cohort as it ages, or to take every age in the same year.
        """
        dynamics, request = self._dynamics, _Request(age=age, year=year)
        dynamics.check_age(age)
        ages = np.arange(age, dynamics.max_age)
        years = (request.year or dynamics.year + cohort) + (ages - age) * cohort
        force = self._forces(list(zip(ages, years, strict=True)))
        lives = np.exp(-force)
        curtate = lives.copy()
        for i in reversed(range(len(ages) - 1)):
            curtate[..., i] *= 1 + curtate[..., i + 1]
        columns = {
            "m": force,
            "q": -np.expm1(-force),
            "survival": np.exp(force - force.cumsum(axis=-1)),
            "life_expectancy": 0.5 + curtate,
        }
        table = xr.Dataset({name: self._label(v, {"age": ages}) for name, v in columns.items()})
        return table.assign_coords(year=("age", years))

    def survival(self, age: int) -> xr.DataArray:
        """Return S(`time`), the share still alive of those aged `age` at the valuation date."""
        dynamics = self._dynamics
        dynamics.check_age(_Request(age=age).age or 0)
        times = np.arange(dynamics.max_age - age + 1)
        force = self._forces([(age + time - 1, dynamics.year + time) for time in times[1:]])
        hazard = np.insert(force.cumsum(axis=-1), 0, 0.0, axis=-1)
        return self._label(np.exp(-hazard), {"time": times}).rename("survival")

    def life_expectancy(
        self, age: int, *, year: int | None = None, cohort: bool = True
    ) -> xr.DataArray:
        """Return 1/2 + the sum of the survival probabilities to `max_age`; see `life_table`."""
        return self.life_table(age, year=year, cohort=cohort)["life_expectancy"].sel(age=age)

    def plot(self, age: int, *, figure: "Figure | None" = None) -> Any:
        """Draw the fan of `survival`, and return the axes."""
        from bayeslong.charts.fit import fan

        return fan(self.survival(age), age, self._dynamics.year, figure)

    def _surface(self, request: _Request) -> xr.DataArray:
        dynamics = self._dynamics
        first, last = request.ages or (dynamics.first_age, dynamics.max_age - 1)
        start, end = request.years or (dynamics.year, dynamics.year)
        ages, years = range(first, last + 1), range(start, end + 1)
        self._check_size(len(ages) * max(0, end - start + 1))
        forces = self._forces(list(product(ages, years)), gaps=True, seen_in=request.seen_in)
        return self._label(forces, {"age": np.array(ages), "year": np.array(years)})

    def _forces(
        self, cells: list[tuple[int, int]], *, gaps: bool = False, seen_in: int | None = None
    ) -> Floats:
        """Return m with axes (draw, path, cell) for (age, year) cells; with `gaps`, NaN if none.

        With `seen_in` they are the forward rates at the end of that year.
        """
        dynamics, years = self._dynamics, [year for _, year in cells]
        data_year = dynamics.year - dynamics.gap
        if min(years) < data_year:
            raise InputError(
                f"the projection starts in {data_year}; for {min(years)} use fitted_rates()"
            )
        self._check_size(max(len(cells), max(years) - data_year))
        for age, year in cells:
            if gaps:
                dynamics.check_age(age)
            else:
                dynamics.check(Index(FORCE, age, year - dynamics.year))
        paths = dynamics.random_paths(max(years) - data_year, len(self._coords["path"]), self._seed)
        rate: Any = paths.force
        if seen_in is not None:
            rate = partial(paths.forward_force, seen=seen_in - dynamics.year)
        forces = np.stack([rate(age, year - dynamics.year) for age, year in cells], axis=-1)
        if (share := (forces < 0).any(axis=-1).mean()) > _MOST_NEGATIVE:
            warn(f"On {share:.0%} of the paths the intensity falls below 0, and is taken to be 0.")
        return forces.clip(min=0)

    def _check_size(self, values: int) -> None:
        paths = len(self._dynamics) * len(self._coords["path"])
        limits.PROJECTED.check(paths * values, "the projection would take")

    def _label(self, values: Floats, coords: Mapping[str, Any]) -> xr.DataArray:
        coords = {**self._coords, **coords}
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, dims=list(coords))
