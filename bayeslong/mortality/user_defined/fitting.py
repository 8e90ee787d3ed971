"""What a fit of a user's model reports besides its draws: residuals, criteria, notes and curves."""

from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.summary import count_draws, thin
from bayeslong.mortality.cell_observations import FittedCells, noise_of_observed_rates
from bayeslong.mortality.criteria import CRITERIA_DRAWS, LARGE_ERROR, waic
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.likelihoods import Gaussian, Likelihood, NegativeBinomial, Poisson
from bayeslong.mortality.user_defined.rates import DeathRates

_CURVE_DIMS = "age", "year", "cohort"
# A variable is charted if it has up to this many curves, and a chart has up to `_MOST_CURVES`.
_MOST_CURVES_OF_A_VARIABLE = 4
_MOST_CURVES = 12
# Residuals with a larger variance than this are not just noise.
_LARGEST_RESIDUAL_VARIANCE = 4.0


def describe_fit(model: Any, rates: DeathRates, trace: xr.Dataset) -> dict[str, Any]:
    """Return the fields of a `Posterior`, from the draws of a user's `pm.Model`.

    The residuals come from the user's `death_rates`, and WAIC from the model's observed variables.
    So the residuals also show whether the two agree.
    """
    from bayeslong.inference import forward

    experience = rates.experience
    draws = trace.assign_coords({dim: np.arange(trace.sizes[dim]) for dim in SAMPLE})
    few = thin(draws, CRITERIA_DRAWS)
    cells, log_rates, noise = _cells_and_predictor(rates, few)
    residuals = cells.likelihood.residuals(log_rates, noise)
    criteria = {"cells": len(residuals), "residual_variance": float(np.mean(residuals**2))}
    if model.observed_RVs and count_draws(few) > 1:
        densities = forward.log_densities(model, few).values()
        criteria |= waic(np.hstack([x.to_numpy().reshape(count_draws(few), -1) for x in densities]))
    return {
        "draws": draws,
        "grid": AgeYearGrid(year=experience.years[-1], ages=experience.age_span),
        "residuals": cells.on_grid(residuals, "residual"),
        "criteria": criteria,
        "notes": tuple(_misfit_notes(cells.likelihood, log_rates)),
    }


def deviance_residuals(rates: DeathRates, draws: xr.Dataset) -> xr.DataArray:
    """Return the (age, year) deviance residuals, under the likelihood of `describe_fit`."""
    cells, log_rates, noise = _cells_and_predictor(rates, thin(draws, CRITERIA_DRAWS))
    return cells.on_grid(cells.likelihood.deviance_residuals(log_rates, noise), "deviance_residual")


def curves_to_chart(draws: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the draws of each variable that runs over age, year or cohort, by a label."""
    curves = {}
    for name, variable in draws.items():
        along = [dim for dim in variable.dims if dim in _CURVE_DIMS]
        others = [dim for dim in variable.dims if dim not in (*SAMPLE, *_CURVE_DIMS)]
        if len(along) != 1 or len(others) > 1:
            continue
        if not others:
            curves[str(name)] = variable
        elif variable.sizes[others[0]] <= _MOST_CURVES_OF_A_VARIABLE:
            for position, label in enumerate(variable[others[0]].to_numpy()):
                curves[f"{name}[{label}]"] = variable.isel({others[0]: position})
    return dict(list(curves.items())[:_MOST_CURVES])


def _cells_and_predictor(rates: DeathRates, draws: xr.Dataset) -> tuple[FittedCells, Floats, float]:
    """Return the cells that have data, the posterior mean of log m in each, and the noise.

    The likelihood is Gaussian in log m if the model has a `noise_sd` or the data have no counts.
    Otherwise it is negative binomial if the model has an `overdispersion`, and else Poisson.
    """
    experience = rates.experience
    sd, is_counted = noise_of_observed_rates(draws)
    family: type[Likelihood]
    is_used = experience.table["m"].notnull()
    if not (experience.has_counts and is_counted.all()):
        family = Gaussian
        is_used = is_used & (experience.table["m"] > 0)
    elif sd.any():
        family = NegativeBinomial
    else:
        family = Poisson
    cells = FittedCells.select(experience.table, is_used, family, LINKS["log"])
    with np.errstate(all="ignore"):
        log_rates = np.log(rates.fitted(draws)[:, is_used.to_numpy()]).mean(axis=0)
    noise = float(sd.mean()) if sd.any() else cells.likelihood.estimate_noise(log_rates)
    return cells, log_rates, noise


def _misfit_notes(likelihood: Likelihood, log_rates: Floats) -> list[str]:
    """Return a note if the rates of `death_rates` are unusable, or far from those observed."""
    advice = "Check that death_rates gives the same m as build does, in the years of the data."
    if not np.isfinite(log_rates).all():
        return [f"Some fitted death rates are not positive numbers. {advice}"]
    expected = np.exp(log_rates)
    squared_errors = (likelihood.rate / expected - 1) ** 2
    counting_variance = np.nan_to_num(1 / (likelihood.exposure * expected))
    error = np.sqrt(np.median(squared_errors))
    is_beyond_noise = error**2 > _LARGEST_RESIDUAL_VARIANCE * np.median(counting_variance)
    if error > LARGE_ERROR / 2 and is_beyond_noise:
        return [f"The fitted rates miss a typical cell's by about {error:.0%}. {advice}"]
    return []
