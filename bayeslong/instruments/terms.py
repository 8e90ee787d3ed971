"""The types of the terms that several instruments share, and the checks on them."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from bayeslong.core.errors import error_context
from bayeslong.core.spec import OLDEST_AGE, Number, Positive, Whole, as_list
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import IMPROVEMENT, INDEX_EXTREMES

#: Whole years from the valuation date, sorted and without repeats. One number stands for a list.
Maturities = Annotated[
    tuple[Annotated[Whole, Field(ge=1, le=OLDEST_AGE)], ...],
    BeforeValidator(as_list),
    AfterValidator(lambda maturities: tuple(sorted(set(maturities)))),
]
#: The mortality indices on which an option can be written.
IndexName = Literal["survivor", "force", "death_probability", "life_expectancy", "improvement"]
#: The survivor index of a running contract, from its start up to the valuation date.
RealisedSurvival = Annotated[Positive, Field(le=1)]
#: One number for every date, or one for each year.
Schedule = Annotated[tuple[Number, ...], BeforeValidator(as_list), Field(min_length=1)]


def without_none(terms: Mapping[str, Any]) -> dict[str, Any]:
    """Return the terms that were given, leaving out those that are None."""
    return {name: value for name, value in terms.items() if value is not None}


def scheduled_value(schedule: Any, time: int) -> float:
    """Return the value of a `Schedule` for the end of the year `time`.

    A plain number, or a schedule with one entry, serves for every year.
    """
    return float(np.ravel(schedule)[min(time, np.size(schedule)) - 1])


def check_schedule(name: str, schedule: Any, years: int) -> None:
    """Refuse a `Schedule` that has neither one entry nor one for each year."""
    if np.size(schedule) not in (1, years):
        raise ValueError(
            f"{name!r} should be one number, or one for each of the {years} years, but has "
            f"{np.size(schedule)}"
        )


def check_one_strike(strike: Any, moneyness: Any) -> None:
    """Refuse a strike that is given both as a level and as a multiple of the best estimate."""
    if strike is not None and moneyness is not None:
        raise ValueError("give 'strike' or 'moneyness', not both")


def check_level(name: str, level: Any, index: str) -> None:
    """Refuse a level such as a strike, or a `Schedule` of them, outside an index's range."""
    if level is None:
        return
    low, high = (-1, 1) if index == IMPROVEMENT else sorted(INDEX_EXTREMES[index])
    for value in np.ravel(level):
        if not low <= value <= high:
            bounds = f"lie between {low:g} and {high:g}" if high < np.inf else "not be negative"
            raise ValueError(f"{name!r} should {bounds} for the index {index!r}, not {value:g}")


def check_expiry(underlying: str, expiry: int, maturity: int) -> None:
    """Refuse an option whose `expiry` is not before the `maturity` of its underlying.

    `underlying` is the noun for the message: "bond" or "swap".
    """
    if maturity <= expiry:
        raise ValueError(
            f"'maturity' is the {underlying}'s, counted from today, and should be after the "
            f"'expiry' of {expiry}, not {maturity}"
        )


def check_ages(name: str, ages: Iterable[int], dynamics: Dynamics) -> None:
    """Refuse any of `ages` that the model does not cover.

    `name` is the contract's term that sets the ages, for the message. A model that follows cohorts
    is not checked here.
    """
    if dynamics.follows_cohorts:
        return  # Other ages would seldom help, and the model's own check says why.
    with error_context(f"set {name!r} within the model's ages"):
        for age in ages:
            dynamics.check_age(age)
