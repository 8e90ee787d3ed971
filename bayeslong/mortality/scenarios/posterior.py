"""`Scenarios`: outside paths of future mortality, which stand wherever a posterior does."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.labels import format_count
from bayeslong.data.scenario_files import read_scenario_rates
from bayeslong.data.tables.sources import TableSource, source_error_context
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.given_paths import GivenPaths
from bayeslong.dynamics.indices import Index
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.base import MortalityModel
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.projection import Projection
from bayeslong.mortality.scenarios.checks import age_pattern_notes, checked_rates
from bayeslong.mortality.settings import ProjectionSettings

# With fewer paths in each draw, a pricing gets a note.
_FEW_PATHS = 64
_SUMMARY_COLUMNS = ["model", "parameter", "mean", "sd", "lower", "upper", "level", "ess", "r_hat"]


class OutsideModel(MortalityModel):
    """The death rates are given as equally likely paths, and no model is fitted."""

    kind: ClassVar[str] = "scenarios"

    @property
    def is_sampled(self) -> bool:
        return False

    @property
    def closure(self) -> str:
        return "there are no rates, and a contract that needs them is refused"

    @property
    def required_names(self) -> list[str]:
        return ["m"]

    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> Dynamics:
        rates = posterior.draws["m"]
        first_age, _ = posterior.grid.age_range
        settings.check_max_age_above(first_age)
        sizes = rates.sizes
        shape = -1, sizes["age"], sizes["year"], posterior.size, sizes["path"]
        return GivenPaths(
            table=rates.to_numpy().reshape(shape),
            positions=np.arange(posterior.size),
            population_names=tuple(posterior.populations),
            first_age=first_age,
            **settings.timing(posterior.year),
        )

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        yield from age_pattern_notes(posterior.draws["m"])
        paths = posterior.draws.sizes["path"]
        if paths < _FEW_PATHS:
            yield (
                f"The scenarios have only {format_count(paths, 'path')} in each draw. That is too "
                "few for a charge for risk within a draw, or for a book's sampling risk. To pool "
                "many draws of few paths, stack them into the dimension 'path'."
            )

    def _bayesian_fit(self, data: Any, run: Sampling, progress: bool) -> Posterior:
        raise InputError("scenarios are given, and cannot be fitted")


class Scenarios(Posterior):
    """Paths of future mortality from another program, to price and hedge as they are.

    They stand wherever a posterior does. Valuation is at the end of the year before the first,
    unless a later `valuation_year` is given. Every path is used once and is equally likely, so the
    options `draws` and `paths` have no effect. A principle that changes the drift is
    "not_applicable", and one that reweights the paths is flagged if too few stay effective.

    Parameters
    ----------
    rates : xarray.DataArray
        The rates by `age`, `year` and `path`, with consecutive ages and calendar years as
        coordinates. With `draw`, and perhaps `chain`, each draw's paths share a set of parameters,
        and every price gets a posterior. With `population`, a contract names its own.
    quantity : {"m", "q"}, optional
        Whether they are central death rates or one-year death probabilities. By default they are
        "m", unless the array is named "q".

    Attributes
    ----------
    rates : xarray.DataArray
        A copy of the rates, as m.

    Raises
    ------
    InputError
        If a dimension is unknown or absent, the ages or years have gaps, or a rate is missing or
        out of range.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> import bayeslong as bl
    >>> ages, years = np.arange(65, 75), np.arange(2025, 2035)
    >>> walks = np.random.default_rng(0).normal(-0.015, 0.02, (1000, 1, 10)).cumsum(axis=-1)
    >>> m = np.exp(-4.4 + 0.1 * (ages[:, None] - 65) + walks)
    >>> rates = xr.DataArray(m, {"age": ages, "year": years}, ("path", "age", "year"))
    >>> scenarios = bl.Scenarios(rates)
    >>> scenarios
    <Scenarios: 1,000 paths, ages 65-74, 2025-2034>
    >>> bl.price(scenarios, bl.SForward(age=65, maturity=10), curve=bl.FlatCurve(0.03))
    <Prices of s_forward under real_world; 1 draw>
    """

    def __init__(self, rates: xr.DataArray, quantity: Literal["m", "q"] | None = None) -> None:
        if quantity is None:
            quantity = "q" if getattr(rates, "name", None) == "q" else "m"
        if quantity not in ("m", "q"):
            raise InputError(f"'quantity' should be 'm' or 'q', not {quantity!r}")
        self._hold(checked_rates(rates, quantity))

    @classmethod
    def read(cls, source: TableSource, **options: Any) -> Self:
        """Read scenarios from a netCDF file, or from a long table with a row for each rate.

        Parameters
        ----------
        source : path or pandas.DataFrame
            A netCDF file with a variable like `rates`. Or a table with the columns `age`, `year`,
            `path` and `m`, `q` or `rate`, and perhaps `draw`, `chain` and `population`. R's
            `Var1`, `Var2`, `Var3` and `Freq` or `value` are taken for age, year, path and rate.
        **options
            `quantity`, "m" or "q", which is required unless the rates have one of those names. For
            netCDF, the `variable` to read if there are several. For a table, `sheet`, `columns`,
            `where`, `encoding` and `decimal`, as in `read_experience`.

        Returns
        -------
        Scenarios
        """
        with source_error_context(source):
            return cls(*read_scenario_rates(source, **options))

    @classmethod
    def from_projection(
        cls, projection: Projection, *, last_year: int, ages: tuple[int, int] | None = None
    ) -> Self:
        """Take the futures of a projection, with their chains and draws, as scenarios.

        Parameters
        ----------
        projection : Projection
            The futures, from `Posterior.project` or `Prices.project`.
        last_year : int
            The last calendar year to keep. The first is the one after the valuation year.
        ages : (int, int), optional
            The first and the last age. By default they are all the ages of the life table.

        Returns
        -------
        Scenarios
        """
        if not isinstance(projection, Projection):
            raise InputError("give a Projection, as a posterior's project() returns it")
        return cls(projection.rates(years=(projection.valuation_year + 1, last_year), ages=ages))

    def _hold(self, rates: xr.DataArray) -> None:
        """Set the fields of the posterior, from rates that are already checked."""
        ages, years = rates["age"].to_numpy(), rates["year"].to_numpy()
        grid = AgeYearGrid(year=years[0] - 1, ages=(ages[0], ages[-1]))
        super().__init__(OutsideModel(), rates.to_dataset(), grid)

    @property
    def rates(self) -> xr.DataArray:
        return self.draws["m"]

    @cached_property
    def populations(self) -> Mapping[str, Posterior]:
        members = {}
        for position, name in enumerate(self.rates.coords.get("population", ())):
            member = object.__new__(Scenarios)  # It shares the rates, where a new one would copy.
            member._hold(self.rates.isel(population=position, drop=True))
            members[name.item()] = member
        return members

    @property
    def headline(self) -> list[str]:
        return []

    @property
    def description(self) -> str:
        """The numbers of draws and paths, and the ranges of the ages and years."""
        sizes = format_count(self.rates.sizes["path"], "path")
        if self.size > 1:
            sizes = f"{format_count(self.size, 'draw')} of {sizes}"
        if self.populations:
            sizes += f" for {' and '.join(self.populations)}"
        first_age, last_age = self.grid.age_range
        last_year = self.year + self.rates.sizes["year"]
        return f"{sizes}, ages {first_age}-{last_age}, {self.year + 1}-{last_year}"

    def summary(self, **options: Any) -> pd.DataFrame:
        """Return a table of parameters with no rows, since scenarios have none."""
        return pd.DataFrame(columns=_SUMMARY_COLUMNS)

    def thinned(self, most: int) -> Self:
        """Return the scenarios whole, since every path is always used."""
        return self

    def project(self, *, paths: int = 1, draws: int = 1000, **options: Any) -> Projection:
        """Return all the paths as a `Projection`, whatever `paths` and `draws` are.

        The other `options` are those of `Posterior.project`.
        """
        return super().project(paths=self.rates.sizes["path"], draws=draws, **options)

    def __repr__(self) -> str:
        return f"<Scenarios: {self.description}>"

    def _repr_html_(self) -> Any:
        """Return None, so that a notebook shows the plain `repr`."""
        return None
