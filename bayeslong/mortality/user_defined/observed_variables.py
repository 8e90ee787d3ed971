"""Recognising the observed variables of a user's model as the cells of the experience.

That lets its leave-one-out densities be paired with another model's, and its residuals be placed by
age and year. A variable is recognised by its values, so its name and its layout are the user's.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.inference.observations import Observations, label_cells


class _Scale(NamedTuple):
    """One way to state mortality, with (age, year) `data` and (draw, age, year) `fitted` values.

    An observation that is within `tolerance` of the data is taken to be the same.
    """

    name: str
    data: Floats
    fitted: Floats
    tolerance: float


def by_cell(
    variable: Observations, experience: Experience, fitted_rates: Floats | None = None
) -> Observations:
    """Lay an observed variable along cells that are labelled by age and year, if it is recognised.

    It may be the deaths, rounded or not, or else m, log m or logit q. It may run by age or by year
    first, and leave out the cells that have no finite value. Any other variable is returned as it
    is. With the (draw, age, year) `fitted_rates`, the result has its `expected` values.
    """
    observed = variable.observed.to_numpy().ravel()
    rates = np.empty((0, *experience.table["m"].shape)) if fitted_rates is None else fitted_rates
    for scale in _scales(experience, rates):
        has_value = np.isfinite(scale.data) & np.isfinite(experience.table["m"].to_numpy())
        for age, year in [np.nonzero(has_value), np.nonzero(has_value.T)[::-1]]:
            if len(age) != len(observed):
                continue
            if not np.allclose(observed, scale.data[age, year], atol=scale.tolerance):
                continue
            labels = {"age": experience.ages[age], "year": experience.years[year]}
            densities = variable.log_density
            return Observations(
                label_cells(str(variable.observed.name), observed, **labels),
                replicated=variable.replicated.reshape(-1, len(age)),
                expected=None if fitted_rates is None else scale.fitted[:, age, year],
                log_density=None if densities is None else densities.reshape(-1, len(age)),
                scale=scale.name,
            ).sorted_by(["age", "year"])
    return variable


def _scales(experience: Experience, fitted_rates: Floats) -> Iterator[_Scale]:
    """Yield the data and the fitted values on each scale that a model may observe."""
    table = experience.table
    rates = table["m"].to_numpy()
    if experience.has_counts:
        expected_deaths = fitted_rates * table["exposure"].to_numpy()
        yield _Scale("deaths", table["deaths"].to_numpy(), expected_deaths, 1.0)
    yield _Scale("rates", rates, fitted_rates, 0.0)
    with np.errstate(all="ignore"):
        log_rates = np.log(rates), np.log(fitted_rates)
        logits = logit(-np.expm1(-rates)), logit(-np.expm1(-fitted_rates))
    yield _Scale("log rates", *log_rates, 0.0)
    yield _Scale("logits of q", *logits, 0.0)
