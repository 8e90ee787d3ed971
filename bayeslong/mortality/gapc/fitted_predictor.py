"""The fitted predictor in each posterior draw."""

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats, Ints
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.gapc.parameters import parameter_array
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.prefixes import COMMON_PREFIX, unprefixed


def alpha_and_loadings(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, ages: Floats | Ints
) -> tuple[Floats, Floats]:
    """Return `alpha` by (draw, age), and the loadings by (draw, age, factor).

    `alpha` is 0 in a model without an age effect. If the model has `alpha` or `beta`, the `ages`
    must be the midpoints of the grid.
    """
    shape = count_draws(draws), len(ages)
    by_age = {name: parameter_array(draws, name) for name in structure.age_parameters}
    mean_age = 0 if grid.mean_age is None else grid.mean_age
    loadings = structure.loadings(ages.astype(float) - mean_age, by_age.get("beta"))
    stacked = np.stack([np.broadcast_to(loading, shape) for loading in loadings], axis=-1)
    return by_age.get("alpha", np.zeros(shape)), stacked


def common_part(draws: xr.Dataset, grid: AgeYearGrid) -> tuple[xr.Dataset, AgeYearGrid] | None:
    """Return the draws and the grid of the Li-Lee population that these draws depart from.

    The result is None for a population that departs from no other.
    """
    common = unprefixed(draws, COMMON_PREFIX)
    if not common:
        return None
    ages = common["age"].to_numpy()
    return common, grid.replace(ages=(ages[0], ages[-1] + grid.band - 1))


def predictor_at(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, ages: Ints, years: Ints
) -> Floats:
    """Return a fit's (draw, cell) predictor, where cell i is at `ages[i]` and `years[i]`.

    For a later Li-Lee population it includes the first population's predictor.
    """
    assert grid.ages is not None
    alpha, loadings = alpha_and_loadings(structure, draws, grid, grid.midpoints)
    age_index = (ages - grid.ages[0]) // grid.band
    year_index = years - grid.year - 1  # Years, and so cohorts, are indexed from the end.
    history = parameter_array(draws, "kappa_history")
    eta = alpha[:, age_index]
    for factor in range(structure.factors):
        eta += loadings[:, age_index, factor] * history[:, year_index, factor]
    if structure.cohort_effect:
        gamma = parameter_array(draws, "gamma")[:, year_index - age_index]
        eta += structure.loaded_cohort_effects(gamma, age_index)
    if common := common_part(draws, grid):
        eta += predictor_at(structure, *common, ages, years)
    return eta
