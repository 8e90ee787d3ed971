"""What a projection says in an actuary's terms, beside the data and any tables.

Life expectancies are in years. Improvements are in percent a year, and are those of the geometric
mean of the death rates in a band of ages.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.inference.summary import DEFAULT_LEVEL, describe
from bayeslong.mortality.observed_trend import AgeBandIndex, ObservedTrend
from bayeslong.mortality.projection import Projection
from bayeslong.mortality.settings import ProjectionSettings

if TYPE_CHECKING:
    from bayeslong.mortality.posterior import Posterior

COLUMNS = [
    *("population", "quantity", "source", "first_age", "last_age", "first_year", "last_year"),
    *("value", "lower", "upper", "level"),
]
#: The sources of the rows that are not a table's. `MODEL_ALONE` is a centred model before centring.
DATA, PROJECTION, MODEL_ALONE = "data", "projection", "model alone"
IMPROVEMENT = "improvement"
_PERIOD = "period_life_expectancy"
#: The quantities of life expectancy, and whether each follows a cohort.
LIFE_EXPECTANCIES = {_PERIOD: False, "cohort_life_expectancy": True}

_EXPECTANCY_AGES = 45, 65, 85
_BAND_EDGES = 20, 40, 50, 60, 70, 80, 90, 100
# The lengths of the past periods, and the edges of the future ones in years after valuation.
_PAST_SPANS = 25, 10
_FUTURE_EDGES = 1, 11, 31
_FUTURES = 4000
# A table that ends before this age gives no life expectancy. Above it, its last rate holds.
_YOUNGEST_TABLE_END = 99
# A projection is far from the data beyond these, and beyond `_STANDARD_ERRORS` of the data's noise.
_FAR_IMPROVEMENT = 0.01
_FAR_LEVEL = 0.1
_STANDARD_ERRORS = 2

Row = dict[str, Any]
AgeRange = tuple[int, int]


class ProjectionSummary(NamedTuple):
    """The table that `Posterior.projection_summary` returns, and the warnings that go with it."""

    table: pd.DataFrame
    warnings: list[str]


def data_by_population(posterior: "Posterior", experience: Any) -> dict[str, Experience]:
    """Check a user's data to compare a posterior with, and return them by population."""
    if experience is None:
        return {}
    data = dict(experience) if isinstance(experience, Mapping) else {"": experience}
    are_experiences = all(isinstance(value, Experience) for value in data.values())
    if not are_experiences or not data.keys() <= posterior.by_population.keys():
        wanted = "an Experience"
        if posterior.populations:
            wanted += f" for each population by name: {', '.join(posterior.populations)}"
        raise InputError(f"'experience' should be {wanted}")
    return data


def summarise_projection(
    posterior: "Posterior",
    settings: ProjectionSettings,
    tables: Mapping[str, Mapping[str, Experience]],
    data: Mapping[str, Experience],
) -> ProjectionSummary:
    """Tabulate a posterior's life expectancies and improvements, and compare them with the data.

    Parameters
    ----------
    posterior, settings
        The fit, and how it is projected.
    tables
        Tables of future rates to show too: by the table's name, and then by the population's.
    data
        By population, the experience to compare with, in place of the one that was fitted.
    """
    rows: list[Row] = []
    cautions: list[str] = []
    for name, part in posterior.by_population.items():
        own_tables = {label: by_population[name] for label, by_population in tables.items()}
        future = _Future(part, settings)
        history = _History(data.get(name, part.experience), future)
        with warnings.catch_warnings(action="ignore"):  # Prices tell of any negative intensity.
            own_rows = [*history.rows(), *future.rows(PROJECTION, history.bands)]
            if part.best_estimate_table is not None:
                own_rows += _Future(part.uncentred(), settings).rows(MODEL_ALONE, history.bands)
                own_tables = {part.best_estimate_table.label: part.best_estimate_table} | own_tables
            cautions += (f"{name}: {text}" if name else text for text in history.cautions())
        for label, table in own_tables.items():
            own_rows += _table_rows(label, table, future, history.bands)
        own_rows += _drift_rows(part)
        rows += (row | {"population": name} for row in own_rows)
    table = pd.DataFrame(rows, columns=COLUMNS)
    whole_numbers = dict.fromkeys(["first_age", "last_age", "first_year", "last_year"], "Int64")
    return ProjectionSummary(table.astype(whole_numbers), cautions)


@dataclass(frozen=True, eq=False)
class _Future:
    """The simulated future of one population."""

    posterior: "Posterior"
    settings: ProjectionSettings

    @cached_property
    def dynamics(self) -> Dynamics:
        """The dynamics of one draw, for the ages and years that they cover."""
        return self.posterior.uncentred().dynamics(self.settings.replace(draws=1))[0]

    @cached_property
    def projection(self) -> Projection:
        """The futures of all the draws."""
        paths = math.ceil(_FUTURES / min(self.posterior.size, self.settings.draws))
        options = self.settings.model_dump(include=set(ProjectionSettings.model_fields))
        return self.posterior.project(paths=paths, **options)

    @property
    def expectancy_ages(self) -> list[int]:
        """The usual ages that the model has, and its first age in place of 65 if that is higher."""
        first, last = self.dynamics.first_age, self.dynamics.last_age
        ages = {max(first, 65), *(age for age in _EXPECTANCY_AGES if age >= first)}
        return sorted(age for age in ages if age <= last)

    @property
    def periods(self) -> list[tuple[int, int]]:
        """The first and the last year of each future period."""
        return list(pairwise(self.dynamics.year + years for years in _FUTURE_EDGES))

    def rows(self, source: str, bands: list[AgeRange]) -> Iterator[Row]:
        """Yield the life expectancies and the improvements that the model can give."""
        year = self.dynamics.year + 1
        for quantity, is_cohort in LIFE_EXPECTANCIES.items():
            for age in self.expectancy_ages:
                with suppress(InputError):  # Scenarios end, and some models lack some cohorts.
                    lives = self.projection.life_expectancy(age, year=year, cohort=is_cohort)
                    yield from _rows(quantity, source, (age, age), (year, year), lives.to_numpy())
        for years in self.periods:
            for band in bands:
                values = self.improvements(band, years)
                yield from _rows(IMPROVEMENT, source, band, years, 100 * values)

    def improvements(self, band: AgeRange, years: tuple[int, int]) -> Floats:
        """Return each future's yearly improvement between two years, or NaN if it has none."""
        first, last = (self.log_rates(year).loc[band[0] : band[1]] for year in years)
        return -np.expm1((last - first).to_numpy().mean(axis=0) / (years[1] - years[0]))

    def log_rates(self, year: int) -> pd.DataFrame:
        """Return a year's log death rates by (age, future), with NaN where the model has none."""
        if year not in self._log_rates:
            ages = range(self.dynamics.first_age, min(self.dynamics.last_age + 1, _BAND_EDGES[-1]))
            values = np.full((len(ages), 1), np.nan)
            with suppress(InputError):
                rates = self.projection.rates(years=(year, year), ages=(ages.start, ages.stop - 1))
                values = np.log(rates.where(rates > 0).to_numpy()).reshape(-1, len(ages)).T
            self._log_rates[year] = pd.DataFrame(values, ages)
        return self._log_rates[year]

    @cached_property
    def _log_rates(self) -> dict[int, pd.DataFrame]:
        """The cache of `log_rates`, by year."""
        return {}


@dataclass(frozen=True, eq=False)
class _History:
    """One population's data, if it has any, beside its `future`."""

    experience: Experience | None
    future: _Future

    @cached_property
    def bands(self) -> list[AgeRange]:
        """The usual bands of ages, cut to those that the model has."""
        first, last = self.future.dynamics.first_age, self.future.dynamics.last_age
        if self.future.posterior.grid.ages is None:  # A formula in age is not meant for the young.
            first = max(first, 50)
        bands = [(max(low, first), min(high - 1, last)) for low, high in pairwise(_BAND_EDGES)]
        return [band for band in bands if band[0] <= band[1]]

    def rows(self) -> Iterator[Row]:
        """Yield the last year's life expectancies, and each past period's improvements."""
        if self.experience is not None and self.experience.band == 1:
            year = min(self.future.posterior.year, self.experience.years[-1])
            rates = _to_max_age(self.experience, self.future.dynamics.max_age)
            for age in self.future.expectancy_ages:
                value = _life_expectancy(rates, age, year, is_cohort=False)
                yield from _rows(_PERIOD, DATA, (age, age), (year, year), value)
        for position in range(len(_PAST_SPANS)):
            for band, trends in self._trends.items():
                if position < len(trends):
                    trend = trends[position]
                    value = np.array([100 * trend.improvement])
                    yield from _rows(IMPROVEMENT, DATA, band, trend.years, value)

    def cautions(self) -> Iterator[str]:
        """Yield a warning if the improvements are far from the data's, and one if the rates are."""
        first, last = self.future.periods[0]
        if findings := [text for band in self._trends if (text := self._far_improvement(band))]:
            yield (
                f"The improvements projected for {first}-{last} are far from what the data have "
                f"shown: {'; '.join(findings)}. Cohort effects, a long-term rate or the closure "
                "can cause that. 'centred_on' takes another best estimate."
            )
        if findings := [text for band in self._trends if (text := self._far_level(band))]:
            is_centred = self.future.posterior.best_estimate_table is not None
            source = "that the table gives" if is_centred else "projected"
            yield (
                f"The rates {source} for {self.future.posterior.year + 1} are far from the last "
                f"observed ones and from their trend: {'; '.join(findings)}."
            )

    @cached_property
    def _trends(self) -> dict[AgeRange, list[ObservedTrend]]:
        """The distinct trends over the past periods, in each band of which the data have half."""
        if self.experience is None:
            return {}
        excluded = self.future.posterior.model.exclude_years
        by_band = {}
        for band in self.bands:
            first, last = np.clip(band, *self.experience.age_span)
            if 2 * (last - first) < band[1] - band[0]:
                continue
            levels = AgeBandIndex.of(self.experience, band).observed_levels
            fits = (ObservedTrend.fit(levels, span, excluded) for span in _PAST_SPANS)
            if trends := list(dict.fromkeys(filter(None, fits))):
                by_band[band] = trends
        return by_band

    def _far_improvement(self, band: AgeRange) -> str:
        """Describe a band's first projected improvement if it is beyond all of the past ones."""
        projected = float(np.mean(self.future.improvements(band, self.future.periods[0])))
        trends = self._trends[band]
        gaps = np.array([projected - trend.improvement for trend in trends])
        limits = [max(_FAR_IMPROVEMENT, _STANDARD_ERRORS * trend.slope_error) for trend in trends]
        if not ((gaps > limits).all() or (-gaps > limits).all()):
            return ""
        seen = " and ".join(f"{x.improvement:z.1%} in {x.years[0]}-{x.years[1]}" for x in trends)
        return f"at ages {band[0]}-{band[1]}, {projected:z.1%} a year against {seen}"

    def _far_level(self, band: AgeRange) -> str:
        """Describe a band's first projected rates if they are beyond the last and the trend."""
        assert self.experience is not None
        year = self.future.posterior.year + 1
        index = AgeBandIndex.of(self.experience, band)
        projected = index.level_of(np.exp(self.future.log_rates(year)).mean(axis=1))
        trend = self._trends[band][-1]
        levels = index.observed_levels
        last_observed = levels.iloc[np.abs(levels.index - year).argmin()]
        gaps = projected - np.array([last_observed, trend.level_in(year)])
        limit = max(_FAR_LEVEL, _STANDARD_ERRORS * trend.scatter)
        if not ((gaps > limit).all() or (-gaps > limit).all()):
            return ""
        return f"at ages {band[0]}-{band[1]}, {np.expm1(gaps[np.abs(gaps).argmin()]):+.0%}"


def _table_rows(
    label: str, table: Experience, future: _Future, bands: list[AgeRange]
) -> Iterator[Row]:
    """Yield those of a table's life expectancies and improvements for which it has the rates."""
    year, rates = future.dynamics.year + 1, _to_max_age(table, future.dynamics.max_age)
    for quantity, is_cohort in LIFE_EXPECTANCIES.items():
        for age in future.expectancy_ages:
            value = _life_expectancy(rates, age, year, is_cohort=is_cohort)
            yield from _rows(quantity, label, (age, age), (year, year), value)
    for first, last in future.periods:
        for band in bands:
            ends = rates.reindex(index=range(band[0], band[1] + 1), columns=[first, last])
            change = np.diff(np.log(ends)).mean(axis=0) / (last - first)
            yield from _rows(IMPROVEMENT, label, band, (first, last), -100 * np.expm1(change))


def _to_max_age(table: Experience, max_age: int) -> pd.DataFrame:
    """Return a table's rates by (age, year) at all ages below `max_age`, NaN where it lacks them.

    From `_YOUNGEST_TABLE_END` on, an age that has no rate gets the last one before it.
    """
    rates = pd.DataFrame(table.table["m"].to_pandas()).reindex(range(max_age))
    rates.loc[_YOUNGEST_TABLE_END:] = rates.loc[_YOUNGEST_TABLE_END:].ffill()
    return rates


def _life_expectancy(rates: pd.DataFrame, age: int, year: int, *, is_cohort: bool) -> Floats:
    """Return a life expectancy on (age, year) rates as an array of one. It may be NaN."""
    ages = np.arange(age, rates.index[-1] + 1)
    years = year + ages - age if is_cohort else np.full(len(ages), year)
    hazards = np.diag(rates.reindex(index=ages, columns=years)).cumsum()
    return np.array([0.5 + np.exp(-hazards).sum()])


def _drift_rows(posterior: "Posterior") -> Iterator[Row]:
    """Yield each of a model's drifts, and any prior of one, as a mean improvement over its ages."""
    for name, values in posterior.model.drifts_as_improvements(posterior).items():
        yield from _rows("drift", name, posterior.grid.ages, None, 100 * values)


def _rows(
    quantity: str, source: str, ages: AgeRange | None, years: tuple[int, int] | None, values: Floats
) -> Iterator[Row]:
    """Yield one row with the mean and any interval of some values, or none if any is not finite."""
    if not np.isfinite(values).all():
        return
    row: Row = {"quantity": quantity, "source": source, "value": values.mean()}
    if ages is not None:
        row |= {"first_age": ages[0], "last_age": ages[1]}
    if years is not None:
        row |= {"first_year": years[0], "last_year": years[1]}
    if values.size > 1:
        interval = describe(values.ravel(), DEFAULT_LEVEL)
        row |= {key: float(interval[key]) for key in ("lower", "upper", "level")}
    yield row
