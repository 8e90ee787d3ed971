"""A user's function for death rates: its arguments, its checks, and the closure of its table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, unknown_name_message, warn
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.user_defined import RateFunction
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.closure import SLOPE_AGES, extend_to_max_age

# The trial has so many years, draws and paths. They differ, so that a mix-up of axes shows.
_TRIAL_YEARS, _TRIAL_DRAWS, _TRIAL_PATHS = 11, 5, 7
_AXES_ADVICE = (
    "every array in death_rates ends in two axes for draws and paths, so index and sum over the "
    "leading axes alone"
)


class _Parameters(dict[str, Floats]):
    """A model's variables by name. An unknown name is refused, with the nearest known one."""

    def __missing__(self, name: str) -> Floats:
        raise InputError(
            f"death_rates: {unknown_name_message('variable', name, self)}. The draws hold the free "
            "variables of build, and each pm.Deterministic"
        )


def as_parameters(draws: xr.Dataset) -> dict[str, Floats]:
    """Return each variable by its own axes, then by the draws of all chains, and last by 1."""
    parameters = {}
    for name, variable in draws.items():
        values = variable.transpose(..., *SAMPLE).to_numpy()
        parameters[str(name)] = np.ascontiguousarray(values.reshape(*values.shape[:-2], -1, 1))
    return parameters


@dataclass(frozen=True, eq=False)
class DeathRates:
    """A user's `Model.death_rates` for one experience, at all ages and with its result checked.

    Attributes
    ----------
    function, experience
        The user's method, and the data to pass to it.
    innovations_per_year, holds_at_all_ages
        The model's attributes of these names.
    """

    function: Callable[[Experience, Mapping[str, Floats], Floats], RateFunction]
    experience: Experience
    innovations_per_year: int
    holds_at_all_ages: bool

    def __call__(self, parameters: Mapping[str, Floats], innovations: Floats) -> RateFunction:
        """Return the (draw, path) rates for some parameters and innovations, by age and year."""
        # The parameters serve every block of paths, so the user's code must not change them.
        read_only = _Parameters({name: _read_only(values) for name, values in parameters.items()})
        users_rate = self.function(self.experience, read_only, innovations)
        if not callable(users_rate):
            raise InputError("death_rates should return a function of an age and a year")
        shape = innovations.shape[2:]

        def rate(age: int, year: int) -> Floats:
            values = users_rate(int(age), int(year))
            try:
                return np.broadcast_to(values, shape)
            except ValueError:
                raise InputError(
                    f"death_rates gives an array of the shape {np.shape(values)} where "
                    f"{shape} is needed; {_AXES_ADVICE}"
                ) from None

        return rate if self.holds_at_all_ages else self._closed(rate)

    def fitted(self, draws: xr.Dataset) -> Floats:
        """Return the (draw, age, year) rates in the cells of the data."""
        no_future = np.empty((0, self.innovations_per_year, count_draws(draws), 1))
        ages, years = self.experience.ages, self.experience.years
        with np.errstate(all="ignore"):
            rate = self(as_parameters(draws), no_future)
            cells = [rate(age, year) for age, year in product(ages, years)]
        return np.hstack(cells).reshape(-1, len(ages), len(years))

    def try_on(self, model: Any) -> None:
        """Run the function at a PyMC model's starting point, and refuse the usual mistakes.

        Those are random numbers of its own, sums across paths, negative rates, and a year's rate
        that depends on a later year's innovations.
        """
        start = _starting_values(model)
        data_years = self.experience.years
        shape = _TRIAL_YEARS, self.innovations_per_year, _TRIAL_DRAWS, _TRIAL_PATHS
        innovations = np.random.default_rng(0).standard_normal(shape)

        def rates_for(innovations: Floats) -> Floats:
            """Return the (year, draw, path) rates at one age, from the first data year on."""
            repeat = np.ones((innovations.shape[2], 1))
            parameters = {name: np.multiply.outer(value, repeat) for name, value in start.items()}
            years = np.arange(data_years[0], data_years[-1] + len(innovations) + 1)
            with np.errstate(all="ignore"):
                rate = self(parameters, innovations.copy())
                return np.array([rate(self.experience.ages[-1], year) for year in years])

        def agree(first: Floats, second: Floats) -> bool:
            return np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True)

        rates = rates_for(innovations)
        if (rates[len(data_years) - 1] < 0).any():
            raise InputError("death_rates should give m itself, and not a logarithm or a logit")
        if not agree(rates, rates_for(innovations)):
            raise InputError(
                "death_rates gives other rates each time; make every shock from the innovations, "
                "and draw no random numbers"
            )
        if not agree(rates[:, -1:, -1:], rates_for(innovations[..., -1:, -1:])):
            raise InputError(f"in death_rates one path affects another; {_AXES_ADVICE}")
        with_last_year_moved = rates_for(np.r_[innovations[:-1], innovations[-1:] + 1])
        if not agree(rates[:-1], with_last_year_moved[:-1]):
            raise InputError(
                "in death_rates a year's rate depends on a later year's innovations; their first "
                "axis starts with the year after the data, and a negative index counts from its end"
            )
        if agree(rates, with_last_year_moved) and not agree(rates, rates_for(innovations + 1)):
            warn(
                "In death_rates a year's innovations first move the rates of a later year. Unless "
                "you mean that, check the index of the year: they start with the year after the "
                "data."
            )
        rates_for(innovations[:0])  # Fitted rates have no future.

    def _closed(self, rate: RateFunction) -> RateFunction:
        """Extend rates above the fitted ages, by applying `extend_to_max_age` to log m."""
        ages, last_year = self.experience.ages, self.experience.years[-1]
        last_age = int(ages[-1])

        @cache
        def last_years_closure() -> tuple[Floats, Floats]:
            """Return log m by (draw, age) and the share of improvement, from the last age up."""
            tail = np.log(np.hstack([rate(age, last_year)[:, :1] for age in ages[-SLOPE_AGES:]]))
            level, _, shares = extend_to_max_age(tail, tail[..., None], last_age, OLDEST_AGE + 1)
            return level[:, tail.shape[1] - 1 :], shares[tail.shape[1] - 1 :]

        def closed_rate(age: int, year: int) -> Floats:
            if age <= last_age:
                return rate(age, year)
            level, shares = last_years_closure()
            above = age - last_age
            change = np.log(rate(last_age, year)) - level[:, :1]
            return np.exp(level[:, above, None] + shares[above] * change)

        return closed_rate


def _read_only(values: Floats) -> Floats:
    """Return a view of an array that cannot be written to."""
    view = values.view()
    view.flags.writeable = False
    return view


def _starting_values(model: Any) -> dict[str, Floats]:
    """Return the free and the deterministic variables of a PyMC model at its starting point."""
    from bayeslong.inference.evaluation import evaluate
    from bayeslong.inference.initial_values import initial_values

    values = initial_values(model, {})
    given = {model[name]: value for name, value in values.items()}
    return values | {variable.name: evaluate(variable, given) for variable in model.deterministics}
