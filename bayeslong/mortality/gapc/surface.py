"""The fitted predictor in each draw, and how far the last observed rates are from it."""

import numpy as np
import xarray as xr

from bayeslong.core.errors import spans
from bayeslong.core.types import Floats, Ints
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.parameters import by_factor
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.names import COMMON, unprefixed

# With fewer deaths, a rate has a standard error of over a tenth.
_FEW_DEATHS = 100


def age_pattern(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, ages: Floats | Ints
) -> tuple[Floats, Floats]:
    """Return the (draw, age) age effect and the (draw, age, factor) loadings."""
    shape = count_draws(draws), len(ages)
    named = {name: by_factor(draws, name) for name in structure.age_parameters}
    loadings = structure.loadings(ages.astype(float) - (grid.mean_age or 0), named.get("beta"))
    stacked = np.stack([np.broadcast_to(loading, shape) for loading in loadings], axis=-1)
    return named.get("alpha", np.zeros(shape)), stacked


def common_part(draws: xr.Dataset, grid: AgeYearGrid) -> tuple[xr.Dataset, AgeYearGrid] | None:
    """Return the draws and the anchors of the population that these depart from, if any."""
    if not (common := unprefixed(draws, COMMON)):
        return None
    ages = common["age"].to_numpy()
    return common, grid.replace(ages=(ages[0], ages[-1] + grid.band - 1))


def predictor_at(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, ages: Ints, years: Ints
) -> Floats:
    """Return a fit's (draw, cell) predictor in the cells of some ages and years."""
    assert grid.ages is not None
    alpha, loadings = age_pattern(structure, draws, grid, grid.midpoints)
    age, year = (ages - grid.ages[0]) // grid.band, years - grid.year - 1
    eta, history = alpha[:, age], by_factor(draws, "kappa_history")
    for factor in range(structure.factors):
        eta += loadings[:, age, factor] * history[:, year, factor]
    if structure.cohort_effect:
        eta += by_factor(draws, "gamma")[:, year - age]
    if common := common_part(draws, grid):
        eta += predictor_at(structure, *common, ages, years)
    return eta


def jump_off_gaps(
    cells: Cells, draws: xr.Dataset, grid: AgeYearGrid
) -> tuple[xr.DataArray, list[str]]:
    """Return the observed predictor less the fitted one, in each age's last cell with a death.

    Notes on the ages at which that is not the last year, or rests on few deaths, come with it.
    """
    likelihood, predictor = cells.likelihood, cells.predictor
    usable = np.flatnonzero(likelihood.rate > 0)[::-1]
    at, first = np.unique(cells.age[usable], return_index=True)
    last = usable[first]
    ages, years = (labels[last] for labels in cells.labels)
    gaps = np.zeros((draws.sizes["chain"], draws.sizes["draw"], len(predictor.ages)))
    found = likelihood.link.predictor(likelihood.rate[last])
    found = found - predictor_at(predictor.structure, draws, grid, ages, years)
    gaps[..., at] = found.reshape(*gaps.shape[:2], -1)
    notes = []
    if (stale := np.setdiff1d(predictor.ages, ages[years == grid.year])).size:
        notes.append(
            f"At ages {spans(stale)} no death in {grid.year} was fitted, so the observed "
            "jump-off takes the model's last known error there."
        )
    if (noisy := ages[likelihood.deaths[last] < _FEW_DEATHS]).size:
        notes.append(
            f"At ages {spans(noisy)} the observed jump-off rests on fewer than {_FEW_DEATHS} "
            "deaths, and the intervals leave out their noise."
        )
    return xr.DataArray(gaps, {"age": predictor.ages}, dims=(*SAMPLE, "age")), notes
