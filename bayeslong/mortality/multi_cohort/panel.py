"""The multi-cohort model as a state space over calendar years.

In year t the force of mortality at age x, u years above the youngest, is

    exp(slope1 u) X1(t) + exp(slope2 u) X2(t) + Z(t) of the group born in t - x

plus an error whose sd grows exponentially with u. X1 and X2 are random walks that shrink at the
rate `improvement`. Followed along a cohort, each term then grows at slope - improvement = -phi,
as in the paper's eq. 2. The paper moves X by exp(-phi) from year to year too (eq. 20), which would
have mortality at a given age rise by 8% a year.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.multi_cohort import COMMON
from bayeslong.inference.linear import StateSpace, Unknown, Values
from bayeslong.inference.priors import Prior, log_normal
from bayeslong.mortality.lexis import Lexis

if TYPE_CHECKING:
    from bayeslong.inference.kalman import System

_FEWEST_AGES, _FEWEST_YEARS = 15, 10
# The gentler slope, and how much steeper the other is, at which each search starts.
_STARTS = (0.085, 0.07), (0.11, 0.04), (0.05, 0.05), (0.07, 0.12), (0.02, 0.08)
# X1 and X2 start with a sd of this many times the death rate at the youngest age.
_VAGUE = 2.0


def group_of(born: Any, size: int) -> Ints:
    """Return the first year of birth of each cohort's group.

    Examples
    --------
    >>> group_of(np.array([1940, 1941, 1950, 1951]), 10)
    array([1931, 1941, 1941, 1951])
    """
    return (born - 1) // size * size + 1


def unknowns(rate: float) -> dict[str, Unknown]:
    """Return the parameters, scaled to the death `rate` at the youngest age."""
    volatility = log_normal(rate * np.array([0.002, 0.02, 0.03]), [2.0, 1.5, 1.5])
    return {
        "gentle_slope": Unknown(log_normal(0.08, 0.5), 0.002, 0.25),
        "slope_gap": Unknown(log_normal(0.06, 0.5), 0.01, 0.25),
        "improvement": Unknown(Prior("Normal", mu=0.01, sigma=0.02), -0.1, 0.1),
        "group_phi": Unknown(Prior("Normal", mu=0.0, sigma=0.1), -0.3, 0.7),
        "sigma": Unknown(volatility, 1e-7 * rate, rate, (3,)),
        "entry_sd": Unknown(log_normal(0.2 * rate, 1.0), 1e-4 * rate, 5 * rate),
        "noise_sd": Unknown(log_normal(0.03 * rate, 1.5), 1e-5 * rate, 5 * rate),
        "noise_growth": Unknown(Prior("Normal", mu=0.08, sigma=0.05), -0.05, 0.25),
    }


def slopes(values: Values, xp: Any = np) -> Any:
    """Return the common factors' slopes in age. The first is the steeper, so they cannot swap."""
    gentle = values["gentle_slope"]
    return xp.stack([gentle + values["slope_gap"], gentle], axis=-1)


@dataclass(frozen=True, eq=False)
class Panel:
    """The rates of a `lexis`, with cohorts in groups of `group_size`.

    A last step of half a year, with nothing observed, takes the states from the middle of the last
    year to its end. Each group holds one of a few slots in the state for as long as it is alive.
    """

    lexis: Lexis
    group_size: int

    def __post_init__(self) -> None:
        seen = self.lexis.usable & (self.lexis.rate > 0)
        ages, years = seen.any(axis=1).sum(), seen.any(axis=0).sum()
        if ages < _FEWEST_AGES or years < _FEWEST_YEARS:
            raise InputError(
                f"a multi-cohort fit needs deaths at {_FEWEST_AGES} ages and in {_FEWEST_YEARS} "
                f"years, but has them at {ages} and in {years}; widen 'ages' or 'years'"
            )

    def space(self, *, averaged: bool) -> StateSpace:
        """Return the model of one-year forces, or of the paper's `averaged` ones (eq. 17)."""
        rate = self._youngest_rate
        common = {"improvement": 0.01, "group_phi": 0.02, "noise_growth": 0.08}
        common |= {"entry_sd": 0.2 * rate, "noise_sd": 0.03 * rate}
        sigma = rate * np.array([0.002, 0.02, 0.03])
        starts = [{**common, "sigma": sigma, "gentle_slope": a, "slope_gap": b} for a, b in _STARTS]
        return StateSpace(self._averaged if averaged else self.system, unknowns(rate), starts)

    def system(self, values: Values, xp: Any) -> "System":
        """Return the state space of the one-year forces."""
        from bayeslong.inference.kalman import System

        steps, ages, slots = self._members.shape
        span, first = np.r_[np.ones(steps - 1), 0.5][:, None], np.arange(steps)[:, None] == 0
        phi, sigma, waited = values["group_phi"], values["sigma"], self._years_in_slot
        enters = first | (waited == 0)
        time = np.where(enters, waited, span)
        fade = xp.exp(-phi * time)
        decay = [xp.exp(-values["improvement"] * span * np.ones(COMMON)), fade * ~enters]
        shock = [
            sigma[:COMMON] ** 2 * span + first * (_VAGUE * self._youngest_rate) ** 2,
            # A group that was alive before the first year has had that long to wander.
            sigma[COMMON] ** 2 * -xp.expm1(-2 * phi * time) / (2 * phi)
            + enters * (values["entry_sd"] * fade) ** 2,
        ]
        above = np.arange(ages)[:, None]
        common = xp.concatenate([xp.exp(above * slopes(values, xp)), np.zeros((ages, slots))], 1)
        sd = values["noise_sd"] * xp.exp(values["noise_growth"] * above[:, 0])
        return System(
            decay=xp.concatenate(decay, 1),
            drift=np.zeros((steps, COMMON + slots)),
            shock=xp.concatenate(shock, 1),
            loadings=common + self._own_loadings,
            noise=sd**2 * np.ones((steps, 1)),
            observed=self._observed,
        )

    def living(self, slope: Floats, last: Floats) -> Floats:
        """Return the (..., age, factor) states of the cohorts, from the `last` step's (..., state).

        A cohort that is aged x throughout next year stands half a year short of that age's middle.
        """
        above = np.arange(len(self.lexis.ages))[:, None] - 0.5
        common = np.exp(slope[..., None, :] * above) * last[..., None, :COMMON]
        return np.concatenate([common, (last[..., COMMON:] @ self._members[-1].T)[..., None]], -1)

    def _averaged(self, values: Values, xp: Any) -> "System":
        """Average each year's forces from the youngest age up, over the cells that are used."""
        system, seen = self.system(values, xp), np.isfinite(self._observed)
        counts = seen.cumsum(axis=1).clip(min=1)
        return system._replace(
            loadings=(system.loadings * seen[..., None]).cumsum(axis=1) / counts[..., None],
            observed=np.where(seen, np.nancumsum(self._observed, axis=1) / counts, np.nan),
        )

    @cached_property
    def _observed(self) -> Floats:
        rates = np.where(self.lexis.usable, self.lexis.rate, np.nan).T
        return np.vstack([rates, np.full(rates.shape[1], np.nan)])

    @cached_property
    def _youngest_rate(self) -> float:
        rates = self.lexis.rate[self.lexis.rate.any(axis=1)][:3]
        return float(rates[rates > 0].mean())

    @cached_property
    def _born(self) -> Ints:
        years = self.lexis.years
        return np.r_[years, years[-1] + 1][:, None] - self.lexis.ages

    @cached_property
    def _members(self) -> Floats:
        """Mark by (step, age, slot) where each cell's group is."""
        slots = -(-(len(self.lexis.ages) - 1) // self.group_size) + 1
        return np.eye(slots)[(self._born - 1) // self.group_size % slots]

    @cached_property
    def _own_loadings(self) -> Floats:
        return np.pad(self._members, [(0, 0), (0, 0), (COMMON, 0)])

    @cached_property
    def _years_in_slot(self) -> Ints:
        """Count by (step, slot) the years since the group's first cohort had the youngest age."""
        slots = self._members.shape[-1]
        turn = self._born[:, :1] - 1 - self.group_size * np.arange(slots)
        return turn % (slots * self.group_size)
