"""How well a fit describes its data: residuals, information criteria and replicates."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.inference.observations import Observations
from bayeslong.inference.summary import thin
from bayeslong.mortality.cell_observations import FittedCells
from bayeslong.mortality.criteria import CRITERIA_DRAWS, LARGE_ERROR, waic
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.fitted_predictor import predictor_at
from bayeslong.mortality.gapc.parameters import parameter_array
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.likelihoods import LIKELIHOODS
from bayeslong.mortality.posterior import Posterior

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.base import FactorModel

# A Poisson or binomial fit gets a note if the variance of its Pearson residuals is above this.
_MAX_RESIDUAL_VARIANCE = 2.0
# A classical fit gets a note if sampling noise makes up more than this share of its variance.
_MAX_SAMPLING_SHARE = 0.5


def residuals_and_criteria(
    cells: LikelihoodCells, draws: xr.Dataset, grid: AgeYearGrid, *, is_sampled: bool = False
) -> tuple[Floats, dict[str, float]]:
    """Return the (age, year) Pearson residuals, and the information criteria by name.

    The residuals and the log-likelihood are at the posterior mean predictor. Several draws get
    WAIC. A single one is taken to be a maximum-likelihood fit unless it `is_sampled`, and gets AIC
    and BIC on the same deviance scale.
    """
    likelihood, predictor = cells.likelihood, cells.predictor
    draws = thin(draws, CRITERIA_DRAWS)
    eta = predictor_at(predictor.structure, draws, grid, *cells.labels)
    noise = (
        parameter_array(draws, likelihood.noise_name)
        if likelihood.noise_name
        else np.zeros(len(eta))
    )
    mean_eta, mean_noise = eta.mean(axis=0), float(noise.mean())
    residuals = likelihood.residuals(mean_eta, mean_noise)
    log_densities = likelihood.log_density(likelihood.observed, mean_eta, mean_noise)
    criteria = {
        "cells": len(residuals),
        "log_likelihood": float(log_densities.sum()),
        "residual_variance": float(np.mean(residuals**2)),
    }
    if len(eta) > 1:
        pointwise = likelihood.log_density(likelihood.observed, eta, noise[:, None])
        criteria |= waic(pointwise)
    elif not is_sampled:
        step_count = predictor.structure.factors * (int(cells.is_informative_year.sum()) - 1)
        parameter_count = predictor.static_size + step_count
        if likelihood.noise_name is not None:
            parameter_count += 1
        if predictor.structure.cohort_effect:
            parameter_count += int(predictor.cohort_has_data.sum()) - predictor.trend_powers
        deviance = -2 * criteria["log_likelihood"]
        bic = deviance + parameter_count * float(np.log(len(residuals)))
        criteria |= {
            "parameters": parameter_count,
            "aic": deviance + 2 * parameter_count,
            "bic": bic,
        }
    return cells.on_grid(residuals), criteria


def misfit_notes(
    cells: LikelihoodCells, draws: xr.Dataset, criteria: dict[str, float]
) -> list[str]:
    """Return at most one note on how a fit describes the data badly, even if it has converged.

    The checks are, in order: overdispersed residuals, a large noise parameter, and a classical fit
    whose yearly changes are mostly sampling noise.
    """
    noise_name = cells.likelihood.noise_name
    variance = criteria["residual_variance"]
    if noise_name is None and variance > _MAX_RESIDUAL_VARIANCE:
        return [
            f"The residuals have {variance:.1f} times the variance that the likelihood allows, "
            "so it overstates what the data say; 'negative_binomial' allows for this."
        ]
    if noise_name is not None and (error := float(draws[noise_name].mean())) > LARGE_ERROR:
        return [
            f"The model misses a typical cell's rate by about {error:.0%} ({noise_name}). "
            "Narrow 'ages' or 'years', with the residuals as a guide. CBD suits ages from about 50."
        ]
    if "aic" in criteria and _sampling_noise_share(cells, draws) > _MAX_SAMPLING_SHARE:
        return [
            "With so few deaths, the classical fit's yearly changes are mostly sampling noise, "
            "so it overstates volatility and option prices. The Bayesian fit tells the two apart."
        ]
    return []


def _sampling_noise_share(cells: LikelihoodCells, draws: xr.Dataset) -> float:
    """Estimate the share of the first factor's step variance that is Poisson noise in deaths.

    With D deaths a year, that noise gives a yearly change in the predictor a variance of 2 / D.
    """
    deaths = np.nansum(cells.likelihood.deaths) / cells.is_informative_year.sum()
    variance = parameter_array(draws, "cov")[0, 0, 0] / cells.predictor.factor_units.ravel()[0] ** 2
    return float(2 / (deaths * variance)) if deaths * variance > 0 else 0.0


def deviance_residuals(model: "FactorModel", posterior: Posterior) -> xr.DataArray:
    """Return one population's deviance residuals, at the posterior mean predictor."""
    fit = posterior.thinned(CRITERIA_DRAWS)
    cells, eta = _cells_and_predictor(model, fit)
    return cells.deviance_residuals(eta, fit.draws)


def observations(
    model: "FactorModel", posterior: Posterior, rng: np.random.Generator
) -> Observations:
    """Describe the cells of a fit in each of its draws, with any populations end to end."""
    parts = {}
    for name, fit in posterior.by_population.items():
        cells, eta = _cells_and_predictor(model, fit)
        parts[name] = cells.observations(eta, fit.draws, rng)
    return Observations.of_populations(parts) if posterior.populations else parts[""]


def _cells_and_predictor(model: "FactorModel", fit: Posterior) -> tuple[FittedCells, Floats]:
    """Return the cells that one population's fit used, and its (draw, cell) predictor in them."""
    assert fit.experience is not None
    assert fit.residuals is not None
    family = LIKELIHOODS[str(model.likelihood)]
    cells = FittedCells.select(
        fit.experience.table, fit.residuals.notnull(), family, LINKS[model.link]
    )
    return cells, predictor_at(
        model.structure_on(fit.grid), fit.draws, fit.grid, *cells.labels.values()
    )
