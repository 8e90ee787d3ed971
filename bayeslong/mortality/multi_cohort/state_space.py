"""The multi-cohort model as a state space over calendar years.

In year t the force of mortality at age x, u years above the youngest, is

    exp(slope1 u) X1(t) + exp(slope2 u) X2(t) + Z(t) of the group born in t - x

plus an error whose sd grows exponentially with u. X1 and X2 are random walks that shrink at the
rate `improvement`. Followed along a cohort, each term then grows at slope - improvement = -phi,
as in the paper's eq. 2. The paper moves X by exp(-phi) from year to year too (eq. 20), which would
have mortality at a given age rise by 8% a year.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.multi_cohort import COMMON_FACTORS
from bayeslong.inference.linear import StateSpace, Values
from bayeslong.inference.observations import label_cells
from bayeslong.inference.parameter_spec import ParameterSpec
from bayeslong.inference.priors import Prior, log_normal
from bayeslong.mortality.rate_table import RateTable

if TYPE_CHECKING:
    from bayeslong.inference.kalman import System

# A fit needs deaths at this many ages and in this many years, to tell three factors apart.
_FEWEST_AGES, _FEWEST_YEARS = 15, 10
# The gentler slope, and how much steeper the other is, at which each search starts.
_STARTS = (0.085, 0.07), (0.11, 0.04), (0.05, 0.05), (0.07, 0.12), (0.02, 0.08)
# X1 and X2 start with a sd of this many times the death rate at the youngest age.
_VAGUE_SD = 2.0


def cohort_groups(born: Any, size: int) -> Ints:
    """Return the first year of birth of each cohort's group.

    Examples
    --------
    >>> cohort_groups(np.array([1940, 1941, 1950, 1951]), 10)
    array([1931, 1941, 1941, 1951])
    """
    return (born - 1) // size * size + 1


def parameter_specs(rate: float) -> dict[str, ParameterSpec]:
    """Return the prior, search bounds and shape of each parameter that a fit estimates.

    Those in units of mortality are scaled to `rate`, the death rate at the youngest age.
    """
    volatility = log_normal(rate * np.array([0.002, 0.02, 0.03]), [2.0, 1.5, 1.5])
    return {
        "gentle_slope": ParameterSpec(log_normal(0.08, 0.5), 0.002, 0.25),
        "slope_gap": ParameterSpec(log_normal(0.06, 0.5), 0.01, 0.25),
        "improvement": ParameterSpec(Prior("Normal", mu=0.01, sigma=0.02), -0.1, 0.1),
        "group_phi": ParameterSpec(Prior("Normal", mu=0.0, sigma=0.1), -0.3, 0.7),
        "sigma": ParameterSpec(volatility, 1e-7 * rate, rate, (3,)),
        "entry_sd": ParameterSpec(log_normal(0.2 * rate, 1.0), 1e-4 * rate, 5 * rate),
        "noise_sd": ParameterSpec(log_normal(0.03 * rate, 1.5), 1e-5 * rate, 5 * rate),
        "noise_growth": ParameterSpec(Prior("Normal", mu=0.08, sigma=0.05), -0.05, 0.25),
    }


def age_slopes(values: Values, xp: Any = np) -> Any:
    """Return the (..., 2) slopes in age of X1 and X2. X1's is steeper, so the two cannot swap.

    `xp` is the array module: NumPy, or PyTensor's.
    """
    gentle = values["gentle_slope"]
    return xp.stack([gentle + values["slope_gap"], gentle], axis=-1)


@dataclass(frozen=True, eq=False)
class StateSpaceBuilder:
    """Builds the state space of a `table` of rates, with cohorts in groups of `group_size`.

    There is one step for each calendar year. A last step of half a year, with nothing observed,
    takes the states from the middle of the last year to its end.

    The state holds X1, X2 and then a few slots for the groups' factors Z. A slot is one
    element of the state. A group occupies it for as long as any of its cohorts is within the
    table's ages, and a later group then takes the slot over.
    """

    table: RateTable
    group_size: int

    def __post_init__(self) -> None:
        seen = self.table.usable & (self.table.rate > 0)
        ages, years = seen.any(axis=1).sum(), seen.any(axis=0).sum()
        if ages < _FEWEST_AGES or years < _FEWEST_YEARS:
            raise InputError(
                f"a multi-cohort fit needs deaths at {_FEWEST_AGES} ages and in {_FEWEST_YEARS} "
                f"years, but has them at {ages} and in {years}; widen 'ages' or 'years'"
            )

    def state_space(self, *, averaged: bool) -> StateSpace:
        """Return the state space that observes the death rate of each single age and year.

        If `averaged`, it observes each year's rates averaged from the youngest age up to each age,
        as in the paper's eq. 17.
        """
        rate = self._youngest_rate
        shared_start = {
            "improvement": 0.01,
            "group_phi": 0.02,
            "noise_growth": 0.08,
            "entry_sd": 0.2 * rate,
            "noise_sd": 0.03 * rate,
            "sigma": rate * np.array([0.002, 0.02, 0.03]),
        }
        starts = [
            {**shared_start, "gentle_slope": slope, "slope_gap": gap} for slope, gap in _STARTS
        ]
        make_system = self._averaged_system if averaged else self.one_year_system
        return StateSpace(make_system, parameter_specs(rate), starts)

    def one_year_system(self, values: Values, xp: Any) -> "System":
        """Return the state space's matrices for the rates of single ages, at parameter `values`.

        `xp` is the array module: NumPy, or PyTensor's.
        """
        from bayeslong.inference.kalman import System

        steps, ages, slots = self._slot_indicators.shape
        step_length = np.r_[np.ones(steps - 1), 0.5][:, None]
        is_first_step = np.arange(steps)[:, None] == 0
        phi, sigma = values["group_phi"], values["sigma"]

        # A group that enters forgets its slot's last value. One that was alive before the first
        # year enters in that year, and has had all its earlier years to wander.
        enters = is_first_step | (self._years_in_slot == 0)
        elapsed = np.where(enters, self._years_in_slot, step_length)
        persistence = xp.exp(-phi * elapsed)
        common_transition = xp.exp(-values["improvement"] * step_length * np.ones(COMMON_FACTORS))
        group_transition = persistence * ~enters
        initial_variance = is_first_step * (_VAGUE_SD * self._youngest_rate) ** 2
        common_variance = sigma[:COMMON_FACTORS] ** 2 * step_length + initial_variance
        group_variance = (
            sigma[COMMON_FACTORS] ** 2 * -xp.expm1(-2 * phi * elapsed) / (2 * phi)
            + enters * (values["entry_sd"] * persistence) ** 2
        )

        above_youngest = np.arange(ages)[:, None]
        age_growth = xp.exp(above_youngest * age_slopes(values, xp))
        common_loadings = xp.concatenate([age_growth, np.zeros((ages, slots))], 1)
        error_sd = values["noise_sd"] * xp.exp(values["noise_growth"] * above_youngest[:, 0])
        return System(
            transition=xp.concatenate([common_transition, group_transition], 1),
            drift=np.zeros((steps, COMMON_FACTORS + slots)),
            state_variance=xp.concatenate([common_variance, group_variance], 1),
            loadings=common_loadings + self._group_loadings,
            noise_variance=error_sd**2 * np.ones((steps, 1)),
            observed=self._observed,
        )

    def living_states(self, slope: Floats, final_state: Floats) -> Floats:
        """Return X1, X2 and Z of each living cohort, with the axes (..., age, factor).

        `slope` holds the (..., 2) `age_slopes`, and `final_state` is the last step's (..., state).
        A cohort that is aged x throughout next year stands half a year short of that age's middle.
        """
        above_youngest = np.arange(len(self.table.ages))[:, None] - 0.5
        common = (
            np.exp(slope[..., None, :] * above_youngest) * final_state[..., None, :COMMON_FACTORS]
        )
        group = final_state[..., COMMON_FACTORS:] @ self._slot_indicators[-1].T
        return np.concatenate([common, group[..., None]], -1)

    @property
    def labelled_rates(self) -> xr.DataArray:
        """The observed rates of single ages as a vector, by year and then by age."""
        table = self.table
        year, age = np.nonzero(table.usable.T)
        return label_cells(
            "rates", table.rate[age, year], age=table.ages[age], year=table.years[year]
        )

    def _averaged_system(self, values: Values, xp: Any) -> "System":
        """Return the matrices for each year's rates averaged from the youngest age up.

        The averages skip the cells that are not used.
        """
        system = self.one_year_system(values, xp)
        seen = np.isfinite(self._observed)
        counts = seen.cumsum(axis=1).clip(min=1)
        return system._replace(
            loadings=(system.loadings * seen[..., None]).cumsum(axis=1) / counts[..., None],
            observed=np.where(seen, np.nancumsum(self._observed, axis=1) / counts, np.nan),
        )

    @cached_property
    def _observed(self) -> Floats:
        """The (step, age) death rates, with NaN in unused cells and throughout the last step."""
        rates = np.where(self.table.usable, self.table.rate, np.nan).T
        return np.vstack([rates, np.full(rates.shape[1], np.nan)])

    @cached_property
    def _youngest_rate(self) -> float:
        """The mean positive death rate at the three youngest ages that have any deaths.

        It sets the scale of the priors, the search bounds and the starting values.
        """
        rates = self.table.rate[self.table.rate.any(axis=1)][:3]
        return float(rates[rates > 0].mean())

    @cached_property
    def _born(self) -> Ints:
        """The (step, age) year of birth. The last step counts as the year after the data."""
        years = self.table.years
        return np.r_[years, years[-1] + 1][:, None] - self.table.ages

    @cached_property
    def _slot_indicators(self) -> Floats:
        """A (step, age, slot) array that is 1 at the slot of each cell's group, and else 0."""
        # The most groups that can be within the ages at once.
        slots = math.ceil((len(self.table.ages) - 1) / self.group_size) + 1
        return np.eye(slots)[(self._born - 1) // self.group_size % slots]

    @cached_property
    def _group_loadings(self) -> Floats:
        """The (step, age, state) loadings on the groups' factors, with 0 for X1 and X2."""
        return np.pad(self._slot_indicators, [(0, 0), (0, 0), (COMMON_FACTORS, 0)])

    @cached_property
    def _years_in_slot(self) -> Ints:
        """The (step, slot) years since the slot's group first reached the youngest age."""
        slots = self._slot_indicators.shape[-1]
        cycle_position = self._born[:, :1] - 1 - self.group_size * np.arange(slots)
        return cycle_position % (slots * self.group_size)
