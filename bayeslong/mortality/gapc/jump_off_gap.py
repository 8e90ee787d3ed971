"""The gap between the last observed rates and the fitted ones, for `jump_off = 'observed'`."""

import numpy as np
import xarray as xr

from bayeslong.core.errors import format_ranges
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.fitted_predictor import predictor_at
from bayeslong.mortality.grid import AgeYearGrid

# With fewer deaths, a rate has a standard error of over a tenth.
_FEW_DEATHS = 100


def jump_off_gaps(
    cells: LikelihoodCells, draws: xr.Dataset, grid: AgeYearGrid
) -> tuple[xr.DataArray, list[str]]:
    """Return the observed predictor minus the fitted one, in each age's last cell with a death.

    Returns
    -------
    gaps : (chain, draw, age)
        The gap is 0 at an age that has no death in any year.
    notes
        Notes that name the ages whose cell is not in the last year, or has few deaths.
    """
    likelihood, predictor = cells.likelihood, cells.predictor
    latest_first = np.flatnonzero(likelihood.rate > 0)[::-1]
    age_positions, first_occurrences = np.unique(cells.age[latest_first], return_index=True)
    last_cells = latest_first[first_occurrences]
    ages, years = (labels[last_cells] for labels in cells.labels)
    gaps = np.zeros((draws.sizes["chain"], draws.sizes["draw"], len(predictor.ages)))
    observed = likelihood.link.predictor(likelihood.rate[last_cells])
    fitted = predictor_at(predictor.structure, draws, grid, ages, years)
    gaps[..., age_positions] = (observed - fitted).reshape(*gaps.shape[:2], -1)
    notes = []
    ages_without_deaths = np.setdiff1d(predictor.ages, ages)
    if ages_without_deaths.size:
        notes.append(
            f"At ages {format_ranges(ages_without_deaths)} no death in any year was fitted, so the "
            "jump-off is the fitted rate there."
        )
    stale_ages = ages[years != grid.year]
    if stale_ages.size:
        notes.append(
            f"At ages {format_ranges(stale_ages)} no death in {grid.year} was fitted, so the "
            "observed jump-off takes the model's last known error there."
        )
    noisy_ages = ages[likelihood.deaths[last_cells] < _FEW_DEATHS]
    if noisy_ages.size:
        notes.append(
            f"At ages {format_ranges(noisy_ages)} the observed jump-off rests on fewer than "
            f"{_FEW_DEATHS} deaths, and the intervals leave out their noise."
        )
    return xr.DataArray(gaps, {"age": predictor.ages}, dims=(*SAMPLE, "age")), notes
