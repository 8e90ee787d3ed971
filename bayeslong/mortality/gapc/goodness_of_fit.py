"""How well a fit describes its data: residuals and information criteria."""

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.summary import thin
from bayeslong.mortality.criteria import DRAWS_USED, LARGE_ERROR, waic
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.parameters import by_factor
from bayeslong.mortality.gapc.surface import predictor_at
from bayeslong.mortality.grid import AgeYearGrid

_OVERDISPERSED = 2.0
_MOSTLY_SAMPLING = 0.5


def assess(cells: Cells, draws: xr.Dataset, grid: AgeYearGrid) -> tuple[Floats, dict[str, float]]:
    """Return the residuals on the grid and the criteria, both at the posterior mean predictor.

    One draw is a maximum-likelihood fit, and gets AIC and BIC. Several get WAIC, on the same
    deviance scale.
    """
    likelihood, predictor = cells.likelihood, cells.predictor
    draws = thin(draws, DRAWS_USED)
    eta = predictor_at(predictor.structure, draws, grid, *cells.labels)
    noise = by_factor(draws, likelihood.noise_name) if likelihood.noise_name else np.zeros(len(eta))
    centre = eta.mean(axis=0), float(noise.mean())
    residuals = likelihood.residuals(*centre)
    criteria = {
        "cells": len(residuals),
        "log_likelihood": float(likelihood.log_density(likelihood.observed, *centre).sum()),
        "residual_variance": float(np.mean(residuals**2)),
    }
    if len(eta) == 1:
        steps = predictor.structure.factors * (int(cells.informative_years.sum()) - 1)
        count = predictor.static_size + steps + (likelihood.noise_name is not None)
        if predictor.structure.cohort_effect:
            count += int(predictor.seen.sum()) - predictor.trend_powers
        deviance = -2 * criteria["log_likelihood"]
        bic = deviance + count * float(np.log(len(residuals)))
        criteria |= {"parameters": count, "aic": deviance + 2 * count, "bic": bic}
    else:
        pointwise = likelihood.log_density(likelihood.observed, eta, noise[:, None])
        criteria |= waic(pointwise)
    return cells.on_grid(residuals), criteria


def cautions(cells: Cells, draws: xr.Dataset, criteria: dict[str, float]) -> list[str]:
    """Say where a fit that has converged still describes the data badly."""
    name, variance = cells.likelihood.noise_name, criteria["residual_variance"]
    if name is None and variance > _OVERDISPERSED:
        return [
            f"The residuals have {variance:.1f} times the variance that the likelihood allows, "
            "so it overstates what the data say; 'negative_binomial' allows for this."
        ]
    if name is not None and (error := float(draws[name].mean())) > LARGE_ERROR:
        return [
            f"The model misses a typical cell's rate by about {error:.0%} ({name}). "
            "Narrow 'ages' or 'years', with the residuals as a guide. CBD suits ages from about 50."
        ]
    if "aic" in criteria and _sampling_share(cells, draws) > _MOSTLY_SAMPLING:
        return [
            "With so few deaths, the classical fit's yearly changes are mostly sampling noise, "
            "so it overstates volatility and option prices. The Bayesian fit tells the two apart."
        ]
    return []


def _sampling_share(cells: Cells, draws: xr.Dataset) -> float:
    """Return about how much of the first factor's variance is the noise of counting deaths."""
    deaths = np.nansum(cells.likelihood.deaths) / cells.informative_years.sum()
    variance = by_factor(draws, "cov")[0, 0, 0] / cells.predictor.units.ravel()[0] ** 2
    return float(2 / (deaths * variance)) if deaths * variance > 0 else 0.0
